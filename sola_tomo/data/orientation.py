"""From the ways that a sensor's channels point to the weights that give one motion of the ground.

Azimuths are clockwise from north, and dips are positive downwards, both in degrees.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.errors import Rejection

Weights = dict[str, float]

_PAIRS = ("NE", "12", "RT")
_TILT_DEG = 10.0  # the most that a vertical or a horizontal may lean
_AGREE_DEG = 15.0  # turning the horizontals by this costs 3 % of the Love wave
_LEAST_VOLUME = 0.7  # of the box that the channels' unit vectors span; 1 if they are perpendicular
# A Rayleigh wave whose radial motion correlates this well with its vertical shows its direction.
# Real ones leave the great circle by up to about 20 degrees.
_CLEAR_CORRELATION, _ASTRAY_DEG = 0.85, 35.0
_FEWEST_FREQUENCIES = 4.0  # any two waves correlate if they hold fewer independent ones


@dataclass(frozen=True)
class Direction:
    """What a channel's metadata and its SAC header say. `conflict` tells of epochs that differ."""

    azimuth_deg: float | None = None
    dip_deg: float | None = None
    header_azimuth_deg: float | None = None
    header_dip_deg: float | None = None
    conflict: str = ""

    @property
    def stated_azimuth_deg(self) -> float | None:
        return self.header_azimuth_deg if self.azimuth_deg is None else self.azimuth_deg


class Reading(NamedTuple):
    """One account of where the horizontals point, and the weights that follow from it.

    A `trusted` one is used even if the Rayleigh wave is too unclear to confirm it.
    """

    source: str
    radial: Weights
    transverse: Weights
    trusted: bool


class RayleighMotion(NamedTuple):
    """The shape that the radial motion must have, given the vertical, and the channels' motion."""

    radial: Floats
    channels: dict[str, Floats]


def apart_deg(first: float, second: float) -> float:
    return abs((first - second + 180) % 360 - 180)


def upward(directions: Mapping[str, Direction], label: str) -> Weights:
    """The weights that give upward motion: of one vertical channel, or of three oblique ones."""
    for code in sorted(directions, key=lambda code: code != "Z"):
        dip = _dip_deg(code, directions[code])
        if dip is not None and abs(dip) >= 90 - _TILT_DEG:
            _check_epochs({code: directions[code]})
            return {code: -float(np.sign(dip))}
    for codes in _triples(directions):
        return _solve_three({code: directions[code] for code in codes}, 0.0)[2]
    if "Z" in directions:
        dip = _dip_deg("Z", directions["Z"])
        raise Rejection("bad_orientation", f"the vertical has a dip of {dip:g} degrees")
    if unknown := [code for code in directions if _dip_deg(code, directions[code]) is None]:
        problem = f"{label} has no channel Z, and nothing gives the dip of {unknown[0]}"
        raise Rejection("bad_orientation", problem)
    raise Rejection("missing_component", f"{label} has no vertical channel")


def horizontal_sets(directions: Mapping[str, Direction], label: str) -> list[str]:
    """The sets of component codes that may give the transverse motion, the best first."""
    dips = {code: _dip_deg(code, direction) for code, direction in directions.items()}
    level = [code for code, dip in dips.items() if dip is not None and abs(dip) <= _TILT_DEG]
    named = [pair for pair in _PAIRS if set(pair) <= set(level)]
    others = [
        "".join(pair)
        for pair in combinations(sorted(set(level) - set("RT")), 2)
        if all(directions[code].stated_azimuth_deg is not None for code in pair)
    ]
    sets = named or others or _triples(directions)
    if "T" in level and "RT" not in sets:
        sets.append("T")
    if sets:
        return sets
    if sum(dip is None or abs(dip) < 90 - _TILT_DEG for dip in dips.values()) >= 2:
        problem = f"{label} has no two channels that are known to be horizontal"
        raise Rejection("bad_orientation", problem)
    raise Rejection("missing_component", f"{label} lacks a horizontal channel")


