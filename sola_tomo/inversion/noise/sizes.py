"""The size of a delay's error, as a product of powers of what is known about its row."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.delays import PLACEHOLDER_SIGMA_S, major_fraction, travelled_km

# The columns of `predictors`. A fit adds the square of the first, and a constant.
DISTANCE, STATED, INCOHERENCE, MAJOR_ARC = range(4)
# What is expected of each power before any data are seen: its mean and standard deviation.
_PRIOR_POWERS = np.array([0.0, 0.5, 0.0, 0.0, 0.0, 0.0])
_PRIOR_WIDTHS = np.array([0.3, 0.5, 0.2, 0.5, 0.1, 1e3])
# Fisher's information on log sigma is 2 a row for normal errors. Real tails halve it.
_INFORMATION = 1.0
_EXTREME_PERCENT = 0.2  # predictors are held within the range that the other rows cover


def predictors(rows: pd.DataFrame) -> Floats:
    """Shape (rows, 4): the logarithms of km, of sigma_s and of 1 - coherence; the major arc."""
    coherence = rows["coherence"].to_numpy(dtype=float) if "coherence" in rows else np.nan
    columns = (
        np.log(np.maximum(travelled_km(rows), 1e-3)),
        np.log(rows["sigma_s"].to_numpy(dtype=float)),
        np.log(np.clip(1 - coherence, 1e-3, 1)),
        major_fraction(rows),
    )
    return np.column_stack(np.broadcast_arrays(*columns))


def states_no_errors(known: Floats) -> bool:
    """Whether all these rows hold the sigma that stands in for a missing one."""
    return bool(np.allclose(known[:, STATED], np.log(PLACEHOLDER_SIGMA_S), rtol=0, atol=1e-12))


@dataclass(frozen=True, eq=False)
class Size:
    """log sigma = powers . (x, x[0]^2, 1), where x are the predictors less their `centre`."""

    centre: Floats
    lowest: Floats
    highest: Floats
    powers: Floats

    @classmethod
    def one_second(cls, known: Floats, extreme_percent: float = 0.0) -> Self:
        """A constant, with the centre and the range of these predictors."""
        known = np.where(np.isnan(known).all(axis=0), 0, known)
        limits = np.nanpercentile(known, [extreme_percent, 100 - extreme_percent], axis=0)
        return cls(np.nanmean(known, axis=0), limits[0], limits[1], np.zeros(len(_PRIOR_POWERS)))

    def terms(self, known: Floats) -> Floats:
        x = np.nan_to_num(np.clip(known, self.lowest, self.highest) - self.centre)
        return np.column_stack([x, x[:, DISTANCE] ** 2, np.ones(len(x))])

    def sigma_s(self, known: Floats) -> Floats:
        return np.exp(self.terms(known) @ self.powers)

    def times(self, factor: float) -> Self:
        return replace(self, powers=np.append(self.powers[:-1], self.powers[-1] + np.log(factor)))


def fit_size(known: Floats, squares_s2: Floats) -> Size:
    """The size whose square is the mean of `squares_s2`, whatever their distribution.

    This is a gamma regression with a logarithmic link, by Fisher scoring. It estimates the
    variance and not the width of the core, because the tails pass into the averages too.
    """
    size = Size.one_second(known, _EXTREME_PERCENT)
    terms = size.terms(known)
    # A predictor that does not vary says nothing, and keeps the power 0.
    prior = np.where(np.ptp(terms, axis=0) > 1e-9, _PRIOR_POWERS, 0)
    curvature = _INFORMATION * terms.T @ terms + np.diag(_PRIOR_WIDTHS**-2)
    powers = np.append(np.zeros(len(prior) - 1), np.log(squares_s2.mean()) / 2)
    for _ in range(50):
        excess = (squares_s2 * np.exp(-2 * terms @ powers) - 1) / 2
        slope = _INFORMATION * terms.T @ excess - (powers - prior) / _PRIOR_WIDTHS**2
        step = np.linalg.solve(curvature, slope)
        change = np.abs(terms @ step).max()
        powers += step / max(1, 2 * change)  # one wild row could make a whole step overshoot
        if change < 1e-3:
            break
    return replace(size, powers=powers)
