"""What the reference model predicts for one wave type: arrivals, radiation and synthetics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.interpolate import PchipInterpolator

from sola_tomo.arrays import Floats
from sola_tomo.data.events import Event
from sola_tomo.data.time_axis import TimeAxis
from sola_tomo.earth.model import RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM, azimuth_rad, distance_rad
from sola_tomo.measurement.pair import ladder_hz
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.normal_modes.excitation import radiation, radiation_along_path, radiation_rms
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import DEEPEST_EARTHQUAKE_KM, compute_dispersion, compute_modes
from sola_tomo.normal_modes.summation import mode_amplitudes, sum_in_time

LONGEST_TRACKED_S = 200.0
_RUNG_RATIO = 1.1
_GUIDE_RATIO = 1.4
# From before the origin, for the noise, until the slowest wave has passed the antipode.
_AXIS_START_S, _AXIS_LENGTH_S = -512.0, 8192.0


def measurement_axis(periods_s: Floats) -> TimeAxis:
    """An axis from before the centroid time, whose band holds the periods and their tapers."""
    lowest_hz, highest_hz = 1 / max(LONGEST_TRACKED_S, periods_s.max()), 1 / periods_s.min()
    corners_hz = (0.45 * lowest_hz, 0.7 * lowest_hz, 1.2 * highest_hz, 1.4 * highest_hz)
    step_s = 2.0 ** np.floor(np.log2(0.4 / corners_hz[3]))
    return TimeAxis(_AXIS_START_S, step_s, round(_AXIS_LENGTH_S / step_s), corners_hz)


def measurement_ladder_hz(periods_s: Floats) -> Floats:
    """Ascending frequencies that hold the periods, from where cycles are easy to count."""
    lowest_hz = 1 / max(LONGEST_TRACKED_S, periods_s.max())
    rungs = np.arange(np.log(1 / periods_s.min() / lowest_hz) / np.log(_RUNG_RATIO) + 1.5)
    return ladder_hz(lowest_hz * _RUNG_RATIO**rungs, periods_s)


def guide_periods_s(periods_s: Floats) -> Floats:
    """A few periods across the band, at which the crust's delay guides the cycle count."""
    longest_s = 1.25 * max(LONGEST_TRACKED_S, periods_s.max())
    steps = np.ceil(np.log(longest_s / (0.85 * periods_s.min())) / np.log(_GUIDE_RATIO))
    return longest_s / _GUIDE_RATIO ** np.arange(steps + 1)


@dataclass(frozen=True, eq=False)
class Reference:
    """One wave type of a reference model, prepared for measuring at some periods.

    `branch` is the fundamental mode at each rung of a ladder of ascending frequencies.
    """

    wave: SurfaceWave
    axis: TimeAxis
    rung_hz: Floats
    branch: Modes
    fundamental: Modes
    overtones: Modes

    @classmethod
    def prepare(
        cls, model: RadialModel, wave: SurfaceWave, periods_s: Floats, highest_overtone: int
    ) -> "Reference":
        axis = measurement_axis(periods_s)
        rung_hz = measurement_ladder_hz(periods_s)
        modes = compute_modes(
            model,
            wave,
            1e3 * axis.highest_hz,
            min_frequency_mhz=1e3 * axis.corners_hz[0],
            max_overtone=highest_overtone,
        )
        branch = compute_dispersion(model, wave, 1 / rung_hz)
        split = modes.select(modes.overtone == 0), modes.select(modes.overtone > 0)
        return cls(wave, axis, rung_hz, branch, *split)

    def reaches(self, event: Event) -> bool:
        return event.depth_km < DEEPEST_EARTHQUAKE_KM

    def synthetics(self, event: Event, receivers: Floats) -> tuple[Floats, Floats]:
        """Velocity of the fundamental mode, and of the overtones, on Z or T at each receiver."""
        axis = self.axis
        first = round(-axis.start_s / axis.step_s)
        traces = np.zeros((2, len(receivers), axis.samples))
        for part, modes in zip(traces, (self.fundamental, self.overtones), strict=True):
            if len(modes):
                source = event.position, event.depth_km, np.array(event.moment_tensor_nm)
                amplitudes = mode_amplitudes(modes, *source, receivers, np.zeros(len(receivers)))
                wanted = amplitudes[2 if modes.is_toroidal else 0]
                wanted *= axis.gain(modes.frequency_mhz / 1e3)
                part[:, first:] = sum_in_time(
                    modes, wanted, axis.step_s, axis.samples - first, "vel", event.half_duration_s
                )
        return traces[0], traces[1]

    def delayed(
        self, series: Floats, periods_s: Floats, delay_s: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Delay a series by a phase delay curve. Also gives each rung's phase and group delay."""
        order = np.argsort(-periods_s)
        curve = PchipInterpolator(-np.log(periods_s[order]), delay_s[order])
        frequency_hz = self.axis.frequency_hz
        inside = np.log(np.clip(frequency_hz, 1 / periods_s.max(), 1 / periods_s.min()))
        spectrum = fft.rfft(series) * np.exp(-2j * np.pi * frequency_hz * curve(inside))
        phase_s = np.interp(self.rung_hz, frequency_hz, curve(inside))
        group_s = phase_s + curve(np.log(self.rung_hz), 1, extrapolate=False)
        return (
            fft.irfft(spectrum, len(series)),
            phase_s,
            np.where(np.isnan(group_s), phase_s, group_s),
        )

    def radiation_share(self, event: Event, receiver: Floats) -> Floats:
        """At each rung, the radiation toward a receiver over its RMS over all azimuths."""
        azimuth = azimuth_rad(event.position, receiver[None])
        pattern = radiation(self.branch, event.depth_km, np.array(event.moment_tensor_nm), azimuth)
        return (np.abs(radiation_along_path(pattern)) / np.maximum(radiation_rms(pattern), 1e-300))[
            0
        ]

    def arrivals(
        self, event: Event, receiver: Floats, orbits: Sequence[int]
    ) -> tuple[Floats, Floats]:
        """Group times after the centroid, and typical amplitudes, with shape (orbits, rungs).

        Orbit 1 is the minor arc and 2 the major. Amplitudes serve only for comparing arrivals.
        """
        minor_rad, orbit = distance_rad(event.position, receiver), np.array(orbits)[:, None]
        arc_rad = 2 * np.pi * (orbit // 2) + np.where(orbit % 2, minor_rad, -minor_rad)
        time_s = arc_rad * EARTH_RADIUS_KM / self.branch.velocities_at_sea_level_km_s[1]
        tensor_nm = np.array(event.moment_tensor_nm)
        strength = radiation_rms(radiation(self.branch, event.depth_km, tensor_nm, np.zeros(1)))
        decay = np.exp(-self.branch.omega_rad_s * time_s / (2 * self.branch.quality))
        return time_s, strength * decay / np.sqrt(np.maximum(np.sin(minor_rad), 0.02))
