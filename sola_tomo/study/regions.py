"""The regions that users average over: a box or a polygon, and a range of depths."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.errors import InputError, file_error
from sola_tomo.geometry import azimuth_rad, geographic_position_deg, points_along, unit_vectors
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.text.files import FilePath, read_lines
from sola_tomo.text.numbers import split_words
from sola_tomo.text.tables import COMMENT_HASH

_STEPS = np.linspace(0, 1, 30)
_COMMENT = re.compile(f"(%|{COMMENT_HASH})+")


class Region(NamedTuple):
    """The cells of a layer whose centres lie inside, and its rim's latitudes and longitudes."""

    cells: Booleans
    outline_deg: tuple[Floats, Floats]

    @classmethod
    def box(cls, grid: Grid, edges_deg: Sequence[float]) -> "Region":
        """West, east, south and north."""
        box = Grid.regular(360, region_deg=edges_deg)
        south, north, west, east = box.bounds_deg[:, 0]
        along, corners = np.linspace(0, 4, 4 * len(_STEPS) + 1), np.arange(5)
        return cls(
            box.locate(grid.latitude_deg, grid.longitude_deg) >= 0,
            (
                np.interp(along, corners, [south, south, north, north, south]),
                np.interp(along, corners, [west, east, east, west, west]),
            ),
        )

    @classmethod
    def polygon(cls, grid: Grid, path: FilePath) -> "Region":
        """Its sides are great circles, so it may hold a pole or cross the date line."""
        corners = unit_vectors(*_read_corners_deg(path))
        corners = corners[np.linalg.norm(corners - np.roll(corners, -1, axis=0), axis=1) > 1e-9]
        if len(corners) < 3:
            raise file_error(path, None, "a polygon needs three different corners. Add some.")
        if (corners @ (middle := corners.mean(axis=0)) <= 0).any():
            raise file_error(path, None, "the polygon does not fit in a hemisphere. Use a box.")
        # Seen from inside, and from the antipodes of the inside, the rim goes once round.
        near = np.flatnonzero(grid.centres @ middle > 0)
        turn, before = np.zeros(len(near)), azimuth_rad(grid.centres[near], corners[-1])
        for corner in corners:
            now = azimuth_rad(grid.centres[near], corner)
            turn, before = turn + (now - before + np.pi) % (2 * np.pi) - np.pi, now
        rim = points_along(corners, np.roll(corners, -1, axis=0), _STEPS).reshape(-1, 3)
        inside = np.isin(np.arange(grid.cell_count), near[np.abs(turn) > np.pi])
        return cls(inside, geographic_position_deg(rim))

    def volumes_km3(self, grid: Grid, depths_km: Sequence[float]) -> Floats:
        """Of each cell's part between two depths. One depth stands for its whole layer."""
        edges_km, top_km, bottom_km = np.array(grid.depth_edges_km), min(depths_km), max(depths_km)
        if top_km < edges_km[0] or bottom_km > edges_km[-1]:
            raise InputError(
                f"the grid reaches from {edges_km[0]:g} to {edges_km[-1]:g} km. Stay within it."
            )
        share = np.diff(np.clip(edges_km, top_km, bottom_km)) / np.diff(edges_km)
        if top_km == bottom_km:
            share[np.searchsorted(edges_km[1:-1], top_km, side="right")] = 1
        return grid.volumes_km3 * np.outer(share, self.cells).ravel()


def _read_corners_deg(path: FilePath) -> tuple[Floats, Floats]:
    """Longitude and then latitude on each line, as for GMT, unless a header says otherwise."""
    corners: list[list[float]] = []
    columns, width, ended = {"longitude": 0, "latitude": 1}, 2, False
    for line in read_lines(path, names_matter=False):
        text = line.text.strip()
        body = text[mark.end() :] if (mark := _COMMENT.match(text)) else text
        words = [x.strip("\"'").lower() for x in split_words(re.split(COMMENT_HASH, body)[0])]
        starts = [word[:3] for word in words]
        is_header = {"lat", "lon"} <= set(starts[:2] if mark else starts)
        if not corners and is_header:
            columns = {name: starts.index(name[:3]) for name in columns}
            width = 2 if mark else len(words)
        elif text.startswith(">"):
            ended = bool(corners)
        elif not mark and text.strip(",; \t"):
            if ended:
                raise line.error("a second polygon starts here. Keep one in each file.")
            names = sorted(columns, key=columns.__getitem__)
            if len(words) != width:
                wanted = f"two numbers: its {' and '.join(names)}"
                wanted = wanted if width == 2 else f"{width} values, as in the header"
                raise line.error(f"a corner is {wanted}. Correct it.")
            place = {name: line.parse(words[at], f"the {name}") for name, at in columns.items()}
            if abs(place["latitude"]) > 90 or abs(place["longitude"]) > 360:
                raise line.error(f"this is not on the Earth. Give degrees, the {names[0]} first.")
            corners.append([place["latitude"], place["longitude"]])
    latitude_deg, longitude_deg = np.reshape(corners, (-1, 2)).T
    return latitude_deg, longitude_deg
