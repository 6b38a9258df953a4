"""Multitaper spectra at a ladder of frequencies, each in a time window of its own."""

import numpy as np

from sola_tomo.arrays import Complexes, Floats
from sola_tomo.measurement.multitaper import edge_taper, slepian_tapers

_TABLE_SAMPLES = 1024


def tapers_at(position: Floats, time_bandwidth: float, count: int) -> Floats:
    """The measurement's tapers, on a new first axis, at positions 0 to 1 across a window."""
    table = slepian_tapers(_TABLE_SAMPLES, time_bandwidth, count)
    nodes = (np.arange(_TABLE_SAMPLES) + 0.5) / _TABLE_SAMPLES
    edge = edge_taper(np.clip(position, 0, 1))
    return np.stack([edge * np.interp(position, nodes, taper) for taper in table])


def lag_window(lag: Floats, time_bandwidth: float, count: int) -> Floats:
    """The weight that the measurement gives a scattered wave that trails the direct one.

    The direct wave is at the window's centre, and `lag` is in window lengths, up to 1/2.
    """
    centre = tapers_at(np.array(0.5), time_bandwidth, count)
    return np.tensordot(centre, tapers_at(0.5 + lag, time_bandwidth, count), 1) / (centre @ centre)


class Windows:
    """Turns a series on `time_s` into tapered spectra with shape (tapers, frequencies).

    There is one window for each frequency, or a single one for all of them.
    """

    def __init__(
        self,
        time_s: Floats,
        frequency_hz: Floats,
        start_s: Floats,
        length_s: Floats,
        time_bandwidth: float,
        tapers: int,
    ) -> None:
        self.frequency_hz = frequency_hz
        step_s = time_s[1] - time_s[0]
        first = np.searchsorted(time_s, start_s)
        samples = first[:, None] + np.arange(int(length_s.max() / step_s) + 1)
        sample_time_s = time_s[0] + step_s * samples
        position = (sample_time_s - start_s[:, None]) / length_s[:, None]
        self._samples = np.minimum(samples, len(time_s) - 1)
        self._tapers = tapers_at(position, time_bandwidth, tapers).swapaxes(0, 1)
        angle = -2 * np.pi * frequency_hz[:, None] * sample_time_s
        self._waves = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
        # The sum of |spectrum|^2 over the tapers, for white noise of unit variance.
        self.white_power = np.sum(self._tapers**2, axis=(1, 2))

    def spectra(self, series: Floats) -> Complexes:
        pairs = self._tapers @ (series[self._samples, None] * self._waves)
        return pairs.view(complex)[..., 0].T
