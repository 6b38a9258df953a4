"""The errors of a study's delays, learned from the residuals of sources left out of a fit.

The error of path p in series t (one period of one table) is sigma_pt z_pt. `sizes` gives sigma,
and z has unit variance and the covariance

    E[z_pt z_qs] = [p = q] own(t, s) + sum over c of K_c(p, q) shared_c(t, s),

where K_c says how far two paths have a source or a station in common (`sharing`). Different
branches are independent. `learner` learns the parts from the residuals of `maps`, as far as they
allow. `typical` gives the rest, and `scatter` a floor.
"""

from sola_tomo.inversion.noise.estimate import estimate_noise
from sola_tomo.inversion.noise.groups import split_sources
from sola_tomo.inversion.noise.model import NoiseModel, RowErrors, stated_noise

__all__ = ["NoiseModel", "RowErrors", "estimate_noise", "split_sources", "stated_noise"]
