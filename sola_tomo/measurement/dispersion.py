"""The delay of a record relative to a synthetic, as a function of frequency.

A multitaper estimate averages over a band, which biases it wherever the phase is curved or the
spectrum slopes. So the synthetic is shifted by a smooth curve through the delays, and what is
left is measured again. The curve follows the delays only as closely as their errors warrant.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import lapack
from scipy.special import ndtr, stdtrit

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.measurement.multitaper import Transfer, transfer_function
from sola_tomo.measurement.windows import Windows

_PASSES = 3
# Expected RMS of d2(delay) / d(ln f)^2 over a factor e in frequency, in RMS delays.
_CURVATURE = 0.5


# Given delays but for whole periods and their errors, which are infinite at rungs to be ignored:
# the delays on one branch, and a smooth curve through them.
Follower = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class DelayCurve:
    """One entry for each rung of the ladder.

    `delay_s` is positive when the record is late. `sigma_s` is its jackknife error plus the bias of
    band averaging, and `dlna` the log of the amplitude ratio. `noise_s` is the error that the
    coherence implies, and infinite at rungs that are not usable or not coherent.
    """

    delay_s: Floats
    sigma_s: Floats
    dlna: Floats
    noise_s: Floats
    transfer: Transfer


def measure_curve(
    observed: Floats,
    synthetic: Floats,
    step_s: float,
    windows: Windows,
    steering: Callable[[Floats], Booleans],
    first_shifts_s: Sequence[float],
    follow: Follower,
) -> DelayCurve:
    """Measure two series on one time axis, at the ascending frequencies of `windows`.

    `steering` picks, from their coherences, the rungs that the curve is to follow. A wave that is
    far from its synthetic in the window looks incoherent, so the first pass takes the best of all
    `first_shifts_s` at each rung.
    """
    rung_hz = windows.frequency_hz
    omega = 2 * np.pi * rung_hz
    frequency_hz = fft.rfftfreq(len(synthetic), step_s)
    spectrum, observed_spectra = fft.rfft(synthetic), windows.spectra(observed)
    freedom = len(observed_spectra) - 1

    def compare(shift_s: Floats) -> Transfer:
        phase = 2 * np.pi * frequency_hz * np.interp(frequency_hz, rung_hz, shift_s)
        shifted = fft.irfft(spectrum * np.exp(-1j * phase), len(synthetic))
        return transfer_function(observed_spectra, windows.spectra(shifted))

    candidates_s = [np.full(len(rung_hz), shift) for shift in first_shifts_s]
    for _ in range(_PASSES):
        transfers = [compare(shift) for shift in candidates_s]
        coherences = np.array([transfer.coherence for transfer in transfers])
        best = coherences.argmax(axis=0), np.arange(len(rung_hz))
        phases = np.angle([transfer.ratio for transfer in transfers])
        coherence, wrapped_s = coherences[best], (candidates_s - phases / omega)[best]
        followed = steering(coherence)
        # Unlike the jackknife, this error is never small by chance.
        noise_s = np.sqrt((np.maximum(coherence, 0.1) ** -2 - 1 + 1e-12) / (2 * freedom)) / omega
        noise_s = np.where(followed, noise_s, np.inf)
        delay_s, smooth_s = follow(wrapped_s, noise_s)
        shift_s, transfer = candidates_s[0], transfers[0]
        candidates_s = [smooth_s if followed.any() else shift_s]

    # What a shift by the estimate itself leaves over is a measure of the remaining bias.
    leftover = compare(np.where(followed, delay_s, shift_s)).ratio
    bias_s = np.where(followed, np.angle(leftover), 0) / omega
    # Student's t widens an error from so few tapers until it holds 68 % of cases.
    jackknife_s = stdtrit(freedom, ndtr(1)) * transfer.phase_error_rad / omega
    with np.errstate(divide="ignore"):
        dlna = np.log(np.abs(transfer.ratio))
    return DelayCurve(delay_s, np.hypot(jackknife_s, bias_s), dlna, noise_s, transfer)


def smooth_curve_s(rung_hz: Floats, delay_s: Floats, sigma_s: Floats) -> Floats:
    """The likeliest curve whose slope wanders at random in ln f. It is flat beyond the data."""
    used = np.isfinite(sigma_s)
    position, delay, sigma = np.log(rung_hz[used]), delay_s[used], sigma_s[used]
    if len(delay) > 2:
        step = position[1:] - position[:-1]
        spacing = np.concatenate([step[:1], (step[1:] + step[:-1]) / 2, step[-1:]])
        # Neighbouring rungs share their noise, so they count for less than their number.
        noise = sigma**2 * np.maximum(1, 0.3 / spacing)
        # A change of slope weighs three neighbouring delays by these; its variance is in bands.
        left, right = 1 / step[:-1], 1 / step[1:]
        middle = -left - right
        bands = np.zeros((3, len(middle)))
        bands[0] = left**2 * noise[:-2] + middle**2 * noise[1:-1] + right**2 * noise[2:]
        bands[0] += (_CURVATURE**2 * (delay @ delay) / len(delay) + 1e-12) * spacing[1:-1]
        bands[1, :-1] = (middle * noise[1:-1])[:-1] * left[1:] + (right * noise[2:])[:-1] * middle[
            1:
        ]
        bands[2, :-2] = (right * noise[2:])[:-2] * left[2:]
        bends = left * delay[:-2] + middle * delay[1:-1] + right * delay[2:]
        force = lapack.dpbsv(bands, bends, lower=True)[1]
        for first, weight in enumerate((left, middle, right)):
            delay[first : first + len(force)] -= noise[first : first + len(force)] * weight * force
    return np.interp(np.log(rung_hz), position, delay)
