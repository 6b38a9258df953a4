"""The files that syn2d, tomo2d and tomo3d write: SPMST's, and a few tables of our own."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.rays.inversion import Tomogram
from sola_tomo.rays.models import Model, Paths, ShearModel, Topography, VelocityMap
from sola_tomo.rays.nodes import Nodes
from sola_tomo.storage import provenance, replacing, write_text

if TYPE_CHECKING:
    from sola_tomo.rays.averages import LocalAverages

FORMAT_VERSION = 1
_VTK_QUAD = 9


def _rows(columns: Sequence[Any], number: str = "%.9g") -> str:
    words = []
    for column in columns:
        # Coordinates repeat, and formatting is the slow part.
        values, places = np.unique(np.ravel(column), return_inverse=True)
        layout = "%s" if values.dtype.kind == "U" else number
        words.append(
            np.array([layout % value for value in values.tolist()], object)[places].tolist()
        )
    return "\n".join([*map(" ".join, zip(*words, strict=True)), ""])


def write_columns(path: Path, kind: str, settings: Any, columns: Mapping[str, Any]) -> None:
    """A table of ours. Lines that start with # give its format, its settings and its columns."""
    facts = provenance(kind, FORMAT_VERSION, settings)
    header = "".join(f"# {name}: {value}\n" for name, value in facts.items())
    write_text(path, f"{header}# {' '.join(columns)}\n{_rows(list(columns.values()))}")


def write_rays(path: Path, rays: Iterable[Floats]) -> None:
    """x, y and height in km, from receiver to source; > ends each ray, as GMT reads it."""
    write_text(path, "".join(f"{_rows(list(ray[::-1].T), '%.6f')}>\n" for ray in rays))


def write_times(path: Path, paths: Paths, time_s: Floats, settings: Any) -> None:
    columns = {"x": paths.receivers[:, 0], "y": paths.receivers[:, 1], "time_s": time_s}
    columns |= {"source_x": paths.sources[:, 0], "source_y": paths.sources[:, 1]}
    write_columns(path, "receiver times", settings, columns)


def write_field(path: Path, places: Floats, time_s: Floats) -> None:
    """Rows of four float32: x, y, height in km and time."""
    with replacing(path) as temporary:
        temporary.write_bytes(np.column_stack([places, time_s]).astype("<f4").tobytes())


def write_surface(path: Path, nodes: Nodes, places: Floats, model: VelocityMap) -> None:
    """The surface as VTK quadrilaterals, coloured by the velocity."""
    index = np.arange(len(places)).reshape(nodes.shape)
    corners = [index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]]
    count = corners[0].size
    write_text(
        path,
        "# vtk DataFile Version 2.0\nsola-tomo surface\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        f"POINTS {len(places)} float\n{_rows(list(places.T), '%.6f')}"
        f"CELLS {count} {5 * count}\n{_rows([np.full(count, 4), *corners], '%d')}"
        f"CELL_TYPES {count}\n{_rows([np.full(count, _VTK_QUAD)], '%d')}"
        f"POINT_DATA {len(places)}\nSCALARS Velocity float\nLOOKUP_TABLE default\n"
        + _rows([model.nodes.interpolate(model.velocity_km_s, places[:, :2])], "%.6f"),
    )


def _places(model: Model, topography: Topography) -> dict[str, Floats]:
    """Of every node, with x fastest and depth slowest."""
    x, y = model.nodes.points.T
    if not isinstance(model, ShearModel):
        return {"x": x, "y": y}
    depth_km = model.node_depths_km(topography)
    return {"x": np.tile(x, len(depth_km)), "y": np.tile(y, len(depth_km)), "depth_km": depth_km}


def write_model(path: Path, model: Model, topography: Topography) -> None:
    write_text(path, _rows([*_places(model, topography).values(), model.velocity_km_s]))


def write_dispersion(path: Path, model: Model, paths: Paths, time_s: Floats) -> None:
    """The ends and the distance; then the velocity in 2-D, or the time and the kind in 3-D."""
    distance_km = model.nodes.distance_km(paths.sources, paths.receivers)
    values = [time_s, paths.kind]
    if isinstance(model, VelocityMap):
        # A path of no length has the velocity at its station.
        local = model.nodes.interpolate(model.velocity_km_s, paths.sources)
        values = [np.divide(distance_km, time_s, out=local, where=distance_km * time_s != 0)]
    write_text(path, _rows([*paths.sources.T, *paths.receivers.T, distance_km, *values]))


def write_misfit(path: Path, tomogram: Tomogram, first_number: int, settings: Any) -> None:
    names = ("rms_s", "variance_reduction", "norm_km_s", "roughness_km_s")
    columns = {name: np.array([getattr(step, name) for step in tomogram.history]) for name in names}
    numbers = first_number + np.arange(len(tomogram.history))
    leading = {"model": numbers, "mean_square_residual_s2": columns["rms_s"] ** 2}
    write_columns(path, "ray misfit", settings, leading | columns)


def write_averages(path: Path, tomogram: Tomogram, averages: "LocalAverages") -> None:
    count = averages.velocity_km_s.size
    places = _places(tomogram.model, tomogram.topography)
    columns = {name: values.ravel()[:count] for name, values in places.items()}
    for name in ("velocity_km_s", "sigma_km_s", "lateral_km", "vertical_km", "misfit"):
        if (values := getattr(averages, name)) is not None:
            columns[name] = values
    write_columns(path, "local averages", averages.settings, columns)
