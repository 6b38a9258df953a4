"""The mean by which the delays of one data set differ from those of another, with its error.

The two seldom share paths. So a smooth map is fitted to one, and predicts the delays of the other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Floats, Integers


class Offset(NamedTuple):
    """The mean of delays less their predictions, its standard error, and their scatter, in s."""

    offset_s: float
    offset_sigma_s: float
    scatter_s: float


def mean_offset(residual_s: Floats, map_sigma_s: float, groupings: Sequence[Integers]) -> Offset:
    """Of residuals from a map whose own error in their mean is `map_sigma_s`.

    Rows of one source, or of one station, share their errors. Each of the `groupings` numbers such
    groups. Leaving out one group at a time (the jackknife; Efron 1982) gives the variance of the
    mean, however alike a group's rows are. Every grouping counts each row's own error, so that is
    taken off all but one (Cameron, Gelbach & Miller 2011).
    """
    alone = _jackknife_variance(residual_s, np.arange(len(residual_s)))
    shared = [max(_jackknife_variance(residual_s, groups) - alone, 0) for groups in groupings]
    sigma_s = np.sqrt(alone + sum(shared) + map_sigma_s**2)
    return Offset(float(residual_s.mean()), float(sigma_s), float(residual_s.std()))


def _jackknife_variance(values: Floats, group_of: Integers) -> float:
    group_of = np.unique(group_of, return_inverse=True)[1]
    if not group_of.any():  # what a lone group shares is a part of the offset
        return 0.0
    means = (values.sum() - np.bincount(group_of, values)) / (len(values) - np.bincount(group_of))
    return float((len(means) - 1) * means.var())
