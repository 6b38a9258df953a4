"""A user's program, written for release 0.1.0. It uses the public API and commands alone."""

import numpy as np
import pandas as pd
import xarray as xr

import sola_tomo as st
from sola_tomo.cli import main

# By row: a word of the user's own, one of two equal paths, a word of the program's, and an outlier
# that is taken back.
EDITS = {5: "by_hand", 6: "by_hand", 81: "by_hand", 40: "outlier", 41: "low_snr", 20: "ok"}


def command(*arguments):
    assert main([*map(str, arguments), "--jobs", "1"]) == 0


def write_model(path, value=4.5, units="km/s"):
    """A uniform model. Absolute velocities count from the study's reference model."""
    axes = {"depth": [20.0, 150, 300], "latitude": [-90.0, 0, 90], "longitude": [0.0, 120, 240]}
    values = list(axes), np.full((3, 3, 3), value), {"units": units}
    xr.Dataset({"dvs" if units == "%" else "vs": values}, axes).to_netcdf(path)
    return path


def ask(folder, answers, *, draw=False):
    """Numbers that a finished study gives. Files go to the folder `answers`."""
    kernel, row = answers / "kernel.nc", answers / "row.csv"
    command("resolving_kernel", 20, 40, 70, "-o", kernel, "--inverse-row", row, "-C", folder)
    model = write_model(answers / "other.nc", 1.5, "%")
    command("forward", model, "-o", answers / "predicted.csv", "-C", folder)
    if draw:
        command("compare", model, "-C", folder)
    predicted = pd.read_csv(answers / "predicted.csv")
    found = {
        "kernel": xr.load_dataset(kernel)["resolving_kernel"].to_numpy(),
        "weights": pd.read_csv(row)["weight_percent_per_s"].to_numpy(),
        "forward_delay_s": predicted["delay_s"].to_numpy(),
        "forward_predicted_s": predicted["predicted_s"].to_numpy(),
    }
    for wave in predicted["wave"].unique():
        study = st.open_study(folder, wave, jobs=1)
        name, solution = f"dln{study.parameter}", study.solution
        target = study.target_at(-40, 100, 150)
        change = 0.01 * np.cos(np.arange(study.grid.layer_count * study.grid.cell_count))
        found |= {
            f"{wave}_estimate": solution.estimate,
            f"{wave}_sigma": solution.sigma,
            f"{wave}_misfit": solution.misfit,
            f"{wave}_resolving": solution.resolving_kernel(target),
            f"{wave}_target": study.kernels(target)["target_kernel"].to_numpy(),
            f"{wave}_delay_s": study.delays["delay_s"].to_numpy(),
            f"{wave}_predicted_s": study.sensitivity @ change,
            f"{wave}_filtered": study.compare(change)[f"{name}_filtered"].to_numpy(),
            f"{wave}_synthetic": study.synthetic_test(change, seed=3)[name].to_numpy(),
        }
    return found
