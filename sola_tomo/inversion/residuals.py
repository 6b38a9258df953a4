"""What a fit leaves of the delays, by earthquake and by station, and which of them stand out.

The periods of one path share their errors, so each path counts once, with its mean residual. A
station may add a constant to its paths. An earthquake may add a constant, and if it really lies a
small step x from its stated place, the delay -x . n / c toward the direction n.

The Earth under any station or source leaves such terms too. So each term is judged against its own
error and the spread of the same term among its peers, added in squares.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtri, fdtrc

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.data.delays import PLACES, major_fraction, path_ends
from sola_tomo.geometry import azimuth_rad

_FALSE_ALARMS = 0.01  # the chance that one test flags any member of a sound study
_FEWEST_PATHS, _FEWEST_PATHS_TO_LOCATE, _FEWEST_PEERS = 4, 8, 10
_LOOSEST_STEP_KM = 50.0
_ROUNDS = 3
_OTHER_SHAPE_CHI2 = 9.0  # by which a shape in period must fit better than a constant
_GAUSSIAN_MAD = 0.6745
_ROW_COLUMNS = ["event", "station", *PLACES, "wave", "overtone", "period_s", "delay_s"]
_STATION_CAUSES = {
    0: "check its clock",
    1: "it grows with period, so check the phase of its response",
    -1: "it fades with period, which suggests the crust under it",
}


class _Sizes(NamedTuple):
    """Of a term: the least that is worth a flag, and its spread among peers if they are too few."""

    least: float
    typical: float


_OFFSET_S, _STEP_KM, _DLNA = _Sizes(1.0, 2.5), _Sizes(12.0, 15.0), _Sizes(0.3, 0.25)


class Residuals(NamedTuple):
    """docs/residuals.md lists the columns."""

    rows: pd.DataFrame
    by_event: pd.DataFrame
    by_station: pd.DataFrame


def residual_rows(delays: pd.DataFrame, residual_s: Floats, error_s: Floats) -> pd.DataFrame:
    """Residuals are positive when the wave is later than predicted.

    `predicted_s` holds the corrections, so it can be compared with `delay_s` itself.
    """
    kept = delays.filter(["c_ref_km_s", "major_fraction", "dlna", "table", "kind"])
    rows = delays.reindex(columns=_ROW_COLUMNS).assign(
        predicted_s=delays["delay_s"] - residual_s, residual_s=residual_s, error_s=error_s
    )
    return pd.concat([rows, kept], axis=1).reset_index(drop=True)


def group_residuals(rows: pd.DataFrame) -> Residuals:
    """The tables for `residual_rows`. Those that are flagged come first."""
    events, stations = _End.of(rows, "event", PLACES[:2]), _End.of(rows, "station", PLACES[2:])
    share = major_fraction(rows)
    azimuth, slowness_s_km = azimuth_rad(*path_ends(rows)), (1 - 2 * share) / rows["c_ref_km_s"]
    per_row = {
        "event": events.of_row,
        "station": stations.of_row,
        "arc": share,
        "residual_s": rows["residual_s"],
        "dlna": rows.get("dlna", np.nan),
        "north": -np.cos(azimuth) * slowness_s_km,
        "east": -np.sin(azimuth) * slowness_s_km,
    }
    paths = pd.DataFrame(per_row).groupby(["event", "station", "arc"], as_index=False).mean()
    event_of, station_of = paths["event"].to_numpy(), paths["station"].to_numpy()
    residual_s, constant = paths["residual_s"].to_numpy(), np.ones((len(paths), 1))
    moving = np.hstack([constant, paths[["north", "east"]]])

    # A bad station spoils the terms of its earthquakes, so faults are taken off in turn.
    of_events_s = np.zeros(len(paths))
    for _ in range(_ROUNDS):
        clocks = _Terms.fit(station_of, constant, residual_s - of_events_s)
        is_late = clocks.stand_out([0], _OFFSET_S)
        left_s = residual_s - is_late[station_of] * clocks.values[station_of, 0]
        origins, steps = (_Terms.fit(event_of, terms, left_s) for terms in (constant, moving))
        # Across one distant array, a slightly bent wavefront would pass for a huge step.
        error_km = np.sqrt(steps.covariance[:, 1, 1] + steps.covariance[:, 2, 2])
        can_locate = (steps.counts >= _FEWEST_PATHS_TO_LOCATE) & (error_km < _LOOSEST_STEP_KM)
        is_moved = steps.stand_out([1, 2], _STEP_KM, can_locate)
        is_mistimed = origins.stand_out([0], _OFFSET_S) & ~is_moved
        of_events_s = is_moved[event_of] * np.sum(moving * steps.values[event_of], axis=1)
        of_events_s += is_mistimed[event_of] * origins.values[event_of, 0]

    for event in np.flatnonzero(is_moved):
        _, north_km, east_km = steps.values[event]
        events.suggestions[event].append(
            f"it fits better {np.hypot(north_km, east_km):.0f} km toward azimuth "
            f"{np.degrees(np.arctan2(east_km, north_km)) % 360:.0f}: check its location"
        )
    for event in np.flatnonzero(is_mistimed):
        events.suggestions[event].append(
            f"{_late_or_early(origins.values[event, 0])}: check its time, and its location if "
            "the stations all lie on one side"
        )
    for station in np.flatnonzero(is_late):
        cause = _STATION_CAUSES[_power_of_period(rows[stations.of_row == station])]
        stations.suggestions[station].append(
            f"{_late_or_early(clocks.values[station, 0])}: {cause}"
        )
    _judge_amplitudes(events, event_of, paths["dlna"].to_numpy(), "its moment")
    _judge_amplitudes(stations, station_of, paths["dlna"].to_numpy(), "the gain of its response")
    return Residuals(
        rows, events.table(rows, event_of, residual_s), stations.table(rows, station_of, residual_s)
    )


@dataclass(frozen=True)
class _End:
    """The earthquakes or the stations. Those without a name are known by their place."""

    of_row: Integers
    identity: pd.DataFrame
    suggestions: list[list[str]]

    @classmethod
    def of(cls, rows: pd.DataFrame, kind: str, place: list[str]) -> "_End":
        named = rows[[kind, *place]].astype({kind: object}).fillna({kind: ""}).astype({kind: str})
        keys = named.assign(**{axis: named[axis].where(named[kind] == "", 0) for axis in place})
        of_row = keys.groupby(list(keys)).ngroup().to_numpy()
        identity = named.groupby(of_row).first()
        identity.columns = [kind, "latitude_deg", "longitude_deg"]
        return cls(of_row, identity, [[] for _ in range(len(identity))])

    def table(self, rows: pd.DataFrame, of_path: Integers, path_s: Floats) -> pd.DataFrame:
        residual_s, paths = rows["residual_s"].groupby(self.of_row), np.bincount(of_path)
        means = _Terms.fit(of_path, np.ones((len(of_path), 1)), path_s)
        table = self.identity.assign(
            count=residual_s.size(),
            paths=paths,
            mean_residual_s=residual_s.mean(),
            mean_error_s=np.sqrt(means.covariance[:, 0, 0]),
            scatter_s=residual_s.std(),
            mean_dlna=rows["dlna"].groupby(self.of_row).mean() if "dlna" in rows else np.nan,
            flagged=[bool(words) for words in self.suggestions],
            suggestion=["; ".join(words) for words in self.suggestions],
        )
        return table.sort_values("flagged", ascending=False, kind="stable", ignore_index=True)


@dataclass(frozen=True)
class _Terms:
    """For each group of paths, least-squares terms and their covariance."""

    values: Floats
    covariance: Floats
    counts: Integers

    @classmethod
    def fit(cls, group: Integers, design: Floats, data: Floats) -> "_Terms":
        """Data that are NaN take no part. No group's noise is taken to be below that of all."""
        known = np.isfinite(data)
        design, data = design * known[:, None], np.where(known, data, 0)
        counts, terms = np.bincount(group, known).astype(int), design.shape[1]
        normal, right = np.zeros((len(counts), terms, terms)), np.zeros((len(counts), terms, 1))
        np.add.at(normal, group, design[:, :, None] * design[:, None])
        np.add.at(right, group, design[:, :, None] * data[:, None, None])
        inverse = np.linalg.inv(normal + 1e-9 * np.eye(terms))  # what paths cannot tell is unknown
        values = (inverse @ right)[..., 0]
        squares = np.bincount(group, (data - np.sum(design * values[group], axis=1)) ** 2)
        pooled = np.median(np.abs(data[known] - np.median(data[known]))) / _GAUSSIAN_MAD
        variance = np.maximum(squares / np.maximum(counts - terms, 1), pooled**2)
        return cls(values, variance[:, None, None] * inverse, counts)

    def stand_out(self, terms: list[int], sizes: _Sizes, among: Booleans | bool = True) -> Booleans:
        """Whether these terms together are too large, beside their peers', to be chance."""
        judged = (self.counts >= _FEWEST_PATHS) & among
        values = self.values[judged][:, terms]
        covariance = self.covariance[judged][:, terms][..., terms]
        chance = _FALSE_ALARMS / max(len(values), 1)
        if len(values) < _FEWEST_PEERS:
            is_far = _misfit(values, covariance, sizes.typical) > chdtri(len(terms), chance)
        else:
            values = values - np.median(values, axis=0)
            is_far = _chance_among_peers(values, covariance) < chance
        judged[judged] = is_far & (np.linalg.norm(values, axis=1) >= sizes.least)
        return judged


