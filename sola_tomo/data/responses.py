"""What is known about each channel: place, orientation and response, from any of its files."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import obspy
from obspy.core.inventory import Response

from sola_tomo.arrays import Complexes, Floats
from sola_tomo.data.stations import parse_stationxml
from sola_tomo.errors import InputError, file_error, one_line
from sola_tomo.text.files import Line, read_text, split_lines

_GROUND_MOTION = re.compile(r"[NCM]?M(/\(?S(EC)?(\*\*2|/S(EC)?)?\)?)?", re.IGNORECASE)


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

    def covers(self, time: obspy.UTCDateTime) -> bool:
        return (self.start is None or self.start <= time) and (self.end is None or time < self.end)


def read_channels(path: Path) -> tuple[Channel, ...]:
    """The channels of a StationXML, RESP or SAC poles-and-zeros file."""
    status = path.stat()
    return _read_channels(path.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=1024)
def _read_channels(path: Path, *_identity: int) -> tuple[Channel, ...]:
    """Cached, since every event of a study asks for the same stations."""
    text = read_text(path, names_matter=False)
    if text.lstrip().startswith("<"):
        return tuple(channels_of(parse_stationxml(path, text)))
    if not text.strip():
        raise file_error(path, None, "the file is empty. Fetch it again.")
    if "B050F03" not in text:
        return tuple(_poles_and_zeros(path, split_lines(path, text)))
    try:
        inventory = obspy.read_inventory(io.BytesIO(text.encode()), format="RESP")
    except Exception as error:  # ObsPy has no exception of its own for a bad file
        raise file_error(path, None, f"not RESP ({one_line(error)}). Fetch it again.") from None
    # RESP holds no place or orientation; ObsPy fills in zeros.
    return tuple(Channel(c.seed_id, c.response, c.start, c.end) for c in channels_of(inventory))


def channels_of(inventory: obspy.Inventory) -> Iterator[Channel]:
    for network in inventory:
        for site in network:
            for channel in site:
                stages = channel.response.response_stages if channel.response else []
                yield Channel(
                    f"{network.code}.{site.code}.{channel.location_code}.{channel.code}",
                    partial(_evaluate, channel.response) if stages else None,
                    channel.start_date,
                    channel.end_date,
                    (float(channel.latitude), float(channel.longitude)),
                    None if channel.azimuth is None else float(channel.azimuth),
                    None if channel.dip is None else float(channel.dip),
                )


def _evaluate(response: Response, frequency_hz: Floats) -> Complexes:
    units = response.response_stages[0].input_units or ""
    if not units and response.instrument_sensitivity:
        units = response.instrument_sensitivity.input_units or ""
    if not _GROUND_MOTION.fullmatch(units):
        raise InputError(f"the response's input is {units!r}, not ground motion.")
    try:
        return response.get_evalresp_response_for_frequencies(
            frequency_hz, output="VEL", hide_sensitivity_mismatch_warning=True
        )
    except Exception as error:  # evalresp's failures arrive as many kinds
        raise InputError(f"the response cannot be evaluated ({one_line(error)}).") from None


def _rational(zeros: Complexes, poles: Complexes, gain: float, frequency_hz: Floats) -> Complexes:
    """SAC's poles and zeros turn metres into counts."""
    laplace = 2j * np.pi * frequency_hz[:, None]
    return gain * np.prod(laplace - zeros, 1) / np.prod(laplace - poles, 1) / laplace[:, 0]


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
            notes[key.split("(")[0].strip().upper()] = Line(path, line.number, value.strip())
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
    if "INPUT UNIT" in notes and notes["INPUT UNIT"].text.upper() not in ("M", "NM"):
        raise notes["INPUT UNIT"].error("the input unit must be M or NM. Convert to displacement.")
    if "INPUT UNIT" in notes and notes["INPUT UNIT"].text.upper() == "NM":
        gain *= 1e9
    zeros, poles = (
        np.array(roots.get(key, []) + [0j] * (counts.get(key, 0) - len(roots.get(key, []))))
        for key in ("ZEROS", "POLES")
    )
    latitude, longitude = number("LATITUDE"), number("LONGITUDE")
    position = None if latitude is None or longitude is None else (latitude, longitude)
    # DIP is from the horizontal in some of these files and from the vertical in others.
    azimuth = None if codes[3].endswith("Z") else number("AZIMUTH")
    response = partial(_rational, zeros, poles, gain)
    return Channel(".".join(codes), response, time("START"), time("END"), position, azimuth)
