"""Kernels beside an exact wave solver: the RMS error of G m in seconds, by three theories.

python benchmarks/exact_waves.py FOLDER

FOLDER is reference/waves of the shared data, whose README describes the cases.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sola_tomo as st
from sola_tomo.data.delays import MECHANISM, travelled_km

ELASTIC_PREM = st.RadialModel(st.load_model("prem_noocean").knots_si, -1)
PARAMETERS = {"rayleigh": "vsv", "love": "vsh"}


def errors_s(folder: Path, kind: str) -> pd.DataFrame:
    table, maps = pd.read_csv(folder / f"{kind}_delays.csv.gz"), np.load(folder / "maps.npz")
    grid = st.Grid.equal_area(1, [24.4, 220])
    errors = pd.DataFrame(index=table.index)
    for (case, wave), rows in table.groupby(["case", "wave"]):
        model = maps[f"{kind}_{case.split('_')[0]}"].ravel() * (1.7 if "x1.7" in case else 1)
        parameter = PARAMETERS[wave] if kind == "vector" else "phase_velocity"
        for theory, known, settings in (
            ("three terms", rows, None),
            ("forward", rows.drop(columns=MECHANISM), None),
            ("rays", rows, st.KernelSettings(theory="ray")),
        ):
            matrix = st.build_sensitivity(ELASTIC_PREM, known, grid, parameter, settings, jobs=-1)
            errors.loc[rows.index, theory] = matrix @ model - rows["exact_s"]
    band = 30 * (np.degrees(travelled_km(table) / 6371) // 30).astype(int)
    keys = table[["case", "wave", "period_s"]].assign(from_deg=band)
    return errors.set_index(pd.MultiIndex.from_frame(keys))


def main(folder: str) -> None:
    vector, membrane = (errors_s(Path(folder), kind) for kind in ("vector", "membrane"))
    for errors, by in (
        (vector, ["wave", "from_deg"]),
        (vector, ["case", "wave", "period_s"]),
        (membrane, ["case", "period_s"]),
    ):
        print(((errors**2).groupby(by).mean() ** 0.5).round(2).to_string(), end="\n\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
