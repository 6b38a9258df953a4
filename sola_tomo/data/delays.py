"""Tables of phase delays: ours, and the published layouts that docs/formats.md describes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.data.events import TENSOR_ELEMENTS
from sola_tomo.errors import file_error
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad, unit_vectors
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, Line, read_text
from sola_tomo.text.tables import read_table

PLACES = ["src_lat", "src_lon", "rec_lat", "rec_lon"]
COLUMNS = [
    *("event", "station", *PLACES, "wave", "overtone", "period_s", "c_ref_km_s"),
    *("delay_s", "sigma_s", "crust_s", "ellipticity_s", "status"),
]
MECHANISM = ["src_depth_km", *(f"{element}_nm" for element in TENSOR_ELEMENTS)]
REASONS = {
    "ok": "accepted",
    "unreadable": "a file or a line could not be read",
    "bad_source": "the source file is missing or damaged",
    "no_records": "the event has no records",
    "no_coordinates": "nothing gives the station's place",
    "no_response": "no usable instrument response for that time",
    "doubtful_metadata": "the metadata contradict each other or the record",
    "missing_component": "no vertical, or not both horizontals",
    "bad_orientation": "unknown or impossible orientation",
    "sampling": "sampled too slowly",
    "dead": "the record is constant",
    "clipped": "the record is clipped while the surface waves pass",
    "distance": "too near the source or its antipode",
    "source_depth": "the source is deeper than 750 km",
    "cut_off": "the window runs off the record",
    "gap": "the window holds a gap",
    "nodal": "the source radiates little toward the station",
    "major_arc": "the major-arc wave is in the window",
    "other_event": "another earthquake's wave is in the window",
    "overtones": "overtones are too strong in the window",
    "low_snr": "too little signal above the noise before P",
    "amplitude": "far larger or smaller than the synthetic",
    "low_coherence": "unlike the synthetic",
    "polarity": "fits far better when reversed",
    "cycle_uncertain": "the number of whole cycles is in doubt",
    "outside_grid": "too much of the path is outside the grid",
    "outlier": "far from a smooth map through the other delays",
}
_TEXT = ("event", "station", "wave", "status", "detail", "channel", "table")
_OPTIONAL_NUMBERS = (
    *("major_fraction", "crust_cycles", "trapped_km", "dlna", "coherence", "snr"),
    *("window_start_s", "window_length_s", "time_bandwidth", "tapers", *MECHANISM),
)
_WAVES = {"r": "rayleigh", "rayleigh": "rayleigh", "l": "love", "love": "love"}
_HEADER = re.compile(r"\s*#[\s;]*(wave|mode|period_s|c_ref_km_s)[\s;]+(.*)", re.IGNORECASE)


def path_ends(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """Unit vectors of the sources and the receivers."""
    places = table[PLACES].to_numpy(dtype=float).T
    return unit_vectors(places[0], places[1]), unit_vectors(places[2], places[3])


def major_fraction(table: pd.DataFrame) -> Floats:
    """The major arc's share in each row; the rest is the minor arc's."""
    if "major_fraction" not in table:
        return np.zeros(len(table))
    return table["major_fraction"].fillna(0).to_numpy(dtype=float)


def travelled_km(table: pd.DataFrame) -> Floats:
    minor_rad, share = distance_rad(*path_ends(table)), major_fraction(table)
    return EARTH_RADIUS_KM * (minor_rad + share * (2 * np.pi - 2 * minor_rad))


def distinct_paths(table: pd.DataFrame) -> tuple[pd.DataFrame, Integers]:
    """One row for each path of a table, and which of them each row of the table has."""
    paths = table[PLACES].assign(major_fraction=major_fraction(table))
    path_of = paths.groupby(list(paths), sort=False).ngroup().to_numpy()
    return paths.iloc[np.unique(path_of, return_index=True)[1]], path_of


def corrected_delay_s(table: pd.DataFrame) -> Floats:
    """What is left for the mantle."""
    return (table["delay_s"] - table["crust_s"] - table["ellipticity_s"]).to_numpy(dtype=float)


def reject(table: pd.DataFrame, rows: Booleans, status: str) -> None:
    """Give `status` to those of the rows that are still accepted."""
    table.loc[rows & (table["status"] == "ok").to_numpy(), "status"] = status


def read_delays(path: FilePath) -> pd.DataFrame:
    """A delay table in any supported layout, with at least the columns `COLUMNS`.

    A row that cannot be used is kept with the status `unreadable`, and reported by its line.
    `sigma_s` is NaN where a file states no errors.
    """
    text = read_text(path)
    published = any(_HEADER.match(row) for row in text[:4000].split("\n"))
    table = _read_published(path, text) if published else _read_ours(path)
    if table.empty:
        raise file_error(path, None, "it holds no delays. Check the file.")
    problems = _problems(table, has_errors=not published or table["sigma_s"].notna().any())
    bad = (problems != "") & (table["status"] == "ok").to_numpy()
    if bad.any():
        first = int(np.argmax(bad))
        error = file_error(path, int(table["line"].iloc[first]), problems[first])
        if bad.sum() > (table["status"] == "ok").sum() / 2:
            raise error
        log.warning("%s %d such rows are marked unreadable.", error, bad.sum())
        table.loc[bad, "status"] = "unreadable"
        lines = table["line"][bad]
        table.loc[bad, "detail"] = [f"{Path(path).name}, line {line}" for line in lines]
    return table[COLUMNS + [name for name in table if name not in (*COLUMNS, "line", "ragged")]]


def _problems(table: pd.DataFrame, *, has_errors: bool) -> np.ndarray:
    """The first thing wrong with each row, or an empty string."""
    places, share = table[PLACES].to_numpy(dtype=float), major_fraction(table)
    rules = {
        "the line does not match the header's columns. Complete it.": ~table["ragged"],
        "a position is not a latitude and longitude in degrees. Correct it.": (
            np.abs(places) <= [90, 360, 90, 360]
        ).all(axis=1),
        "the wave must be rayleigh or love.": table["wave"].isin(_WAVES.values()),
        "the overtone must be a whole number, 0 for the fundamental mode.": table["overtone"] >= 0,
        "the period must be a positive number of seconds.": table["period_s"] > 0,
        "the velocity must be a number in km/s.": table["c_ref_km_s"].between(0.01, 100),
        "the delay is not a number. Write one, or give the row a status.": table["delay_s"].notna(),
        "sigma_s must be a positive number.": (table["sigma_s"] > 0) | (not has_errors),
        "major_fraction must lie between 0 and 1.": (share >= 0) & (share <= 1),
    }
    return np.select([~np.asarray(holds) for holds in rules.values()], list(rules), "")


def _read_ours(path: FilePath) -> pd.DataFrame:
    source = read_table(path, [*PLACES, "wave", "period_s", "c_ref_km_s", "delay_s", "sigma_s"])
    defaults = {"event": "", "station": "", "overtone": 0.0, "status": "ok"}
    table = pd.DataFrame({"line": source.lines, "ragged": source.ragged})
    for name in dict.fromkeys([*COLUMNS, *_TEXT, *_OPTIONAL_NUMBERS]):
        if name in source.cells:
            table[name] = source.text(name) if name in _TEXT else source.numbers(name)
        elif name in COLUMNS:
            table[name] = defaults.get(name, np.nan)
    table["wave"] = table["wave"].str.lower().replace(_WAVES)
    table["status"] = table["status"].str.lower().replace("", "ok")
    whole = (table["overtone"] % 1 == 0) & (table["overtone"].abs() < 1e4)
    table["overtone"] = table["overtone"].where(whole, -1).astype(int)
    return table


def _read_published(path: FilePath, text: str) -> pd.DataFrame:
    """Comment lines give wave, mode, and either periods and velocities or the column names."""
    header: dict[str, Line] = {}
    rows: list[str] = []
    comments, lines = "", []
    for number, row in enumerate(text.split("\n"), 1):
        if match := _HEADER.match(row):
            if rows:
                raise file_error(path, number, "a second header. Give each table its own file.")
            # No period or velocity has thousands, so a comma without points is a decimal one.
            words = match[2] if "." in match[2] else re.sub(r",(?=\d)", ".", match[2])
            header[match[1].lower()] = Line(path, number, words.strip()).without_semicolons()
        elif row.lstrip().startswith("#"):
            comments += row.lower()
        elif row.strip("; \t") and header:
            rows.append(row)
            lines.append(number)
    absolute = "phase_time_s" in comments or "phase_velocity_km_s" in comments
    for key in ("wave", "mode") if absolute else ("wave", "mode", "period_s", "c_ref_km_s"):
        if key not in header:
            raise file_error(path, 1, f"the header lacks a line '# {key} ...'. Add it.")
    if header["wave"].text.lower() not in _WAVES:
        raise header["wave"].error("the wave must be R or L.")
    (overtone,) = header["mode"].numbers("the mode")
    if overtone < 0 or overtone % 1:
        raise header["mode"].error("the mode must be a whole number, 0 for the fundamental.")
    if absolute:
        table = _absolute_rows(_numbers(rows, 6), timed="phase_time_s" in comments)
    else:
        table = _delay_rows(header, rows, mixed_arcs="major_fraction" in comments)
    table["line"] = np.resize(lines, len(table))
    table["ragged"] = table[PLACES].isna().all(axis=1)
    fixed = {"event": "", "station": "", "crust_s": np.nan, "ellipticity_s": np.nan, "status": "ok"}
    return table.assign(wave=_WAVES[header["wave"].text.lower()], overtone=int(overtone), **fixed)


def _numbers(rows: list[str], columns: int) -> Floats:
    """Rows of exactly so many numbers; any other row is all NaN."""
    values = np.full((len(rows), columns), np.nan)
    for index, row in enumerate(rows):
        words = row.split()
        try:
            if len(words) != columns or "," in row or ";" in row:
                words = row.replace(",", "." if ";" in row or "." not in row else " ").split()
                words = " ".join(words).replace(";", " ").split()
            if len(words) == columns:
                values[index] = [float(word.lower().replace("d", "e")) for word in words]
        except ValueError:
            continue
    return np.where(np.isfinite(values), values, np.nan)


def _delay_rows(header: dict[str, Line], rows: list[str], *, mixed_arcs: bool) -> pd.DataFrame:
    periods, velocities = (
        [line.parse(word, key) for word in line.text.split()]
        for key in ("period_s", "c_ref_km_s")
        for line in [header[key]]
    )
    count = len(periods)
    if len(velocities) != count or not count:
        raise header["c_ref_km_s"].error(f"give one velocity for each of the {count} periods.")
    values = _numbers(rows, 4 + 2 * count + mixed_arcs)
    table = pd.DataFrame(np.tile(values[:, :4], (count, 1)), columns=PLACES)
    table["period_s"] = np.repeat(periods, len(rows))
    table["c_ref_km_s"] = np.repeat(velocities, len(rows))
    table["delay_s"] = values[:, 4 : 4 + count].T.ravel()
    table["sigma_s"] = values[:, 4 + count : 4 + 2 * count].T.ravel()
    if mixed_arcs:
        table["major_fraction"] = np.tile(values[:, -1], count)
    return table


def _absolute_rows(values: Floats, *, timed: bool) -> pd.DataFrame:
    """A time or a velocity is no delay at all, against a reference of that very velocity."""
    table = pd.DataFrame(values[:, :5], columns=[*PLACES, "period_s"])
    with np.errstate(divide="ignore", invalid="ignore"):
        table["c_ref_km_s"] = travelled_km(table) / values[:, 5] if timed else values[:, 5]
    return table.assign(delay_s=0.0, sigma_s=np.nan)


def change_reference(table: pd.DataFrame, velocity_km_s: Floats) -> None:
    """Make the delays relative to other phase velocities, one for each row."""
    table["delay_s"] += travelled_km(table) * (1 / table["c_ref_km_s"] - 1 / velocity_km_s)
    table["c_ref_km_s"] = velocity_km_s
