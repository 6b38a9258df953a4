"""What the names of a delay table's columns mean, with the field's synonyms and units."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from sola_tomo.data.events import TENSOR_ELEMENTS
from sola_tomo.text.tables import plain_name, spellings

PLACES = ["src_lat", "src_lon", "rec_lat", "rec_lon"]
MECHANISM = ["src_depth_km", *(f"{element}_nm" for element in TENSOR_ELEMENTS)]
TEXT = (
    *("event", "station", "wave", "status", "detail", "channel"),
    *("table", "data_set", "corrected_for"),
)
# Text that says something of other columns, and is not kept. A label may be an orbit.
CLUES = ("kind", "orbit", "label", "pair", "src_network", "rec_network")
OPTIONAL_NUMBERS = (
    *("crust_s", "ellipticity_s", "major_fraction", "crust_cycles", "trapped_km", "dlna"),
    *("coherence", "snr", "window_start_s", "window_length_s", "time_bandwidth", "tapers"),
    *("cycle_probability", "source_s", "array_number"),
    *MECHANISM,
)
# What a row may measure, in the order in which they are preferred.
MEASURES = (
    "delay",
    "velocity_change",
    "phase_velocity",
    "phase_time",
    "group_velocity",
    "group_time",
)
SKIP = "skip"
# The cells of a column that tells the wave, or phase from group velocities.
KINDS = r"(?P<wave>r|l|rayleigh|love)?[ _]?(?:(?P<group>group|g|u)|phase|c)?(?:[ _]velocity)?"

_SYNONYMS = {
    "event": "evt ev eq evid evname kevnm event_id event_name earthquake cmtname source src",
    "station": "sta stat stn stnm kstnm station_name station_code receiver rec rcv "
    "stat_net_chan_loc",
    "pair": "station_pair sta_pair pair_name pair_id",
    "wave": "wave_type wavetype",
    "kind": "type velocity_type vel_type veltype measurement_type",
    "overtone": "mode branch n mode_number mode_no overtone_number overtone_no nmode",
    "major_fraction": "major_arc_fraction major_arc is_major is_major_arc",
    "orbit": "orbits orb iorb norb iorbit orbit_number orbit_no typeiorb arc arc_type wavetrain "
    "wave_train",
    "distance": "dist distkm distdeg gcarc path_length epicentral_distance",
    "reference_time": "refphase",
    "period": "per peri prd t periods",
    "frequency": "freq",
    "c_ref": "cref c0 c_0 v0 v_ref vref ref_vel refvel ref_velocity reference_velocity c_prem "
    "cprem prem_velocity reference_phase_velocity ref_phase_velocity c_reference",
    "delay": "dt delays phase_delay delay_time time_delay dtime delta_t residual time_residual "
    "travel_time_residual dt_dtazi dt_obs time_shift tshift travel_time_anomaly "
    "delobsphase",
    "velocity_change": "dc_c dc_c0 dlnc dc_over_c dv_v dv_v0",
    "phase_velocity": "c v vel velocity phase_vel phasevel phasevelocity phvel ph_vel phv pv cph "
    "pvel vphase v_phase c_phase c_obs cobs v_obs vobs phase_speed",
    "phase_time": "time tt ttime travel_time traveltime phase_travel_time "
    "phase_traveltime t_obs tobs",
    "group_velocity": "u ug vg gv grv gvel grvel gr_vel group_vel groupvel groupvelocity vgroup "
    "v_group u_obs group_speed group",
    "group_time": "group_travel_time group_traveltime tg",
    "sigma": "sigmas sig std sd stdev std_dev stddev stderr std_err std_error standard_deviation "
    "standard_error err error errors unc uncert uncertainty",
    "sigma_time": "delerrphase",
}
_MEANING = {word: name for name, words in _SYNONYMS.items() for word in (name, *words.split())}
_SECONDS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3}
_SPEEDS = {
    f"{length}{per}": factor
    for length, factor in (("km", 1.0), ("m", 1e-3))
    for per in ("_s", "s", "_sec", "_per_s", "_s_1", "_s1", "ps")
}
_SHARES = {"percent": 0.01, "pct": 0.01, "rel": 1.0, "relative": 1.0, "fraction": 1.0}
_UNITS = {
    **dict.fromkeys(("period", "delay", "phase_time", "group_time"), _SECONDS),
    **dict.fromkeys(("c_ref", "phase_velocity", "group_velocity"), _SPEEDS),
    "distance": dict.fromkeys(("km", "m", "deg", "degrees"), 1.0),  # the places tell the unit
    "frequency": {"hz": 1.0, "mhz": 1e-3},
    "velocity_change": _SHARES,
}
_ENDS = {
    "src": "src source ev evt event eq e ep epi epicenter epicentre 1 a sta1 st1 station1 s1 "
    "station_1 sta_1 from start",
    "rec": "rec rcv recv receiver r st sta stn station 2 b sta2 st2 station2 s2 station_2 sta_2 "
    "to end",
    "": "s",  # a source beside rlat, but a station beside elat
}
_END = {tag: end for end, tags in _ENDS.items() for tag in tags.split()} | {"": ""}
_PLACE = re.compile(r"(.*?)_?(latitude|longitude|lat|long|lon|lng|la|lo)_?(.*)")
_PERIOD = re.compile(
    r"(?P<before>\D*?)[_ @(\[]*((?<![a-z])t[ =_]*)?(?P<value>\d+([.,p]\d+)?)"
    r"([ _]?(?P<unit>s|sec))?[)\]]?(?P<after>([_ (\[]\D*)?)",
    re.IGNORECASE,
)

_NAMED_END = re.compile(
    r"(?:(?P<net>net|network)|st|stat?|stn|station|site|name|code|id)_?(?P<end>[12]|(?<=_)[ab])"
    r"(_name|_code|_id)?|(?P<role>source|src|receiver|rec)_(?:(?P<of>net|network)|sta|station|name)"
)

_NOT_FOR = {
    "lat": r"lon|colat|theta|east|^x(?![a-z]{2})",
    "lon": r"lat(?!ion)|north|^y(?![a-z]{2})",
    "delay": r"phi|vel|slow|period|(^|_)(rad|radians|cycles?|min|minutes|percent)(_|$)",
}


class Column(NamedTuple):
    """A quantity, and the `factor` to s, km/s or a fraction, which is None if no unit is named.

    The errors sigma_time, sigma_velocity and sigma_share say of what they are; sigma does not.
    """

    name: str
    factor: float | None = None


class PeriodName(NamedTuple):
    """A column's name without the period that it holds, and whether that had its unit."""

    stem: str
    period_s: float = 0.0
    has_unit: bool = False


