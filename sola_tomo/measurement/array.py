"""Measuring the stations of an array against each other.

Neighbours record nearly the same wave, however unlike the synthetic its long way has made it. So
the phase between two neighbours is precise, and has no cycles to count. These phases give every
station's delay but for one constant, which the measurements against the synthetic then supply.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import fft, ndimage, sparse
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from sola_tomo.arrays import Booleans, Complexes, Floats, Integers
from sola_tomo.data.delays import RELATIVE_STATUS
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.measurement.path import PathMeasurement
from sola_tomo.measurement.reference import Reference
from sola_tomo.measurement.settings import MeasurementSettings
from sola_tomo.measurement.windows import Windows

# Rows carry these until `join_arrays` has used them.
_AMONG_NEIGHBOURS = ["array_delay_s", "array_sigma_s", "array_coherence"]
# These records hold a clear wave of the right mode, whatever the synthetic says.
_CLEAR = ("ok", "cycle_uncertain", "polarity", "low_coherence", "amplitude")
_REACH_KM, _REACH_WAVELENGTHS, _NEIGHBOURS, _FEWEST_STATIONS = 500.0, 4, 8, 4
_LEAST_COHERENCE = 0.9
_MOST_CYCLES = 0.25  # between neighbours; it parts off reversed records and wrong clocks
_SMOOTHING_HZ = 0.002


def measure_array(
    measured: Sequence[tuple[PathMeasurement, Floats]],
    reference: Reference,
    rungs: Integers,
    settings: MeasurementSettings,
) -> list[dict[str, Floats]]:
    """More columns for each of one event's paths and its receiver, NaN outside an array.

    `array_number` numbers the groups of stations that are linked, from 1, at each period apart.
    """
    if (count := len(measured)) < _FEWEST_STATIONS:
        return [{} for _ in measured]
    paths, receivers = zip(*measured, strict=True)
    tree = KDTree(EARTH_RADIUS_KM * np.array(receivers))
    apart_km, near = tree.query(tree.data, 1 + _NEIGHBOURS, distance_upper_bound=_REACH_KM)
    if np.sum(near < count, axis=1).max() < _FEWEST_STATIONS - 1:
        return [{} for _ in paths]
    first, rank = np.nonzero((near < count) & (near != np.arange(count)[:, None]))
    pairs, kept = np.unique(np.sort([first, near[first, rank]], axis=0), axis=1, return_index=True)
    apart_km = apart_km[first, rank][kept]

    spectra = _compressed_spectra(paths, reference, rungs, settings)
    crust_s = np.array([(path.crust_s + path.source_s)[rungs] for path in paths])
    usable = _clear_and_alike(paths, settings)[:, rungs]
    found = np.full((1 + len(_AMONG_NEIGHBOURS), count, len(rungs)), np.nan)
    velocity_km_s = reference.branch.velocities_at_sea_level_km_s[0][rungs]
    for index, period_s in enumerate(1 / reference.rung_hz[rungs]):
        close = apart_km < _REACH_WAVELENGTHS * velocity_km_s[index] * period_s
        linked = pairs[:, close & usable[pairs, index].all(axis=0)]
        found[..., index] = _linked(spectra[..., index], linked, period_s)
    found[1] += crust_s
    found[2] = np.hypot(found[2], settings.extra_sigma_s)
    return [
        dict(zip(("array_number", *_AMONG_NEIGHBOURS), x, strict=True))
        for x in found.swapaxes(0, 1)
    ]


def join_arrays(table: pd.DataFrame) -> pd.DataFrame:
    """The rows, with the delays of each array on one cycle. Cycles must have been counted.

    An array is accepted as a whole if a third of its stations agree on its constant. Otherwise its
    rows get the `RELATIVE_STATUS`, and only they keep their number in `array_number`.
    """
    if "array_number" not in table:
        return table
    members = table[table["array_number"].notna() & table["status"].isin(_CLEAR)]
    table = table.assign(array_number=np.nan, status=table["status"].astype(object))
    for key, rows in members.groupby(["event", "wave", "period_s", "array_number"]):
        constants_s = (rows["delay_s"] - rows["array_delay_s"]).dropna()
        sure_s = constants_s[rows["status"] == "ok"]
        usual_s = sure_s.quantile(0.5, "lower")
        sure_s = sure_s[(sure_s - usual_s).abs() < _MOST_CYCLES * key[2]]
        is_tied = len(sure_s) >= max(2, len(rows) / 3)
        constant_s = sure_s.median() if is_tied else np.nan_to_num(constants_s.median())
        values = rows[_AMONG_NEIGHBOURS].to_numpy() + np.array([constant_s, 0, 0])
        table.loc[rows.index, ["delay_s", "sigma_s", "coherence"]] = values
        table.loc[rows.index, "status"] = "ok" if is_tied else RELATIVE_STATUS
        table.loc[rows.index, "array_number"] = np.nan if is_tied else key[3]
    unused = ["array_number"] if table["array_number"].isna().all() else []
    return table.drop(columns=_AMONG_NEIGHBOURS + unused)


def _clear_and_alike(paths: Sequence[PathMeasurement], settings: MeasurementSettings) -> Booleans:
    """By path and rung. The amplitude must be like the others', there and over the whole band.

    One that the synthetic has found wrong must be twice as like them.
    """
    level, status = (
        np.ma.masked_invalid([x.level for x in paths]),
        np.array([x.status for x in paths]),
    )
    level[~np.isin(status, _CLEAR)] = np.ma.masked
    excess = level - np.ma.median(level, axis=0)
    largest = np.log(settings.max_amplitude_ratio) / (1 + (status == "amplitude"))
    whole = np.ma.median(excess, axis=1, keepdims=True)
    return np.ma.filled((np.abs(excess) <= largest) & (np.abs(whole) <= largest), False)


def _compressed_spectra(
    paths: Sequence[PathMeasurement],
    reference: Reference,
    rungs: Integers,
    settings: MeasurementSettings,
) -> Complexes:
    """As (paths, tapers, rungs), of each record less the phase of its synthetic.

    That leaves a pulse, which is put in the middle of the time axis. Its spectrum is flattened, so
    that a window's band centres on its own period.
    """
    axis = reference.axis
    length_s = np.median([path.window_length_s[rungs] for path in paths], axis=0)
    start_s = axis.time_s[axis.samples // 2] - length_s / 2
    tapers = settings.time_bandwidth, settings.tapers
    windows = Windows(axis.time_s, reference.rung_hz[rungs], start_s, length_s, *tapers)
    spectra = []
    for path in paths:
        spectrum = fft.rfft(path.observed) * np.exp(-1j * np.angle(fft.rfft(path.fundamental)))
        size = ndimage.gaussian_filter1d(np.abs(spectrum), _SMOOTHING_HZ / axis.frequency_hz[1])
        pulse = fft.irfft(spectrum / (size + 0.02 * size.max() + 1e-300), axis.samples)
        spectra.append(windows.spectra(fft.fftshift(pulse)))
    return np.array(spectra)


def _linked(spectra: Complexes, pairs: Integers, period_s: float) -> Floats:
    """Each station's array, its delay within it, the error of that, and its mean coherence."""
    count, tapers = spectra.shape
    unit = spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-300)
    products = np.sum(unit[pairs[0]] * unit[pairs[1]].conj(), axis=1)
    cycles, coherence = np.angle(products) / (2 * np.pi), np.abs(products) ** 2
    alike = (coherence >= _LEAST_COHERENCE) & (np.abs(cycles) < _MOST_CYCLES)
    pairs, later_s, coherence = pairs[:, alike], period_s * cycles[alike], coherence[alike]
    # The variance of a phase (Bendat & Piersol 2010, section 9.2), with a floor.
    variance_s2 = (period_s / (2 * np.pi)) ** 2 * (1.002 - coherence) / (2 * tapers * coherence)
    links = sparse.csr_array((1 / variance_s2, tuple(pairs)), shape=(count, count))
    array = connected_components(links, directed=False)[1]

    def by_station(values: Floats, sign: int = 1) -> Floats:
        return np.bincount(pairs[1], values, count) + sign * np.bincount(pairs[0], values, count)

    # Least squares on the links. The slight damping gives each array a mean of zero.
    normal = laplacian(links + links.T) + 1e-8 / period_s**2 * sparse.eye_array(count)
    delay_s = spsolve(sparse.csc_array(normal), by_station(later_s / variance_s2, -1))
    degree = np.maximum(by_station(np.ones(len(later_s))), 1)
    sigma_s, mean = np.sqrt(by_station(variance_s2) / degree / 2), by_station(coherence) / degree
    is_large = np.bincount(array)[array] >= _FEWEST_STATIONS
    return np.where(is_large, [array + 1, delay_s, sigma_s, mean], np.nan)
