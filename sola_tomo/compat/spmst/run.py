"""syn2d, tomo2d and tomo3d: from SPMST's input files to its output files. See docs/spmst.md."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np

from sola_tomo.arguments import public
from sola_tomo.arrays import slices
from sola_tomo.compat.spmst import grids, output
from sola_tomo.compat.spmst.data import Observations, read_observations
from sola_tomo.compat.spmst.parameters import Parameters, read_parameters
from sola_tomo.compat.spmst.text import warn
from sola_tomo.errors import file_error
from sola_tomo.progress import log
from sola_tomo.rays.dispersion import Relations, brocher_relations
from sola_tomo.rays.inversion import Tomogram, invert_paths
from sola_tomo.rays.models import Model, Paths, ShearModel, Topography
from sola_tomo.rays.nodes import Nodes
from sola_tomo.rays.tracing import Rays, trace_rays
from sola_tomo.text.files import FilePath

_FEWEST_FIELD_CELLS, _MOST_FIELD_CELLS = 80, 200
_FIELD_RAYS_AT_ONCE = 8000


class TomoOptions(TypedDict, total=False):
    """The options of `tomo2d`, which describes them, and of `tomo3d`."""

    folder: FilePath
    jobs: int | None
    times: bool
    smooth_topography_km: float
    water: bool
    l_curve: Sequence[float]
    sola: Mapping[str, Any] | None
    figures: bool
    rays: bool


@public
def syn2d(
    velocity: FilePath,
    data: FilePath,
    topography: FilePath,
    *,
    folder: FilePath = ".",
    jobs: int = -1,
    smooth_topography_km: float = 0.0,
    figures: bool = False,
) -> Rays:
    """Write ray.dat and times.txt for all sources, and the first source's time fields and topo.vtk.

    Parameters
    ----------
    velocity, data, topography : str or path
        SPMST's files, as docs/spmst.md gives them: a map in km/s, the sources and receivers, and
        heights in m.
    folder : str or path
        Where the files are written.
    jobs : int
        Threads, or -1 for all cores.
    smooth_topography_km : float
        The standard deviation in km of a Gaussian filter for the topography.
    figures : bool
        Whether to draw the rays and the times in figures/.

    Returns
    -------
    Rays
        The travel times in s and the rays, in the order of the data file.

    Examples
    --------
    >>> import contextlib, pathlib, tempfile
    >>> import sola_tomo as st
    >>> files = {
    ...     "map": "2 2\\n0 90\\n0 90\\n0\\n2.5 2.5 2.5 2.5",
    ...     "data": "# 0 0 1\\n30 40",
    ...     "topo": "2 2\\n0 90\\n0 90\\n0 0 0 0",
    ... }
    >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    ...     _ = [pathlib.Path(name).write_text(text) for name, text in files.items()]
    ...     st.syn2d(*files)
    Rays: 1, with travel times of 20 s
    """
    model, out = grids.read_velocity_map(velocity), Path(folder)
    observations = read_observations(data, dispersed=False)
    observations.check_inside(model.nodes, velocity)
    relief = _topography(topography, model.nodes, smooth_topography_km, out)
    paths, source = observations.paths, observations.paths.sources[0]
    rays = trace_rays(model, paths.sources, paths.receivers, relief, jobs=jobs)
    output.write_rays(out / "ray.dat", rays)
    inputs = {"velocity": velocity, "data": data, "topography": topography}
    settings = inputs | {"smooth_topography_km": smooth_topography_km}
    output.write_times(out / "times.txt", paths, rays.time_s, settings)
    if (paths.sources != source).any():
        log.info("Rays and times are those of all sources; the time fields, of the first.")

    nodes = _field_nodes(model.nodes)
    places = np.column_stack([nodes.points, relief.height_km(nodes, nodes.points)])
    parts = [nodes.points[part] for part in slices(len(places), _FIELD_RAYS_AT_ONCE)]
    field_s = np.concatenate(
        [trace_rays(model, source, p, relief, jobs=jobs).time_s for p in parts]
    )
    straight_s = nodes.distance_km(source, nodes.points) / model.velocity_km_s.mean()
    output.write_field(out / "time.out", places, field_s)
    output.write_field(out / "time.homo.out", places, straight_s)
    output.write_surface(out / "topo.vtk", nodes, places, model)
    if figures:
        from sola_tomo.graphics.ray_figures import draw_forward

        draw_forward(out / "figures", model, relief, rays, nodes, field_s)
    return rays


@public
def tomo2d(
    parameters: FilePath,
    data: FilePath,
    topography: FilePath,
    start: FilePath,
    true_model: FilePath | None = None,
    **options: Unpack[TomoOptions],
) -> Tomogram:
    """Invert phase velocities between stations for a map, and write models/.

    Parameters
    ----------
    parameters, data, topography, start : str or path
        SPMST's files, as docs/spmst.md gives them: the settings, the velocities in km/s with their
        errors if any, heights in m, and the starting map in km/s.
    true_model : str or path, optional
        The map whose times are inverted if SYN_TEST is 1.
    **options
        The command's options:

        - `folder`: where models/ and figures/ are made.
        - `jobs`: threads. By default NTHREADS or OMP_NUM_THREADS, whichever is more, or else all
          cores.
        - `times`: the third column of the data holds travel times in seconds, not velocities.
        - `smooth_topography_km`: the standard deviation of a Gaussian filter for the topography.
        - `l_curve`: values of SMOOTH to try on the first step.
        - `sola`: a dict of the keywords of `local_averages`. An empty one runs it with its
          defaults.
        - `figures`: whether to draw models, rays and residuals.
        - `rays`: whether to write the last model's rays to models/ray.dat.

    Returns
    -------
    Tomogram
        The last map, its residuals in s (positive when late), its rays, and every earlier map.

    Examples
    --------
    >>> import contextlib, pathlib, tempfile
    >>> import sola_tomo as st
    >>> files = {
    ...     "parameters": "NITERS 3\\nMIN_VELOC 2\\nMAX_VELOC 5\\nSYN_TEST 0\\nSMOOTH 0\\nDAMP 0.1",
    ...     "data": "# 0 0 1\\n30 40 2.6",
    ...     "topo": "2 2\\n0 90\\n0 90\\n0 0 0 0",
    ...     "start": "2 2\\n0 90\\n0 90\\n0\\n2.5 2.5 2.5 2.5",
    ... }
    >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    ...     _ = [pathlib.Path(name).write_text(text) for name, text in files.items()]
    ...     round(st.tomo2d(*files).history[-1].rms_s, 2)
    0.0
    """
    files = parameters, data, topography, start, true_model
    return _invert(grids.read_velocity_map, *files, brocher_relations, options)


@public
def tomo3d(
    parameters: FilePath,
    data: FilePath,
    topography: FilePath,
    start: FilePath,
    true_model: FilePath | None = None,
    *,
    relations: Relations | FilePath = brocher_relations,
    **options: Unpack[TomoOptions],
) -> Tomogram:
    """Invert Rayleigh and Love, phase and group velocities for Vs, and write models/.

    Parameters
    ----------
    parameters, data, topography, start, true_model : str or path
        As for `tomo2d`, with models of Vs in km/s at depths in km.
    relations : function or str or path
        A function from Vs to Vp (km/s) and density (g/cm3), or a file with rows of those three.
    **options
        Those of `tomo2d`, and `water`. Ground below sea level is under the sea, unless that is
        False.

    Returns
    -------
    Tomogram
        The last model, its residuals in s (positive when late), its rays, and every earlier model.

    Examples
    --------
    >>> import contextlib, pathlib, tempfile
    >>> import sola_tomo as st
    >>> files = {
    ...     "parameters": "NITERS 3\\nMIN_VELOC 2\\nMAX_VELOC 5\\nSYN_TEST 0\\nSMOOTH 0\\nDAMP 0.1",
    ...     "data": "1\\n5\\n0\\n0\\n0\\n# 0 0 1 0 2 0\\n30 40 2.9",
    ...     "topo": "2 2\\n0 90\\n0 90\\n0 0 0 0",
    ...     "start": "2 2 2\\n0 90\\n0 90\\n0 0\\n0 40\\n3 3 3 3 4 4 4 4",
    ... }
    >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    ...     _ = [pathlib.Path(name).write_text(text) for name, text in files.items()]
    ...     round(st.tomo3d(*files).history[-1].rms_s, 2)
    0.0
    """
    files = parameters, data, topography, start, true_model
    relations = relations if callable(relations) else grids.read_relations(relations)
    return _invert(grids.read_shear_model, *files, relations, options)


def _invert(
    read_model: Callable[[FilePath], Model],
    parameter_path: FilePath,
    data_path: FilePath,
    topography_path: FilePath,
    start_path: FilePath,
    true_path: FilePath | None,
    relations: Relations,
    options: TomoOptions,
) -> Tomogram:
    if unknown := options.keys() - TomoOptions.__optional_keys__:
        raise TypeError(f"unknown option {min(unknown)!r}")
    parameters, start = read_parameters(parameter_path), read_model(start_path)
    observations = read_observations(data_path, dispersed=isinstance(start, ShearModel))
    observations.check_inside(start.nodes, start_path)
    true_model = None
    if parameters.synthetic:
        if true_path is None:
            problem = "SYN_TEST = 1 needs a true model. Give it as the last argument, or set 0."
            raise file_error(parameter_path, parameters.synthetic_line, problem)
        true_model = read_model(true_path)
        if true_model.spherical != start.spherical:
            problem = f"its spherical flag differs from that of {start_path}. Make them equal."
            raise file_error(true_path, None, problem)
        observations.check_inside(true_model.nodes, true_path)
    elif true_path is not None:
        warn(parameter_path, parameters.synthetic_line, f"SYN_TEST is 0: {true_path} is not used.")
    paths = _usable_paths(observations, start.nodes, parameters, options.get("times", False))
    out = Path(options.get("folder", "."))
    relief = _topography(topography_path, start.nodes, options.get("smooth_topography_km", 0), out)
    relief = replace(relief, water=options.get("water", True))
    if parameters.first_number:
        log.info(f"ITER_CURRENT: {start_path} counts as model {parameters.first_number}.")
    tomogram = invert_paths(
        start,
        paths,
        parameters.settings,
        relief,
        true_model=true_model,
        relations=relations,
        l_curve=options.get("l_curve", ()),
        jobs=options.get("jobs") or _default_jobs(parameters.threads),
        on_iteration=lambda so_far: _write_iteration(out / "models", so_far, parameters),
    )
    if options.get("rays"):
        output.write_rays(out / "models" / "ray.dat", tomogram.all_rays())
    _appraise(out, tomogram, true_model, parameters, options)
    return tomogram


def _usable_paths(data: Observations, nodes: Nodes, parameters: Parameters, times: bool) -> Paths:
    paths, settings = data.paths, parameters.settings
    distance_km = nodes.distance_km(paths.sources, paths.receivers)
    if (distance_km == 0).any():
        problem = "the receiver is at its source, so the path says nothing about the model."
        warn(data.path, int(data.receiver_lines[distance_km.argmin()]), problem)
    if times:
        with np.errstate(divide="ignore", invalid="ignore"):
            velocity = np.where(paths.velocity_km_s > 0, distance_km / paths.velocity_km_s, np.nan)
        velocity[distance_km == 0] = settings.max_velocity_km_s  # any gives the time 0
        paths = replace(paths, velocity_km_s=velocity)
    limits = settings.min_velocity_km_s, settings.max_velocity_km_s
    data._replace(paths=paths).check_velocities(*limits, used=not parameters.synthetic)
    if np.isnan(data.errors).all():
        return paths
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma_s = data.errors * (1 if times else distance_km / paths.velocity_km_s**2)
    known = np.isfinite(sigma_s) & (sigma_s > 0)  # a path of no length has no weight to give
    if not known.any():
        return paths
    paths = replace(paths, sigma_s=np.where(known, sigma_s, np.median(sigma_s[known])))
    log.info(
        f"A path's weight is the median error, {np.median(paths.sigma_s):.3g} s, over its own."
    )
    return paths


def _default_jobs(threads: int | None) -> int:
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(threads or 0, int(asked) if asked.isdecimal() else 0) or -1


def _topography(path: FilePath, nodes: Nodes, width_km: float, folder: Path) -> Topography:
    relief = grids.read_topography(path, nodes)
    if width_km:
        relief = relief.smoothed(width_km, spherical=nodes.spherical)
        target = folder / "topo.smooth.txt"
        if target.resolve() == Path(path).resolve():
            raise file_error(path, None, "the smoothed copy would replace it. Rename it.")
        grids.write_grid(target, relief)
    return relief


def _field_nodes(nodes: Nodes) -> Nodes:
    """The model's nodes, with enough between them to draw contours, or fewer if they are many."""
    cells = np.array(nodes.shape) - 1
    cells = np.minimum(cells * -(-_FEWEST_FIELD_CELLS // cells), _MOST_FIELD_CELLS)
    return replace(nodes, shape=tuple((cells + 1).tolist()))


def _write_iteration(folder: Path, tomogram: Tomogram, parameters: Parameters) -> None:
    last, settings = tomogram.history[-1], parameters.settings.model_dump()
    number = parameters.first_number + len(tomogram.history) - 1
    log.info(
        f"model {number}: L2 misfit {last.rms_s**2:.6g} s2, rms {last.rms_s:.6g} s, "
        f"variance reduction {100 * last.variance_reduction:.1f} %"
    )
    if len(tomogram.history) == 1:
        observed = last.model, tomogram.paths, tomogram.observed_s
        output.write_dispersion(folder / "disper_obs.dat", *observed)
        if curve := tomogram.l_curve:
            output.write_columns(folder / "lcurve.txt", "L-curve", settings, curve._asdict())
            corner = "no corner among these" if curve.corner is None else f"{curve.corner:g}"
            log.info(f"SMOOTH at the corner of the L-curve: {corner}")
    predicted = last.model, tomogram.paths, last.time_s
    output.write_model(folder / f"mod_iter{number}.dat", last.model, tomogram.topography)
    output.write_dispersion(folder / f"disper_iter{number}.dat", *predicted)
    output.write_misfit(folder / "misfit.txt", tomogram, parameters.first_number, settings)
    if len(tomogram.history) > 1:
        grids.write_grid(folder / f"restart{number}.in", last.model)


def _appraise(
    folder: Path,
    tomogram: Tomogram,
    true_model: Model | None,
    parameters: Parameters,
    options: TomoOptions,
) -> None:
    """SOLA and figures, whose libraries take a while to load."""
    averages = None
    if (sola := options.get("sola")) is not None:
        from sola_tomo.rays.averages import local_averages

        known_s = parameters.settings.noise_s if parameters.synthetic else 0
        averages = local_averages(tomogram, **{"sigma_s": known_s or None, **sola})
        output.write_averages(folder / "models" / "sola.txt", tomogram, averages)
    if options.get("figures"):
        from sola_tomo.graphics.ray_figures import draw_inversion

        draw_inversion(folder / "figures", tomogram, true_model, averages)
