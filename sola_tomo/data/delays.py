"""Tables of phase delays: their columns and statuses, and reading them from any layout."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sola_tomo.arguments import public
from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.data.delay_files import read_rows
from sola_tomo.data.delay_layouts import how_to_set
from sola_tomo.data.delay_names import MECHANISM as MECHANISM
from sola_tomo.data.delay_names import OPTIONAL_NUMBERS, TEXT
from sola_tomo.data.delay_names import PLACES as PLACES
from sola_tomo.data.table_settings import WAVES, checked_facts
from sola_tomo.errors import InputError, file_error
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad, unit_vectors
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath

COLUMNS = [
    *("event", "station", *PLACES, "wave", "overtone", "period_s", "c_ref_km_s"),
    *("delay_s", "sigma_s", "crust_s", "ellipticity_s", "status"),
]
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
GROUP_STATUS = "group_velocity"  # of rows that only ray tomography can use
PLACEHOLDER_SIGMA_S = 1.0  # of rows without errors, where the study learns its errors

_LARGEST_DELAY_SHARE = 0.5  # of the travel time
_FASTEST_FUNDAMENTAL_KM_S = 10.0
# No phase velocity is known to this share, so a smaller error is not in seconds.
_SMALLEST_ERROR_SHARE = 1e-4
_LARGEST_RELATIVE_ERROR = 0.05
_FEWEST_FOR_SCATTER = 100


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


@public
def read_delays(
    path: FilePath,
    *,
    columns: Sequence[str] = (),
    wave: str | None = None,
    overtone: int | None = None,
    period_s: float | Sequence[float] = (),
    c_ref_km_s: float | Sequence[float] = (),
    sigma_s: float | None = None,
    major_fraction: float | None = None,
) -> pd.DataFrame:
    """Read a table of phase delays, phase times or phase velocities.

    Columns go by their names, in a header or a comment. The Harvard and Utrecht layout,
    DSurfTomo's and seislib's are read as they are distributed. The keywords say what a file does
    not; docs/formats.md lists the names and units.

    Parameters
    ----------
    path : str or path
        A text file, which may be gzipped.
    columns : sequence of str
        A name for each column, in place of the file's own. "skip" leaves a column out.
    wave : str, optional
        "rayleigh" or "love".
    overtone : int, optional
        0, the default, is the fundamental mode.
    period_s : float or sequence of float
        The period in s. Several are those of a row's successive columns, or DSurfTomo's list.
    c_ref_km_s : float or sequence of float
        The phase velocity in km/s to which the delays are relative, one for each period.
    sigma_s : float, optional
        The error in s of every row, if the file states none.
    major_fraction : float, optional
        1 if the waves took the major arc; 0, the default, for the minor arc.

    Returns
    -------
    pandas.DataFrame
        One row for each path and period: `event`, `station`, `src_lat`, `src_lon`, `rec_lat` and
        `rec_lon` in geographic degrees, `wave`, `overtone`, `period_s`, `c_ref_km_s`, `delay_s`
        (positive when late), `sigma_s` (NaN if there are no errors), `crust_s`, `ellipticity_s`
        and `status`. A time or a velocity becomes a delay of 0 s against that very velocity.
        The status is "ok" unless the file gives another. It is "unreadable" for a row that cannot
        be used, which is also reported by its line, and "group_velocity" for a group velocity.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sola_tomo as st
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pairs.txt")
    ...     _ = path.write_text("lon1 lat1 lon2 lat2 period velocity_m_s\\n10 45 12 46 20 3400")
    ...     table = st.read_delays(path, wave="rayleigh")
    >>> table.loc[0, ["src_lat", "period_s", "c_ref_km_s"]].astype(float).tolist()
    [45.0, 20.0, 3.4]
    """
    given = checked_facts(
        columns=columns,
        wave=wave,
        overtone=overtone,
        period_s=period_s,
        c_ref_km_s=c_ref_km_s,
        sigma_s=sigma_s,
        major_fraction=major_fraction,
    )
    table = read_rows(path, given)
    with np.errstate(all="ignore"):
        time_s = _as_delays(path, table)
        if table["sigma_s"].isna().all() and given.sigma_s:
            table["sigma_s"] = given.sigma_s
        elif given.sigma_s:
            log.warning("%s states its own errors, so the setting sigma_s is not used.", path)
        _mark_unreadable(path, table, time_s)
        if table["crust_s"].isna().all():  # otherwise it is a study's, which has been checked
            _check_sizes(path, table, time_s)
    reject(table, table["group"].to_numpy(dtype=bool), GROUP_STATUS)
    optional = [name for name in (*TEXT, *OPTIONAL_NUMBERS) if name in table]
    return table[list(dict.fromkeys(COLUMNS + optional))]


def _as_delays(path: FilePath, table: pd.DataFrame) -> Floats:
    """Fill in `COLUMNS` from whatever the file measures. Returns the reference's travel times."""
    distance_km = travelled_km(table)
    if "velocity" in table or "time" in table:
        velocity = table["velocity"] if "velocity" in table else distance_km / table["time"]
        table["c_ref_km_s"], table["delay_s"] = velocity, 0.0
    velocity = table["c_ref_km_s"].to_numpy()
    time_s = distance_km / velocity
    if "velocity_change" in table:
        table["delay_s"] = time_s * (1 / (1 + table["velocity_change"]) - 1)
    if "sigma" in table:
        typical = _median(table["sigma"])
        is_small = _median(table["sigma"] / time_s) < _SMALLEST_ERROR_SHARE
        if is_small and 0 < typical < _LARGEST_RELATIVE_ERROR:
            log.info(
                "%s: errors near %.2g are too small for seconds, and are taken as shares of the "
                "travel time.",
                path,
                typical,
            )
            table["sigma_share"] = table.pop("sigma")
    seconds = {
        "sigma": 1,
        "sigma_time": 1,
        "sigma_share": time_s,
        "sigma_velocity": time_s / velocity,
    }
    for name in seconds.keys() & set(table):
        table["sigma_s"] = table[name] * seconds[name]
    defaults = {"event": "", "station": "", "overtone": 0.0, "status": "ok"}
    for name in COLUMNS:
        if name not in table:
            table[name] = defaults.get(name, np.nan)
    whole = (table["overtone"] % 1 == 0) & (table["overtone"].abs() < 1e4)
    table["overtone"] = table["overtone"].where(whole, -1).astype(int)
    return time_s


