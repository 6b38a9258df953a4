"""Source files: ndk, CMTSOLUTION, QuakeML, ASDF, and the event files of MINEOS's green."""

import io
import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import obspy

from sola_tomo.arguments import public
from sola_tomo.data import asdf
from sola_tomo.data.events import NM_PER_DYNE_CM, TENSOR_ELEMENTS, Event, one_point_source
from sola_tomo.data.quakeml import event_from_obspy, source_names
from sola_tomo.errors import InputError, file_error, one_line
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, Line, read_text, split_lines, xml_bytes
from sola_tomo.text.numbers import split_words, to_number, with_decimal_point

_MAGNITUDE_PER_1E7 = 14 / 3
_CMT_KEYS = ("time shift", "half duration", "latitude", "longitude", "depth", *TENSOR_ELEMENTS)
_CMT_TIME = re.compile(r"(\d{4})[\s,/-]+(\d+)[\s,/-]+(\d+)[\s,T]+(\d+)[\s,:]+(\d+)[\s,:]+(\S+)")
_NDK_TIME = re.compile(r"(\d{4})/(\d+)/(\d+)\s+(\d+):(\d+):(\d+\.?\d*)")
_NDK_CENTROID = re.compile(r"^[ \t]*CENTROID:", re.MULTILINE | re.IGNORECASE)


@public
def read_events(path: FilePath) -> list[Event]:
    """All sources in a file.

    Parameters
    ----------
    path : str or path
        An ndk, CMTSOLUTION, QuakeML or ASDF file, or an event file of MINEOS's green. In a
        catalogue, a damaged entry is reported and costs only itself.

    Returns
    -------
    list of Event
        In the file's order, with moments in N m.

    Examples
    --------
    >>> import sola_tomo as st
    >>> from obspy.core.util import get_example_file
    >>> len(st.read_events(get_example_file("multiple_events.ndk")))
    6
    """
    events, errors = _parse_all(path, _text(path))
    _report_skipped(errors)
    return events


@public
def read_event(path: FilePath, name: str | None = None) -> Event:
    """One point source from a file.

    Parameters
    ----------
    path : str or path
        An ndk, CMTSOLUTION, QuakeML or ASDF file, or an event file of MINEOS's green.
    name : str, optional
        The source's name, in any letter case. It is needed if the file holds several.

    Returns
    -------
    Event
        With moments in N m. Several point sources under the one name are refused: `read_events`
        returns them all, and `synthesize` sums them.

    Examples
    --------
    >>> import sola_tomo as st
    >>> from obspy.core.util import get_example_file
    >>> st.read_event(get_example_file("multiple_events.ndk"), "C201303010329A").depth_km
    152.1
    """
    parts = read_point_sources(path, name)
    try:
        return one_point_source(parts)
    except InputError as error:
        raise file_error(path, None, str(error)) from None


def read_point_sources(path: FilePath, name: str | None = None) -> list[Event]:
    """All parts of the file's one earthquake, or of the one called `name`."""
    text = _text(path)
    if name is not None and _NDK_CENTROID.search(text):
        return [_find_in_ndk(path, text, str(name))]
    events, errors = _parse_all(path, text)
    parts = [e for e in events if name is None or e.name.lower() == str(name).lower()]
    if len(names := {part.name.lower() for part in parts}) > 1:
        raise file_error(path, None, f"it holds {len(names)} sources. Name the one you mean.")
    # A damaged part must not leave the rest to stand for the whole earthquake.
    wanted = re.escape(parts[0].name if parts else str(name))
    written = re.findall(rf"event[ \t;]+name\W*{wanted}[ \t;,]*$", text, re.I | re.M)
    if errors and len(written) > len(parts):
        raise errors[0]
    _report_skipped(errors)
    if not parts:
        raise file_error(path, None, f"it has no source called {name}. Check the name.")
    return parts


def _text(path: FilePath) -> str:
    return "" if asdf.is_asdf(path) else read_text(path, names_matter=False)


def _parse_all(path: FilePath, text: str) -> tuple[list[Event], list[InputError]]:
    events, errors = [], []
    for parse in _entries(path, text):
        try:
            events.append(parse())
        except InputError as error:
            errors.append(error)
    if not events:
        raise errors[0] if errors else file_error(path, None, "it holds no source. Check the file.")
    return events, errors


def _report_skipped(errors: list[InputError]) -> None:
    for failure in errors:
        log.warning("Skipped a source: %s", failure)


