"""The multitaper transfer function between two records (Laske & Masters 1996; Zhou et al. 2004).

Spectra use the kernel exp(-i omega t), so a record that is late has a negative phase.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh_tridiagonal

from sola_tomo.arrays import Complexes, Floats


@lru_cache(maxsize=64)
def slepian_tapers(samples: int, time_bandwidth: float, count: int) -> Floats:
    """The first `count` Slepian tapers as read-only rows, each with mean square 1.

    They are the eigenvectors of Slepian's (1978) tridiagonal matrix; their signs are arbitrary.
    """
    index = np.arange(samples)
    diagonal = ((samples - 1) / 2 - index) ** 2 * np.cos(2 * np.pi * time_bandwidth / samples)
    beside = index[1:] * (samples - index[1:]) / 2
    wanted = (samples - count, samples - 1)
    _, vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=wanted)
    tapers = np.ascontiguousarray(vectors.T[::-1]) * np.sqrt(samples)
    tapers.flags.writeable = False
    return tapers


def edge_taper(position: Floats) -> Floats:
    """1 - cos(pi x)^10, for positions x from 0 to 1: flat, but zero at both ends."""
    return 1 - np.cos(np.pi * position) ** 10


@dataclass(frozen=True)
class Transfer:
    """The least-squares ratio of observed to synthetic spectra, at each frequency.

    Attributes
    ----------
    ratio
        H = sum_k D_k conj(S_k) / sum_k |S_k|^2 over the tapers k.
    leave_one_out
        H without each taper in turn, with the tapers on the first axis.
    observed_power, synthetic_power
        sum_k |D_k|^2 and sum_k |S_k|^2.
    """

    ratio: Complexes
    leave_one_out: Complexes
    observed_power: Floats
    synthetic_power: Floats

    @property
    def coherence(self) -> Floats:
        """Magnitude of the coherence, from 0 to 1."""
        explained = np.abs(self.ratio) ** 2 * self.synthetic_power
        return np.sqrt(np.minimum(_divide(explained, self.observed_power), 1))

    @property
    def phase_error_rad(self) -> Floats:
        """The jackknife standard error of the phase of H."""
        scatter = np.angle(self.leave_one_out * self.ratio.conj())
        return np.sqrt(len(scatter) - 1) * scatter.std(axis=0)


def transfer_function(observed: Complexes, synthetic: Complexes) -> Transfer:
    """The transfer function of tapered spectra with shape (tapers, frequencies).

    It is zero where the synthetic has no power.
    """
    cross = observed * synthetic.conj()
    power = synthetic.real**2 + synthetic.imag**2
    total_cross, total_power = cross.sum(0), power.sum(0)
    return Transfer(
        _divide(total_cross, total_power),
        _divide(total_cross - cross, total_power - power),
        (observed.real**2 + observed.imag**2).sum(0),
        total_power,
    )


def log_amplitude_error(transfer: Transfer) -> Floats:
    """The jackknife standard error of ln|H|."""
    scatter = np.log(np.maximum(np.abs(transfer.leave_one_out), np.finfo(float).tiny))
    return np.sqrt(len(scatter) - 1) * scatter.std(axis=0)


def _divide(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator != 0)
