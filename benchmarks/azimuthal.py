"""A study with azimuthal anisotropy beside a published model of it, and its halves.

python benchmarks/azimuthal.py SHARED STUDY [--cost]

--cost first makes STUDY from the Rayleigh delays of Ekström, Tromp & Larson (1997) on 5 degree
cells, and times it beside the same study with anisotropy in the leakage, and without any.
A global study is compared with GDM52 (Ekström 2011) at 75 s, and a regional one with the model of
Yunnan by Liu et al. (2019). Without the fields gc and gs, the study must be that of Visser's
Rayleigh delays: the false vsv that GDM52's anisotropy would give is then set against the leakage.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from published import LATERAL, areas, at_depth, rms_by_depth
from real_data import write_case
from timing import run_in_study

import sola_tomo as st
from sola_tomo.data.netcdf import on_grid

COARSE = "grid: {spacing_deg: 5, equal_area: true, bottom_km: 425}"
DRAWS, TERMS = 12, ("gc", "gs")


def time_three_ways(shared: Path, folder: Path) -> None:
    for setting in ("azimuthal_rms_percent: 0", "azimuthal: false", "azimuthal: true"):
        shutil.rmtree(folder, ignore_errors=True)
        write_case(shared, "ekstrom1997", folder, [COARSE, f"anisotropy: {{{setting}}}"])
        print(setting, flush=True)
        run_in_study(folder, "run", "-q")


def vector_correlation(ours: xr.Dataset, gc: xr.DataArray, gs: xr.DataArray) -> xr.DataArray:
    """Over the localised averages, by area."""
    weights = areas(gc) * (ours["gc_localised"] * ours["gs_localised"] > 0.5) * gc.notnull()
    cross, *squares = (
        (weights * product).sum(LATERAL)
        for product in (
            ours["gc"] * gc + ours["gs"] * gs,
            ours["gc"] ** 2 + ours["gs"] ** 2,
            gc**2 + gs**2,
        )
    )
    return cross / np.sqrt(squares[0] * squares[1])


def beside_gdm52(shared: Path, study: st.SolvedStudy) -> None:
    file, ours = np.load(shared / "data/anisotropy/GDM52.npz"), at_depth(study.model, 100)
    axes, period = {"latitude": file["lat"], "longitude": file["lon"]}, file["period"] == 75
    gc, gs = (
        xr.DataArray(file[f"rayleigh_{x}2"][period][0], axes).interp_like(ours["gc"])
        for x in ("cos", "sin")
    )
    rise = ours.sel(latitude=slice(-24, -4), longitude=slice(-118, -106)).mean()
    print(
        f"100 km: vector correlation {vector_correlation(ours, gc, gs):.2f}, fast azimuth on the "
        f"East Pacific Rise {np.degrees(np.arctan2(rise['gs'], rise['gc'])) / 2 % 180:.0f}"
    )


def false_anisotropy(shared: Path, study: st.SolvedStudy) -> None:
    """How often an isotropic Earth fails a 95 % test of both terms, with all modelled errors."""
    truth, model = study._polarised(shared / "data/models/S40RTS.npz", None, None), study.model
    draws = [study._answers.synthetic(truth, seed) for seed in range(DRAWS)]
    squares = [
        sum((on_grid(study.grid, 100 * one[x], "", "%") / model[f"{x}_sigma"]) ** 2 for x in TERMS)
        for one in draws
    ]
    failed = sum(one > 5.99 for one in squares) / DRAWS
    weights = areas(failed) * (model["gc_localised"] * model["gs_localised"] > 0)
    print(f"S40RTS is significant in {failed.weighted(weights).mean():.1%} of the places.")


def beside_yunnan(shared: Path, study: st.SolvedStudy) -> None:
    file = np.load(shared / "data/regional/yunnan_liu2019.npz")
    middles_km = (file["depth"] + np.append(0, file["depth"][:-1])) / 2
    axes = {"depth": middles_km, "latitude": file["lat"], "longitude": file["lon"]}
    theirs = xr.Dataset({x: xr.DataArray(file[f"{x}_over_l"], axes) for x in ("gc", "gs")})
    folder = study._answers.study.folder
    gc, gs = (st.open_study(folder, parameter=x).compare(theirs) for x in ("gc", "gs"))
    shown, seen = (
        study.model["gc_localised"] * study.model["gs_localised"] > 0,
        (gc["gc_filtered"], gs["gs_filtered"]),
    )
    table = {
        "correlation": vector_correlation(study.model, gc["gc_input"], gs["gs_input"]),
        "through_kernels": vector_correlation(study.model, *seen),
        "significant": study.model["azimuthal_significant"].where(shown).mean(LATERAL),
        "not_rejected": (gc["gc_significance"] ** 2 + gs["gs_significance"] ** 2 < 5.99)
        .where(shown)
        .mean(LATERAL),
    }
    print(xr.Dataset(table).to_pandas().dropna().round(2))


def false_velocity(shared: Path, study: st.SolvedStudy) -> None:
    term = np.load(shared / "data/more_dispersion/visser2008_R_azimuthal_term.npz")
    answers = study._answers
    table = st.read_delays(answers.study.delays_path)
    periods = np.abs(term["period"] - np.unique(table["period_s"])[:, None]).argmin(axis=1)
    delay_s = term["delay_s"][periods].ravel()[table["status"] == "ok"]
    root = answers.physics._azimuthal_root()
    draws_s = root @ np.random.default_rng(0).standard_normal((root.shape[1], 31))
    rms_s = study.delays.assign(gdm52=delay_s**2, modelled=np.mean(draws_s**2, axis=1))
    print((rms_s.groupby("period_s")[["gdm52", "modelled"]].mean() ** 0.5).round(2).T)
    averages = 100 * study.solution.averages(np.column_stack([delay_s, draws_s]))
    false, sigma = (
        on_grid(study.grid, x, "", "%").where(study.model["dlnvsv_localised"])
        for x in (averages[:, 0], np.sqrt(np.mean(averages[:, 1:] ** 2, axis=1)))
    )
    table = {"false_percent": rms_by_depth(false), "in_its_sigmas": rms_by_depth(false / sigma)}
    print(xr.Dataset(table).to_pandas().dropna().round(2).T.to_string())


def main(shared: Path, folder: Path) -> None:
    if "gc" not in (study := st.open_study(folder)).model:
        false_velocity(shared, study)
        return
    for check in (beside_gdm52, false_anisotropy) if study.grid.is_global else (beside_yunnan,):
        check(shared, study)
    halves = study._answers.split_test(0, "auto")
    readings = {
        name: x[next(k for k in x if k.endswith("_rms_sigmas"))] for name, x in halves.items()
    }
    print("The halves:", xr.Dataset(readings).to_pandas().dropna(how="all").round(2), sep="\n")


if __name__ == "__main__":
    paths = [Path(one).absolute() for one in sys.argv[1:3]]
    if "--cost" in sys.argv:
        time_three_ways(*paths)
    main(*paths)