def cmtsolution_text(event: Event) -> str:
    """The event as a CMTSOLUTION file whose first line is the centroid too."""
    time = event.time.replace(microsecond=0)
    place = event.latitude_deg, event.longitude_deg, event.depth_km
    rows = [
        f" CMT {time.year:4d}{time.month:3d}{time.day:3d}{time.hour:3d}{time.minute:3d}"
        f"{time.second:6.2f}{place[0]:9.4f}{place[1]:10.4f}{place[2]:6.1f}"
        f"{event.magnitude:4.1f}{event.magnitude:4.1f} CENTROID",
        f"event name:     {' '.join(event.name.split())}",
    ]
    scalars = (event.time.microsecond / 1e6, event.half_duration_s, *place)
    rows += [f"{key + ':':15}{value:12.6f}" for key, value in zip(_CMT_KEYS, scalars, strict=False)]
    for key, value in zip(TENSOR_ELEMENTS, event.moment_tensor_nm, strict=True):
        rows.append(f"{key.capitalize()}:{value / NM_PER_DYNE_CM:19.6e}")
    return "\n".join(rows) + "\n"


def _entries(path: FilePath, text: str) -> Iterator[Callable[[], Event]]:
    """A parser for each source in the text, whose format is told by its content."""
    if asdf.is_asdf(path) or text.lstrip().startswith("<"):
        catalogue = _parse_quakeml(path, text) if text else asdf.read_catalogue(path)
        yield from (convert for _, convert in catalogue_entries(path, catalogue))
        return
    lines = [line for line in split_lines(path, text) if not line.text.lstrip().startswith("#")]
    if lines and ";" in lines[-1].text:  # in another line it may be part of a name
        lines = [line.without_semicolons() for line in lines]
    if _NDK_CENTROID.search(text):
        centroids = [i for i, line in enumerate(lines) if _NDK_CENTROID.match(line.text)]
        starts = {i for i, line in enumerate(lines) if _NDK_TIME.search(line.text)}
        for first in sorted(starts | {max(i - 2, 0) for i in centroids}):
            yield partial(_parse_ndk, lines[first : first + 5])
    elif re.search(r"^\s*(event[\s;]+name|mrr)\s*:", text, re.MULTILINE | re.IGNORECASE):
        names = [i for i, line in enumerate(lines) if _key(line) == "event name"] or [1]
        starts_in_order = [max(i - 1, 0) for i in names]
        for first, stop in zip(starts_in_order, [*starts_in_order[1:], len(lines)], strict=True):
            yield partial(_parse_cmtsolution, lines[first:stop])
    else:
        yield from (partial(_parse_green, line) for line in lines)


def _event(line: Line, name: str, time: datetime, *values: float, scale_nm: float) -> Event:
    """`values` are the time shift, half duration, latitude, longitude, depth and six elements."""
    shift_s, half_duration_s, latitude, longitude, depth_km, *tensor = values
    try:
        time += timedelta(seconds=shift_s)
        tensor_nm = tuple(scale_nm * value for value in tensor)
        return Event(name, time, latitude, longitude, depth_km, half_duration_s, tensor_nm)
    except (InputError, OverflowError) as error:
        raise line.error(f"source {name}: {error}") from None


def _time(line: Line, pattern: re.Pattern[str]) -> datetime:
    """Seconds are added last, since catalogues write 60 there."""
    match = pattern.search(line.text)
    try:
        if match:
            year, month, day, hour, minute = (int(field) for field in match.groups()[:5])
            seconds = line.parse(_seconds(match), "the seconds field")
            if seconds <= 61:
                return datetime(year, month, day, hour, minute) + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        pass
    raise line.error("expected a valid year, month, day, hour, minute and second. Correct them.")


def _seconds(time: re.Match[str]) -> str:
    """The last field of a time. A comma or a negative latitude can touch it."""
    word = time[6].split("-")[0].rstrip(",Z")
    # Fortran parts numbers with commas. One that follows the minutes shows that this line does.
    is_parted = time.string[time.end(5) : time.start(6)] == ","
    return word.split(",")[0] if is_parted or "." in word else with_decimal_point(word)


def _key(line: Line) -> str:
    key = " ".join(line.text.partition(":")[0].lower().split())
    return {"latorutm": "latitude", "longorutm": "longitude"}.get(key, key)


def _parse_cmtsolution(lines: list[Line]) -> Event:
    fields = {_key(line): line for line in lines[1:]}
    missing = [key for key in ("event name", *_CMT_KEYS) if key not in fields]
    if missing:
        raise lines[-1].error(f"the source ends without '{missing[0]}:'. Add that line.")
    values = [_cmt_value(fields[key], key) for key in _CMT_KEYS]
    if not (name := fields["event name"].text.partition(":")[2].strip(" \t,")):
        raise fields["event name"].error("the event has no name. Give it one.")
    time = _time(lines[0], _CMT_TIME)
    event = _event(lines[0], name, time, *values, scale_nm=NM_PER_DYNE_CM)
    _doubt_units(event, lines[0])
    return event


def _cmt_value(line: Line, key: str) -> float:
    """The number after the colon. As in Fortran, a comma or a comment may follow it."""
    word = re.split("[!#]", line.text.partition(":")[2])[0].rstrip(" \t,")
    return line.parse(with_decimal_point(word.removeprefix(",").strip()), key)


