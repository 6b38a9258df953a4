"""Which kinds of shared error matter on real data?

python benchmarks/sharing.py STUDY [STUDY ...]

Each STUDY is a finished study of one wave, as real_data.py makes. The kind whose loss changes
`_sigma_data` least is dropped, the others are fitted again to the same residuals, and so on. Each
change is the largest among some localised averages, and counts from the model with all the kinds.
"""

import sys
from unittest import mock

import numpy as np

import sola_tomo as st
from sola_tomo.inversion.noise import estimate_noise
from sola_tomo.inversion.noise.branch import Layout
from sola_tomo.inversion.noise.sharing import KNOWN_SHARINGS, SHARINGS, PairSums

AVERAGES = 48


class Trial:
    def __init__(self, folder: str) -> None:
        study = st.open_study(folder, jobs=1)
        rows, solution = study.delays, study.solution
        with (
            mock.patch.dict(SHARINGS, KNOWN_SHARINGS),
            mock.patch.object(
                PairSums, "solve", autospec=True, side_effect=PairSums.solve
            ) as solve,
        ):
            noise = estimate_noise(rows, study.grid)
        self.sums, self.products, *self.others = solve.call_args.args
        localised = np.flatnonzero(solution.misfit < 0.6)
        targets = np.random.default_rng(0).choice(localised, AVERAGES, replace=False)
        layout = Layout.of(rows, noise.branches[0].series_of(rows))
        tables = np.zeros((AVERAGES, *self.sums.present.shape))
        weights = np.array([solution.inverse_row(target) for target in targets])
        tables[:, layout.curve_of, layout.series_of] = weights * noise.errors(rows).sigma_s
        # An average's variance is the sum of these, entry by entry, times the model's matrices.
        self.own = tables.swapaxes(1, 2) @ tables
        self.shared = {}
        for name, kind in self.sums.kinds.items():
            totals = np.array([kind.matrix().T @ table for table in tables])
            self.shared[name] = totals.swapaxes(1, 2) @ totals

    def sigmas(self, names: list[str]) -> np.ndarray:
        kinds = {name: kind for name, kind in self.sums.kinds.items() if name in names}
        kept = np.flatnonzero([name in names for name in self.sums.kinds])
        sums = PairSums(kinds, self.sums.present)
        vars(sums)["_overlaps"] = self.sums._overlaps[np.ix_(kept, kept)]
        vars(sums)["_group_counts"] = self.sums._group_counts[kept]
        own, shared = sums.solve(self.products[[0, 1, *(2 + kept)]], *self.others)
        parts = self.own * own + sum(self.shared[name] * part for name, part in shared.items())
        return np.sqrt(parts.sum(axis=(1, 2)))


def main() -> None:
    trials, names = [Trial(folder) for folder in sys.argv[1:]], list(KNOWN_SHARINGS)
    whole = [trial.sigmas(names) for trial in trials]
    print("Dropped, and the largest change in percent in each of", *sys.argv[1:])
    while len(names) > 3:
        changes = {
            name: [
                100 * np.abs(trial.sigmas([x for x in names if x != name]) / sigmas - 1).max()
                for trial, sigmas in zip(trials, whole, strict=True)
            ]
            for name in names
        }
        least = min(names, key=lambda name: max(changes[name]))
        print(f"{least:28}", np.round(changes[least], 1), flush=True)
        names.remove(least)


if __name__ == "__main__":
    main()
