"""By how many sigmas the models of two independent data sets differ.

python benchmarks/two_groups.py SHARED STUDY STUDY

Both studies are solved, for one wave and on one grid. As in the split test, the part that their
different resolving kernels explain is found by passing one damped fit through the kernels of each.
That is the mean of their two fits. Maps of phase velocity then show at which periods the delays
themselves disagree.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from published import GRID, LATERAL, areas, fitted_slowness_s_km, is_oceanic, rms_by_depth

import sola_tomo as st
from sola_tomo.data.delays import corrected_delay_s
from sola_tomo.geometry import wrap_longitude_deg


def phase_maps(delays: pd.DataFrame) -> xr.DataArray:
    """Anomalies of phase velocity in percent, after the crust is taken off, by period and cell."""
    maps = {
        period_s: -100
        * rows["c_ref_km_s"].mean()
        * fitted_slowness_s_km(rows, corrected_delay_s(rows))
        for period_s, rows in delays.groupby("period_s")
    }
    return xr.DataArray(list(maps.values()), {"period_s": list(maps)}, ("period_s", "cell"))


def compare_delays(studies: list[st.SolvedStudy], oceanic: xr.DataArray) -> None:
    first, second = (phase_maps(study.delays) for study in studies)
    difference = first.interp_like(second) - second
    places = GRID.latitude_deg, wrap_longitude_deg(GRID.longitude_deg)
    cells = {name: xr.DataArray(x, dims="cell") for name, x in zip(LATERAL, places, strict=True)}
    means = difference.groupby(oceanic.sel(cells, method="nearest").rename("oceanic")).mean()
    print("First map less the second, in percent:", means.to_pandas().dropna().round(2), sep="\n")


def main(shared: Path, *folders: Path) -> None:
    studies = [st.open_study(folder) for folder in folders]
    name = f"dln{studies[0].parameter}"
    mean = np.mean([study._answers.damped_fit() for study in studies], axis=0)
    first, second = (study.compare(mean, units="1") for study in studies)
    both = (first[f"{name}_localised"] & second[f"{name}_localised"]) > 0
    raw = (first[name] - second[name]).where(both)
    difference = raw - first[f"{name}_filtered"] + second[f"{name}_filtered"]
    data, whole = (
        np.hypot(*(study.model[name + end] for study in studies))
        for end in ("_sigma_data", "_sigma")
    )
    oceanic = is_oceanic(shared, raw[0])
    offset = difference.weighted(areas(raw)).mean(LATERAL)
    table = {
        "localised": both.mean(LATERAL),
        "raw": rms_by_depth(raw / data),
        "sigma_data": rms_by_depth(difference / data),
        "oceans": rms_by_depth(difference.where(oceanic) / data),
        "continents": rms_by_depth(difference.where(~oceanic) / data),
        "less_mean": rms_by_depth((difference - offset) / data),
        "whole_sigma": rms_by_depth(difference / whole),
        "mean_percent": offset,
        "rms_percent": rms_by_depth(difference),
    }
    print(xr.Dataset(table).to_pandas().dropna().round(2).to_string())
    compare_delays(studies, oceanic)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
