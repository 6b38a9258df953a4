"""Studies of the crust from pairs of stations, with the settings that `init` chooses for them.

python benchmarks/crust_studies.py SHARED CASE FOLDER

yunnan   the model beside that of Liu et al. (2019)
sichuan  phase and group velocities, inverted apart
starts   the Alps from two starts that differ by 10 %, the Po basin, and two halves of the data
loop     a known crust under the Alpine paths, with and without updates of the background
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml
from timing import run_in_study

import sola_tomo as st
from sola_tomo.background.bending import Strips
from sola_tomo.background.columns import Start
from sola_tomo.data.delays import PLACES, bands, path_ends
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad, unit_vectors
from sola_tomo.inversion.smooth import lateral_root
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import Assumptions
from sola_tomo.study.stages.crust import study_columns, study_start

SETTINGS = "inputs/ffswk_sola_params.yaml"
ALPINE_PERIODS_S = ["8", "12", "20", "30", "50"]
BASINS = [(45.1, 10.5, 110), (48.1, 11.5, 70), (47, 18, 120)]  # north, east, radius in km
DRAWS, LOOP_PATHS, NOISE_S = 6, 6000, 1.0


def new_study(shared: Path, folder: Path, tables: str, periods=(), **settings) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    options = [
        "--delays",
        str(shared / "data" / tables),
        *(["--periods", *periods] * bool(periods)),
    ]
    subprocess.run([sys.executable, "-m", "sola_tomo", "init", folder, *options], check=True)
    return changed(folder, crust=str(shared / "data/crust1"), **settings)


def changed(folder: Path, **settings) -> Path:
    own = yaml.safe_load((folder / SETTINGS).read_text())
    for key, value in settings.items():
        own[key] = own.get(key, {}) | value if isinstance(value, dict) else value
    (folder / SETTINGS).write_text(yaml.safe_dump(own))
    return folder


def solved(folder: Path, parameter: str = "vsv") -> st.SolvedStudy:
    run_in_study(folder, "invert")
    return st.open_study(folder, parameter=parameter)


def rms(values: xr.DataArray) -> xr.DataArray:
    return np.sqrt((values**2).mean(["latitude", "longitude"]))


def show(**columns: xr.DataArray) -> None:
    print(xr.Dataset(columns).to_pandas().dropna(how="all").round(3), flush=True)


def yunnan(shared: Path, folder: Path) -> None:
    ours = solved(new_study(shared, folder, "more_dispersion/yunnan_liu2019/R*")).model
    file = np.load(shared / "data/regional/yunnan_liu2019.npz")
    middles_km = (file["depth"] + np.append(0, file["depth"][:-1])) / 2
    axes = {"depth": middles_km, "latitude": file["lat"], "longitude": file["lon"]}
    places = {name: ours[name] for name in ("latitude", "longitude")}
    # Their depths count from the ground, and ours from sea level.
    theirs = xr.DataArray(file["vsv"], axes).interp(places)
    theirs = theirs.interp(depth=ours["depth"] + ours["topography"].mean().item())
    theirs = theirs.assign_coords(depth=ours["depth"].to_numpy())
    shown = (ours["dlnvsv_localised"] > 0) & theirs.notnull()
    both, lateral = [one.where(shown) for one in (ours["vsv"], theirs)], ["latitude", "longitude"]
    means = {"ours_km_s": both[0].mean(lateral), "theirs_km_s": both[1].mean(lateral)}
    show(correlation=xr.corr(*both, lateral), **means, cells=shown.sum(lateral))


def sichuan(shared: Path, folder: Path) -> None:
    """Their kernels differ, so both are set against what they would make of a fit to all."""
    table, studies = str(shared / "data/more_dispersion/sichuan/R.txt.gz"), {}
    for kind, columns in {
        "both": ["phase_velocity", "group_velocity"],
        "phase": ["phase_velocity", "skip"],
        "group": ["skip", "group_velocity"],
    }.items():
        entry = {"path": table, "columns": [*PLACES, "period_s", *columns]}
        studies[kind] = solved(new_study(shared, folder / kind, table, delays=[entry]))
    fit = studies.pop("both")._answers.damped_fit()
    phase, group = (one.compare(fit, units="1") for one in studies.values())
    shown = phase["dlnvsv_localised"] * group["dlnvsv_localised"] > 0
    sigma = np.hypot(*(one.model["dlnvsv_sigma"] for one in studies.values()))
    raw = ((phase["dlnvsv"] - group["dlnvsv"]) / sigma).where(shown)
    blur = (phase["dlnvsv_filtered"] - group["dlnvsv_filtered"]) / sigma
    show(raw_sigmas=rms(raw), allowing_for_kernels=rms(raw - blur), sigma=rms(sigma.where(shown)))


def starts(shared: Path, folder: Path) -> None:
    studies = []
    for factor in (1.0, 0.9):
        own = folder / f"{factor:g}"
        new_study(
            shared,
            own,
            "dispersion/alps_kaestle2025/*.gz",
            ALPINE_PERIODS_S,
            starting_model="start.nc",
        )
        axes = {"depth": [0, 5, 15, 25], "latitude": [35, 57], "longitude": [-5, 30]}
        km_s = factor * np.multiply.outer([3.0, 3.3, 3.55, 3.7], np.ones((2, 2)))
        xr.DataArray(km_s, axes, name="vs", attrs={"units": "km/s"}).to_netcdf(own / "start.nc")
        studies.append(solved(own, "vs"))
    (first, second), model = studies, studies[0].model
    shown = model["dlnvs_localised"] * second.model["dlnvs_localised"] > 0
    raw = ((second.model["vs"] - model["vs"]) / model["vs_sigma"]).where(shown)
    # What the kernels do not see stays as each start has it. The first fit stands for the truth.
    answers = first._answers
    vs, xi = answers.damped_fit().reshape(2, -1) * answers.fields.scales[:, None]
    truth = {"vsv": vs - xi / 6, "vsh": vs + xi / 3}
    again = {
        name: (model[f"{name}_reference"] / second.model[f"{name}_reference"])
        .fillna(1)
        .values.ravel()
        * (1 + change)
        - 1
        for name, change in truth.items()
    }
    seen = [
        one.model["vs_reference"] * (1 + one.compare(change, units="1")["dlnvs_filtered"] / 100)
        for one, change in ((first, truth), (second, again))
    ]
    halves = first.split_test()
    show(
        raw_sigmas=rms(raw),
        allowing_for_kernels=rms(raw - (seen[1] - seen[0]) / model["vs_sigma"]),
        po_km_s=model["vs"].sel(latitude=45, longitude=10.5, method="nearest", drop=True),
        alps_km_s=model["vs"].sel(latitude=46.5, longitude=9.5, method="nearest", drop=True),
        halves=halves["dlnvs_rms_sigmas"],
    )


def loop(shared: Path, folder: Path) -> None:
    tables, periods = "dispersion/alps_kaestle2025/*.gz", ALPINE_PERIODS_S[:4]
    errors = {"model": "stated", "leakage_percent": 0, "method_percent": 0}
    new_study(shared, folder, tables, periods, kernels={"theory": "ray"})
    run_in_study(folder, "crust_compute_fwd")
    study = Study.open(folder)
    real = st.read_delays(study.delays_path).query("status == 'ok'")
    rows = real.groupby(["wave", "period_s"]).sample(LOOP_PATHS, random_state=0)
    rows = rows[[*PLACES, "wave", "overtone", "period_s"]].assign(sigma_s=NOISE_S)
    grid, start = study.grid, study_start(study)
    truth = true_crust(grid, start)
    changed(folder, delays=["made.csv"], ellipticity=False, errors=errors)
    squares: dict[str, list[xr.DataArray]] = {}
    for draw in range(DRAWS):
        random = np.random.default_rng(draw)
        assumed = Assumptions.of(study.config)
        bumps = lateral_root(grid.centres, assumed.moho_length_km)
        off = assumed.moho_rms * (bumps @ random.standard_normal(bumps.shape[1]))
        moho_km = start.boundaries_km[1] + off * start.crust_thickness_km
        moho, length_km = (moho_km, np.ones_like(off)), study.config.start_smoothing_km
        earth = Start(
            study_columns(study), grid, True, None, moho, move=True, smoothing_km=length_km
        )
        time_s = true_times_s(rows, earth, truth) + random.normal(0, NOISE_S, len(rows))
        rows.assign(phase_time_s=time_s).to_csv(folder / "made.csv", index=False)
        for steps in ("auto", 0)[: 1 + (draw == 0)]:
            changed(folder, iterations=steps)
            for name in ("vs", "xi"):
                one = (
                    solved(folder, name) if name == "vs" else st.open_study(folder, parameter=name)
                )
                found = one.compare(dict.fromkeys(("vsv", "vsh"), truth.ravel()), units="1")
                squares.setdefault(f"{name}_{steps}", []).append(
                    found[f"dln{name}_rms_sigmas"] ** 2
                )
    show(**{name: np.sqrt(xr.concat(one, "draw").mean("draw")) for name, one in squares.items()})


def true_crust(grid: st.Grid, start: Start) -> np.ndarray:
    """Basins that are 35 % slower above 8 km, and a lower crust that is 5 % faster."""
    basins = sum(
        np.exp(-((EARTH_RADIUS_KM * distance_rad(grid.centres, unit_vectors(*at)) / km) ** 4))
        for *at, km in BASINS
    )
    depth_km = grid.depth_km[:, None]
    lower = (depth_km > 18) & (depth_km < start.boundaries_km[1])
    return -0.35 * np.minimum(basins, 1) * (depth_km < 8) + 0.05 * lower


def true_times_s(rows: pd.DataFrame, earth: Start, truth: np.ndarray) -> np.ndarray:
    changes = {"vsv": truth, "vsh": truth, "vpv": 0.55 * truth, "vph": 0.55 * truth}
    time_s = np.empty(len(rows))
    for (wave, _, _, period_s), own in bands(rows).items():
        (waves,) = earth.waves(changes, wave, 0, np.array([period_s]), 2)
        ends = path_ends(rows.iloc[own])
        time_s[own] = path_lengths_km(earth.grid, *ends) @ waves.slowness_s_km
        time_s[own] += Strips(earth.grid, *ends).bending_s(
            np.arange(len(own)), waves.slowness_s_km, period_s
        )
    return time_s


if __name__ == "__main__":
    cases = {one.__name__: one for one in (yunnan, sichuan, starts, loop)}
    cases[sys.argv[2]](Path(sys.argv[1]).absolute(), Path(sys.argv[3]).absolute())
