"""The iteration beside the factorised solver, from a hundredth to a hundred times a study's eta.

python benchmarks/any_eta.py STUDY [FACTOR ...]

STUDY is solved, and small enough to factorise. Both solvers take the same samples, so only the
iteration makes them differ.
"""

import sys
import time

import numpy as np

import sola_tomo as st
from sola_tomo.data.delays import corrected_delay_s
from sola_tomo.inversion.invert import invert

FACTORS = (0.01, 0.03, 0.1, 0.25, 1, 4, 100)


def main(folder: str, *factors: float) -> None:
    study = st.open_study(folder)
    answers, data_s = study._answers, corrected_delay_s(study.delays)[:, None]
    print("factor  strictness  warns  sigmas in 0.8 to 1.25  least  estimates: RMS, worst  seconds")
    for factor in factors or FACTORS:
        solved = []
        for method in ("model_space", "preconditioned"):
            settings = st.SolverSettings(method=method, uncertainty="sampled", samples=64)
            start_s = time.process_time()
            solved.append(invert(answers.problem, data_s, factor * study.solution.eta, settings))
        right, found = solved
        shown = answers._localised(found.appraisal.misfit)
        shown = shown if shown.any() else ~shown
        ratio = (found.sigma / right.sigma)[shown]
        off = np.abs((found.estimates - right.estimates)[0] / right.sigma)[shown]
        print(
            f"{factor:6g}  {found.plan.strictness:10g}  {'warning' in found.accuracy!s:5}  "
            f"{np.mean((ratio > 0.8) & (ratio < 1.25)):21.1%}  {ratio.min():5.2f}  "
            f"{np.sqrt(np.mean(off**2)):14.4f}, {off.max():5.2f}  "
            f"{time.process_time() - start_s:7.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1], *map(float, sys.argv[2:]))