def _median(values: ArrayLike) -> float:
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    return float(np.median(numbers)) if numbers.size else np.nan


def _mark_unreadable(path: FilePath, table: pd.DataFrame, time_s: Floats) -> None:
    """A file is refused if most of its rows lack something essential."""
    places, share = table[PLACES].to_numpy(dtype=float), major_fraction(table)
    has_errors = table["sigma_s"].notna().any() or table["damaged"].str.contains("sigma").any()
    rules = {
        "the line does not match the header's columns. Complete it.": ~table["ragged"],
        "a position is not a latitude and longitude in degrees. Correct it.": (
            np.abs(places) <= [90, 360, 90, 360]
        ).all(axis=1),
        "the wave must be rayleigh or love.": table["wave"].isin(WAVES.values()),
        "the overtone must be a whole number, 0 for the fundamental mode.": table["overtone"] >= 0,
        "the period must be a positive number of seconds.": table["period_s"] > 0,
        "the velocity must be a number in km/s.": table["c_ref_km_s"].between(0.01, 100),
        "the delay is not a number. Write one, or give the row a status.": np.isfinite(
            table["delay_s"]
        ),
        "the delay makes the travel time negative.": ~((time_s > 0) & (table["delay_s"] < -time_s)),
        "sigma_s must be a positive number.": (table["sigma_s"] > 0) | (not has_errors),
        "major_fraction must lie between 0 and 1.": (share >= 0) & (share <= 1),
    }
    broken = np.array([~np.asarray(holds, dtype=bool) for holds in rules.values()])
    accepted = (table["status"] == "ok").to_numpy()
    unusable = broken.any(axis=0) & accepted
    bad = unusable | (accepted & (table["damaged"] != "").to_numpy())
    if not bad.any():
        return
    is_refused = unusable.sum() > accepted.sum() / 2
    first = int(np.argmax(unusable if is_refused else bad))
    problem = f"the cell of {table['damaged'].iloc[first]} cannot be read. Correct or empty it."
    if unusable[first]:
        problem = list(rules)[broken[:, first].argmax()]
    if is_refused:
        raise _refusal(path, table, first, problem)
    error = file_error(path, int(table["line"].iloc[first]), problem)
    log.warning("%s %d such rows are marked unreadable.", error, bad.sum())
    table.loc[bad, "status"] = "unreadable"
    table.loc[bad, "detail"] = [f"{Path(path).name}, line {line}" for line in table["line"][bad]]


