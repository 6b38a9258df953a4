"""The bias of one table, from the Love waves of Visser et al. (2008) and of Ekström (2011).

python benchmarks/method_bias.py SHARED

Each group's delays give two maps of phase velocity, from halves of the sources. The product of the
two halves' differences between the groups holds no noise, so its mean is the variance of the
difference of their biases. Each group is given half of that.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from published import GRID, fitted_slowness_s_km
from scipy.interpolate import CubicSpline

import sola_tomo as st
from sola_tomo.data.delays import change_reference, path_ends
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad
from sola_tomo.inversion.noise import split_sources
from sola_tomo.parameterizations.tracing import path_lengths_km


def love_delays(folder: Path) -> pd.DataFrame:
    """Against PREM, with a number for each row's half of the sources."""
    rows = pd.concat(map(st.read_delays, sorted(folder.glob("L*.gz"))), ignore_index=True)
    periods_s, period_of = np.unique(rows["period_s"], return_inverse=True)
    branch = st.compute_dispersion("prem", "love", periods_s)
    change_reference(rows, branch.phase_velocity_km_s[period_of])
    return rows.assign(half=split_sources(rows)[0])


def at_period(rows: pd.DataFrame, period_s: float) -> pd.DataFrame:
    """Of a table that has the same paths at all its periods."""
    periods_s = np.unique(rows["period_s"])
    curves = CubicSpline(periods_s, rows["delay_s"].to_numpy().reshape(len(periods_s), -1))
    return rows[rows["period_s"] == periods_s[0]].assign(delay_s=curves(period_s))


def difference_percent(first: pd.DataFrame, second: pd.DataFrame) -> list[np.ndarray]:
    """For each half. Both are fitted against their common map, since their coverage differs."""
    both = pd.concat([first, second])
    common_s_km = fitted_slowness_s_km(both, both["delay_s"].to_numpy())

    def bias_s_km(rows: pd.DataFrame) -> np.ndarray:
        left_s = rows["delay_s"] - path_lengths_km(GRID, *path_ends(rows)) @ common_s_km
        return fitted_slowness_s_km(rows, left_s.to_numpy())

    scale = -100 * second["c_ref_km_s"].iloc[0] / 2**0.5
    return [
        scale * np.subtract(*(bias_s_km(x[x["half"] == half]) for x in (first, second)))
        for half in (False, True)
    ]


def main(shared: Path) -> None:
    first, second = (
        love_delays(shared / "data/dispersion" / x) for x in ("visser2008", "ekstrom2011")
    )
    periods_s = np.unique(second["period_s"][second["period_s"].between(35, 175)])
    maps = [
        difference_percent(at_period(first, x), second[second["period_s"] == x]) for x in periods_s
    ]
    one, other = np.swapaxes(maps, 0, 1)
    sizes = np.sqrt(np.mean(one * other, axis=1))
    table = {"percent": sizes, "uniform_share": one.mean(axis=1) * other.mean(axis=1) / sizes**2}
    apart_km = EARTH_RADIUS_KM * distance_rad(GRID.centres[:, None], GRID.centres)
    for km in (600, 1200, 2000, 3000, 5000):
        ring = np.abs(apart_km - km) < 300
        table[f"r at {km} km"] = np.sum((one @ ring) * other, axis=1) / ring.sum() / sizes**2
    print(pd.DataFrame(table, periods_s).round(2).to_string())
    products = (one @ other.T + other @ one.T) / 2 / GRID.cell_count / np.outer(sizes, sizes)
    print(pd.DataFrame(products, periods_s, periods_s).round(1))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
