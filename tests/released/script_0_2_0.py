"""A user's program, written for release 0.2.0. It uses the public API and commands alone."""

import numpy as np
import pandas as pd
import xarray as xr

import sola_tomo as st
from sola_tomo.cli import main

EDITS = {5: "by_hand", 300: "outlier", 601: "by_hand"}  # by row


def command(*arguments):
    assert main([*map(str, arguments), "--jobs", "1"]) == 0


def write_model(path):
    """Absolute velocities of both polarisations."""
    axes = {"depth": [20.0, 150, 300], "latitude": [-90.0, 0, 90], "longitude": [0.0, 120, 240]}
    wave = 0.05 * np.sin(np.arange(27.0)).reshape(3, 3, 3)
    values = {"vsv": 4.45 + wave, "vsh": 4.55 - wave}
    variables = {name: (list(axes), x, {"units": "km/s"}) for name, x in values.items()}
    xr.Dataset(variables, axes).to_netcdf(path)
    return path


def ask(folder, answers, parameters):
    """Numbers that a finished study gives. Files go to the folder `answers`."""
    model, kernel = write_model(answers / "other.nc"), answers / "kernel.nc"
    command("forward", model, "-o", answers / "predicted.csv", "-C", folder)
    found = {"predicted_s": pd.read_csv(answers / "predicted.csv")["predicted_s"].to_numpy()}
    for parameter in parameters:
        choice = "--parameter", parameter, "-o", kernel, "-C", folder
        command("resolving_kernel", 20, 40, 70, *choice)
        study = st.open_study(folder, parameter=parameter, jobs=1)
        name, solution = f"dln{parameter}", study.solution
        target = study.target_at(-40, 100, 150)
        kernels = study.kernels(target)
        change = 0.01 * np.cos(np.arange(study.grid.layer_count * study.grid.cell_count))
        own = {
            "estimate": solution.estimate,
            "sigma": solution.sigma,
            "misfit": solution.misfit,
            "kernel": xr.load_dataset(kernel)["resolving_kernel"],
            **{key: kernels[key] for key in kernels.data_vars},
            "weights": solution.inverse_row(target),
            "averages": solution.averages(study.delays["delay_s"]),
            "filter": solution.filter(change),
            "curve": solution.trade_off([target]).sigma,
            "predicted_s": study.sensitivity @ change,
            "compared": study.compare(model)[f"{name}_significance"],
            "synthetic": study.synthetic_test(change, seed=3)[name],
            "first_half": study.split_test(seed=1, by="sources")[f"{name}_first"],
            "errors_s": study.noise["sigma_s"],
            "fit_s": study.fit["residual_rms_s"],
            "trade_off": study.trade_off["misfit"],
            "crust": study.model[f"{name}_sigma_crust"],
        }
        found |= {f"{parameter}_{key}": np.asarray(values) for key, values in own.items()}
    return found


def solve_a_matrix():
    """Two fields and correlated errors, by a factor and by an iteration."""
    random, found = np.random.default_rng(5), {}
    matrix, data = random.uniform(0, 1, (30, 12)), random.normal(size=30)
    blocks = [np.array([[1.0, 0.5], [0.5, 2.0]])] * 15
    for method in ("data_space", "iterative"):
        settings = st.SolverSettings(method=method, uncertainty="exact")
        solution = st.solve_sola(
            matrix, data, None, 2.0, np.eye(12) / 2, 0.7, settings, covariance=blocks, fields=2
        )
        found[method] = np.array([solution.estimate, solution.sigma, solution.misfit])
    return found