@lru_cache(maxsize=4096)
def understand(word: str) -> Column | None:
    """The meaning of a name, whose words may be parted by any sign or by capitals."""
    for name in spellings(word):
        if name in (*TEXT, *OPTIONAL_NUMBERS):
            return Column(name)
        if column := _quantity(name) or _error(name) or _place(name) or _named_end(name):
            return column
    return None


def could_be_group(word: str) -> bool:
    """Whether a velocity or a time has a name that does not say "phase"."""
    return not re.search(r"ph|^c|^pv", plain_name(word))


def contradicts(word: str, meaning: str) -> bool:
    """Whether a name that is not understood is at least plainly not that of this quantity."""
    pattern = _NOT_FOR.get(meaning.removeprefix("src_").removeprefix("rec_"))
    return bool(pattern and re.search(pattern, plain_name(word)))


def is_known(word: str) -> bool:
    return understand(split_period(word).stem) is not None


def is_per_period(column: Column) -> bool:
    """Whether a table with a whole curve in each row has such a column for each period."""
    return column.name in MEASURES or "sigma" in column.name


def split_period(word: str) -> PeriodName:
    """The parts of a name such as c_20s, dt40 or T20. Other names are all stem."""
    if not understand(word) and (match := _PERIOD.fullmatch(word)):
        stem = f"{match['before']} {match['after']}".strip(" _-")
        column = understand(stem)
        if not stem or (column and is_per_period(column)):
            return PeriodName(stem, float(re.sub("[p,]", ".", match["value"])), bool(match["unit"]))
    return PeriodName(word)