def readings(directions: Mapping[str, Direction], away_deg: float) -> list[Reading]:
    """The different accounts of one of `horizontal_sets`. The waves travel towards `away_deg`.

    Programs that rotate records rename the channels but often leave the old azimuths, so names
    and azimuths that disagree are two accounts.
    """
    _check_epochs(directions)
    codes = "".join(directions)
    if len(codes) == 3:
        return [Reading("the metadata", *_solve_three(directions, away_deg)[:2], True)]
    if codes == "T":
        return [_lone_transverse(directions["T"].stated_azimuth_deg, away_deg)]
    listed = [direction.azimuth_deg for direction in directions.values()]
    headers = [direction.header_azimuth_deg for direction in directions.values()]
    stated = [direction.stated_azimuth_deg for direction in directions.values()]
    named = {"NE": [0.0, 90.0], "RT": [away_deg, away_deg + 90]}.get(codes)
    accounts: list[tuple[str, list[float], bool]] = []
    if named and _agree(stated, named):
        filled = [usual if a is None else a for a, usual in zip(stated, named, strict=True)]
        accounts.append(("the metadata", filled, True))
    elif named:
        # R and T that still claim to be north and east have been rotated, wherever the path runs.
        unrotated = codes == "RT" and stated == [0, 90]
        # Some programs point R at the source, or T to the left.
        on_path = codes == "RT" and _agree(stated, named, either_way=True)
        confirmed = codes == "NE" and None not in listed and _agree(headers, listed)
        accounts.append(("the channels' names", named, unrotated))
        accounts += _account("the azimuths", stated, (on_path or confirmed) and not unrotated)
    else:
        accounts += _account("the metadata", stated, True)
    if not _agree(headers, stated):
        accounts += _account("the SAC headers", headers, False)
    if not accounts:
        raise Rejection("bad_orientation", "the horizontals have no azimuths")
    found = [
        Reading(source, *weights, trusted)
        for source, azimuths, trusted in accounts
        if (weights := _solve_two(codes, azimuths, away_deg))
    ]
    if not found:
        raise Rejection("bad_orientation", "the horizontals are far from perpendicular")
    return found


def choose(found: list[Reading], rayleigh: RayleighMotion | None) -> tuple[Reading, str]:
    """The reading to use, and a warning if there was a choice.

    A clear Rayleigh wave decides, since it must move the ground along the path.
    """
    trusted = next((reading for reading in found if reading.trusted), None)
    turns = [_turn_deg(reading, rayleigh) for reading in found]
    clear = sorted((abs(turn), n) for n, turn in enumerate(turns) if turn is not None)
    disagree = f"{' and '.join(r.source for r in found)} disagree on where the horizontals point"
    if len(clear) > 1 and clear[0][0] < _AGREE_DEG and clear[1][0] > clear[0][0] + _AGREE_DEG / 2:
        chosen = found[clear[0][1]]
        return chosen, f"{disagree}; the Rayleigh wave bears out {chosen.source}"
    if trusted is None:
        if len(found) == 1 and clear and clear[0][0] < _AGREE_DEG:
            return found[
                0
            ], f"the azimuths are not used; the Rayleigh wave bears out {found[0].source}"
        problem = disagree if len(found) > 1 else "the azimuths of the horizontals are impossible"
        raise Rejection("bad_orientation", f"{problem}. Correct the azimuths or the names")
    turn = turns[found.index(trusted)]
    # Half a turn may be the fault of the vertical, and the measurement tests polarity anyway.
    if turn is not None and _ASTRAY_DEG < abs(turn) < 180 - _ASTRAY_DEG:
        problem = (
            f"the Rayleigh wave moves {abs(turn):.0f} degrees off the path. Check the azimuths"
        )
        raise Rejection("bad_orientation", problem)
    return trusted, f"{disagree}; {trusted.source} are used" if len(found) > 1 else ""


def _turn_deg(reading: Reading, rayleigh: RayleighMotion | None) -> float | None:
    """How far clockwise of the path the Rayleigh wave moves by a reading, if it is clear."""
    if rayleigh is None:
        return None
    power = np.abs(np.fft.rfft(rayleigh.radial)) ** 2
    if not power.sum() ** 2 > _FEWEST_FREQUENCIES * np.sum(power**2):
        return None
    motion = np.array(
        [
            sum(weight * rayleigh.channels[code] for code, weight in weights.items())
            for weights in (reading.radial, reading.transverse)
        ]
    )
    along = motion @ rayleigh.radial
    best = along @ motion
    size = np.linalg.norm(best) * np.linalg.norm(rayleigh.radial)
    if not best @ rayleigh.radial > _CLEAR_CORRELATION * size:
        return None
    return float(np.degrees(np.arctan2(along[1], along[0])))