def _misfit(values: Floats, covariance: Floats, spread: float) -> Floats:
    total = covariance + (spread**2 + 1e-12) * np.eye(values.shape[1])
    return np.sum(values * np.linalg.solve(total, values[..., None])[..., 0], axis=1)


def _chance_among_peers(values: Floats, covariance: Floats) -> Floats:
    """For each row of terms, the probability of so large a misfit, by Fisher's F test."""
    freedom = values.shape[1]

    def excess(spread: float) -> float:
        return float(np.median(_misfit(values, covariance, spread)) - chdtri(freedom, 0.5))

    spread = brentq(excess, 0, 10 * np.abs(values).max()) if excess(0) > 0 else 0.0
    misfit = _misfit(values, covariance, spread)
    # The fit absorbs part of every term, so the others also tell how large a misfit is usual.
    usual = misfit <= np.median(misfit) * chdtri(freedom, 0.001) / chdtri(freedom, 0.5)
    others = usual.sum() - usual
    mean = (misfit[usual].sum() - usual * misfit) / others
    return fdtrc(freedom, freedom * (others - 1), misfit / np.maximum(mean, 1e-12))


def _judge_amplitudes(end: _End, of_path: Integers, dlna: Floats, suspect: str) -> None:
    if np.isfinite(dlna).any():
        gains = _Terms.fit(of_path, np.ones((len(dlna), 1)), dlna)
        for member in np.flatnonzero(gains.stand_out([0], _DLNA)):
            end.suggestions[member].append(
                f"{np.exp(gains.values[member, 0]):.2g} times as large as the synthetics: "
                f"check {suspect}"
            )


def _late_or_early(delay_s: float) -> str:
    return f"{abs(delay_s):.1f} s {'late' if delay_s > 0 else 'early'}"


def _power_of_period(rows: pd.DataFrame) -> int:
    """A clock delays all periods alike, a wrong phase the long ones, and the crust the short."""
    residual_s, period_s = rows["residual_s"].to_numpy(), rows["period_s"].to_numpy()
    squares = {}
    for power in _STATION_CAUSES:
        shape = period_s ** float(power)
        squares[power] = np.sum((residual_s - shape * (shape @ residual_s) / (shape @ shape)) ** 2)
    best = min(squares, key=lambda power: squares[power])
    return best if squares[0] > squares[best] * (1 + _OTHER_SHAPE_CHI2 / len(rows)) else 0
