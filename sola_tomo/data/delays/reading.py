"""Reading a table of any layout as delays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.data.conversions import StationsLike, as_stations
from sola_tomo.data.delays.checks import (
    SMALLEST_ERROR_SHARE,
    doubt_errors,
    mark_unreadable,
    refuse_contradiction,
)
from sola_tomo.data.delays.contradictions import finite_median
from sola_tomo.data.delays.cures import Naming
from sola_tomo.data.delays.names import OPTIONAL_NUMBERS, TEXT, Column, name_columns
from sola_tomo.data.delays.paths import travelled_km
from sola_tomo.data.delays.rows import read_rows
from sola_tomo.data.delays.table import COLUMNS, GROUP_STATUS, reject
from sola_tomo.data.table_settings import TableFacts, checked_facts
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath

_LARGEST_RELATIVE_ERROR = 0.05
_SAME_REFERENCE = 0.005  # programs' distances differ by up to this share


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
    stations: StationsLike | None = None,
    with_group: bool = False,
) -> pd.DataFrame:
    """Read a table of delays, travel times or velocities.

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
    stations : str, path, list of Station or obspy.Inventory, optional
        The places of the stations, if the table gives only their names. A file may be any list
        that `read_stations` reads.
    with_group : bool
        Where a row has both a phase and a group velocity, read the latter too, as a study does.

    Returns
    -------
    pandas.DataFrame
        One row for each path and period: `event`, `station`, `src_lat`, `src_lon`, `rec_lat` and
        `rec_lon` in geographic degrees, `wave`, `overtone`, `period_s`, `c_ref_km_s`, `delay_s`
        (positive when late), `sigma_s` (NaN if there are no errors), `crust_s`, `ellipticity_s`
        and `status`. A time or a velocity becomes a delay of 0 s against that very velocity.
        The status is "ok" unless the file gives another. It is "unreadable" for a row that cannot
        be used, which is also reported by its line, and "group_velocity" for a group velocity.
        A table that has those also gets the column `kind`, which is "phase" or "group". A study
        accepts them, and its own table gives them the status "ok".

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
    places = None if stations is None else as_stations(stations)
    table, naming, has_both = read_rows(path, given, places, "phase" * with_group)
    table = _checked(table, naming, given)
    if with_group and has_both:
        group = _checked(*read_rows(path, given, places, "group")[:2], given)
        table = pd.concat([table.assign(kind="phase"), group], ignore_index=True)
    return table


def _checked(table: pd.DataFrame, naming: Naming, given: TableFacts) -> pd.DataFrame:
    path = naming.path
    with np.errstate(all="ignore"):
        time_s = _as_delays(path, table)
        if table["sigma_s"].isna().all() and given.sigma_s:
            table["sigma_s"] = given.sigma_s
        elif given.sigma_s:
            log.warning("%s states its own errors, so the setting sigma_s is not used.", path)
        is_new = table["crust_s"].isna().all()  # otherwise it is a study's, which has been checked
        if is_new:
            has_unit = Column("velocity_change") not in name_columns(given.columns, 2)
            refuse_contradiction(naming, table, trust_changes=bool(given.columns) and has_unit)
        mark_unreadable(naming, table, time_s)
        if is_new:
            doubt_errors(naming, table, time_s)
    if (group := table["group"].to_numpy(dtype=bool)).any():
        table["kind"] = np.where(group, "group", "phase").astype(object)
        reject(table, group & is_new, GROUP_STATUS)
    optional = [name for name in ("kind", *TEXT, *OPTIONAL_NUMBERS) if name in table]
    return table[list(dict.fromkeys(COLUMNS + optional))]


def _as_delays(path: FilePath, table: pd.DataFrame) -> Floats:
    """Fill in `COLUMNS` from whatever the file measures. Returns the reference's travel times."""
    distance_km = travelled_km(table)
    if "velocity" in table or "time" in table:
        velocity = table["velocity"] if "velocity" in table else distance_km / table["time"]
        table["c_ref_km_s"], table["delay_s"] = velocity, 0.0
    elif "reference_time" in table:
        _believe_reference_times(path, table, distance_km / table["reference_time"])
    velocity = table["c_ref_km_s"].to_numpy()
    time_s = distance_km / velocity
    if "velocity_change" in table:
        table["delay_s"] = time_s * (1 / (1 + table["velocity_change"]) - 1)
    if "sigma" in table:
        typical = finite_median(table["sigma"])
        is_small = finite_median(table["sigma"] / time_s) < SMALLEST_ERROR_SHARE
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
        if (table[name] == 0).all():
            log.warning("%s: every error is 0, so the table is taken to state none.", path)
        else:
            table["sigma_s"] = table[name] * seconds[name]
    defaults = {"event": "", "station": "", "overtone": 0.0, "status": "ok"}
    for name in COLUMNS:
        if name not in table:
            table[name] = defaults.get(name, np.nan)
    whole = (table["overtone"] % 1 == 0) & (table["overtone"].abs() < 1e4)
    table["overtone"] = table["overtone"].where(whole, -1).astype(int)
    return time_s


def _believe_reference_times(path: FilePath, table: pd.DataFrame, own_km_s: pd.Series) -> None:
    """A row's own reference time beats a velocity that the head gives for another period."""
    stated_km_s = table.get("c_ref_km_s", own_km_s)
    differs = (own_km_s / stated_km_s - 1).abs() > _SAME_REFERENCE
    differs &= np.isfinite(own_km_s) & (own_km_s > 0) & (table.get("status", "ok") == "ok")
    if differs.any():
        log.warning(
            "%s: the reference times of %d rows, such as line %d, are not those of the stated "
            "reference velocity. The times are used.",
            *(path, differs.sum(), table["line"][differs].iloc[0]),
        )
    table["c_ref_km_s"] = stated_km_s.mask(differs, own_km_s)
