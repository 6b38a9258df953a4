"""Finely sampled spectra of short windows, with the kernel exp(-i omega t) and no scaling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from sola_tomo.arrays import Complexes, Floats

# measure_adj pads every window to this length, and its bands are counted in the resulting bins.
_PADDED_SAMPLES = 32768


@dataclass(frozen=True)
class Bins:
    """The lowest `count` frequencies of a window of `samples`, padded with zeros to `length`."""

    samples: int
    step_s: float
    count: int

    @property
    def length(self) -> int:
        return padded_length(self.samples)

    @property
    def spacing_hz(self) -> float:
        return 1 / (self.length * self.step_s)

    @cached_property
    def frequency_hz(self) -> Floats:
        return self.spacing_hz * np.arange(self.count)

    def transform(self, windows: Floats) -> Complexes:
        """X[m] = sum_j x[j] exp(-2 pi i j m / length), along the last axis."""
        if self._chirps is None:
            return fft.rfft(windows, self.length)[..., : self.count]
        chirp, kernel = self._chirps
        spread = fft.fft(windows * chirp[: self.samples], len(kernel)) * kernel
        return fft.ifft(spread, overwrite_x=True)[..., : self.count] * chirp[: self.count]

    def transpose(self, spectra: Complexes) -> Floats:
        """x[j] = Re sum_m X[m] exp(2 pi i j m / length), which carries a gradient back to time."""
        if self._chirps is None:
            whole = fft.irfft(spectra / self._multiplicity, self.length, norm="forward")
            return whole[..., : self.samples]
        chirp, kernel = (part.conj() for part in self._chirps)
        spread = fft.fft(spectra * chirp[: self.count], len(kernel)) * kernel
        return (
            fft.ifft(spread, overwrite_x=True)[..., : self.samples] * chirp[: self.samples]
        ).real

    def inverse(self, spectra: Complexes) -> Floats:
        """The window whose spectrum is given on these bins and is zero above them."""
        return self.transpose(spectra * self._multiplicity) / self.length

    @cached_property
    def _chirps(self) -> tuple[Complexes, Complexes] | None:
        """Bluestein's factors, which skip the padding and the unused bins; None if that is no gain.

        Since 2 j m = j^2 + m^2 - (m - j)^2, the transform is a convolution between two chirps.
        """
        size = fft.next_fast_len(self.samples + self.count - 1)
        if 5 * size > self.length:
            return None
        chirp = np.exp(-1j * np.pi / self.length * np.arange(max(self.samples, self.count)) ** 2)
        kernel = np.zeros(size, dtype=complex)
        kernel[: self.count] = chirp[: self.count]
        kernel[size - self.samples + 1 :] = chirp[self.samples - 1 : 0 : -1]
        return chirp, fft.fft(kernel.conj())

    @cached_property
    def _multiplicity(self) -> Floats:
        """Every bin but 0 and the Nyquist frequency has a twin at negative frequency."""
        return np.where(np.arange(self.count) % (self.length // 2), 2.0, 1.0)


def padded_length(samples: int) -> int:
    return max(_PADDED_SAMPLES, 1 << (samples - 1).bit_length())


def amplitude_spectrum(window: Floats) -> Floats:
    """|X| on all bins up to the Nyquist frequency."""
    return np.abs(fft.rfft(window, padded_length(len(window))))


def bins_with_signal(amplitude: Floats, samples: int, step_s: float, water_level: float) -> Bins:
    """The bins up to where a spectrum sinks to `water_level` times its peak for good.

    A dip does not count if the spectrum later comes back to ten times that level.
    """
    level = water_level * amplitude.max()
    last_strong = np.flatnonzero(amplitude >= min(10 * level, amplitude.max()))[-1]
    dips = np.flatnonzero(amplitude[last_strong:] <= level)
    return Bins(samples, step_s, int(last_strong + dips[0] + 1) if len(dips) else len(amplitude))
