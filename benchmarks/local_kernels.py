"""What the real crust does to kernels and sources, and how well the linear theory holds.

python benchmarks/local_kernels.py CRUST1_FOLDER CATALOGUE

CATALOGUE is a Global CMT file in ndk format.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best_of

import sola_tomo as st
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.crust1 import read_crust1
from sola_tomo.crust.local_modes import local_waves
from sola_tomo.crust.model import CRUST_GRID, Crust
from sola_tomo.crust.sources import source_delay_s
from sola_tomo.data.delays import MECHANISM, PLACES, path_ends, travelled_km
from sola_tomo.data.event_files import read_events
from sola_tomo.earth.model import Column
from sola_tomo.geometry import azimuth_rad
from sola_tomo.kernels.depth import CellColumns
from sola_tomo.kernels.sensitivity import row_sets
from sola_tomo.normal_modes.excitation import radiation, radiation_along_path, radiation_rms

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import knots_above_jumps, random_places

PREM = st.load_model("prem")
PERIODS_S = np.array([25.0, 40, 60, 100, 150, 200])
WAVES = [("rayleigh", 0), ("love", 0), ("rayleigh", 1), ("love", 1)]
# Tibet, the Altiplano, the Mariana trench, the old Pacific, Canada, Antarctica, the Bengal fan.
NAMED = CRUST_GRID.locate(
    [32.5, -19.5, 11.5, 25.5, 55.5, -80.5, 19.5], [88.5, -67.5, 142.5, 160.5, -90.5, 70.5, 89.5]
)
BOTTOM_KM = 220.0
MOVED_BY = {"rayleigh": ("vsv", "vpv", "vph", "eta", "density"), "love": ("vsv", "vsh", "density")}
# vs, with vp following it as in a study.
FIELD = {"vsv": 1.0, "vsh": 1.0, "vpv": 0.55, "vph": 0.55}


def slowness_s_km(model: st.RadialModel, wave: str, overtone: int) -> np.ndarray:
    branch = st.compute_dispersion(
        model, wave, PERIODS_S, overtone=overtone, eigenfunction_depth_km=0
    )
    return 1 / branch.velocities_at_sea_level_km_s[0]


def changed_mantle(crust: Crust, weights: dict[str, float], amount: float) -> st.RadialModel:
    """One column, with its mantle changed from the Moho down to 220 km."""
    model = Columns(PREM, crust).model(0, "column")
    first, last = knots_above_jumps(model, (BOTTOM_KM, crust.moho_depth_km[0]))
    knots = model.knots_si.copy()
    for name, weight in weights.items():
        knots[first:last, Column[name.upper()]] *= 1 + weight * amount
    return st.RadialModel(knots, model.reference_period_s)


def thicker(crust: Crust, share: float) -> st.RadialModel:
    boundaries_km = crust.boundaries_km.copy()
    boundaries_km[:, -1] -= share * (crust.moho_depth_km - crust.solid_depth_km)
    return Columns(PREM, replace(crust, boundaries_km=boundaries_km)).model(0, "thicker")


def column_errors(crust: Crust, cell: int, wave: str, overtone: int) -> dict[str, float]:
    """G m of a path inside one column against that column's modes, in % of the largest delay."""
    north, east = CRUST_GRID.latitude_deg[cell], CRUST_GRID.longitude_deg[cell]
    region_deg = east - 0.5, east + 0.5, north - 0.5, north + 0.5
    grid = st.Grid.regular(1, [0, 25, 50, 80, 150, BOTTOM_KM], region_deg)
    ends = dict(zip(PLACES, (north - 0.4, east, north + 0.4, east), strict=True))
    rows = pd.DataFrame(ends | {"wave": wave, "overtone": overtone, "period_s": PERIODS_S})
    local = CellColumns(Columns(PREM, crust), grid, include_crust=False).functions
    sets = list(row_sets(PREM, rows, grid, st.KernelSettings(theory="ray"), local=local))
    maps = np.array([part.compute_maps()[0].sum() for part in sets])
    column = crust.select(np.array([cell]))

    def delay_s(model: st.RadialModel) -> np.ndarray:
        return travelled_km(rows) * slowness_s_km(model, wave, overtone)

    def percent(linear_s: np.ndarray, exact_s: np.ndarray) -> float:
        return 100 * np.abs(linear_s - exact_s).max() / np.abs(exact_s).max()

    errors, plain_s = {}, delay_s(thicker(column, 0))
    moho_s = maps * [part.functions.moho.sum() for part in sets]
    cases = {"Moho": (moho_s, partial(thicker, column), 0.01, (0.12, -0.12))}
    fields = {"vs": FIELD} | {name: {name: 1.0} for name in MOVED_BY[wave]}
    for name, weights in fields.items():
        linear_s = maps * [part.functions.combined(weights).sum() for part in sets]
        sizes = (0.02, -0.02, 0.05, -0.05) if name == "vs" else ()
        cases[name] = linear_s, partial(changed_mantle, column, weights), 0.001, sizes
    for name, (linear_s, model_of, step, sizes) in cases.items():
        slope_s = (delay_s(model_of(step)) - delay_s(model_of(-step))) / (2 * step)
        errors[name] = percent(linear_s, slope_s)
        for size in sizes:
            exact_s = delay_s(model_of(size)) - plain_s
            errors[f"{name} {size:+.0%}"] = percent(size * linear_s, exact_s)
    return errors


