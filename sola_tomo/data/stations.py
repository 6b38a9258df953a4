"""Stations, and the lists of them that docs/formats.md describes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import obspy

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.data.inventories import parse_inventory, read_inventory
from sola_tomo.errors import InputError, file_error
from sola_tomo.geometry import EARTH_RADIUS_KM, check_position, distance_rad, unit_vectors
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, Line, read_text, split_lines, xml_bytes
from sola_tomo.text.numbers import (
    BLANK,
    Comma,
    comma_role,
    is_number,
    split_words,
    to_number,
    with_decimal_point,
)
from sola_tomo.text.tables import Header, Sheet, plain_name, spellings

_SYNONYMS = {
    "station": "sta stn code name station_code station_name sta_code station_id stnm kstnm net_sta",
    "network": "net network_code net_code knetwk",
    "label": "id site",  # the station, if no other column is
    "x": "easting",
    "y": "northing",
    "elevation": "elev stel altitude alt height elevation_m elev_m elevation_km elev_km",
    "depth_m": "burial burial_m burial_depth burial_depth_m stdp",
    "depth_km": "burial_km",
    "depth": "",
    # FDSN's text and CSS have these too.
    "other": "location loc channel chan azimuth dip sitename site_name staname start end "
    "starttime endtime start_time end_time ondate offdate sensordescription instrument "
    "scale scalefreq scaleunits samplerate",
}
_MEANING = {word: name for name, words in _SYNONYMS.items() for word in (name, *words.split())}
_PLACE = re.compile(
    r"((r|rec|rcv|receiver|s|st|sta|stn|station|site)_?)?"
    r"((?P<north>(latitude|lat|(?<=st)la)(_n|_north)?)|(longitude|long?|lng|(?<=st)lo)(_e|_east)?)"
    r"(_(dd|deg|degrees)(_[ne])?)?"
)
_SPECFEM = ["station", "network", "latitude", "longitude", "elevation", "depth"]
_SAME_SITE_KM = 1.0
# The list for MINEOS's simpledit: code, latitude, longitude, elevation, 'site', and then channels.
MINEOS_CHANNEL = re.compile(r"^[ \t]*@[ \t;,]*\w+[ \t;,]+[-+.\d].*", re.MULTILINE)
_MINEOS_SITE = re.compile(r"^([ \t]*\S+(?:[ \t;]+[-+.,\d]+){3}[ \t;]+)'.*'[ \t;]*$", re.MULTILINE)


@public
@dataclass(frozen=True)
class Station:
    """A receiver.

    Parameters
    ----------
    network, code : str
        As in IU and KIP. The network may be empty.
    latitude_deg, longitude_deg : float
        Geographic degrees, positive north and east.
    depth_km : float
        The depth in km below the solid surface or the sea floor.

    Examples
    --------
    >>> import sola_tomo as st
    >>> st.Station("IU", "KIP", 21.42, -158.01).name
    'IU_KIP'
    """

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
        """The network and the code, as in IU_KIP."""
        return station_name(self.network, self.code)

    @property
    def position(self) -> Floats:
        """The place as a geocentric unit vector, with x through 0 E and z to the north."""
        return unit_vectors(self.latitude_deg, self.longitude_deg)


def station_name(network: str, code: str) -> str:
    """As in IU_KIP."""
    return f"{network}_{code}" if network else code


@public
def read_stations(path: FilePath) -> list[Station]:
    """Read a list of stations.

    Parameters
    ----------
    path : str or path
        StationXML, dataless SEED, ASDF, a SPECFEM STATIONS file, FDSN text, a CSS site file, the
        list of MINEOS's simpledit, or any table whose header or comment names the station,
        latitude and longitude, and perhaps the network and `depth_m`.
        Without names the columns are station, network (which may be absent), latitude and
        longitude in geographic degrees, elevation and burial depth in m.

    Returns
    -------
    list of Station
        Each station once, in the file's order.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sola_tomo as st
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "stations.csv")
    ...     _ = path.write_text("net,sta,lon,lat\\nIU,KIP,-158.01,21.42")
    ...     (station,) = st.read_stations(path)
    >>> station.name, station.latitude_deg
    ('IU_KIP', 21.42)
    """
    inventory = read_inventory(path)
    found = _from_text(path, read_text(path)) if inventory is None else _from_inventory(inventory)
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
    return parse_inventory(path, xml_bytes(text))


def _meaning(word: str) -> str:
    for name in spellings(word):
        if place := _PLACE.fullmatch(name):
            return "latitude" if place["north"] else "longitude"
        if name in _MEANING:
            return _MEANING[name]
    return ""


def _station(line: Line, network: str, code: str, *place: float) -> Station:
    if not network and (joined := re.fullmatch(r"(\w{1,2})[._](\w+)", code)):
        network, code = joined.groups()
    try:
        return Station(network, code, *place)
    except InputError as error:
        raise line.error(f"station {code}: {error}") from None


def _from_inventory(inventory: obspy.Inventory) -> Iterator[Station]:
    for network in inventory:
        for site in network:
            yield Station(network.code, site.code, float(site.latitude), float(site.longitude))


def _from_text(path: FilePath, text: str) -> Iterator[Station]:
    text, channels = MINEOS_CHANNEL.subn("", text)
    text, sites = _MINEOS_SITE.subn(r"\1site", text)
    sheet = Sheet(path, text, lambda word: bool(_meaning(word)), least_numbers=2)
    header = sheet.header
    names = [_meaning(word) for word in header.words] if header else []
    if header and {"latitude", "longitude"} <= set(names):
        if header.fits or not header.commented:
            return _from_table(sheet, header, names)
        if names.index("longitude") < names.index("latitude"):
            raise header.line.error(
                f"this names {len(names)} columns, but the rows have {sheet.width}. Name each."
            )
    elif header and header.fits and not (header.commented and names[2:4] == ["y", "x"]):
        raise header.line.error("the header lacks the columns latitude and longitude. Name them.")
    if sheet.mentions("lon.*lat") and not sheet.mentions("lat.*lon"):
        log.warning(
            "%s mentions longitude first, but no line names each column. Latitude is taken first.",
            path,
        )
    rows = [line for line in split_lines(path, text) if not line.text.lstrip().startswith("#")]
    return _from_columns(rows, of_mineos=bool(channels or sites))


def _from_table(sheet: Sheet, header: Header, names: list[str]) -> Iterator[Station]:
    if header.commented and names == _SPECFEM:
        names[-1] = "depth_m"
    places: dict[str, int] = {}
    for place, name in enumerate(names):
        is_exact = plain_name(header.words[place]) == name
        if name in places and name in ("latitude", "longitude"):
            raise header.line.error(f"the column {name} appears twice. Remove one.")
        if name and (
            name not in places or is_exact or plain_name(header.words[places[name]]) == "name"
        ):
            places[name] = place
    if "label" in places:
        places.setdefault("station", places["label"])
    if "station" not in places:
        raise header.line.error("the header lacks the column station. Add it.")
    sheet.report_titles()
    sheet.report_unused([w for w, name in zip(header.words, names, strict=True) if not name])
    table = sheet.read(len(names))
    codes = table.text(places["station"])
    networks = table.text(places["network"]) if "network" in places else [""] * len(codes)
    depth_km = np.zeros(len(codes))
    for name, km_per_unit in (("depth_m", 1e-3), ("depth_km", 1)):
        if name in places:
            values, damaged = table.numbers_and_damage(places[name])
            depth_km = np.where(damaged, np.nan, km_per_unit * np.nan_to_num(values))
    if "depth" in places:
        log.warning(
            "%s: depth has no unit, so it is not used. Call it depth_m or depth_km.", sheet.path
        )
    latitude, longitude = (table.numbers(places[name]) for name in ("latitude", "longitude"))
    for row, position in enumerate(np.column_stack([latitude, longitude, depth_km]).tolist()):
        line = Line(sheet.path, int(table.lines[row]), "")
        if table.ragged[row] or not codes[row]:
            raise line.error("expected one value for each column of the header. Complete the line.")
        for name, value in zip(("latitude", "longitude", "depth"), position, strict=True):
            if np.isnan(value):
                raise line.error(f"the {name} should be a number. Write one.")
        yield _station(line, networks[row], codes[row], *position)


def _from_columns(lines: list[Line], *, of_mineos: bool) -> Iterator[Station]:
    """SPECFEM: station, network, latitude, longitude, elevation, burial (m); or without networks.

    CSS site: station, first day, last day, latitude, longitude, elevation.
    MINEOS: station, latitude, longitude, elevation.
    """
    comma = comma_role("\n".join(line.text for line in lines), below_thousand=True)
    if lines and lines[-1].text.count(";") < 2:  # fewer may be part of a name
        rows = [_words(line.text, comma) for line in lines]
    else:
        rows = [split_words(line.text, comma) for line in lines]
    while len(rows) > 1 and _is_title(rows[0]):
        if not "".join(rows[0]).isdigit():  # older SPECFEM lists start with their count
            log.info("%s, line %d is taken as a title.", lines[0].path, lines[0].number)
        lines, rows = lines[1:], rows[1:]
    unnetworked = all(len(words) >= 3 and _is_latitude(words[1]) for words in rows)
    if of_mineos:
        rows = [[words[0], "", *words[1:4]] for words in rows]
    elif unnetworked and any(not words[1].isdigit() or len(words) == 3 for words in rows):
        log.info("%s is taken as station, latitude and longitude, without networks.", lines[0].path)
        rows = [[words[0], "", *words[1:4]] for words in rows]
    if rows and all(
        len(words[0]) <= 2 and re.fullmatch(r"[A-Z]\w{2,4}", "".join(words[1:2])) for words in rows
    ):
        log.warning(
            "%s seems to give the network first, but is read as station and then network. To "
            "change that, add a first line such as `network station latitude longitude`.",
            lines[0].path,
        )
    for line, words in zip(lines, rows, strict=True):
        is_site = len(words) >= 5 and re.fullmatch(r"\d{7}|-1", words[1])
        # A network may be a number, but only a full SPECFEM line or a leading 0 shows that it is.
        is_code = words[1:] and words[1].isdigit() and (len(words) == 6 or words[1][0] == "0")
        is_unclear = words[1:] and _is_latitude(words[1]) and not (is_site or is_code)
        if len(words) < 4 or is_unclear or ("." in words[0] and is_number(words[0])):
            raise line.error(
                f"expected station, {'' if of_mineos else 'network, '}latitude and longitude. "
                "Complete the line, or name the columns in a first line, such as "
                "`station latitude longitude elevation`."
            )
        latitude, longitude = words[3:5] if is_site else words[2:4]
        place = [line.parse(latitude, "the latitude"), line.parse(longitude, "the longitude")]
        if not is_site and len(words) >= 6:
            place.append(line.parse(words[5], "the burial depth") / 1e3)
        network = "" if is_site or words[1] == BLANK else words[1]
        yield _station(line, network, words[0], *place)


def _words(text: str, comma: Comma) -> list[str]:
    """The words of a line whose first, the station's name, may hold any sign."""
    name, *rest = text.split(maxsplit=1)
    if not rest or name.endswith(","):
        return split_words(text, comma)
    return [name, *map(with_decimal_point, split_words(rest[0], comma))]


def _is_title(words: list[str]) -> bool:
    numbers = sum(is_number(word, decimal_comma=True) for word in words[1:])
    return numbers == 0 or (numbers == 1 and not any(re.search(r"\d\.\d", word) for word in words))


def _is_latitude(word: str) -> bool:
    return abs(to_number(word)) <= 90
