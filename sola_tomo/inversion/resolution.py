"""Widths of all resolving kernels on a grid, from what they make of a few probe models.

No kernel is formed: each probe costs one solve and tells every kernel's integral against it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sola_tomo.arrays import Floats, Integers
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.inversion.cells import Cells, arc_km, squared_chords
from sola_tomo.inversion.smooth import lateral_root
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.sola.averager import Averager
from sola_tomo.sola.probes import Collect, Probes

_FWHM_PER_SIGMA = 2 * np.sqrt(2 * np.log(2))
# A flat Gaussian's response to waves from all directions halves at this wavenumber times its sigma.
_HALF_RESPONSE = 1.504
_WIDTH_STEP = 1.5
_STEADYING_RADII = 2.5
_CHANCE = 1.3  # roughness up to so many times the variance of the sampling is taken for that
WIDEST_KM = 10_000.0
_GOLDEN = (1 + np.sqrt(5)) / 2
# The axes of an icosahedron average any direction as well as six can.
_AXES = np.array([np.roll([0, sign, _GOLDEN], turn) for sign in (1, -1) for turn in range(3)])
_AXES /= np.hypot(1, _GOLDEN)
_WAVES_PER_WIDTH = 2 * len(_AXES)  # a cosine and a sine along each


class Resolution(NamedTuple):
    """Arrays with shape (layers, cells).

    The widths are the full widths at half maximum of the Gaussians that the kernel resembles.
    The shift is its median depth minus the target's depth.
    """

    lateral_km: Floats
    vertical_km: Floats
    depth_shift_km: Floats


@dataclass(frozen=True, eq=False)
class ResolutionProbes:
    """A model that is 1 in each layer, and then plane waves of each width through all layers.

    `centres` are the cells of the targets, if not every cell has one.
    """

    cells: Cells
    centres: Integers | None = None

    @property
    def count(self) -> int:
        return self._layers + _WAVES_PER_WIDTH * len(self._width_km)

    def models(self, part: slice) -> Floats:
        models = np.zeros((self._layers, len(self.cells.centres), part.stop - part.start), "f4")
        for column, probe in enumerate(range(part.start, part.stop)):
            if probe < self._layers:
                models[probe, :, column] = 1
        first = max(self._layers - part.start, 0)
        if first < models.shape[2]:
            models[..., first:] = self._waves(part.start + first, part.stop)
        return models.reshape(-1, models.shape[2])

    def empty_responses(self) -> Floats:
        """Room for each kernel's integral over each layer, and its response at each width."""
        shape = self._layers, len(self.cells.centres), self._layers + len(self._width_km)
        return np.zeros(shape, np.float32)

    def add(self, responses: Floats, part: slice, filtered: Floats) -> None:
        """Takes in some of the `models` as the resolving kernels see them."""
        if self.centres is not None:
            seen, filtered = filtered, np.ones((responses[..., 0].size, filtered.shape[1]))
            filtered[self.centres] = seen  # the ones are placeholders
        filtered = filtered.reshape(*responses.shape[:2], -1)
        first = int(np.clip(self._layers - part.start, 0, filtered.shape[2]))
        responses[..., part.start : part.start + first] = filtered[..., :first]
        widths = (np.arange(part.start + first, part.stop) - self._layers) // _WAVES_PER_WIDTH
        shares = (widths[:, None] == np.arange(len(self._width_km))) / np.float32(len(_AXES))
        in_phase = filtered[..., first:] * self._waves(part.start + first, part.stop)
        responses[..., self._layers :] += in_phase @ shares

    def resolution(self, responses: Floats) -> Resolution:
        shape = responses.shape[:2]
        profiles, passed = np.hsplit(responses.reshape(-1, responses.shape[2]), [self._layers])
        cumulative = np.cumsum(np.abs(profiles), axis=1)
        cumulative = np.hstack([np.zeros((len(profiles), 1)), cumulative / cumulative[:, -1:]])
        # A Gaussian's half maxima enclose the middle 76 % of it.
        top, median, bottom = (
            _first_crossing(np.array(self.cells.depth_edges_km), cumulative, level).reshape(shape)
            for level in (0.1195, 0.5, 0.8805)
        )
        # The shortest waves that a kernel passes at half their amplitude give its width.
        lateral_km = np.exp(_first_crossing(np.log(self._width_km), 1 - passed, 0.5)).reshape(shape)
        return Resolution(lateral_km, bottom - top, median - self.cells.depth_km[:, None])

    @property
    def _layers(self) -> int:
        return len(self.cells.depth_km)

    @cached_property
    def _width_km(self) -> Floats:
        centres, spacing_km = self.cells.centres, self.cells.spacing_km
        farthest = centres[[np.argmax(squared_chords(centres[:1], centres))]]
        span_km = float(arc_km(squared_chords(farthest, centres).max()))
        widest_km = max(min(WIDEST_KM, span_km), 2 * spacing_km)
        steps = int(np.ceil(np.log(widest_km / spacing_km) / np.log(_WIDTH_STEP)))
        return np.geomspace(widest_km, spacing_km, steps + 1)

    def _waves(self, start: int, stop: int) -> Floats:
        """The maps of these probes, as (cells, probes)."""
        width, wave = np.divmod(np.arange(start, stop) - self._layers, _WAVES_PER_WIDTH)
        wavenumber = _HALF_RESPONSE * _FWHM_PER_SIGMA * EARTH_RADIUS_KM / self._width_km[width]
        phase = wavenumber * (self.cells.centres @ _AXES[wave // 2].T)
        return np.cos(phase - np.pi / 2 * (wave % 2)).astype(np.float32)


def resolution_probes(
    average: Averager, probes: ResolutionProbes, responses: Sequence[Floats]
) -> Iterator[tuple[Probes, Collect]]:
    """What fills in each quantity's `responses`. Those with the same unit change share a set."""
    for own in dict.fromkeys(quantity.own for quantity in average.quantities):
        chosen = [index for index, one in enumerate(average.quantities) if one.own == own]

        def collect(part: slice, filtered: Floats, chosen: list[int] = chosen) -> None:
            for index, seen in zip(chosen, filtered, strict=True):
                probes.add(responses[index], part, seen)

        # Models of the fields' own size make the same demands on the solver for every quantity.
        size = float(np.linalg.norm(own))
        root = average.inverse.system.root_volumes.reshape(len(own), -1, 1)
        make = partial(_scaled_models, probes, np.reshape(own, (-1, 1, 1)) / size * root)
        reduce = partial(_filtered, average, chosen, size)
        yield Probes(f"resolution{chosen[0]}", own, probes.count, make, reduce, True), collect


def steadied(targets: GridTargets, misfit: Floats, error: Floats) -> Floats:
    """A sampled misfit, smoothed in each layer as far as its roughness is only its `error`.

    This is the filter of Lee (1980). It keeps real steps, as at the edge of the coverage.
    """
    misfit, error = (x.reshape(targets.radius_km.shape).copy() for x in (misfit, error))
    lengths_km = _STEADYING_RADII * np.median(targets.radius_km, axis=1)
    lengths_km = _WIDTH_STEP ** np.round(np.log(lengths_km) / np.log(_WIDTH_STEP))
    for length_km in np.unique(lengths_km):
        layers = lengths_km == length_km
        root = lateral_root(targets.grid.centres, float(length_km))
        weights = (targets.volumes.reshape(misfit.shape) * (error > 0))[layers].T
        mean = partial(_local_mean, root, weights)
        smooth = mean(misfit[layers].T)
        rough = misfit[layers].T - smooth
        gain = 1 - _CHANCE * mean(error[layers].T ** 2) / np.maximum(mean(rough**2), 1e-300)
        misfit[layers] = np.where(weights > 0, smooth + gain.clip(0) * rough, misfit[layers].T).T
    return misfit.ravel()


def _local_mean(root: Any, weights: Floats, values: Floats) -> Floats:
    return root @ (root.T @ (weights * values)) / np.maximum(root @ (root.T @ weights), 1e-300)


def _scaled_models(probes: ResolutionProbes, scale: Floats, part: slice) -> Floats:
    return (scale.astype(np.float32) * probes.models(part)).reshape(scale.size, -1)


def _filtered(
    average: Averager, chosen: list[int], size: float, _models: Floats, resolved: Floats
) -> Floats:
    return size * average(resolved)[chosen]


def _first_crossing(position: Floats, curves: Floats, level: float) -> Floats:
    """Where each row first rises to `level`, or the nearer end if it does not cross it."""
    reached = curves >= level
    after = np.where(reached.any(axis=1), reached.argmax(axis=1), len(position) - 1)
    before, rows = np.maximum(after - 1, 0), np.arange(len(curves))
    low, high = curves[rows, before], curves[rows, after]
    share = np.where(high >= level, (level - low) / np.maximum(high - low, 1e-30), 1)
    return position[before] + np.clip(share, 0, 1) * (position[after] - position[before])
