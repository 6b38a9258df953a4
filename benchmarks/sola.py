"""`sola-tomo solve` beside sola-base, on 8,000 data and 64,800 cells and targets.

python benchmarks/sola.py PEER_PYTHON

PEER_PYTHON is an interpreter that has sola-base, which needs Python 3.12. It is timed on a sample
of the targets, and its set-up is not counted; ours is, with the reading of all files. Each gets one
core.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from timing import best_of, compare

import sola_tomo as st
from sola_tomo.geometry import unit_vectors
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.parameterizations.tracing import path_lengths_km

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import random_paths, random_places

ETA = 10


def ray_map(spacing_deg: float, paths: int) -> tuple[st.Grid, sparse.coo_array]:
    """Great circles across a map: few entries in G, which is sola-base's best case."""
    grid, random = st.Grid.regular(spacing_deg), np.random.default_rng(0)
    lengths_km = path_lengths_km(grid, *unit_vectors(*random_places(random, (2, paths))))
    return grid, sparse.coo_array(lengths_km / 4)


def mantle(theory: str) -> tuple[st.Grid, sparse.coo_array]:
    """2,000 paths at four periods, on 4 degree cells in 16 layers."""
    grid, rows = (
        st.Grid.regular(4, np.arange(25, 426, 25)),
        random_paths(0, 2000, (35, 50, 70, 100)),
    )
    settings = st.KernelSettings(theory=theory)
    matrix = st.build_sensitivity(st.load_model("prem"), rows, grid, settings=settings, jobs=-1)
    return grid, matrix.to_sparse().tocoo()


def write_problem(folder: Path, grid: st.Grid, matrix: sparse.coo_array, radius_km: float) -> None:
    volumes, (data, cells) = grid.volumes_km3 / grid.volumes_km3.max(), matrix.shape
    truth = np.resize(0.02 * np.sin(5 * grid.centres[:, 0]) * np.cos(4 * grid.centres[:, 2]), cells)
    (folder / "T").mkdir(parents=True)
    with (folder / "G").open("w") as stream:
        stream.write(f"{matrix.nnz}\n{data} {cells}\n")
        stream.writelines(map("{} {} {:.7g}\n".format, *matrix.coords, matrix.data))
    delays = matrix @ truth + np.random.default_rng(1).normal(0, 5, data)
    for name, values in (("d", delays), ("dstd", np.full(data, 5)), ("V", volumes)):
        np.savetxt(folder / name, values)
    sizes = np.full((grid.layer_count, grid.cell_count), radius_km), np.full(grid.layer_count, 50.0)
    for rows, columns, values in GridTargets(grid, volumes, "spheroid", *sizes).blocks():
        for row, target in zip(rows, values, strict=True):
            lines = list(map("{} {:.9g}".format, columns[target > 0], target[target > 0]))
            (folder / f"T/T_{row}").write_text("\n".join([str(len(lines)), *lines, ""]))


def run_both(
    python: str,
    grid: st.Grid,
    matrix: sparse.coo_array,
    radius_km: float,
    iterations: int,
    sample: int,
) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, (data, count) = Path(name), matrix.shape
        write_problem(folder / "in", grid, matrix, radius_km)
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
        ours = best_of(lambda: subprocess.run([*command, "--jobs", "1"], cwd=folder, check=True), 1)
        peer("sola_preproc")
        np.savetxt(folder / "first", chosen[:1], "%d")
        one, several = (
            best_of(lambda ks=ks: peer("sola_lsqr", ks), 1).cpu_s for ks in ("first", "ks")
        )
        peer("sola_postproc")
        print(f"{data:,} data, {matrix.nnz:,} entries: {ours.wall_s:.0f} s for {count:,} targets")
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
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    run_both(sys.argv[1], *ray_map(10, 400), 1500, iterations=3000, sample=8)
    run_both(sys.argv[1], *ray_map(1, 8000), 400, iterations=100, sample=21)
    for theory in ("ray", "finite_frequency"):
        run_both(sys.argv[1], *mantle(theory), 600, iterations=100, sample=6)