def finite_differences(crust: Crust) -> None:
    areas = CRUST_GRID.solid_angles
    cells = [*NAMED, *np.random.default_rng(0).choice(len(areas), 50, p=areas / areas.sum())]
    print(f"Errors under {len(cells)} columns, 25 to 200 s, in % of each column's largest delay.")
    print("Those with a size are of the linear theory for a change so large.")
    for wave, overtone in WAVES:
        errors = pd.DataFrame([column_errors(crust, cell, wave, overtone) for cell in cells])
        print(f"{wave} {overtone}\n{errors.agg(['median', 'max']).round(2).to_string()}")


def sources(crust: Crust, catalogue: str) -> None:
    random, events = np.random.default_rng(0), read_events(catalogue)
    shallow = [event for event in events if event.depth_km < 100]
    paths = pd.DataFrame(
        [
            (
                event.latitude_deg,
                event.longitude_deg,
                *place,
                event.depth_km,
                *event.moment_tensor_nm,
            )
            for event in (shallow[index] for index in random.choice(len(shallow), 300, False))
            for place in zip(*random_places(random, 20), strict=True)
        ],
        columns=PLACES + MECHANISM,
    )
    azimuth, tensors_nm = azimuth_rad(*path_ends(paths)), paths[MECHANISM[1:]].to_numpy()
    print("The size in s of the delay from a source's own column, away from nodes of radiation.")
    for wave in MOVED_BY:
        modes = st.compute_dispersion(PREM, wave, PERIODS_S)
        share = np.empty((len(paths), len(PERIODS_S)))
        for depth_km, part in paths.groupby(MECHANISM[0]).indices.items():
            pattern = radiation(modes, depth_km, tensors_nm[part], azimuth[part])
            share[part] = np.abs(radiation_along_path(pattern)) / radiation_rms(pattern)
        rows = paths.merge(pd.Series(PERIODS_S, name="period_s"), "cross")
        rows = rows.assign(wave=wave, overtone=0)[share.ravel() > 0.2]
        size_s = rows.assign(size_s=np.abs(source_delay_s(Columns(PREM, crust), rows)))
        shares = size_s.groupby("period_s")["size_s"].quantile([0.5, 0.9, 0.99]).unstack()
        print(f"{wave}\n{shares.round(1).to_string()}")


def added_time(crust: Crust) -> None:
    """On every ninth task of a global grid of 2 degrees and 23 layers, at 16 periods."""
    columns, periods_s = Columns(PREM, crust), np.geomspace(35, 175, 16)
    under = CellColumns(columns, st.Grid.regular(2, np.arange(25, 601, 25)), include_crust=False)
    tasks = under.tasks[4::9]
    for wave in MOVED_BY:
        with_functions = best_of(lambda w=wave: [under.solve(t, w, 0, periods_s) for t in tasks], 1)
        distinct = [columns.only(crust.distinct(task.columns)[0]) for task in tasks]
        alone = best_of(
            lambda w=wave, parts=distinct: [local_waves(part, w, 0, periods_s) for part in parts], 1
        )
        scale = len(under.tasks) / len(tasks)
        print(
            f"{wave}, CPU time for the globe: {scale * alone.cpu_s:.0f} s for phase velocities, "
            f"{scale * with_functions.cpu_s:.0f} s with depth functions"
        )


def main(crust_folder: str, catalogue: str) -> None:
    crust = read_crust1(crust_folder)
    finite_differences(crust)
    sources(crust, catalogue)
    added_time(crust)


if __name__ == "__main__":
    main(*sys.argv[1:])
