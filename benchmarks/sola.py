"""`sola-tomo solve` beside sola-base, on 8,000 great-circle paths and 64,800 cells and targets.

python benchmarks/sola.py PEER_PYTHON

PEER_PYTHON is an interpreter that has sola-base, which needs Python 3.12. It is timed on a sample
of the targets, and its set-up is not counted; ours is, with the reading of all files.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best_of, compare

import sola_tomo as st
from sola_tomo.geometry import unit_vectors
from sola_tomo.parameterizations.targets import GridTargets
from sola_tomo.parameterizations.tracing import path_lengths_km

ETA = 10


def write_problem(folder: Path, spacing_deg: float, paths: int, radius_km: float) -> int:
    grid, random = st.Grid.regular(spacing_deg), np.random.default_rng(0)
    latitude = np.degrees(np.arcsin(random.uniform(-1, 1, (2, paths))))
    matrix = (
        path_lengths_km(grid, *unit_vectors(latitude, random.uniform(-180, 180, (2, paths)))) / 4
    ).tocoo()
    volumes = grid.volumes_km3 / grid.volumes_km3.max()
    truth = 0.02 * np.sin(5 * grid.centres[:, 0]) * np.cos(4 * grid.centres[:, 2])
    (folder / "T").mkdir(parents=True)
    header = f"{matrix.nnz}\n{paths} {grid.cell_count}"
    np.savetxt(
        folder / "G",
        np.column_stack([*matrix.coords, matrix.data]),
        "%d %d %.9g",
        header=header,
        comments="",
    )
    for name, values in (
        ("d", matrix @ truth + random.normal(0, 5, paths)),
        ("dstd", np.full(paths, 5)),
        ("V", volumes),
    ):
        np.savetxt(folder / name, values)
    sizes = np.full((1, grid.cell_count), radius_km), np.ones(1)
    for rows, columns, values in GridTargets(grid, volumes, "spheroid", *sizes).blocks():
        for row, target in zip(rows, values, strict=True):
            lines = [
                f"{j} {value:.9g}"
                for j, value in zip(columns[target > 0], target[target > 0], strict=True)
            ]
            (folder / f"T/T_{row}").write_text("\n".join([str(len(lines)), *lines, ""]))
    return grid.cell_count


def run_both(
    python: str, spacing_deg: float, paths: int, radius_km: float, iterations: int, sample: int
) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        count = write_problem(folder / "in", spacing_deg, paths, radius_km)
        chosen = np.linspace(0.1 * count, 0.9 * count, sample).astype(int)
        np.savetxt(folder / "ks", chosen, "%d")
        (folder / "out").mkdir()
        (folder / "peer.ini").write_text(
            f"[inversion]\nsolver = scipy\neta = {ETA}\niters = {iterations}\ndumpiter = "
            f"{iterations}\n"
            "atol = 0\nbtol = 0\nconlim = 0\n[folders]\ninput = in\noutput = out\n"
        )

        def peer(step: str, *files: str) -> None:
            code = f"from sola_base.{step} import {step}; {step}(*{['peer.ini', *files]})"
            subprocess.run([python, "-c", code], cwd=folder, check=True, capture_output=True)

        command = [
            sys.executable,
            "-m",
            "sola_tomo",
            "solve",
            "in",
            "--eta",
            str(ETA),
            "-o",
            "x.csv",
            "-q",
        ]
        ours = best_of(lambda: subprocess.run(command, cwd=folder, check=True), 1)
        peer("sola_preproc")
        np.savetxt(folder / "first", chosen[:1], "%d")
        one, several = (
            best_of(lambda ks=ks: peer("sola_lsqr", ks), 1).cpu_s for ks in ("first", "ks")
        )
        peer("sola_postproc")
        print(f"{paths:,} data, {count:,} targets: {ours.wall_s:.0f} s for all of them")
        compare(
            f"  CPU time per target ({iterations} iterations, on {sample} targets)",
            "sola-base",
            (several - one) / (sample - 1),
            ours.cpu_s / count,
        )
        table = pd.read_csv(folder / "x.csv").iloc[chosen]
        for column, file in (("estimate", "m_*"), ("sigma", "mstd_*")):
            theirs = np.loadtxt(next((folder / "out").glob(file)))[chosen]
            print(
                f"  its {column} differs by "
                f"{np.abs(theirs - table[column]).max() / table[column].abs().max():.1e}"
            )


if __name__ == "__main__":
    run_both(sys.argv[1], 10, 400, 1500, iterations=3000, sample=8)
    run_both(sys.argv[1], 1, 8000, 400, iterations=100, sample=6)
