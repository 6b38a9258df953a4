"""By how many sigmas the models of two independent data sets differ.

python benchmarks/two_groups.py SHARED STUDY STUDY

Both studies are solved, for one wave and on one grid. As in the split test, the part that their
different resolving kernels explain is found by passing one damped fit through the kernels of each.
That is the mean of their two fits.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from published import LATERAL, areas, is_oceanic, rms_by_depth

import sola_tomo as st


def main(shared: Path, *folders: Path) -> None:
    studies = [st.open_study(folder) for folder in folders]
    name = f"dln{studies[0].parameter}"
    mean = np.mean([study._answers.damped_fit() for study in studies], axis=0)
    first, second = (study.compare(mean, units="1") for study in studies)
    both = (first[f"{name}_localised"] & second[f"{name}_localised"]) > 0
    raw = (first[name] - second[name]).where(both)
    difference = raw - first[f"{name}_filtered"] + second[f"{name}_filtered"]
    data, method = (
        np.hypot(*(study.model[name + end] for study in studies))
        for end in ("_sigma_data", "_sigma_method")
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
        "with_method": rms_by_depth(difference / np.hypot(data, method)),
        "mean_percent": offset,
        "rms_percent": rms_by_depth(difference),
    }
    print(xr.Dataset(table).to_pandas().dropna().round(2).to_string())


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