def _doubt_units(event: Event, first: Line) -> None:
    """The first line's magnitudes, mb and Ms, show moments that are in N m."""
    time = _CMT_TIME.search(first.text)
    after = split_words(first.text[time.start(6) :])[4:6] if time else []
    stated = max((value for value in map(to_number, after) if 0 < value < 10), default=0)
    if stated and abs(event.magnitude + _MAGNITUDE_PER_1E7 - stated) < 1:
        problem = f"it states magnitude {stated:g}, but its tensor has Mw {event.magnitude:.2f}."
        log.warning("%s Multiply N m by 1e7: the format is in dyne cm.", first.error(problem))


def _parse_ndk(lines: list[Line]) -> Event:
    if len(lines) < 4 or not _NDK_CENTROID.match(lines[2].text):
        raise lines[0].error("this entry lacks some of its five lines. Restore them.")
    duration = re.search(r"(?:TRI|BOX)HD:\s*(\S+)", lines[1].text, re.IGNORECASE)
    if not duration:
        raise lines[1].error("expected a half duration after TRIHD: or BOXHD:. Restore the line.")
    half_duration_s = lines[1].parse(duration[1], "the half duration")
    if duration[0][0] in "Bb":
        half_duration_s *= np.sqrt(2)  # the triangle with the boxcar's variance
    centroid = _ndk_numbers(lines[2], lines[2].text.partition(":")[2], (9, 4, 7, 5, 8, 5, 6, 5))
    exponent, *tensor = _ndk_numbers(lines[3], lines[3].text, (2, *(7, 6) * 6))
    if not 0 < exponent < 40:
        raise lines[3].error("the line must start with the exponent of the moments. Restore it.")
    values = centroid[0], half_duration_s, *centroid[2::2], *tensor[::2]
    name, time = lines[1].text.split()[0], _time(lines[0], _NDK_TIME)
    return _event(lines[0], name, time, *values, scale_nm=10**exponent * NM_PER_DYNE_CM)


def _ndk_numbers(line: Line, text: str, widths: tuple[int, ...]) -> list[float]:
    words = text.replace("-", " -").split()[: len(widths)]
    try:
        if len(words) == len(widths):
            return [line.parse(word, "each value") for word in words]
    except InputError:
        pass
    # Wide numbers run together, and only their columns part them.
    ends = np.cumsum(widths)
    return [line.parse(text[e - w : e], "each value") for e, w in zip(ends, widths, strict=True)]


def _find_in_ndk(path: FilePath, text: str, name: str) -> Event:
    """Parses only the entry asked for. The name may lack its first letter."""
    rows = text.split("\n")
    wanted = re.compile(rf"\s*[A-Z]?{re.escape(name)}\s", re.IGNORECASE)
    found = next((i for i, row in enumerate(rows) if wanted.match(row)), None)
    if found is None:
        raise file_error(
            path, None, f"it has no source called {name}. Check the name, or use a later catalogue."
        )
    nearby = [
        Line(path, i + 1, rows[i]) for i in range(max(found - 4, 0), min(found + 9, len(rows)))
    ]
    lines = [line for line in nearby if line.text.strip()]
    first = max(sum(line.number <= found for line in lines) - 1, 0)
    return _parse_ndk(lines[first : first + 5])


def _parse_green(line: Line) -> Event:
    """Name, year, day of year, time, place, dt, full duration, M0, elements and their scale."""
    name, *words = split_words(line.text) or [""]
    if len(words) < 18:
        raise line.error(
            "this is no source. Give an ndk, CMTSOLUTION, QuakeML or green event file."
        )
    year, day, hour, minute, second, *place, _, duration_s, _ = (
        line.parse(word, "each value") for word in words[:11]
    )
    *tensor, scale = (line.parse(word, "each moment") for word in words[11:18])
    if not (1 <= year <= 9999 and 1 <= day <= 366):
        raise line.error("expected a year and a day of the year after the name. Correct them.")
    # For MINEOS, the triangle starts at this time and "half duration" is its whole length.
    shift_s = (((day - 1) * 24 + hour) * 60 + minute) * 60 + second + duration_s / 2
    values = shift_s, duration_s / 2, *place, *tensor
    return _event(line, name, datetime(int(year), 1, 1), *values, scale_nm=scale * NM_PER_DYNE_CM)


def _parse_quakeml(path: FilePath, text: str) -> obspy.Catalog:
    try:
        return obspy.read_events(io.BytesIO(xml_bytes(text)), format="QUAKEML")
    except Exception as error:  # ObsPy has no exception of its own for a bad file
        raise file_error(path, None, f"not QuakeML ({one_line(error)}). Fetch it again.") from None


def catalogue_entries(
    path: FilePath, catalogue: obspy.Catalog
) -> Iterator[tuple[str, Callable[[], Event]]]:
    """The name of each event in a file's catalogue, and a converter whose errors name the file."""

    def convert(event: obspy.core.event.Event, name: str) -> Event:
        try:
            return event_from_obspy(event, name, path)
        except InputError as error:
            raise file_error(path, None, f"source {name}: {error}") from None

    for event, name in zip(catalogue, source_names(catalogue), strict=True):
        yield name, partial(convert, event, name)
