"""A channel's samples as stretches without gaps: joining pieces, and finding where they clip."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import obspy
from scipy.interpolate import CubicSpline

from sola_tomo.arrays import Booleans, Floats

# A tear is a jump in time that loses no whole sample, or is far shorter than any period measured.
_TEAR_SAMPLES, _TEAR_S = 0.9, 0.25
_RATE_TOLERANCE = 0.01
_ON_GRID_SAMPLES = 1e-3
# A smooth peak stays within a fraction x of its height for a time that goes as sqrt(x), whereas a
# clipped one stays as long for any x. Each test gives a narrow and a wide x, the least ratio of
# their times and the fewest peaks. The first finds a digitiser's limit. The others find one that
# a later filter has rippled; they need several peaks, since one may be blunt by chance. The ratios
# are empirical: half as large again as the largest in 2,500 real records, or more.
_PLATEAUS = ((1e-4, 0.1, 0.25, 1), (0.01, 0.2, 0.35, 2), (0.04, 0.3, 0.45, 3), (0.08, 0.5, 0.5, 3))
_FEWEST_CLIPPED_SAMPLES = 4
_FEWEST_LEVELS = 100  # a signal of fewer counts has flat peaks from rounding alone


@dataclass(frozen=True)
class Stretch:
    """Even samples without a gap. Times count from the centroid time."""

    start_s: float
    step_s: float
    values: Floats

    @property
    def end_s(self) -> float:
        return self.start_s + self.step_s * (len(self.values) - 1)

    @cached_property
    def time_s(self) -> Floats:
        return self.start_s + self.step_s * np.arange(len(self.values))

    def where(self, kept: Booleans) -> Iterator["Stretch"]:
        """The runs of samples that are kept."""
        for first, stop in _runs(kept):
            yield Stretch(self.start_s + first * self.step_s, self.step_s, self.values[first:stop])


def stretches(
    traces: Iterable[obspy.Trace], origin: obspy.UTCDateTime, first_s: float, last_s: float
) -> list[Stretch]:
    """What the traces hold between two times, in order, with pieces joined across tears.

    Where pieces overlap with different samples, the earlier is used, and a gap follows it.
    """
    pieces: list[Stretch] = []
    for trace in traces:
        whole = Stretch(trace.stats.starttime - origin, trace.stats.delta, trace.data.astype(float))
        inside = (whole.time_s >= first_s) & (whole.time_s < last_s)
        pieces += whole.where(inside & np.isfinite(whole.values))
    chains: list[list[Stretch]] = []
    for piece in sorted(pieces, key=lambda piece: (piece.start_s, -piece.end_s)):
        if not chains:
            chains.append([piece])
            continue
        last = chains[-1][-1]
        for rest in piece.where(piece.time_s > last.end_s + piece.step_s / 10):
            if _continues(last, piece):
                chains[-1].append(rest)
            else:
                chains.append([rest])
    return [_joined(chain) for chain in chains]


def _continues(last: Stretch, piece: Stretch) -> bool:
    if abs(piece.step_s / last.step_s - 1) > _RATE_TOLERANCE:
        return False
    jump_s = piece.start_s - last.end_s - last.step_s
    if abs(jump_s) <= max(_TEAR_SAMPLES * last.step_s, _TEAR_S):
        return True
    shared = round(-jump_s / last.step_s)
    count = min(shared, len(last.values))
    return count > 0 and np.array_equal(last.values[-count:], piece.values[shared - count : shared])


def _joined(chain: list[Stretch]) -> Stretch:
    """The pieces on the samples of the first. Each keeps the times that its own header gives."""
    first = chain[0]
    if len(chain) == 1:
        return first
    time_s = np.concatenate([piece.time_s for piece in chain])
    values = np.concatenate([piece.values for piece in chain])
    place = (time_s - first.start_s) / first.step_s
    if np.abs(place - np.arange(len(place))).max() > _ON_GRID_SAMPLES:
        values = CubicSpline(place, values)(np.arange(int(place[-1]) + 1))
    return Stretch(first.start_s, first.step_s, values)


def clipped_samples(values: Floats) -> Booleans:
    """Which samples lie on flat tops at the record's highest or lowest level."""
    clipped, centred = np.zeros(len(values), dtype=bool), values - values.mean()
    for side in (centred, -centred):
        height = side.max()
        upper = side[side >= height / 2]
        for narrow, wide, least_ratio, fewest_peaks in _PLATEAUS:
            count = np.count_nonzero(upper >= (1 - narrow) * height)
            if count < _FEWEST_CLIPPED_SAMPLES * fewest_peaks:
                continue
            if count < least_ratio * np.count_nonzero(upper >= (1 - wide) * height):
                continue
            top = side >= (1 - narrow) * height
            # Peaks are apart if the record falls halfway to its mean between them.
            peaks = len(np.unique(np.cumsum(side < height / 2)[top]))
            steps = np.diff(np.unique(values))
            if peaks >= fewest_peaks and len(steps) and height > _FEWEST_LEVELS * steps.min():
                clipped |= top
    return clipped


def _runs(chosen: Booleans) -> list[list[int]]:
    if chosen.all():
        return [[0, len(chosen)]] if len(chosen) else []
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).tolist()
