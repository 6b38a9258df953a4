"""The sphere: geocentric latitude, unit vectors, distances and azimuths.

Latitudes in degrees are geographic. They become geocentric in `unit_vectors`, once.
"""

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo.arrays import Floats, Integers
from sola_tomo.errors import InputError

EARTH_RADIUS_KM = 6371.0
FLATTENING = 1 / 298.257223563  # WGS 84
_TANGENT_RATIO = (1 - FLATTENING) ** 2


def check_position(latitude_deg: float, longitude_deg: float) -> None:
    if not (-90 <= latitude_deg <= 90 and -360 <= longitude_deg <= 360):
        raise InputError(
            f"latitude {latitude_deg:g} and longitude {longitude_deg:g} are not on the Earth. "
            "Give degrees, with the latitude first."
        )


def geocentric_latitude_rad(latitude_deg: ArrayLike) -> Floats:
    """Geocentric latitude in radians of a geographic latitude in degrees."""
    latitude = np.radians(latitude_deg)
    return np.arctan2(_TANGENT_RATIO * np.sin(latitude), np.cos(latitude))


def wrap_longitude_deg(longitude_deg: ArrayLike) -> Floats:
    """The same longitude in [-180, 180)."""
    return (np.asarray(longitude_deg, dtype=float) + 180) % 360 - 180


def unit_vectors(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
    """Geocentric unit vectors, on the last axis, of geographic positions."""
    latitude, longitude = np.broadcast_arrays(
        geocentric_latitude_rad(latitude_deg), np.radians(longitude_deg)
    )
    ring = np.cos(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], -1)


def geographic_position_deg(vectors: Floats) -> tuple[Floats, Floats]:
    """Geographic latitude and longitude of vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    latitude = np.arctan2(z, _TANGENT_RATIO * np.hypot(x, y))
    return np.degrees(latitude), np.degrees(np.arctan2(y, x))


def distance_rad(start: Floats, end: Floats) -> Floats:
    """Length of the minor arc between unit vectors, accurate at all distances."""
    return np.arctan2(np.linalg.norm(np.cross(start, end), axis=-1), np.sum(start * end, -1))


def take_off_vectors(start: Floats, end: Floats) -> Floats:
    """Unit tangents at `start` of the minor arcs to `end`."""
    tangent = np.cross(np.cross(start, end), start)
    return tangent / np.linalg.norm(tangent, axis=-1, keepdims=True)


def azimuth_rad(start: Floats, end: Floats) -> Floats:
    """Direction of `end` from `start`, clockwise from north."""
    north, east = north_and_east(start)
    return np.arctan2(np.sum(end * east, -1), np.sum(end * north, -1))


def points_along(start: Floats, end: Floats, fractions: Floats) -> Floats:
    """Points at `fractions` of each minor arc, with shape (..., fractions, 3)."""
    angle = (distance_rad(start, end)[..., None] * fractions)[..., None]
    tangent = take_off_vectors(start, end)
    return np.cos(angle) * start[..., None, :] + np.sin(angle) * tangent[..., None, :]


def arc_tangents(start: Floats, end: Floats, major: ArrayLike = False) -> tuple[Floats, Floats]:
    """Unit tangents at `start`, and lengths in radians, of the minor or `major` arcs to `end`."""
    sign = np.where(major, -1.0, 1.0)
    minor_rad = distance_rad(start, end)
    lengths_rad = np.where(major, 2 * np.pi - minor_rad, minor_rad)
    return sign[..., None] * take_off_vectors(start, end), lengths_rad


def north_and_east(position: Floats) -> tuple[Floats, Floats]:
    """Unit tangents. At a pole they are the limits along the meridian that it was given with."""
    longitude = np.arctan2(position[..., 1], position[..., 0])
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], -1)
    return np.cross(position, east), east


def split_into_clusters(points: Floats, largest: int) -> list[Integers]:
    """Positions of compact groups of at most `largest` points, by halving the widest axis."""
    pending, clusters = [np.arange(len(points))], []
    while pending:
        members = pending.pop()
        if len(members) <= largest:
            clusters.append(members)
        else:
            widest = points[members, points[members].var(axis=0).argmax()]
            pending += np.array_split(members[np.argsort(widest, kind="stable")], 2)
    return clusters
