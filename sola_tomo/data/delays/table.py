"""The columns and statuses of a delay table, and the sums that its columns obey."""

from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.data.delays.names import PLACES
from sola_tomo.data.delays.paths import travelled_km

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
    "higher_orbit": "the wave went round the Earth once or more",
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
    "relative_only": "only its differences across an array are known",
    "left_out": "left out by the settings leave_out, events or stations",
    "outside_grid": "both ends, or too much of the path, are outside the grid",
    "outlier": "far from a smooth map through the other delays",
}
GROUP_STATUS = "group_velocity"  # until a study has taken them, so that none passes for a phase
RELATIVE_STATUS = "relative_only"  # a study accepts these where their origin does not matter
MEASURED = "measured"  # the data set of a study's own records
PLACEHOLDER_SIGMA_S = 1.0  # of rows without errors, where the study learns its errors


class Band(NamedTuple):
    """What rows must have in common for one map to predict them all."""

    wave: str
    overtone: int
    is_group: bool
    period_s: float


def marked_if_group(names: pd.Series, table: pd.DataFrame) -> pd.Series:
    """A table's group delays count as a data set of their own, with errors of their own."""
    return names.mask(group, names + " (group)") if (group := is_group(table)).any() else names


def is_group(table: pd.DataFrame) -> Booleans:
    """Whether each row is a group delay. Its c_ref_km_s is then a group velocity."""
    if "kind" not in table:
        return np.zeros(len(table), dtype=bool)
    return (table["kind"] == "group").to_numpy(dtype=bool, na_value=False)


def is_corrected_for(table: pd.DataFrame, effect: str) -> Booleans:
    """Whether each row's authors have taken "azimuth" or "ellipticity" out of it already."""
    if "corrected_for" not in table:
        return np.zeros(len(table), dtype=bool)
    codes, words = pd.factorize(table["corrected_for"], use_na_sentinel=False)
    return np.array([effect in str(word) for word in words], dtype=bool)[codes]


def branches(table: pd.DataFrame) -> dict[tuple[str, int, bool], Integers]:
    """The positions of the rows of each wave, overtone and kind, in order."""
    found = table.groupby(["wave", "overtone", is_group(table)]).indices
    return {(str(x[0]), int(x[1]), bool(x[2])): found[x] for x in sorted(found)}


def bands(table: pd.DataFrame) -> dict[Band, Integers]:
    """The same for each period of those."""
    found = table.groupby(["wave", "overtone", is_group(table), "period_s"]).indices
    return {Band(str(x[0]), int(x[1]), bool(x[2]), float(x[3])): found[x] for x in sorted(found)}


def kinds_in_words(table: pd.DataFrame) -> str:
    """ "phase", "group", or "phase and group"."""
    group = is_group(table)
    return " and ".join(
        ["phase"] * (not group.all() or table.empty) + ["group"] * bool(group.any())
    )


def corrected_delay_s(table: pd.DataFrame) -> Floats:
    """What is left for G m. Rows that are inverted may have the last two corrections too."""
    corrections_s = table["crust_s"] + table["ellipticity_s"]
    corrections_s += table.get("background_s", 0) + table.get("outside_s", 0)
    return (table["delay_s"] - corrections_s).to_numpy(dtype=float)


def reject(table: pd.DataFrame, rows: Booleans, status: str) -> None:
    """Give `status` to those of the rows that are still accepted."""
    table.loc[rows & (table["status"] == "ok").to_numpy(), "status"] = status


def change_reference(table: pd.DataFrame, velocity_km_s: Floats) -> None:
    """Make the delays relative to other phase velocities, one for each row."""
    table["delay_s"] += travelled_km(table) * (1 / table["c_ref_km_s"] - 1 / velocity_km_s)
    table["c_ref_km_s"] = velocity_km_s


def by_data_set(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each data set, with its name. A lone one needs no name, and gets none."""
    if "data_set" not in table or table["data_set"].nunique() < 2:
        return [("", table)]
    return [(str(name), rows) for name, rows in table.groupby("data_set", sort=False, dropna=False)]


def rows_digest(rows: pd.DataFrame) -> str:
    """Stands for the values of a table in their order, but not for its labels."""
    return str(joblib.hash(pd.util.hash_pandas_object(rows, index=False).to_numpy()))
