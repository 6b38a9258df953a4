"""What the delays of a path are expected to be, before its record is seen.

The relative change of phase velocity is taken to be a Gaussian field that is smooth in period and
in place. A delay curve is its integral along the path. Smoothness in period is how the group delay
enters the count of cycles: it is d(f delay) / df, the same on every branch, so a wrong branch has
a slope and a curvature that do not suit its size.

The sizes and lengths are rounded fits to the delays of Visser, Trampert & Kennett (2008) and
Ekström (2011), from 25 to 175 s, with and without the delays of CRUST1.0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.geometry import EARTH_RADIUS_KM

CORRELATION_RAD = 0.44  # anomalies decorrelate exponentially over this distance
SECONDS_PER_RAD = EARTH_RADIUS_KM / 4.0  # about right for both waves
SHAPES = 4  # of a delay curve, that paths have in common
_POINT_OVER_PATH = 1.75  # the RMS anomaly at a point, over that of a path of 110 degrees
_MANTLE_FADES_S = 110.0  # longer waves reach below the strongest anomalies
_CRUST_AT_25_S, _CRUST_EXPONENT = 0.06, 1.8
_CRUST_MODEL_ERROR = 0.3  # the share of the crust's effect that a model of it leaves over
_SOURCE_TIME_S = 2.5
_RIPPLE_PERIODS = 0.04  # of interfering waves, in the phase of a real record


@dataclass(frozen=True, eq=False)
class Expectation:
    """Covariances of dc/c at a place between the periods of a ladder, by their cause.

    Only the share `unknown_crust` of the crust's RMS is left in the delays that are counted.
    """

    period_s: Floats
    mantle: Floats
    crust: Floats
    unknown_crust: float

    @classmethod
    def of_the_earth(
        cls, period_s: Floats, anomaly_percent: float, crust_is_known: bool
    ) -> "Expectation":
        """`anomaly_percent` is the RMS of the mantle's average along a long path, at 40 s."""
        fading = np.hypot(1, (period_s / _MANTLE_FADES_S) ** 1.5)
        mantle = _POINT_OVER_PATH * anomaly_percent / 100 / fading
        crust = _CRUST_AT_25_S * (25 / period_s) ** _CRUST_EXPONENT
        return cls(
            period_s,
            np.outer(mantle, mantle) * _matern(period_s, 2.1),
            np.outer(crust, crust) * _matern(period_s, 1.2),
            _CRUST_MODEL_ERROR if crust_is_known else 1.0,
        )

    @cached_property
    def covariance(self) -> Floats:
        return self.mantle + self.unknown_crust**2 * self.crust

    @cached_property
    def local_factors(self) -> Floats:
        """The covariance of the shapes' factors in what no smooth map holds.

        Such a map takes up most of the crust, even if no model of it was given.
        """
        return self.between_shapes(self.mantle + _CRUST_MODEL_ERROR**2 * self.crust)

    @cached_property
    def shapes(self) -> Floats:
        """Curves, as columns, whose sum with unit Gaussian factors has most of the covariance."""
        size = np.sqrt(self.covariance.diagonal())
        values, vectors = np.linalg.eigh(self.covariance / np.outer(size, size))
        return size[:, None] * vectors[:, -SHAPES:] * np.sqrt(values[-SHAPES:])

    def between_shapes(self, covariance: Floats) -> Floats:
        """A covariance between periods as one between the shapes' factors."""
        factors = np.linalg.solve(self.covariance, self.shapes)
        return factors.T @ covariance @ factors

    def of_paths_s2(self, distance_rad: Floats) -> Floats:
        """The covariance of the delays that the shapes give, with shape (paths, rungs, rungs)."""
        variance_s2 = integral_variance_s2(distance_rad) + local_variance_s2(distance_rad)
        return variance_s2[:, None, None] * (self.shapes @ self.shapes.T)

    def errors_s2(self, distance_rad: Floats, noise_s: Floats) -> Floats:
        """The covariance of all that the shapes leave: finer structure, the source, and noise.

        The entries of a rung whose `noise_s` is infinite mean nothing.
        """
        period_s, seen = self.period_s, np.isfinite(noise_s)
        finer = self.covariance - self.shapes @ self.shapes.T
        ripple_s2 = _RIPPLE_PERIODS**2 * np.outer(period_s, period_s) * _matern(period_s, 0.25)
        errors_s2 = integral_variance_s2(distance_rad)[:, None, None] * finer
        errors_s2 += ripple_s2 + _SOURCE_TIME_S**2
        # Neighbouring rungs share most of their band, and so of their noise.
        shared = 0.7 * _matern(period_s, 0.2) + 0.3 * np.eye(len(period_s))
        noise_s = np.where(seen, np.hypot(noise_s, 0.01 * period_s), 0)
        errors_s2 += noise_s[:, :, None] * shared * noise_s[:, None, :]
        return errors_s2


def integral_variance_s2(distance_rad: Floats) -> Floats:
    """The variance of the delay along a path through a field of unit variance."""
    lengths = distance_rad / CORRELATION_RAD
    return 2 * (SECONDS_PER_RAD * CORRELATION_RAD) ** 2 * (lengths + np.expm1(-lengths))


def local_variance_s2(distance_rad: Floats) -> Floats:
    """Likewise for what no smooth map holds: small structure, bent rays, a misplaced source.

    With the Earth's anomalies it comes to 4 s on the shortest paths and 8 s on the longest.
    """
    return 150.0**2 + 200.0**2 * distance_rad


def _matern(period_s: Floats, length: float) -> Floats:
    """Matérn's correlation of order 3/2, over a `length` in ln(period). Its curves have a slope."""
    apart = np.sqrt(3) / length * np.abs(np.log(period_s[:, None] / period_s))
    return (1 + apart) * np.exp(-apart)
