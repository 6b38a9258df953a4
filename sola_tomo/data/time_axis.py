"""A band-limited time axis, onto which records of any start and sampling rate are put exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from sola_tomo.arrays import Complexes, Floats


@dataclass(frozen=True)
class TimeAxis:
    """Even samples, and a band-pass that is flat between the inner two of four corners."""

    start_s: float
    step_s: float
    samples: int
    corners_hz: tuple[float, float, float, float]

    @property
    def end_s(self) -> float:
        return self.start_s + self.step_s * self.samples

    @property
    def highest_hz(self) -> float:
        return self.corners_hz[3]

    @cached_property
    def time_s(self) -> Floats:
        return self.start_s + self.step_s * np.arange(self.samples)

    @cached_property
    def frequency_hz(self) -> Floats:
        return fft.rfftfreq(self.samples, self.step_s)

    @cached_property
    def band_pass(self) -> Floats:
        return self.gain(self.frequency_hz)

    def gain(self, frequency_hz: Floats) -> Floats:
        """The band-pass at any frequencies. It has cosine flanks and no phase."""
        return np.sin(np.pi / 2 * np.interp(frequency_hz, self.corners_hz, [0, 1, 1, 0])) ** 2

    def spectrum_of(
        self, values: Floats, start_s: float, step_s: float, edge_s: float
    ) -> Complexes:
        """What `rfft` would give, within the band, had `values` been sampled on this axis.

        Their trend is removed first, and `edge_s` at each end is tapered.
        """
        centred_s = step_s * (np.arange(len(values)) - (len(values) - 1) / 2)
        level = values - values.mean()
        level -= centred_s * np.sum(centred_s * level) / np.sum(centred_s**2)
        if edge_s > 0:
            inward = np.minimum((centred_s[-1] - np.abs(centred_s)) / edge_s, 1)
            level *= np.sin(np.pi / 2 * inward) ** 2
        frequency_hz = self.frequency_hz[self.frequency_hz <= self.highest_hz]
        cycle = self.step_s * self.samples / step_s  # the axis's length in the record's samples
        if abs(cycle - round(cycle)) < 1e-4 and max(len(level), 2 * len(frequency_hz)) <= cycle:
            sums = fft.rfft(level, round(cycle))[: len(frequency_hz)]
        else:
            sums = _chirp_transform(len(level), len(frequency_hz), cycle)(level)
        spectrum = np.zeros(len(self.frequency_hz), dtype=complex)
        lag = np.exp(-2j * np.pi * frequency_hz * (start_s - self.start_s))
        spectrum[: len(sums)] = sums * lag * step_s / self.step_s
        return spectrum


@lru_cache(maxsize=4)
def _chirp_transform(samples: int, frequencies: int, cycle: float) -> Callable[[Floats], Complexes]:
    from scipy.signal import CZT  # slow to import, and studies from tables never need it

    return CZT(samples, frequencies, np.exp(-2j * np.pi / cycle))
