"""Moving the background toward the truth, by damped Gauss-Newton steps in ln v.

The steps need not find a good model, only one that is near enough for G to hold. So they take
rays for kernels, and independent errors of the size that the residuals show.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.background.columns import CellWaves, Changes
from sola_tomo.background.delays import Paths
from sola_tomo.cache import Arrays, Cache
from sola_tomo.data.delays import Band
from sola_tomo.data.outliers import beyond_limit, robust_scatter
from sola_tomo.inversion.smooth import lateral_root, vertical_root
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.factors import MapsInMemory, RowGroup
from sola_tomo.progress import log
from sola_tomo.sola.iteration import Goal, conjugate_gradients

_LONGEST_STEP = 0.25
_LIMITS = np.log([0.25, 2.0])
_SETTLED_SIGMAS = 0.15  # the RMS change of the predicted delays in a step
_HALVINGS = 2
# Expected sizes of ln v: at depth, and what the surface of a crust adds, which fades with depth.
_DEEP_RMS, _SURFACE_RMS, _FADING_KM = 0.03, 0.2, 10.0
_LENGTHS_CELLS = 2, 12
_SMOOTHING_KM = 150.0
_SHARED_ERRORS = 2.0  # errors that rows share make the data worth less than they seem
_LEAST_ERROR_S = 0.02
_CAUCHY = 2.4  # sigmas, beyond which a row pulls less the wilder it is


class Unknown(NamedTuple):
    """A field: what it changes, and its expected size if it is not a velocity."""

    change: Mapping[str, float]
    expected_rms: float | None = None


class Background(NamedTuple):
    """`first` and `last` are (fields, layers, cells), as v / v_start - 1.

    `fits_s` has the robust RMS residual before the first step and after each.
    """

    first: Floats
    last: Floats
    residual_s: Floats
    fits_s: list[float]
    settled: bool


def changes_of(unknowns: Sequence[Unknown], fields: Floats) -> Changes:
    """Those of the parameters. Vp and density follow the fields, within reason."""
    changes: dict[str, Floats] = {}
    for unknown, values in zip(unknowns, fields, strict=True):
        for name, weight in unknown.change.items():
            changes[name] = changes.get(name, 0) + weight * values
    return {name: np.maximum(values, -0.8) for name, values in changes.items() if values.any()}


def update_background(
    paths: Paths,
    unknowns: Sequence[Unknown],
    data_s: Floats,
    sigma_s: Floats,
    steps: int,
    cache: Cache,
) -> Background:
    """`data_s` are the delays against the start. `cache` keeps each step, for a killed run."""
    fit = _Fit(paths, unknowns, data_s, sigma_s)
    state = first = cache.get("first", fit.first)
    fits_s, moved = [robust_scatter(state["residual_s"])], np.inf
    log.info("Background: the residuals are %.3g s at first.", fits_s[0])
    for number in range(1, steps + 1):
        before, state = state, cache.get(f"step{number}", partial(fit.step, first["logs"], state))
        change = (state["residual_s"] - before["residual_s"]) * fit.weights(state["residual_s"])
        moved = float(np.sqrt(np.mean(change**2)))
        fits_s.append(robust_scatter(state["residual_s"]))
        log.info(
            "Background, step %d: the residuals are %.3g s, and moved by %.2f of their errors.",
            *(number, fits_s[-1], moved),
        )
        if moved < _SETTLED_SIGMAS:
            break
    fields = np.expm1(first["logs"]), np.expm1(state["logs"])
    return Background(*fields, state["residual_s"], fits_s, moved < _SETTLED_SIGMAS)


class _Fit:
    """A state holds ln(1 + b) as `logs`, the prior's `numbers` for it, and its `residual_s`."""

    def __init__(
        self, paths: Paths, unknowns: Sequence[Unknown], data_s: Floats, sigma_s: Floats
    ) -> None:
        self._paths, self._unknowns, self._data_s, self._sigma_s = paths, unknowns, data_s, sigma_s
        self._maps = {
            key: MapsInMemory([paths.rays(x).astype("f4")]) for key, x in paths.members.items()
        }
        grid, is_crustal = paths.start.grid, paths.start.include_crust
        velocity_rms = _DEEP_RMS + is_crustal * _SURFACE_RMS * np.exp(-grid.depth_km / _FADING_KM)
        sizes = [velocity_rms if x.expected_rms is None else x.expected_rms for x in unknowns]
        # Layers are alike over a range of depths that grows with the depth.
        profiles = vertical_root(np.log(np.maximum(grid.depth_km, 0) + _FADING_KM / 2), 0.4)
        self._profiles = np.array([np.reshape(size, (-1, 1)) * profiles for size in sizes])
        roots = [lateral_root(grid.centres, cells * grid.spacing_km) for cells in _LENGTHS_CELLS]
        self._bumps = sparse.hstack(roots, format="csr") / np.sqrt(len(roots))
        self._last: tuple[Floats, dict[Band, CellWaves]] | None = None

    def first(self) -> Arrays:
        """The start, or a smoothed one if that fits better, as where sediments trap waves."""
        fields, _, profiles = self._profiles.shape
        numbers = np.zeros((fields, profiles, self._bumps.shape[1]))
        states = [self._state(self._logs_of(numbers), numbers)]
        start, logs = self._paths.start, self._logs_of(numbers)
        if start.include_crust:
            velocity = np.log(start.local_reference.vsv_km_s).T
            root, known = lateral_root(start.grid.centres, _SMOOTHING_KM), np.isfinite(velocity)
            with np.errstate(invalid="ignore"):
                smooth = root @ (root.T @ np.nan_to_num(velocity)) / (root @ (root.T @ known))
            logs[0] = np.clip(np.nan_to_num(smooth - velocity).T, *_LIMITS)
            states.append(self._state(logs, numbers))
        weights = self.weights(states[-1]["residual_s"], robust=False)
        return min(states, key=lambda state: _misfit(weights * state["residual_s"]))

    def step(self, first_logs: Floats, state: Arrays) -> Arrays:
        logs, numbers, residual_s = state["logs"], state["numbers"], state["residual_s"]
        matrix, weights = self._matrix(logs), (self.weights(residual_s) / _SHARED_ERRORS) ** 2

        def back(data_s: Floats) -> Floats:
            maps = (matrix.T @ (weights * data_s)).reshape(logs.shape)
            maps = self._profiles.swapaxes(1, 2) @ maps
            return (maps.reshape(-1, logs.shape[2]) @ self._bumps).reshape(-1, 1)

        def product(vector: Floats) -> Floats:
            return back(matrix @ self._logs_of(vector.reshape(numbers.shape)).ravel()) + vector

        # The cap on the last step may have left the background short of what its numbers say.
        short = first_logs + self._logs_of(numbers) - logs
        right = back(residual_s - matrix @ short.ravel()) - numbers.reshape(-1, 1)
        goal = Goal(energy=1 + 5e-4 * len(residual_s), share=1e-3)
        numbers = numbers + conjugate_gradients(product, right, goal).reshape(numbers.shape)
        aim = np.clip(first_logs + self._logs_of(numbers), *_LIMITS)
        change = np.clip(aim - logs, -_LONGEST_STEP, _LONGEST_STEP)
        scales = self.weights(residual_s, robust=False)
        for halving in range(_HALVINGS + 1):
            tried = self._state(logs + change / 2**halving, numbers)
            if _misfit(scales * tried["residual_s"]) < 1.01 * _misfit(scales * residual_s):
                break
        return tried

    def weights(self, residual_s: Floats, *, robust: bool = True) -> Floats:
        """One over the errors, as the residuals of each period show them."""
        error_s = self._sigma_s.copy()
        for rows in self._paths.members.values():
            error_s[rows] *= robust_scatter(residual_s[rows] / error_s[rows])
        error_s = np.maximum(error_s, _LEAST_ERROR_S)
        return 1 / np.hypot(error_s, robust * residual_s / _CAUCHY)

    def _logs_of(self, numbers: Floats) -> Floats:
        maps = numbers.reshape(-1, numbers.shape[2]) @ self._bumps.T
        return self._profiles @ maps.reshape(*numbers.shape[:2], -1)

    def _waves(self, logs: Floats) -> dict[Band, CellWaves]:
        if not logs.any():
            return self._paths.at_start
        if self._last is None or not np.array_equal(self._last[0], logs):
            self._last = logs, self._paths.waves(changes_of(self._unknowns, np.expm1(logs)))
        return self._last[1]

    def _state(self, logs: Floats, numbers: Floats) -> Arrays:
        residual_s = self._data_s - self._paths.delays_s(self._waves(logs))
        return {"logs": logs, "numbers": numbers, "residual_s": residual_s}

    def _matrix(self, logs: Floats) -> FactoredMatrix:
        """The derivative of the delays by the logs."""
        groups = []
        for key, waves in self._waves(logs).items():
            functions = waves.functions.scaled(key.period_s / (2 * np.pi), summed=True)
            depth = np.hstack([functions.combined(unknown.change) for unknown in self._unknowns])
            depth = depth * np.exp(logs).reshape(depth.shape)
            groups.append(RowGroup(self._paths.members[key], depth, self._maps[key]))
        return FactoredMatrix(groups, logs[..., 0].size, logs.shape[2])


def _misfit(residuals: Floats) -> float:
    return float(np.sum(np.log1p((residuals / _CAUCHY) ** 2)))


def wild_rows(paths: Paths, residual_s: Floats, sigma_s: Floats, limit: float) -> Booleans:
    """Those whose residual from the background exceeds `limit` standard deviations."""
    wild = np.zeros(len(residual_s), dtype=bool)
    for rows in paths.members.values():
        wild[rows] = beyond_limit(residual_s[rows] / sigma_s[rows], limit)
    return wild
