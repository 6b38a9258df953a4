"""What ray tomography works on: topography, velocity models and measured paths.

Grids are regular, from the first to the last of their limits, and bilinear between nodes.
Coordinates are x and y in km, or longitude and latitude in degrees if the model is spherical.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.ndimage import gaussian_filter

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats, span
from sola_tomo.errors import InputError
from sola_tomo.rays.nodes import Limits, Nodes

KINDS = ("Rc", "Rg", "Lc", "Lg")  # Rayleigh or Love, phase or group


def _grid_text(nodes: Nodes) -> str:
    unit = "degrees" if nodes.spherical else "km"
    return f"{nodes.shape[1]} by {nodes.shape[0]} nodes, {nodes} {unit}"


def _store(record: Any, name: str, dimensions: int, *, positive: bool = False) -> Floats:
    """Replace a field of a frozen record by a checked array of its own."""
    values = np.array(getattr(record, name), dtype=float)
    if values.ndim != dimensions:
        raise InputError(f"{name} needs {dimensions} dimensions, but has shape {values.shape}.")
    valid = np.isfinite(values) & ((values > 0) | (not positive))
    if not valid.all():
        place = tuple(np.argwhere(~valid)[0].tolist())
        rule = "positive" if positive else "finite"
        raise InputError(f"{name} is {values[place]:g} at {list(place)}. It must be {rule}.")
    object.__setattr__(record, name, values)
    return values


@public
@dataclass(frozen=True, eq=False)
class Topography:
    """The height of the surface on a regular grid. Beyond the grid, its edges hold.

    Parameters
    ----------
    x_limits, y_limits : (float, float)
        The first and the last node, in the model's unit: km, or degrees on a sphere.
    height_m : array
        Heights in m, positive above sea level, with shape (y, x).
    water : bool
        Whether the sea covers ground that is below sea level. It slows a ShearModel's Rayleigh
        waves. Set it to False for a dry basin, or for heights that count from another level.

    Examples
    --------
    >>> import sola_tomo as st
    >>> st.Topography((0, 100), (0, 50), [[0, 800], [0, 1200]])
    Topography: 0 to 1200 m on 2 by 2 nodes, x 0 to 100, y 0 to 50
    """

    x_limits: Limits
    y_limits: Limits
    height_m: Floats
    water: bool = True

    def __post_init__(self) -> None:
        Nodes(self.x_limits, self.y_limits, _store(self, "height_m", 2).shape)

    def __repr__(self) -> str:
        nodes = Nodes(self.x_limits, self.y_limits, self.height_m.shape)
        return f"Topography: {span(self.height_m, 'm')} on {_grid_text(nodes).removesuffix(' km')}"

    def nodes_under(self, model: Nodes) -> Nodes:
        """This grid, with its longitudes counted as a model counts them.

        Parameters
        ----------
        model : Nodes
            The `nodes` of a velocity model.

        Returns
        -------
        Nodes
            The limits and the shape of the topography.
        """
        middle = np.array([np.mean(self.x_limits), 0])
        shift = float((model.wrap(middle) - middle)[0])
        x_limits = self.x_limits[0] + shift, self.x_limits[1] + shift
        return Nodes(x_limits, self.y_limits, self.height_m.shape)

    def height_km(self, model: Nodes, points: Floats) -> Floats:
        """Interpolate the surface.

        Parameters
        ----------
        model : Nodes
            The `nodes` of a velocity model.
        points : array
            Rows of x and y, in the model's unit.

        Returns
        -------
        array
            The heights in km, positive above sea level.
        """
        return self.nodes_under(model).interpolate(self.height_m, model.wrap(points)) / 1e3

    def smoothed(self, width_km: float, *, spherical: bool) -> Self:
        """Filter the surface with a Gaussian.

        Parameters
        ----------
        width_km : float
            Its standard deviation, in km.
        spherical : bool
            Whether x and y are longitude and latitude in degrees, and not km.

        Returns
        -------
        Topography
            On the same nodes.
        """
        if not 0 <= width_km < np.inf:
            raise InputError(f"the smoothing width is {width_km:g} km. Give 0 or more.")
        nodes = Nodes(self.x_limits, self.y_limits, self.height_m.shape, spherical)
        cells = width_km / nodes.spacing_km[::-1]
        if (cells > 10 * np.array(nodes.shape)).all():
            raise InputError(f"a width of {width_km:g} km dwarfs the topography. Give it in km.")
        return replace(self, height_m=gaussian_filter(self.height_m, cells, mode="nearest"))


SEA_LEVEL = Topography((0, 1), (0, 1), np.zeros((2, 2)))


@public
@dataclass(frozen=True, eq=False)
class VelocityMap:
    """Phase velocities on a regular grid, and bilinear between its nodes.

    Parameters
    ----------
    x_limits, y_limits : (float, float)
        The first and the last node, in km, or in degrees of longitude and latitude if `spherical`.
    velocity_km_s : array
        In km/s, with shape (y, x).
    spherical : bool
        Whether the map lies on a sphere of 6371 km, and not on a plane.

    Examples
    --------
    >>> import sola_tomo as st
    >>> st.VelocityMap((0, 100), (0, 50), [[3.0, 3.2], [3.0, 3.4]])
    VelocityMap: 3 to 3.4 km/s on 2 by 2 nodes, x 0 to 100, y 0 to 50 km
    """

    x_limits: Limits
    y_limits: Limits
    velocity_km_s: Floats
    spherical: bool = False

    def __post_init__(self) -> None:
        shape = _store(self, "velocity_km_s", 2, positive=True).shape
        Nodes(self.x_limits, self.y_limits, shape, self.spherical)

    def __repr__(self) -> str:
        return f"VelocityMap: {span(self.velocity_km_s, 'km/s')} on {_grid_text(self.nodes)}"

    @property
    def nodes(self) -> Nodes:
        """The horizontal grid. Its `x` and `y` are the coordinates of the nodes."""
        return Nodes(self.x_limits, self.y_limits, self.velocity_km_s.shape, self.spherical)

    @property
    def unknowns(self) -> Floats:
        """The velocities in km/s that an inversion changes, with shape (1, y, x)."""
        return self.velocity_km_s[None]

    def with_unknowns(self, values: Floats) -> Self:
        """A copy with other velocities.

        Parameters
        ----------
        values : array of shape (1, y, x)
            The new `unknowns`, in km/s.

        Returns
        -------
        VelocityMap
            On the same nodes.
        """
        return replace(self, velocity_km_s=values[0])


@public
@dataclass(frozen=True, eq=False)
class ShearModel:
    """Shear velocities on a grid: linear between depths, and constant below the last.

    Parameters
    ----------
    x_limits, y_limits : (float, float)
        The first and the last node, in km, or in degrees of longitude and latitude if `spherical`.
    depth_km : array
        The depths of the levels in km, positive downward. The last is the top of the half-space.
    velocity_km_s : array
        Vs in km/s, with shape (depth, y, x).
    spherical : bool
        Whether the model lies in a sphere of 6371 km, and not under a plane.
    shift_interfaces : bool
        Whether topography lifts all the levels, and not the top one alone.

    Examples
    --------
    >>> import numpy as np
    >>> import sola_tomo as st
    >>> vs = np.multiply.outer([3.0, 4.5], np.ones((2, 2)))
    >>> st.ShearModel((0, 100), (0, 50), [0, 40], vs)
    ShearModel: 3 to 4.5 km/s at 2 depths from 0 to 40 km, on 2 by 2 nodes, x 0 to 100, y 0 to 50 km
    """

    x_limits: Limits
    y_limits: Limits
    depth_km: Floats
    velocity_km_s: Floats
    spherical: bool = False
    shift_interfaces: bool = False

    def __post_init__(self) -> None:
        levels, *shape = _store(self, "velocity_km_s", 3, positive=True).shape
        Nodes(self.x_limits, self.y_limits, tuple(shape), self.spherical)
        depth_km = _store(self, "depth_km", 1)
        if len(depth_km) != levels or levels < 2 or (np.diff(depth_km) <= 0).any():
            raise InputError("give two or more depths that rise, one for each level of the model.")

    def __repr__(self) -> str:
        return (
            f"ShearModel: {span(self.velocity_km_s, 'km/s')} at {len(self.depth_km)} depths from "
            f"{span(self.depth_km, 'km')}, on {_grid_text(self.nodes)}"
        )

    @property
    def nodes(self) -> Nodes:
        """The horizontal grid. Its `x` and `y` are the coordinates of the nodes."""
        return Nodes(self.x_limits, self.y_limits, self.velocity_km_s.shape[1:], self.spherical)

    @property
    def unknowns(self) -> Floats:
        """The velocities in km/s that an inversion changes: all but those of the half-space."""
        return self.velocity_km_s[:-1]

    def with_unknowns(self, values: Floats) -> Self:
        """A copy with other velocities.

        Parameters
        ----------
        values : array of shape (depth - 1, y, x)
            The new `unknowns`, in km/s.

        Returns
        -------
        ShearModel
            On the same nodes.
        """
        return replace(self, velocity_km_s=np.concatenate([values, self.velocity_km_s[-1:]]))

    def node_depths_km(self, topography: Topography) -> Floats:
        """The depths of the nodes under a surface.

        Parameters
        ----------
        topography : Topography
            It lifts the top level, or all of them with `shift_interfaces`.

        Returns
        -------
        array of shape (depth, y * x)
            In km below sea level.
        """
        points = self.nodes.points
        depths = np.repeat(self.depth_km[:, None], len(points), axis=1)
        depths[: None if self.shift_interfaces else 1] -= topography.height_km(self.nodes, points)
        sunk = np.flatnonzero(depths[0] >= depths[1])
        if sunk.size:
            x, y = points[sunk[0]]
            raise InputError(
                f"at x {x:g}, y {y:g} the surface is {depths[0, sunk[0]]:g} km deep, not above "
                "the second depth node. Deepen that node, or set the shift flag to 1."
            )
        return depths

    def water_depths_km(self, topography: Topography) -> Floats:
        """The depth of the sea over the nodes.

        Parameters
        ----------
        topography : Topography
            Its ground below sea level is under water, unless it says otherwise.

        Returns
        -------
        array of shape (y * x,)
            In km, and 0 on land.
        """
        height_km = topography.height_km(self.nodes, self.nodes.points)
        return topography.water * np.maximum(min(self.depth_km[0], 0) - height_km, 0)


Model = VelocityMap | ShearModel


@public
@dataclass(frozen=True, eq=False)
class Paths:
    """Measurements between two points, one in each row.

    Parameters
    ----------
    sources, receivers : array
        Rows of x and y: in km, or longitude and latitude in degrees.
    velocity_km_s : one value or array_like
        The sea-level distance over the travel time, in km/s. A synthetic test needs none.
    kind, period_s : one value or array_like
        For a `ShearModel`: Rc, Rg, Lc or Lg (Rayleigh or Love, phase or group), and the period
        in s. One value may stand for all rows.
    sigma_s : one value or array_like
        The error of each travel time in s, for all paths or for none. An inversion weighs each
        path by the median error over its own.

    Examples
    --------
    >>> import sola_tomo as st
    >>> paths = st.Paths([0, 0], [[30, 40], [60, 0], [0, 90]], 3.2, sigma_s=[0.1, 0.1, 0.4])
    >>> paths
    Paths: 3 of kind Rc, 3.2 km/s, with errors of 0.1 to 0.4 s
    >>> paths.weights.tolist()
    [1.0, 1.0, 0.25]
    """

    sources: Floats
    receivers: Floats
    velocity_km_s: Any = np.nan
    kind: Any = "Rc"
    period_s: Any = np.nan
    sigma_s: Any = np.nan

    def __post_init__(self) -> None:
        receivers = np.atleast_2d(np.array(self.receivers, dtype=float))
        if receivers.shape[1:] != (2,) or not len(receivers):
            raise InputError(f"the receivers must be rows of x and y, not shape {receivers.shape}.")
        count = (len(receivers),)
        for name, shape, kind in (
            ("sources", receivers.shape, float),
            ("receivers", receivers.shape, float),
            ("velocity_km_s", count, float),
            ("kind", count, str),
            ("period_s", count, float),
            ("sigma_s", count, float),
        ):
            try:
                values = np.broadcast_to(np.array(getattr(self, name), dtype=kind), shape)
            except (TypeError, ValueError):
                raise InputError(f"give {name} once, or once for each receiver.") from None
            object.__setattr__(self, name, values)
        if unknown := set(np.unique(self.kind).tolist()) - set(KINDS):
            raise InputError(f"unknown kind {min(unknown)!r}. Choose from {', '.join(KINDS)}.")
        usable = np.isfinite(self.sigma_s) & (self.sigma_s > 0)
        if self.has_errors and not usable.all():
            raise InputError(
                f"path {np.argmin(usable)} has no positive sigma_s. Give one to all, or to none."
            )

    def __len__(self) -> int:
        return len(self.receivers)

    def __repr__(self) -> str:
        parts = [f"Paths: {len(self):,} of kind {', '.join(np.unique(self.kind))}"]
        for label, values, unit in (
            ("", self.velocity_km_s, "km/s"),
            ("at ", self.period_s, "s"),
            ("with errors of ", self.sigma_s, "s"),
        ):
            if not np.isnan(values).all():
                parts.append(label + span(values, unit))
        return ", ".join(parts)

    @property
    def has_errors(self) -> bool:
        """Whether the paths have a `sigma_s`."""
        return not np.isnan(self.sigma_s).all()

    @property
    def weights(self) -> Floats:
        """The median error over each path's own, so that its size does not change the damping."""
        return np.median(self.sigma_s) / self.sigma_s if self.has_errors else np.ones(len(self))

    def check_inside(self, nodes: Nodes) -> None:
        """Raise `InputError` for the first source or receiver outside a model.

        Parameters
        ----------
        nodes : Nodes
            The model's `nodes`.
        """
        for name, points in (("source", self.sources), ("receiver", self.receivers)):
            outside = np.flatnonzero(nodes.outside(points))
            if outside.size:
                x, y = points[outside[0]]
                raise InputError(
                    f"the {name} of path {outside[0]}, at x {x:g}, y {y:g}, is outside the model "
                    f"({nodes}). Widen the model, or leave the path out."
                )
