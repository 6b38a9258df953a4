"""Known errors on sparse paths: the sizes that are learned, their doubt, and the averages' sigmas.

python benchmarks/noise.py SHARED [DRAWS]

The paths are those of the real land records, and random ones of Visser, Trampert & Kennett (2008).
tests/known_noise.py describes the delays and their errors.
"""

import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sola_tomo as st
from sola_tomo.data.delays import PLACES

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from known_noise import KINDS, SIGMA_S, land_paths, run_trial


def main() -> None:
    shared, draws = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 6
    logging.disable(logging.WARNING)
    published = st.read_delays(shared / "data/dispersion/visser2008/L100.txt.gz")[PLACES]
    cases = {"land": land_paths(shared)}
    for count in (150, 400, 1200, 3000):
        cases[f"{count} paths"] = published.sample(count, random_state=0, ignore_index=True)
    print("Paths, errors: learned over true size; its doubt; draws in doubt; true error in sigmas")
    for name, paths in cases.items():
        for kind in KINDS:
            trials = [run_trial(paths, kind, seed) for seed in range(draws)]
            table = pd.concat(trial.noise.table() for trial in trials)
            sizes, errors = table["sigma_s"] / SIGMA_S, [trial.error_sigmas for trial in trials]
            rms = np.sqrt(np.mean(np.square(errors)))
            print(
                f"{name}, {kind}: {sizes.min():.2f} to {sizes.max():.2f}; "
                f"{table['sigma_doubt'].mean():.2f}; {np.sum(table['basis'] == 'mixed')}; "
                f"{min(errors):.2f} to {max(errors):.2f}, {rms:.2f} RMS",
                flush=True,
            )


if __name__ == "__main__":
    main()
