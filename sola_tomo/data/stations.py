"""Stations, and lists of them: StationXML, SPECFEM STATIONS, CSV, FDSN text and CSS site files."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import obspy

from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError, file_error, one_line
from sola_tomo.geometry import EARTH_RADIUS_KM, check_position, distance_rad, unit_vectors
from sola_tomo.progress import log
from sola_tomo.text.files import (
    FilePath,
    Line,
    read_text,
    split_lines,
    xml_bytes,
)
from sola_tomo.text.numbers import with_decimal_point
from sola_tomo.text.tables import read_table

_ALIASES = {
    **dict.fromkeys(("sta", "code", "name", "station_code"), "station"),
    **dict.fromkeys(("net", "network_code"), "network"),
    **dict.fromkeys(("lat", "sta_lat", "stla", "latitude_deg"), "latitude"),
    **dict.fromkeys(("lon", "long", "sta_lon", "stlo", "longitude_deg"), "longitude"),
    **dict.fromkeys(("burial", "burial_m"), "depth_m"),
}
_SAME_SITE_KM = 1.0


@dataclass(frozen=True)
class Station:
    """A receiver at a geographic position, `depth_km` below the solid surface or sea floor."""

    network: str
    code: str
    latitude_deg: float
    longitude_deg: float
    depth_km: float = 0.0

    def __post_init__(self) -> None:
        check_position(self.latitude_deg, self.longitude_deg)
        if not 0 <= self.depth_km < EARTH_RADIUS_KM:
            raise InputError(
                f"a depth of {self.depth_km:g} km is not underground. Write 0 or more."
            )

    @property
    def name(self) -> str:
        return station_name(self.network, self.code)

    @property
    def position(self) -> Floats:
        return unit_vectors(self.latitude_deg, self.longitude_deg)


def station_name(network: str, code: str) -> str:
    """As in IU_KIP."""
    return f"{network}_{code}" if network else code


def read_stations(path: FilePath) -> list[Station]:
    """The stations of a list in any supported format, each once, in the file's order."""
    text = read_text(path)
    lines = split_lines(path, text)
    if text.lstrip().startswith("<"):
        found = _from_stationxml(path, text)
    elif any(_is_header(line) for line in lines[:30]):
        found = _from_table(path)
    else:
        rows = [line for line in lines if not line.text.lstrip().startswith("#")]
        if rows and rows[-1].text.count(";") >= 3:  # fewer may be part of a name
            rows = [row.without_semicolons() for row in rows]
        found = _from_columns(rows)
    stations: dict[str, Station] = {}
    for station in found:
        first = stations.setdefault(station.name, station)
        apart_km = EARTH_RADIUS_KM * distance_rad(first.position, station.position)
        if apart_km > _SAME_SITE_KM:
            log.warning(
                "%s lists %s at places %.0f km apart; the first is used.",
                path,
                first.name,
                apart_km,
            )
    if not stations:
        raise file_error(path, None, "it lists no station. Check the file.")
    return list(stations.values())


def parse_stationxml(path: FilePath, text: str) -> obspy.Inventory:
    undeclared = xml_bytes(text)
    try:
        return obspy.read_inventory(io.BytesIO(undeclared), format="STATIONXML")
    except Exception as error:  # ObsPy has no exception of its own for a bad file
        raise file_error(
            path, None, f"not StationXML ({one_line(error)}). Fetch it again."
        ) from None


def _is_header(line: Line) -> bool:
    words = {_ALIASES.get(word, word) for word in re.findall(r"\w+", line.text.lower())}
    commented = line.text.lstrip().startswith("#") and not re.search("[,;|]", line.text)
    return {"latitude", "longitude"} <= words and not commented


def _station(line: Line, network: str, code: str, *place: float) -> Station:
    try:
        return Station(network, code, *place)
    except InputError as error:
        raise line.error(f"station {code}: {error}") from None


def _from_stationxml(path: FilePath, text: str) -> Iterator[Station]:
    for network in parse_stationxml(path, text):
        for site in network:
            yield Station(network.code, site.code, float(site.latitude), float(site.longitude))


def _from_table(path: FilePath) -> Iterator[Station]:
    table = read_table(path, ("station", "latitude", "longitude"), _ALIASES)
    codes = table.text("station")
    networks = table.text("network") if "network" in table.cells else [""] * len(codes)
    depth_km = np.zeros(len(codes))
    for column, km_per_unit in (("depth_m", 1e-3), ("depth_km", 1)):
        if column in table.cells:
            depth_km = km_per_unit * table.numbers(column)
    if "depth" in table.cells:
        log.warning("%s: depth has no unit, so it is not used. Call it depth_m or depth_km.", path)
    places = np.column_stack([table.numbers("latitude"), table.numbers("longitude"), depth_km])
    for row, place in enumerate(places.tolist()):
        line = Line(path, int(table.lines[row]), "")
        if table.ragged[row] or np.isnan(place).any() or not codes[row]:
            raise line.error("expected one value for each column of the header. Complete the line.")
        network, code = networks[row], codes[row]
        if not network and (joined := re.fullmatch(r"(\w{1,2})[._](\w+)", code)):
            network, code = joined.groups()
        yield _station(line, network, code, *place)


def _from_columns(lines: list[Line]) -> Iterator[Station]:
    """SPECFEM: station, network, latitude, longitude, elevation, burial (m).

    CSS site: station, first day, last day, latitude, longitude, elevation.
    """
    if len(lines) > 1 and lines[0].text.strip().isdigit():
        lines = lines[1:]  # older SPECFEM lists start with their count
    elif len(lines) > 1 and len(re.findall(r"\s-?\d[\d.,]*(?!\S)", lines[0].text)) < 2:
        log.info("%s, line %d is taken as a title.", lines[0].path, lines[0].number)
        lines = lines[1:]
    for line in lines:
        words = line.text.split()
        is_site = len(words) >= 5 and re.fullmatch(r"\d{7}|-1", words[1])
        if len(words) < 4:
            raise line.error(
                "expected station, network, latitude and longitude. Complete the line."
            )
        words[2:] = map(with_decimal_point, words[2:])
        latitude, longitude = words[3:5] if is_site else words[2:4]
        place = [line.parse(latitude, "the latitude"), line.parse(longitude, "the longitude")]
        if not is_site and len(words) >= 6:
            place.append(line.parse(words[5], "the burial depth") / 1e3)
        yield _station(line, "" if is_site else words[1], words[0], *place)
