"""Kernels: the compiled core beside the same formula in NumPy, and how a study scales.

python benchmarks/kernels.py FOLDER

FOLDER holds R*.txt.gz, the Rayleigh delays of Visser, Trampert & Kennett (2008).
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from timing import best_of, compare, run_measured

import sola_tomo as st
from sola_tomo.data.delays import path_ends
from sola_tomo.geometry import distance_rad
from sola_tomo.kernels.maps import PathSet, Scattering, born_maps

GRID = st.Grid.regular(2)
WAVENUMBER, LONGEST_DETOUR = 97.9, 0.118  # Rayleigh waves at 100 s, with the default bandwidth
LAG = np.linspace(0, 1, 65)
WINDOW = np.cos(np.pi / 2 * LAG) ** 2


def numpy_maps(sources: np.ndarray, receivers: np.ndarray, order: int) -> np.ndarray:
    """The same far-field formula, by one Gauss rule in all cells near each path."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    south, north, west, east = GRID.bounds_rad[..., None, None]
    latitude = (south + north + (north - south) * nodes[:, None]) / 2
    longitude = (west + east + (east - west) * nodes) / 2
    ring = np.cos(latitude)
    areas = (ring * np.outer(weights, weights) * (north - south) * (east - west) / 4).reshape(
        -1, order**2
    )
    points = np.stack(
        np.broadcast_arrays(ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)),
        -1,
    )
    points = points.reshape(-1, order**2, 3)

    def ripple(detour):
        return np.interp(detour / LONGEST_DETOUR, LAG, WINDOW) * np.exp(
            1j * (WAVENUMBER * detour + np.pi / 4)
        )

    across = (np.arange(200) + 0.5) / 200
    gain = (
        -2j
        * np.sqrt(WAVENUMBER * LONGEST_DETOUR / np.pi)
        * ripple(LONGEST_DETOUR * across**2).mean()
    )
    maps = np.zeros((len(sources), GRID.cell_count))
    for row, source, receiver, distance in zip(
        maps, sources, receivers, distance_rad(sources, receivers), strict=True
    ):
        ends = np.array([source, receiver]).T
        near = np.arccos(GRID.centres @ ends).sum(axis=1) < distance + LONGEST_DETOUR + np.radians(
            3
        )
        legs = np.arccos(points[near] @ ends)
        spreading = np.sqrt(
            WAVENUMBER * np.sin(distance) / (2 * np.pi * np.sin(legs).prod(axis=-1))
        )
        row[near] = (
            np.sum(ripple(legs.sum(axis=-1) - distance) * spreading * areas[near], axis=1) / gain
        ).imag
    return maps


def against_numpy(table: pd.DataFrame) -> None:
    sources, receivers = path_ends(table)
    count = len(table)
    paths = PathSet(
        sources,
        receivers,
        np.zeros(count),
        np.eye(1, 5, dtype=complex).repeat(count, 0),
        np.tile(WINDOW, (count, 1)),
        np.full(count, LONGEST_DETOUR),
    )
    kind = Scattering(WAVENUMBER, 1, mend_ends=False)
    exact = numpy_maps(sources[:30], receivers[:30], 24)

    def error(maps: np.ndarray) -> float:
        return float(np.linalg.norm(maps[:30] - exact) / np.linalg.norm(exact))

    our_error, our_s = (
        error(born_maps(GRID, paths, kind)[0].toarray()),
        best_of(lambda: born_maps(GRID, paths, kind)).cpu_s,
    )
    order = next(
        (
            n
            for n in range(2, 12)
            if error(numpy_maps(sources[:30], receivers[:30], n)) <= our_error
        ),
        12,
    )
    print(f"The core is within {100 * our_error:.2f} % of a rule of 24 x 24 points.")
    for points in sorted({order, 4}):
        seconds = best_of(lambda points=points: numpy_maps(sources, receivers, points), 1).cpu_s
        compare(
            f"{count} maps, {points} x {points} points "
            f"({100 * error(numpy_maps(sources[:30], receivers[:30], points)):.2f} %)",
            "NumPy",
            seconds,
            our_s,
        )


def scaling(table: pd.DataFrame) -> None:
    for share in (10, 3, 1):
        with tempfile.TemporaryDirectory() as name:
            rows = table[table.groupby("period_s").cumcount() % share == 0]
            rows.to_csv(Path(name, "delays.csv"), index=False)
            Path(name, "inputs").mkdir()
            Path(name, "inputs/ffswk_sola_params.yaml").write_text(
                "basename: b\ndelays: delays.csv\ncrust: none\noutlier_sigmas: 0\n"
            )
            command = [sys.executable, "-m", "sola_tomo", "-C", name]
            subprocess.run([*command, "crust_compute_fwd", "-q"], check=True)
            seconds, memory_gb = run_measured([*command, "sensitivity", "-q", "--jobs", "2"])
            disk_gb = sum(path.stat().st_size for path in Path(name).rglob("*.npy")) / 1e9
            print(
                f"{len(rows):,} rows on 2 cores: {seconds:.0f} s, {memory_gb:.2f} GB of memory, "
                f"{disk_gb:.2f} GB on disk"
            )


def main(folder: str) -> None:
    table = pd.concat(
        [st.read_delays(path) for path in sorted(Path(folder).glob("R*.txt.gz"))], ignore_index=True
    )
    with threadpool_limits(1):
        against_numpy(table.sample(1000, random_state=0))
    scaling(table)


if __name__ == "__main__":
    main(*sys.argv[1:])
