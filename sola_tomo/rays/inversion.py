"""Iterated least squares for a phase-velocity map or a Vs model, with new rays at each step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator
from threadpoolctl import threadpool_limits

from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.rays.dispersion import Relations, brocher_relations
from sola_tomo.rays.forward import Prediction, predict
from sola_tomo.rays.least_squares import LCurve, laplacian, solve_step, trace_l_curve
from sola_tomo.rays.models import SEA_LEVEL, Model, Paths, Topography, VelocityMap
from sola_tomo.rays.noise import unit_noise
from sola_tomo.settings import Settings


class RaySettings(Settings):
    """The choices of `invert_paths`.

    Each step dv in km/s minimises |G dv - r|^2 + smooth^2 |L dv|^2 + damp^2 |dv|^2, for residuals
    r in seconds, and the result is clipped to the velocity limits. A synthetic test adds Gaussian
    noise with the standard deviation `noise_s`, drawn from `seed` or else as SPMST draws it.
    """

    iterations: int = Field(ge=0, le=10_000)
    smooth: float = Field(ge=0)
    damp: float = Field(ge=0)
    min_velocity_km_s: float = Field(gt=0)
    max_velocity_km_s: float = Field(gt=0)
    noise_s: float = Field(default=0, ge=0)
    seed: int | None = Field(default=None, ge=0)

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            problems = (f"{' '.join(map(str, e['loc']))} {e['msg']}" for e in error.errors())
            raise InputError(f"correct the settings: {'; '.join(problems)}.") from None

    @model_validator(mode="after")
    def _limits_rise(self) -> Self:
        if self.min_velocity_km_s >= self.max_velocity_km_s:
            raise ValueError("the least velocity must be below the greatest")
        return self


class Iteration(NamedTuple):
    """A model, its times, and how far it is from the data and from the starting model.

    The variance reduction is 1 - |residual|^2 / |residual of the starting model|^2.
    `norm_km_s` is |m - m0|, and `roughness_km_s` is |L (m - m0)|.
    """

    model: Model
    time_s: Floats
    rms_s: float
    variance_reduction: float
    norm_km_s: float
    roughness_km_s: float


@dataclass(frozen=True, eq=False)
class Tomogram:
    """The course of an inversion. `history[0]` is the start; `observed_s` includes any noise."""

    paths: Paths
    topography: Topography
    observed_s: Floats
    history: list[Iteration]
    l_curve: LCurve | None
    prediction: Prediction

    @property
    def model(self) -> Model:
        return self.history[-1].model

    @property
    def residual_s(self) -> Floats:
        """Observed minus predicted by the last model: positive when late."""
        return self.observed_s - self.history[-1].time_s

    def ray(self, path: int) -> Floats:
        """Rows of x, y and height in km along one path in the last model."""
        row = range(len(self.paths))[path]
        rows, rays = next(band for band in self.prediction.rays if row in band[0])
        return rays[int(np.searchsorted(rows, row))]


def invert_paths(
    start: Model,
    paths: Paths,
    settings: RaySettings,
    topography: Topography = SEA_LEVEL,
    *,
    true_model: Model | None = None,
    relations: Relations = brocher_relations,
    l_curve: Sequence[float] = (),
    jobs: int = -1,
    on_iteration: Callable[[Tomogram], None] | None = None,
) -> Tomogram:
    """Fit the travel times of `paths`, starting from a `VelocityMap` or a `ShearModel`.

    Parameters
    ----------
    true_model
        Makes this a synthetic test: its times, plus noise, replace the measured ones.
    relations
        A function from an array of Vs to Vp in km/s and density in g/cm3.
    l_curve
        Values of `smooth` to try on the first step, besides the inversion itself.
    jobs
        Threads, or -1 for all cores. The result does not depend on it.
    on_iteration
        Receives the result so far, for the starting model and after each step.
    """
    if not all(0 <= weight < np.inf for weight in l_curve):
        raise InputError("the weights of an L-curve must be 0 or more.")
    limits = settings.min_velocity_km_s, settings.max_velocity_km_s
    if start.unknowns.min() < limits[0] or start.unknowns.max() > limits[1]:
        log.warning(
            "The starting model leaves the limits of %g to %g km/s. The first step clips it.",
            *limits,
        )
    if true_model is None:
        observed_s = _measured_times(start, paths)
    else:
        if (type(true_model), true_model.spherical) != (type(start), start.spherical):
            raise InputError("the true and starting models must be of one kind and one geometry.")
        noise_s = settings.noise_s * unit_noise(len(paths), settings.seed)
        observed_s = predict(true_model, paths, topography, relations, jobs).time_s + noise_s

    shape = start.nodes.shape if isinstance(start, VelocityMap) else start.unknowns.shape
    model, curve = start, None
    history: list[Iteration] = []
    # Threaded sums round differently, and these are too short to gain from threads.
    with threadpool_limits(1):
        while True:
            prediction = predict(model, paths, topography, relations, jobs)
            problem = prediction.sensitivity, observed_s - prediction.time_s, shape
            if len(l_curve) and not history:
                curve = trace_l_curve(*problem, l_curve, settings.damp)
            history = [*history, _appraise(model, prediction, observed_s, history, shape)]
            tomogram = Tomogram(paths, topography, observed_s, history, curve, prediction)
            if on_iteration:
                on_iteration(tomogram)
            if len(history) > settings.iterations:
                return tomogram
            step = solve_step(*problem, settings.smooth, settings.damp)
            moved = model.unknowns + step.reshape(model.unknowns.shape)
            model = model.with_unknowns(np.clip(moved, *limits))


def _measured_times(model: Model, paths: Paths) -> Floats:
    usable = np.isfinite(paths.velocity_km_s) & (paths.velocity_km_s > 0)
    if not usable.all():
        raise InputError(
            f"path {np.argmin(usable)} has no positive velocity. Give one, or a true model."
        )
    return model.nodes.distance_km(paths.sources, paths.receivers) / paths.velocity_km_s


def _appraise(
    model: Model,
    prediction: Prediction,
    observed_s: Floats,
    history: list[Iteration],
    shape: tuple[int, ...],
) -> Iteration:
    rms_s = float(np.sqrt(np.mean((observed_s - prediction.time_s) ** 2)))
    start, first_rms_s = (history[0].model, history[0].rms_s) if history else (model, rms_s)
    if prediction.unguided:
        log.warning(
            f"At {prediction.unguided:,} pairs of node and period, the wave is no slower than the "
            "half-space and leaks into it. Make the deepest node faster, or deeper."
        )
    if history and rms_s > 1.01 * history[-1].rms_s:
        log.warning("The misfit rose in the last step. Raise SMOOTH or DAMP.")
    change = (model.unknowns - start.unknowns).ravel()
    return Iteration(
        model,
        prediction.time_s,
        rms_s,
        1 - (rms_s / first_rms_s) ** 2 if first_rms_s else 0.0,
        float(np.linalg.norm(change)),
        float(np.linalg.norm(laplacian(shape) @ change)),
    )