def name_columns(words: Sequence[str], periods: int) -> list[Column | None]:
    """The meaning of each word of a header, for a table that has so many `periods` stated above it.

    With several periods, delay_40 and delay_80 are both delays.
    """
    columns = [
        understand(name.stem if periods > 1 or (periods and name.has_unit) else word)
        for word, name in zip(words, map(split_period, words), strict=True)
    ]
    names = [column.name if column else "" for column in columns]
    if names.count("station") == 2 and "event" not in names:
        columns[names.index("station")] = Column("event")
    for axis in ("lat", "lon"):
        free = [f"{end}_{axis}" for end in ("src", "rec") if f"{end}_{axis}" not in names]
        unclear = [place for place, name in enumerate(names) if name == f"_{axis}"]
        for place in unclear:
            columns[place] = Column(free.pop(0)) if free else None
    # T is the period, unless that is given already; then t is a time.
    for place, word in enumerate(words):
        if re.fullmatch(r"t(_s|_sec)?", plain_name(word)):
            others = {column.name for column in columns[:place] + columns[place + 1 :] if column}
            has_period = periods or others & {"period", "frequency"}
            if has_period and not others & set(MEASURES) and word[0] == "t":
                columns[place] = Column("phase_time", 1.0)
    return columns


def is_own_name(word: str) -> bool:
    """Whether this is the very name that our tables use, which beats a synonym beside it."""
    own = (*PLACES, *TEXT, *OPTIONAL_NUMBERS, "overtone", "period_s", "c_ref_km_s")
    return plain_name(word) in (*own, "delay_s", "sigma_s")


def _quantity(name: str) -> Column | None:
    if name in _MEANING:
        return Column(_MEANING[name])
    if name in ("f_hz", "f_mhz"):
        name = f"freq{name[1:]}"
    for stem, unit in _cuts(name):
        if unit in _UNITS.get(_MEANING.get(stem, ""), ()):
            return Column(_MEANING[stem], _UNITS[_MEANING[stem]][unit])
    return None


def _error(name: str) -> Column | None:
    """As in c_err, sigma_dt_s, std_km_s or relative_error."""
    for stem, unit in [(name, ""), *_cuts(name)]:
        parts = [(stem, ""), *_cuts(stem), *(cut[::-1] for cut in _cuts(stem))]
        for of in (other for word, other in parts if _MEANING.get(word) == "sigma"):
            subject = "phase_time" if of == "t" else _MEANING.get(of, "")
            if of and of not in _SHARES and subject not in MEASURES:
                continue
            if unit in _SHARES or (not unit and of in _SHARES):
                return Column("sigma_share", _SHARES[unit or of])
            units = _UNITS.get(subject)
            for kind, known in (("sigma_time", _SECONDS), ("sigma_velocity", _SPEEDS)):
                if (
                    unit in known and (units is known or unit not in _SECONDS or units is None)
                ) or (not unit and units is known):
                    return Column(f"group_{kind}" if "group" in subject else kind, known.get(unit))
            if not unit:
                return Column("sigma")
    return None


def _cuts(name: str) -> list[tuple[str, str]]:
    return [(name[:place], name[place + 1 :]) for place, sign in enumerate(name) if sign == "_"]


def _place(name: str) -> Column | None:
    """As in evla, lat1 or source_longitude. An end that is not clear is left blank."""
    match = _PLACE.fullmatch(re.sub(r"_(deg|degrees?)$", "", name))
    if not match:
        return None
    is_numbered_station = match[1] in ("s", "st", "sta", "stn", "station") and match[3].isdigit()
    tag = match[3] if is_numbered_station else "_".join(filter(None, match.group(1, 3)))
    if tag not in _END:
        return None
    return Column(f"{_END[tag]}_{'lat' if match[2].startswith('la') else 'lon'}")


def _named_end(name: str) -> Column | None:
    """As in sta1, station_b, net2 or source_name."""
    match = _NAMED_END.fullmatch(name)
    if not match:
        return None
    end = _END[match["end"] or match["role"]]
    if match["net"] or match["of"]:
        return Column(f"{end}_network")
    return Column("event" if end == "src" else "station")
