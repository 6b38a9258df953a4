"""Iterated least squares for a phase-velocity map or a Vs model, with new rays at each step."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from threadpoolctl import threadpool_limits

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.rays.dispersion import Relations, brocher_relations
from sola_tomo.rays.forward import Prediction, predict
from sola_tomo.rays.least_squares import LCurve, laplacian, solve_step, trace_l_curve
from sola_tomo.rays.models import SEA_LEVEL, Model, Paths, ShearModel, Topography, VelocityMap
from sola_tomo.rays.noise import unit_noise
from sola_tomo.settings import Settings, public_settings

# Beyond this, an error of the fixed half-space is largely mapped into the levels above it.
_LARGEST_HALF_SPACE_SHARE = 1 / 3


@public_settings
class RaySettings(Settings):
    """The choices of `invert_paths`.

    For residuals r in s, the paths' weights W and a Laplacian L, each step dv in km/s minimises::

        |W (G dv - r)|^2 + smooth^2 |L dv|^2 + damp^2 |dv|^2

    Parameters
    ----------
    iterations : int
        The number of steps, each with new rays.
    smooth, damp : float
        The weights of the step's roughness and size, in s per km/s.
    min_velocity_km_s, max_velocity_km_s : float
        Each new model is clipped to these, in km/s.
    noise_s : float
        A synthetic test adds Gaussian noise with this standard deviation in s.
    seed : int, optional
        The seed of that noise. By default it is drawn as SPMST draws it.

    Examples
    --------
    >>> import sola_tomo as st
    >>> limits = {"min_velocity_km_s": 2, "max_velocity_km_s": 5}
    >>> st.RaySettings(iterations=3, smooth=2, damp=0.1, **limits).noise_s
    0
    """

    iterations: int = Field(ge=0, le=10_000)
    smooth: float = Field(ge=0)
    damp: float = Field(ge=0)
    min_velocity_km_s: float = Field(gt=0)
    max_velocity_km_s: float = Field(gt=0)
    noise_s: float = Field(default=0, ge=0)
    seed: int | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _limits_rise(self) -> Self:
        if self.min_velocity_km_s >= self.max_velocity_km_s:
            raise ValueError("the least velocity must be below the greatest")
        return self


class Iteration(NamedTuple):
    """A model, its times, and how far it is from the data and from the starting model.

    The variance reduction is 1 - |residual|^2 / |residual of the starting model|^2.
    Where the paths have errors, each residual counts times its weight, here and in `rms_s`.
    `norm_km_s` is |m - m0|, and `roughness_km_s` is |L (m - m0)|.
    """

    model: Model
    time_s: Floats
    rms_s: float
    variance_reduction: float
    norm_km_s: float
    roughness_km_s: float

    def __repr__(self) -> str:
        reduction = f"variance reduction {100 * self.variance_reduction:.1f} %"
        return f"Iteration: rms residual {self.rms_s:.3g} s, {reduction}"


@public
@dataclass(frozen=True, eq=False)
class Tomogram:
    """The course of an inversion, as `invert_paths`, `tomo2d` and `tomo3d` return it.

    Attributes
    ----------
    paths : Paths
        What was inverted.
    topography : Topography
        The surface that the rays follow.
    observed_s : array
        The travel times in s that were fitted, with the noise of a synthetic test.
    history : list of Iteration
        Each model with its times and misfit. The first is the start, and the last is `model`.
    l_curve : LCurve, optional
        The trial of other smoothing weights, if one was asked for.
    prediction : Prediction
        The last model's times, rays and derivatives.

    Examples
    --------
    >>> import numpy as np
    >>> import sola_tomo as st
    >>> start = st.VelocityMap((0, 100), (0, 100), np.full((2, 2), 2.5))
    >>> limits = {"min_velocity_km_s": 1, "max_velocity_km_s": 5}
    >>> settings = st.RaySettings(iterations=0, smooth=0, damp=0.1, **limits)
    >>> tomogram = st.invert_paths(start, st.Paths([0, 0], [30, 40], 2.0), settings)
    >>> tomogram.residual_s.round(2).tolist()  # 25 s observed, and 20 s predicted
    [5.0]
    """

    paths: Paths
    topography: Topography
    observed_s: Floats
    history: list[Iteration]
    l_curve: LCurve | None
    prediction: Prediction

    def __repr__(self) -> str:
        first, last = self.history[0], self.history[-1]
        return (
            f"Tomogram: rms residual from {first.rms_s:.3g} to {last.rms_s:.3g} s in "
            f"{len(self.history) - 1} steps\n  {self.paths!r}\n  {self.model!r}"
        )

    @property
    def model(self) -> Model:
        """The last model, of the same kind as the starting one."""
        return self.history[-1].model

    @property
    def residual_s(self) -> Floats:
        """Observed minus predicted time for the last model, in s: positive when late."""
        return self.observed_s - self.history[-1].time_s

    def all_rays(self) -> Iterator[Floats]:
        """The rays of all paths in the last model.

        Returns
        -------
        iterator of arrays
            What `ray` gives for each path in turn.
        """
        places = sorted(
            (row, band, index)
            for band, (rows, _) in enumerate(self.prediction.rays)
            for index, row in enumerate(rows.tolist())
        )
        return (self.prediction.rays[band][1][index] for _, band, index in places)

    def ray(self, path: int) -> Floats:
        """The ray of one path in the last model.

        Parameters
        ----------
        path : int
            The row of `paths`, counted from 0.

        Returns
        -------
        array
            Rows of x, y and height in km, from the source to the receiver.
        """
        row = range(len(self.paths))[path]
        rows, rays = next(band for band in self.prediction.rays if row in band[0])
        return rays[int(np.searchsorted(rows, row))]


@public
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
    start : VelocityMap or ShearModel
        The starting model, whose nodes the result keeps.
    paths : Paths
        The measurements. Their errors, if they have any, weigh them.
    settings : RaySettings
        The number of steps, the regularisation and the limits of the velocity.
    topography : Topography
        The surface that the rays follow. It is level by default.
    true_model : VelocityMap or ShearModel, optional
        Makes this a synthetic test: its times, plus noise, replace the measured ones.
    relations : function
        A function from an array of Vs to Vp in km/s and density in g/cm3.
    l_curve : sequence of float
        Values of `smooth` to try on the first step, besides the inversion itself.
    jobs : int
        Threads, or -1 for all cores. The result does not depend on it.
    on_iteration : function, optional
        Receives the result so far, for the starting model and after each step.

    Returns
    -------
    Tomogram
        The last model, its residuals in s (positive when late), its rays, and every earlier model.

    Examples
    --------
    >>> import numpy as np
    >>> import sola_tomo as st
    >>> start = st.VelocityMap((0, 100), (0, 100), np.full((3, 3), 3.0))
    >>> ends = np.random.default_rng(0).uniform(0, 100, (2, 40, 2))
    >>> limits = {"min_velocity_km_s": 2, "max_velocity_km_s": 5}
    >>> settings = st.RaySettings(iterations=3, smooth=0, damp=0.01, **limits)
    >>> tomogram = st.invert_paths(start, st.Paths(*ends, 3.2), settings)
    >>> round(float(tomogram.model.velocity_km_s[1, 1]), 2)
    3.2
    """
    if not all(0 <= weight < np.inf for weight in l_curve):
        raise InputError("the weights of an L-curve must be 0 or more.")
    limits = settings.min_velocity_km_s, settings.max_velocity_km_s
    if start.unknowns.min() < limits[0] or start.unknowns.max() > limits[1]:
        log.warning(
            "The starting model leaves the limits of %g to %g km/s. The first step clips it.",
            *limits,
        )
    if isinstance(start, ShearModel) and (water_km := start.water_depths_km(topography)).any():
        log.warning(
            "%.3g %% of the nodes are below sea level, and are put under up to %.3g km of water. "
            "For dry ground, give --no-water (in Python, water=False).",
            *(100 * np.mean(water_km > 0), water_km.max()),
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
            residual_s = paths.weights * (observed_s - prediction.time_s)
            problem = prediction.sensitivity.weighted(paths.weights), residual_s, shape
            if not history:
                _check_depth(model, prediction)
            if len(l_curve) and not history:
                curve = trace_l_curve(*problem, l_curve, settings.damp)
            history = [*history, _appraise(model, prediction, residual_s, history, shape)]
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


def _check_depth(model: Model, prediction: Prediction) -> None:
    share, period_s = prediction.deepest
    if isinstance(model, ShearModel) and share > _LARGEST_HALF_SPACE_SHARE:
        log.warning(
            f"The model is too shallow for the period of {period_s:g} s: {100 * share:.0f} % of "
            f"that wave's sensitivity is to the half-space at {model.depth_km[-1]:g} km, which is "
            "never changed. Add deeper nodes, or leave out the longest periods."
        )


def _appraise(
    model: Model,
    prediction: Prediction,
    residual_s: Floats,
    history: list[Iteration],
    shape: tuple[int, ...],
) -> Iteration:
    rms_s = float(np.sqrt(np.mean(residual_s**2)))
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
