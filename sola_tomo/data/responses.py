"""What is known about each channel: place, orientation and response, from any of its files."""

import copy
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import obspy
from obspy.core.inventory import Response

from sola_tomo.arrays import Complexes, Floats
from sola_tomo.data.inventories import parse_inventory, read_inventory
from sola_tomo.data.units import GroundUnit, ground_unit
from sola_tomo.errors import InputError, file_error, one_line
from sola_tomo.text.files import Line, read_text, split_lines

_DATE_IN_NAME = re.compile(r"_(\d{4})\.(\d{3})((?:\.\d\d){3})?")


@dataclass(frozen=True)
class Channel:
    """One epoch of a channel. What its file does not say is None.

    `response` gives counts per m/s at frequencies in Hz. The dip is positive downwards.
    """

    seed_id: str
    response: Callable[[Floats], Complexes] | None
    start: obspy.UTCDateTime | None = None
    end: obspy.UTCDateTime | None = None
    position_deg: tuple[float, float] | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None

    def overlaps(self, first: obspy.UTCDateTime, last: obspy.UTCDateTime) -> bool:
        return (self.start is None or self.start <= last) and (self.end is None or first < self.end)


def read_channels(path: Path) -> tuple[Channel, ...]:
    """The channels of a file that `read_inventory` reads, or of RESP or SAC poles and zeros."""
    status = path.stat()
    return _read_channels(path.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=1024)
def _read_channels(path: Path, *_identity: int) -> tuple[Channel, ...]:
    """Cached, since every event of a study asks for the same stations."""
    if (inventory := read_inventory(path)) is not None:
        return tuple(channels_of(inventory))
    text = read_text(path, names_matter=False)
    if not text.strip():
        raise file_error(path, None, "the file is empty. Fetch it again.")
    if "B050F03" not in text:
        return tuple(_poles_and_zeros(path, split_lines(path, text)))
    inventory = parse_inventory(path, text.encode(), "RESP")
    # RESP holds no place or orientation; ObsPy fills in zeros.
    return tuple(Channel(c.seed_id, c.response, c.start, c.end) for c in channels_of(inventory))


def channels_of(inventory: obspy.Inventory) -> Iterator[Channel]:
    for network in inventory:
        for site in network:
            for channel in site:
                stages = channel.response.response_stages if channel.response else []
                # Converters write zeros where they know no place.
                placed = channel if channel.latitude or channel.longitude else site
                yield Channel(
                    f"{network.code}.{site.code}.{channel.location_code}.{channel.code}",
                    partial(_evaluate, channel.response) if stages else None,
                    channel.start_date,
                    channel.end_date,
                    (float(placed.latitude), float(placed.longitude)),
                    None if channel.azimuth is None else float(channel.azimuth),
                    None if channel.dip is None else float(channel.dip),
                )


def _evaluate(response: Response, frequency_hz: Floats) -> Complexes:
    units = response.response_stages[0].input_units or ""
    if not units and response.instrument_sensitivity:
        units = response.instrument_sensitivity.input_units or ""
    if (unit := ground_unit(units)) is None:
        raise InputError(f"the response's input is {units!r}, not ground motion.")
    # ObsPy knows only some spellings, so it is given m/s, which it leaves as it is.
    plain, first = copy.copy(response), copy.copy(response.response_stages[0])
    first.input_units = "M/S"
    plain.response_stages = [first, *response.response_stages[1:]]
    try:
        with warnings.catch_warnings(action="ignore"):
            counts_per_unit = plain.get_evalresp_response_for_frequencies(
                frequency_hz, output="VEL", hide_sensitivity_mismatch_warning=True
            )
    except Exception as error:  # evalresp's failures arrive as many kinds
        raise InputError(f"the response cannot be evaluated ({one_line(error)}).") from None
    return counts_per_unit * unit.per_velocity(frequency_hz)


def _rational(
    zeros: Complexes, poles: Complexes, gain: float, unit: GroundUnit, frequency_hz: Floats
) -> Complexes:
    """SAC's poles and zeros turn `unit`, which is metres unless they say otherwise, into counts."""
    laplace = 2j * np.pi * frequency_hz[:, None]
    counts_per_unit = gain * np.prod(laplace - zeros, 1) / np.prod(laplace - poles, 1)
    return counts_per_unit * unit.per_velocity(frequency_hz)


