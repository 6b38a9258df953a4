"""Which way round the Earth the wave of each row went.

Orbit 1 is the minor arc, and orbit 2 the major arc. Higher orbits add whole circles. A table says
which by a number, by a label such as R2 or G1, by the word minor or major, or by the distance.
"""

import re

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.delays.cures import how_to_set
from sola_tomo.data.delays.names import PLACES
from sola_tomo.data.delays.paths import path_ends
from sola_tomo.errors import file_error
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath
from sola_tomo.text.numbers import to_number

_LABEL = re.compile(r"(?:(?P<rayleigh>r|lr|rayleigh)|l|g|lq|love)[ _-]?(?P<orbit>\d)")
_WORD = re.compile(r"(?:(?P<minor>minor|short)|major|long)(?:[ _-]?arc)?")
_IS_MAJOR = {"true": 2.0, "yes": 2.0, "false": 1.0, "no": 1.0}
_ORBITS = range(1, 10)
_CIRCLE_KM = 2 * np.pi * EARTH_RADIUS_KM
_KM_PER_UNIT = (1.0, 1e-3, _CIRCLE_KM / 360)
# A stated distance may be that on another figure of the Earth, or between rounded places.
_DISTANCE_SHARE, _DISTANCE_KM = 0.02, 15.0


def read_label(word: str) -> tuple[str, float]:
    """The wave and the orbit of a label such as R2 or "minor". What it lacks is "" or NaN."""
    word = word.strip().lower()
    if label := _LABEL.fullmatch(word):
        return "rayleigh" if label["rayleigh"] else "love", float(label["orbit"])
    if arc := _WORD.fullmatch(word):
        return "", 1.0 if arc["minor"] else 2.0
    return "", np.nan


def read_orbit(word: str) -> float:
    """The orbit in a column of orbits, which may also hold numbers, or say "yes" of major arcs."""
    number = _IS_MAJOR.get(word.strip().lower(), to_number(word, decimal_comma=True))
    return read_label(word)[1] if np.isnan(number) else number


def take_labels(path: FilePath, table: pd.DataFrame) -> None:
    """Turn the labels in the text columns orbit, wave and kind into a `wave` and an `orbit`."""
    orbit = np.full(len(table), np.nan)
    for name in (name for name in ("wave", "kind", "orbit") if name in table):
        waves, own = _labels(table[name], is_orbit=name == "orbit")
        if (own == 0).any():
            raise file_error(
                path,
                int(table["line"].iloc[np.argmax(own == 0)]),
                "orbits count from 1, the minor arc, but here is a 0. If 1 marks the major arcs, "
                "name that column major_fraction. If these are overtones, name it overtone, "
                + how_to_set(path, "columns: [..., major_fraction]"),
            )
        unclear = (name == "orbit") & ~np.isin(own, _ORBITS)
        table.loc[unclear | (np.abs(own - orbit) > 0), "problem"] = (
            "the orbit must be given once, as 1, R1 or minor, or as 2, R2 or major."
        )
        orbit = np.where(np.isnan(own), orbit, own)
        if name != "orbit":
            table[name] = np.where(np.isnan(own), table[name], waves)
        if name != "wave" and (waves != "").any():
            stated = table["wave"] if "wave" in table else pd.Series(waves)
            is_other = stated.str[:1].str.lower() != waves.astype("U1")
            table.loc[(waves != "") & is_other, "problem"] = (
                "the label of the orbit is that of the other wave. Correct one."
            )
            table["wave"] = stated
    if np.isfinite(orbit).any() or "orbit" in table:
        table["orbit"] = orbit


