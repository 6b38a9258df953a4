"""Whole cycles on seeded synthetic paths, whose delays are known.

python benchmarks/cycles.py [--paths 1000] [--seed 100] [--no-crust] [--many-earths]

tests/synthetic_paths.py describes the Earth and the noise.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from synthetic_paths import make_paths, score


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--paths", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--no-crust", action="store_true", help="measure without a crustal model")
    parser.add_argument(
        "--many-earths", action="store_true", help="give each path its own, so neighbours mislead"
    )
    options = parser.parse_args()
    paths = make_paths(
        options.seed,
        options.paths,
        crust_is_known=not options.no_crust,
        one_earth=not options.many_earths,
    )
    hidden = [np.all(snr[paths.measured[0].period_s > 70] < 2.5) for snr in paths.true_snr]
    print(
        f"Path averages at 40 s: RMS {np.sqrt(np.mean(paths.anomaly_percent**2)):.1f} %, largest "
        f"{np.abs(paths.anomaly_percent).max():.1f} %. "
        f"Noise hides all periods beyond 70 s on {np.mean(hidden):.0%} of the paths."
    )
    for title, together in (("Each path alone", False), ("All paths together", True)):
        print(title)
        for period_s, accepted, off, clear, kept in score(paths, together).itertuples():
            print(
                f"  {period_s:.0f} s: {accepted} accepted, {off} ({off / accepted:.1%}) a cycle "
                f"off; {kept / clear:.0%} kept of {clear} with a clear signal"
            )


if __name__ == "__main__":
    main()