def _poles_and_zeros(path: Path, lines: Iterable[Line]) -> Iterator[Channel]:
    """Blocks of comments, ZEROS, POLES and CONSTANT. Roots that are not listed are at 0."""
    notes: dict[str, Line] = {}
    roots: dict[str, list[complex]] = {}
    counts: dict[str, int] = {}
    gain, section = None, ""
    for line in lines:
        keyword = line.text.split()[0].upper()
        starts_block = keyword.startswith("*") or keyword in counts
        if starts_block and gain is not None:
            yield _paz_channel(path, notes, roots, counts, gain)
            notes, roots, counts, gain = {}, {}, {}, None
        if keyword.startswith("*"):
            key, _, value = line.text.strip("* \t").partition(":")
            key = "SEED DIP" if re.match(r"DIP\s*\(SEED", key.upper()) else key.split("(")[0]
            if value.strip().upper() not in ("NONE", "N/A", "UNKNOWN"):
                notes[key.strip().upper()] = Line(path, line.number, value.strip())
        elif keyword in ("ZEROS", "POLES", "CONSTANT"):
            number = line.parse(" ".join(line.text.split()[1:2]), keyword)
            if keyword == "CONSTANT":
                gain = number
            elif not 0 <= number <= 100:
                raise line.error(f"{keyword} must be a count from 0 to 100. Correct it.")
            else:
                section, counts[keyword], roots[keyword] = keyword, int(number), []
        elif section in roots and len(roots[section]) < counts[section]:
            roots[section].append(complex(*line.numbers("real part", "imaginary part")))
        else:
            raise line.error("expected ZEROS, POLES or CONSTANT. Check the counts above.")
    if gain is not None:
        yield _paz_channel(path, notes, roots, counts, gain)
    elif counts:
        raise file_error(path, None, "it ends before CONSTANT. Restore the rest.")


def _paz_channel(
    path: Path,
    notes: dict[str, Line],
    roots: dict[str, list[complex]],
    counts: dict[str, int],
    gain: float,
) -> Channel:
    def number(key: str) -> float | None:
        return notes[key].parse(notes[key].text, key) if key in notes and notes[key].text else None

    def time(key: str) -> obspy.UTCDateTime | None:
        try:
            return obspy.UTCDateTime(notes[key].text) if key in notes and notes[key].text else None
        except (TypeError, ValueError):
            raise notes[key].error(
                f"{key} is not a date. Write it as 2010-01-31T00:00:00."
            ) from None

    named = re.search(
        r"PZs?[_.]([^_.]*)[_.]([^_.]+)[_.](\w{3})(?:[_.]([^_.]{2})\b|_(\w\w)_)?", path.name
    )
    if "STATION" in notes and "CHANNEL" in notes:
        keys = ("NETWORK", "STATION", "LOCATION", "CHANNEL")
        codes = [notes[key].text if key in notes else "" for key in keys]
    elif dotted := re.search(r"(\w{1,2})\.(\w+)\.([\w-]{0,2})\.([A-Z]{2}[A-Z\d])\b", path.name):
        codes = list(dotted.groups())
    elif named:
        codes = [named[1], named[2], named[4] or named[5] or "", named[3]]
    else:
        raise file_error(path, None, "it names no channel. Call it SAC_PZs_NET_STA_CHA_LOC.")
    codes[2] = codes[2].strip("-_")
    stated = notes["INPUT UNIT"].text if "INPUT UNIT" in notes else ""
    if (unit := ground_unit(stated or "m")) is None:
        raise notes["INPUT UNIT"].error(f"{stated} is no unit of ground motion. Correct it.")
    zeros, poles = (
        np.array(roots.get(key, []) + [0j] * (counts.get(key, 0) - len(roots.get(key, []))))
        for key in ("ZEROS", "POLES")
    )
    latitude, longitude = number("LATITUDE"), number("LONGITUDE")
    position = None if latitude is None or longitude is None else (latitude, longitude)
    dip = number("SEED DIP") if "SEED DIP" in notes else _certain_dip_deg(number("DIP"), codes[3])
    named_start, named_end, *_ = *_dates_in_name(path), None, None
    start, end = time("START") or named_start, time("END") or named_end
    response = partial(_rational, zeros, poles, gain, unit)
    return Channel(".".join(codes), response, start, end, position, number("AZIMUTH"), dip)


def _certain_dip_deg(stated_deg: float | None, code: str) -> float | None:
    """A plain DIP counts from the horizontal in some files and from straight up in others."""
    if stated_deg is None:
        return None
    certain = {-90.0: -90.0, 180.0: 90.0} | ({0.0: -90.0, 90.0: 90.0} if code[-1:] == "Z" else {})
    return certain.get(stated_deg)


def _dates_in_name(path: Path) -> Iterator[obspy.UTCDateTime]:
    """rdseed ends a file's name with the start and end of its epoch, as 2010.031.00.00.00.0000."""
    for year, day, clock in _DATE_IN_NAME.findall(path.name):
        hours, minutes, seconds = map(int, clock.split(".")[1:] or "000")
        within_s = ((int(day) - 1) * 24 + hours) * 3600 + minutes * 60 + seconds
        yield obspy.UTCDateTime(min(max(int(year), 1), 9000), 1, 1) + within_s