def _dip_deg(code: str, direction: Direction) -> float | None:
    """From the metadata, or else from the header and the name."""
    if direction.dip_deg is not None:
        return direction.dip_deg
    if code in ("L", "Q"):
        return None  # rotated to a body wave's ray, whatever is left in the header
    if code in ("N", "E", "R", "T"):
        return 0.0
    if direction.header_dip_deg is not None:
        return direction.header_dip_deg
    return {"Z": -90.0, "1": 0.0, "2": 0.0}.get(code)


def _check_epochs(directions: Mapping[str, Direction]) -> None:
    for direction in directions.values():
        if direction.conflict:
            raise Rejection("doubtful_metadata", direction.conflict)


def _agree(
    first: list[float | None], second: list[float] | list[float | None], either_way: bool = False
) -> bool:
    turns = [
        apart_deg(a, b) for a, b in zip(first, second, strict=True) if not (a is None or b is None)
    ]
    return all(turn < _AGREE_DEG or (either_way and turn > 180 - _AGREE_DEG) for turn in turns)


def _account(
    source: str, azimuths: list[float | None], trusted: bool
) -> list[tuple[str, list[float], bool]]:
    known = [azimuth for azimuth in azimuths if azimuth is not None]
    return [(source, known, trusted)] if len(known) == len(azimuths) else []


def _lone_transverse(azimuth_deg: float | None, away_deg: float) -> Reading:
    """An azimuth of exactly 90 is that of the east channel, which T was before it was rotated."""
    turn = (
        0.0 if azimuth_deg is None or azimuth_deg == 90 else apart_deg(azimuth_deg, away_deg + 90)
    )
    if _AGREE_DEG < turn < 180 - _AGREE_DEG:
        problem = f"T points {turn:.0f} degrees from this path's transverse. Correct its azimuth"
        raise Rejection("bad_orientation", problem)
    return Reading("the channel's name", {}, {"T": 1.0 if turn < 90 else -1.0}, True)


def _solve_two(
    codes: str, azimuths_deg: list[float], away_deg: float
) -> tuple[Weights, Weights] | None:
    """The weights of the radial and the transverse motion, unless the two are nearly parallel."""
    first, second = np.radians(np.array(azimuths_deg) - away_deg)
    opening = np.sin(second - first)
    if not abs(opening) >= _LEAST_VOLUME:
        return None
    radial = {codes[0]: np.sin(second) / opening, codes[1]: -np.sin(first) / opening}
    return radial, {codes[0]: -np.cos(second) / opening, codes[1]: np.cos(first) / opening}


def _triples(directions: Mapping[str, Direction]) -> list[str]:
    """The sets of three channels that are known to span all directions."""
    known = [
        code
        for code, direction in sorted(directions.items())
        if (dip := _dip_deg(code, direction)) is not None
        and (direction.stated_azimuth_deg is not None or abs(dip) == 90)
    ]
    return [
        "".join(codes)
        for codes in combinations(known, 3)
        if abs(np.linalg.det(_axes({c: directions[c] for c in codes}, 0.0))) >= _LEAST_VOLUME
    ]


def _axes(directions: Mapping[str, Direction], away_deg: float) -> Floats:
    """Each channel's unit vector: radial, transverse and up."""
    turn = np.radians([(d.stated_azimuth_deg or 0.0) - away_deg for d in directions.values()])
    dip = np.radians([_dip_deg(code, d) or 0.0 for code, d in directions.items()])
    return np.column_stack([np.cos(dip) * np.cos(turn), np.cos(dip) * np.sin(turn), -np.sin(dip)])


def _solve_three(
    directions: Mapping[str, Direction], away_deg: float
) -> tuple[Weights, Weights, Weights]:
    _check_epochs(directions)
    radial, transverse, up = (
        dict(zip(directions, row.tolist(), strict=True))
        for row in np.linalg.inv(_axes(directions, away_deg))
    )
    return radial, transverse, up