def _check_sizes(path: FilePath, table: pd.DataFrame, time_s: Floats) -> None:
    """Refuse, or warn of, a table whose typical row cannot be right."""
    accepted = (table["status"] == "ok").to_numpy()
    first = int(np.argmax(accepted))
    delay_s, sigma_s = (table[name].to_numpy()[accepted] for name in ("delay_s", "sigma_s"))
    share = _median(np.abs(delay_s) / time_s[accepted])
    if share > _LARGEST_DELAY_SHARE:
        cause = "whole travel times" if abs(share - 1) < 0.3 else "in another unit, or other data"
        problem = f"the delays are typically {100 * share:.0f} % of the travel time."
        raise _refusal(path, table, first, f"{problem} They may be {cause}.")
    velocity = _median(table["c_ref_km_s"][accepted & (table["overtone"] == 0)])
    if velocity > _FASTEST_FUNDAMENTAL_KM_S:
        problem = f"no fundamental mode is as fast as these, at {velocity:.3g} km/s."
        cause = "They may be overtones, the times may be delays, or columns may be swapped."
        raise _refusal(path, table, first, f"{problem} {cause}")
    error_s, size_s = _median(sigma_s), _median(np.abs(delay_s))
    if (
        _median(sigma_s / time_s[accepted]) < _SMALLEST_ERROR_SHARE
        and not 0 < size_s < 100 * error_s
    ):
        log.warning(
            "%s: errors near %.2g s are too small to be right. If they are relative or in another "
            "unit, name their column sigma_relative, sigma_percent or sigma_km_s, %s",
            path,
            error_s,
            how_to_set(path, "columns: [..., sigma_relative]"),
        )
    elif _median(sigma_s / time_s[accepted]) > _LARGEST_DELAY_SHARE:
        log.warning(
            "%s: errors near %.3g s are about as large as the travel times. If they are in another "
            "unit, name their column sigma_m_s, sigma_percent or sigma_s, %s",
            path,
            error_s,
            how_to_set(path, "columns: [..., sigma_m_s]"),
        )
    elif len(delay_s) >= _FEWEST_FOR_SCATTER and 0 < 3 * size_s < error_s:
        log.warning(
            "%s: errors near %.3g s are far larger than the delays, near %.2g s. If that column "
            "holds weights, leave it out, %s",
            path,
            error_s,
            size_s,
            how_to_set(path, "columns: [..., skip]"),
        )


def describe_row(row: pd.Series) -> str:
    """What a row was taken to say."""
    names = (*PLACES, "overtone", "period_s", "c_ref_km_s", "delay_s", "sigma_s")
    return ", ".join([f"wave = {row['wave']}", *(f"{name} = {row[name]:g}" for name in names)])


def _refusal(path: FilePath, table: pd.DataFrame, row: int, problem: str) -> InputError:
    return file_error(
        path,
        int(table["line"].iloc[row]),
        f"{problem} The row was understood as {describe_row(table.iloc[row])}. "
        f"If that is wrong, name the columns and their units, {how_to_set(path)}",
    )


def change_reference(table: pd.DataFrame, velocity_km_s: Floats) -> None:
    """Make the delays relative to other phase velocities, one for each row."""
    table["delay_s"] += travelled_km(table) * (1 / table["c_ref_km_s"] - 1 / velocity_km_s)
    table["c_ref_km_s"] = velocity_km_s
