"""How near the iteration comes to the exact answer, and the sampled sigmas to the exact ones.

python benchmarks/convergence.py STUDY

STUDY is a solved study of one wave, such as the one that `real_data.py rayleigh` leaves.
"""

import sys
from dataclasses import replace

import numpy as np

import sola_tomo as st
from sola_tomo.cache import Cache
from sola_tomo.data.delays import corrected_delay_s

RESIDUAL, TARGETS = 1e-7, 191


def rms_and_worst(values: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(values**2)):.2g} RMS, {np.abs(values).max():.2g} at worst"


def estimates(study: st.SolvedStudy) -> None:
    """Beside an iteration in double precision, to a small residual."""
    answers = study._answers
    # The study's cache would hand back the very answer that is being checked.
    inverse = replace(answers.stored.inverse, tolerance=RESIDUAL, cache=Cache())
    fields = inverse.fit(inverse.system.errors.apply(corrected_delay_s(study.delays)[:, None]))
    exact = replace(answers.average, inverse=inverse)(fields)[0, :, 0]
    errors = (study.solution.estimate - exact) / study.solution.sigma
    print("Estimates, in sigmas:", rms_and_worst(errors[answers.estimated[study.parameter]]))


def sigmas(study: st.SolvedStudy) -> None:
    """Beside those of the weights themselves, for random localised targets."""
    answers = study._answers
    inverse, (system, targets, sources, _) = answers.stored.inverse, answers.problem
    localised = np.flatnonzero(answers.localised[study.parameter])
    chosen = np.random.default_rng(0).choice(localised, TARGETS, replace=False)
    rows = np.array([targets.row(target) for target in chosen.tolist()])
    weights = inverse.weights(rows, np.ones((TARGETS, 1)))[0]
    exact = {f"_{one.name}": np.sum(one.effects(system, weights) ** 2, 0) for one in sources}
    total = sum(exact.values())
    for suffix, variance in (exact | {"": total}).items():
        sampled = study.model[f"dln{study.parameter}_sigma{suffix}"].to_numpy().ravel()[chosen]
        errors = sampled / np.sqrt(variance) - 100
        print(f"sigma{suffix}, in %: mean {errors.mean():+.1f},", rms_and_worst(errors))
        print("  in % of the whole sigma:", rms_and_worst(errors * np.sqrt(variance / total)))


if __name__ == "__main__":
    opened = st.open_study(sys.argv[1])
    estimates(opened)
    sigmas(opened)
