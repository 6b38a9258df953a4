"""tomo2d and tomo3d beside SPMST, as whole commands on one core, with the accuracy of each.

    python benchmarks/rays.py EXAMPLES [--spmst CHECKOUT] [--cases tomo2d tomo3d uncut]

EXAMPLES holds the folders tomo2d and tomo3d with SPMST's example inputs, and CHECKOUT a built
copy of github.com/nqdu/spmst, which takes minutes. The uncut example runs on two cores, without it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import best_of

from sola_tomo.text.files import read_text

OURS = [sys.executable, "-c", "import sys; from sola_tomo.cli import main; sys.exit(main())"]
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def copy_inputs(examples: Path, case: str, folder: Path) -> list[str]:
    program = "tomo2d" if case == "tomo2d" else "tomo3d"
    data = "surfdata_full.txt" if case == "uncut" else "surfdata.txt"
    names = [f"spmst{program[-2]}D.in", data, "topo.txt", "velocinit.in", "veloctrue.in"]
    for name in names:
        text = read_text(next((examples / program).glob(f"{name}*")))
        if case == "uncut":
            text = text.replace("NITERS = 3", "NITERS = 6")
        (folder / name).write_text(text)
    return [program, *names]


def accuracy(folder: Path, program: str) -> tuple[float, float]:
    """The last rms residual in s, and the correlation of the found and true perturbations."""
    models = folder / "models"
    last = len(list(models.glob("mod_iter*"))) - 1
    observed, predicted = (
        np.loadtxt(models / f"disper_{name}.dat", usecols=(4, 5)).T
        for name in ("obs", f"iter{last}")
    )
    times = [a[0] / a[1] if program == "tomo2d" else a[1] for a in (observed, predicted)]
    start, found = (np.loadtxt(models / f"mod_iter{n}.dat")[:, -1] for n in (0, last))
    true = np.array((folder / "veloctrue.in").read_text().split()[-len(start) :], dtype=float)
    rms_s = np.sqrt(np.mean((times[0] - times[1]) ** 2))
    return float(rms_s), float(np.corrcoef(found - start, true - start)[0, 1])


def measure(examples: Path, case: str, peer: Path | None) -> float:
    threads = "2" if case == "uncut" else "1"
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, threads)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        program, *files = copy_inputs(examples, case, folder)
        command = [str(peer / "bin" / program)] if peer else [*OURS, program, "--jobs", threads]
        timing = best_of(
            lambda: subprocess.run(
                command + files, cwd=folder, env=environment, check=True, capture_output=True
            ),
            repeats=1 if peer or case == "uncut" else 3,
        )
        rms_s, correlation = accuracy(folder, program)
    print(
        f"{case:7} {'SPMST' if peer else 'sola-tomo':10} {timing.cpu_s:7.2f} s CPU "
        f"{timing.wall_s:7.2f} s wall   rms {rms_s:.5f} s   correlation {correlation:.3f}",
        flush=True,
    )
    return timing.cpu_s


def main() -> None:
    cases = ("tomo2d", "tomo3d", "uncut")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", type=Path)
    parser.add_argument("--spmst", type=lambda text: Path(text).resolve())
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    options = parser.parse_args()
    compared = [case for case in options.cases if options.spmst and case != "uncut"]
    peer_s = {case: measure(options.examples, case, options.spmst) for case in compared}
    for case in options.cases:
        ours_s = measure(options.examples, case, None)
        if case in peer_s:
            print(f"{case:7} {peer_s[case] / ours_s:.0f} times faster by CPU time", flush=True)


if __name__ == "__main__":
    main()
