"""Adjoint sources on disk, and the STATIONS_ADJOINT that lists their stations."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.compat.measure_adj.formats import write_lines
from sola_tomo.data.stations import read_stations
from sola_tomo.errors import file_error
from sola_tomo.text.files import Line, read_columns, read_text, split_lines
from sola_tomo.text.numbers import is_number

STATION_FILE = "STATIONS_ADJOINT"

_NAME = re.compile(
    r"(?P<site>[^.]+\.[^.]+)\.(?P<band>\w\w)(?P<component>\w)"
    r"(?P<kind>(\.iker(?P<imeas>\d+))?(\.density)?)\.adj(\.gz)?",
    re.IGNORECASE,
)
# Times in a solver's files are often single precision.
_SAME_TIME_STEPS = 0.05


@dataclass(frozen=True)
class SourceFile:
    """A file called SITE.CHANNEL[.ikerNN][.density].adj, where SITE is STA.NET or NET.STA."""

    path: Path
    site: str
    band: str
    component: str
    kind: str
    imeas: int | None

    @classmethod
    def named(cls, path: Path) -> "SourceFile":
        match = _NAME.fullmatch(path.name)
        if not match:
            raise file_error(path, None, "expected a name like STA.NET.BHZ.iker07.adj. Rename it.")
        channel = match["band"].upper(), match["component"].upper()
        imeas = int(match["imeas"]) if match["imeas"] else None
        return cls(path, match["site"], *channel, match["kind"].lower(), imeas)


@dataclass(frozen=True)
class Series:
    path: Path
    time_s: Floats
    values: Floats

    def check_axis(self, other: "Series") -> None:
        allowed_s = _SAME_TIME_STEPS * np.ptp(self.time_s) / (len(self.time_s) - 1)
        same_length = len(self.time_s) == len(other.time_s)
        if not same_length or np.abs(self.time_s - other.time_s).max() > allowed_s:
            problem = f"its time axis is not that of {other.path}."
            raise file_error(self.path, None, f"{problem} Use the same tstart, DT and npts.")


def read_series(path: Path) -> Series:
    """Two columns: time in seconds, and a value."""
    text = read_text(path, names_matter=False)
    try:
        table = np.loadtxt(text.split("\n"), ndmin=2) if text.strip() else np.zeros((0, 2))
    except ValueError:
        table = np.full((1, 1), np.nan)
    if table.shape[1] != 2 or not np.isfinite(table).all():
        table = _parse_slowly(split_lines(path, text))
    if len(table) < 2 or not np.all(np.diff(table[:, 0]) > 0):
        raise file_error(path, None, "expected rising times in the first column. Check the file.")
    return Series(path, table[:, 0], table[:, 1])


def _parse_slowly(lines: list[Line]) -> Floats:
    """Reads what NumPy cannot, such as 1.d0 or a title, or else names the line at fault."""
    lines = [line for line in lines if not line.text.lstrip().startswith("#")]
    if lines and lines[0].text.lstrip()[0].isalpha():
        lines = lines[1:]
    lines = [line.without_semicolons() for line in lines]
    return read_columns(lines, "the time", "the value")


@dataclass(frozen=True)
class Site:
    """A line of a SPECFEM station list."""

    station: str
    network: str
    latitude_deg: float
    longitude_deg: float
    elevation_m: float
    burial_m: float


def read_sites(path: Path) -> dict[str, Site]:
    """The stations of any supported list, by STA.NET in capitals.

    Only a list in SPECFEM's own columns gives elevations. The solver does not use them.
    """
    elevations_m: dict[tuple[str, str], float] = {}
    for line in split_lines(path, read_text(path)):
        words = line.text.split()
        if len(words) >= 5 and is_number(words[4]):
            elevations_m.setdefault((words[0], words[1]), line.parse(words[4], "the elevation"))
    sites = {}
    for station in read_stations(path):
        names = station.code, station.network
        heights_m = elevations_m.get(names, 0.0), 1e3 * station.depth_km
        place = station.latitude_deg, station.longitude_deg
        sites[".".join(names).upper()] = Site(*names, *place, *heights_m)
    return sites


def write_sites(path: Path, sites: Iterable[Site], *, counted: bool) -> None:
    """Older solvers want the number of stations on the first line; current ones do not."""
    lines = [
        f"{s.station} {s.network} {s.latitude_deg:f} {s.longitude_deg:f} "
        f"{s.elevation_m:f} {s.burial_m:f}"
        for s in sites
    ]
    write_lines(path, [str(len(lines))] * counted + lines)