def find_arcs(path: FilePath, table: pd.DataFrame) -> None:
    """Give `major_fraction` from `orbit`, `label` and `distance`, and remove those columns."""
    share = table.get("major_fraction", pd.Series()).dropna()
    if "orbit" not in table and (share == 2).any() and share.isin(_ORBITS).all():
        log.warning(
            "%s: major_fraction holds 2 and never 0, so it is taken as the orbit: 1 for a minor "
            "arc, and 2 for a major one. To say so, name that column orbit.",
            path,
        )
        table["orbit"] = table.pop("major_fraction")
    if "label" in table:
        _believe_label(path, table, table.pop("label"))
    if "distance" in table:
        _believe_distance(path, table, table.pop("distance").to_numpy())
    if "orbit" not in table:
        return
    orbit = table.pop("orbit")
    share = (orbit - 1).where(orbit <= 2)
    if "major_fraction" in table:
        table.loc[(table["major_fraction"] - share).abs() > 0, "problem"] = (
            "the orbit contradicts major_fraction. Correct one."
        )
        share = share.fillna(table["major_fraction"])
    table["major_fraction"] = share.fillna(0).mask(orbit > 2)
    if (higher := (orbit > 2) & (table["problem"] == "")).any():
        log.warning(
            "%s: %d rows are of orbit 3 or more, and get the status higher_orbit.",
            *(path, higher.sum()),
        )
        table["status"] = np.where(higher, "higher_orbit", table.get("status", "ok"))
        if "time" in table:  # over the minor arc it would give a false velocity
            table["time"] = table["time"].mask(higher)


def _labels(column: pd.Series, *, is_orbit: bool = False) -> tuple[np.ndarray, Floats]:
    codes, words = pd.factorize(column)
    waves = np.array([read_label(word)[0] for word in words], dtype=object)
    orbits = np.array([read_orbit(word) if is_orbit else read_label(word)[1] for word in words])
    return waves[codes], orbits[codes]


def _believe_label(path: FilePath, table: pd.DataFrame, label: pd.Series) -> None:
    """Labels in a column that was left out count, unless they could be something else."""
    waves, orbit = _labels(label)
    if "orbit" in table or "major_fraction" in table or not (orbit >= 1).all() or orbit.max() < 2:
        return
    if ((waves != "") & (waves != table["wave"].to_numpy())).any():
        return
    are_stations = (waves != "").all() and any(
        label.nunique() == len(end.drop_duplicates()) == len(end.join(label).drop_duplicates())
        for end in (table[PLACES[:2]], table[PLACES[2:]])
    )
    example = label.iloc[orbit.argmax()]
    if are_stations:
        log.warning(
            "%s: a column that is left out holds %s. If that is the orbit, name the column orbit.",
            *(path, example),
        )
        return
    log.warning(
        "%s: a column that is left out holds labels such as %s, which are taken as the orbits. If "
        "they are not, state the arc, %s",
        *(path, example, how_to_set(path, "major_fraction: 0")),
    )
    table["orbit"] = orbit


def _believe_distance(path: FilePath, table: pd.DataFrame, distance: Floats) -> None:
    """A distance that is the length of the major arc, or of a higher orbit, says that it is one.

    The converse does not hold: tables give the minor arc's length for every orbit too.
    """
    minor_km = EARTH_RADIUS_KM * distance_rad(*path_ends(table))
    orbit = max(
        (_orbits_with(distance * factor, minor_km) for factor in _KM_PER_UNIT),
        key=lambda found: (np.isfinite(found).sum(), (found == 1).sum()),
    )
    known = (distance > 0) & np.isfinite(minor_km)
    if np.isfinite(orbit).sum() < known.sum() / 2:
        log.warning(
            "%s: most of the distances are not those between the places. Check that latitude and "
            "longitude are not swapped.",
            path,
        )
    elif (longer := orbit > 1).any():
        stated = table.get("orbit", table.get("major_fraction", np.nan) + 1)
        table.loc[longer & (stated == 1), "problem"] = (
            "this is given as a minor arc, but its distance is longer than that. Correct one."
        )
        if "orbit" not in table and "major_fraction" not in table:
            log.info("%s: the distances of %d rows are beyond the antipode.", path, longer.sum())
            table.loc[np.isnan(orbit), "problem"] = (
                "the distance is that of neither arc between the places. Correct it."
            )
            table["orbit"] = orbit


def _orbits_with(length_km: Floats, minor_km: Floats) -> Floats:
    """The orbit that has each length, or NaN. Near the antipode the minor arc comes first."""
    slack_km = _DISTANCE_SHARE * minor_km + _DISTANCE_KM
    circles = np.round(length_km / _CIRCLE_KM)
    beyond_km = length_km - circles * _CIRCLE_KM
    fits = np.abs(np.abs(beyond_km) - minor_km) <= slack_km + 0.005 * circles * _CIRCLE_KM
    orbit = np.where(fits, 2 * circles + (beyond_km >= 0), np.nan)
    return np.where(np.abs(length_km - minor_km) <= slack_km, 1, orbit)
