"""What the reference model predicts for one wave type: arrivals, radiation and synthetics."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline, PchipInterpolator

from sola_tomo.arrays import Complexes, Floats
from sola_tomo.crust.amplitudes import BRANCHES, WaveChanges
from sola_tomo.data.events import Event
from sola_tomo.data.time_axis import TimeAxis
from sola_tomo.earth.model import RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM, azimuth_rad, distance_rad
from sola_tomo.measurement.pair import ladder_hz
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.normal_modes.excitation import (
    radiation,
    radiation_along_path,
    radiation_of_strains,
    radiation_rms,
    source_strains,
)
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import DEEPEST_EARTHQUAKE_KM, compute_dispersion, compute_modes
from sola_tomo.normal_modes.summation import mode_amplitudes, sum_in_time

LONGEST_TRACKED_S = 200.0
_RUNG_RATIO = 1.1
_GUIDE_RATIO = 1.4
_LARGEST_SOURCE_TURN_RAD = 0.75 * np.pi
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


class Prediction(NamedTuple):
    """What is expected of one path.

    Attributes
    ----------
    fundamental, overtones
        Ground velocity on Z or T, in m/s. The crust has changed both, but the fundamental mode
        still lacks the path's `crust_s`, the delay at the reference's `guide_s`.
    radiated
        At each rung, the radiation toward the receiver over its RMS over all azimuths.
    source_s
        At each rung, the delay that the crust at the source has given the fundamental mode.
    overtone_gain
        At each rung, the factor by which the crust raises the first overtone over the fundamental.
    """

    fundamental: Floats
    overtones: Floats
    crust_s: Floats
    radiated: Floats
    source_s: Floats
    overtone_gain: Floats


@dataclass(frozen=True, eq=False)
class Reference:
    """One wave type of a reference model, prepared for measuring at some periods.

    `branch` is the fundamental mode at each rung of a ladder of ascending frequencies. The
    crust's effects are given at the periods `guide_s`.
    """

    wave: SurfaceWave
    axis: TimeAxis
    rung_hz: Floats
    guide_s: Floats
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
        return cls(wave, axis, rung_hz, guide_periods_s(periods_s), branch, *split)

    def reaches(self, event: Event) -> bool:
        return event.depth_km < DEEPEST_EARTHQUAKE_KM

    def predict(
        self, event: Event, receivers: Floats, crust: WaveChanges | None = None
    ) -> list[Prediction]:
        """For each receiver, with the changes that its path's crust makes at `guide_s`."""
        fundamental = self._mode_sum(self.fundamental, event, receivers, crust)
        overtones = self._mode_sum(self.overtones, event, receivers, crust)
        radiated, source_s = self._radiation(event, receivers, crust)
        crust_s, raised = np.zeros((len(receivers), len(self.guide_s))), np.ones_like(radiated)
        if crust:
            crust_s, first_two = crust.delay_s[:, 0], crust.log_gain[:, :2]
            at_rungs = self._splines[self.branch][: len(self.guide_s)]
            raised = np.exp((first_two[:, -1] - first_two[:, 0]) @ at_rungs)
        parts = zip(fundamental, overtones, crust_s, radiated, source_s, raised, strict=True)
        return [Prediction(*part) for part in parts]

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

    def _mode_sum(
        self, modes: Modes, event: Event, receivers: Floats, crust: WaveChanges | None
    ) -> Floats:
        axis = self.axis
        first = round(-axis.start_s / axis.step_s)
        traces = np.zeros((len(receivers), axis.samples))
        if not len(modes):
            return traces
        strains, gain = source_strains(modes, event.depth_km), axis.gain(modes.frequency_mhz / 1e3)
        if crust and modes.overtone.min() < BRANCHES[self.wave]:
            delay_s, log_gain, turn = self._at_modes(modes, crust)
            strains = _turned(strains, turn)
            gain = gain * np.exp(log_gain)
            if modes is self.overtones:
                gain = gain * np.exp(-1j * modes.omega_rad_s * delay_s)
        source = event.position, strains, np.array(event.moment_tensor_nm)
        amplitudes = mode_amplitudes(modes, *source, receivers, np.zeros(len(receivers)))
        wanted = gain * amplitudes[2 if modes.is_toroidal else 0]
        traces[:, first:] = sum_in_time(
            modes, wanted, axis.step_s, axis.samples - first, "vel", event.half_duration_s
        )
        return traces

    def _radiation(
        self, event: Event, receivers: Floats, crust: WaveChanges | None
    ) -> tuple[Floats, Floats]:
        """`Prediction.radiated` and `source_s`, with shape (receivers, rungs)."""
        source = np.array(event.moment_tensor_nm), azimuth_rad(event.position, receivers)

        def sent(strains: Floats) -> Complexes:
            pattern = radiation_of_strains(self.branch, strains, *source)
            return radiation_along_path(pattern) / np.maximum(radiation_rms(pattern), 1e-300)

        strains = source_strains(self.branch, event.depth_km)
        plain = sent(strains)
        if crust is None:
            return np.abs(plain), np.zeros(plain.shape)
        own = sent(_turned(strains, self._at_modes(self.branch, crust).strain_turn))
        turn_rad = np.angle(own * plain.conj())
        # Delays and kernels are relative to the reference, so it must not be silent either. Where
        # the two waves are opposed a node lies between them, and half a cycle has no sign.
        radiated = np.minimum(np.abs(own), 2 * np.abs(plain))
        radiated *= np.abs(turn_rad) < _LARGEST_SOURCE_TURN_RAD
        return radiated, turn_rad / self.branch.omega_rad_s

    def _at_modes(self, modes: Modes, crust: WaveChanges) -> WaveChanges:
        """With one last axis for the modes, in place of branches and periods."""
        weights = self._splines[modes]
        return WaveChanges(*(part.reshape(*part.shape[:-2], -1) @ weights for part in crust))

    @cached_property
    def _splines(self) -> dict[Modes, Floats]:
        """For each set of modes, the matrix that takes values at `guide_s` along each branch."""
        nodes, branches = -np.log(self.guide_s), np.arange(BRANCHES[self.wave])
        spline, matrices = CubicSpline(nodes, np.eye(len(nodes))), {}
        for modes in (self.branch, self.fundamental, self.overtones):
            along = spline(np.clip(np.log(modes.frequency_mhz / 1e3), nodes[0], nodes[-1])).T
            matrices[modes] = np.vstack([along * (modes.overtone == n) for n in branches])
        return matrices


def _turned(strains: Floats, turn: Floats) -> Floats:
    """The strains of each path, with shape (4, paths, modes)."""
    return strains[:, None] + np.linalg.norm(strains, axis=0) * turn
