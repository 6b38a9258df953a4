"""The noise model against synthetic tables, whose covariance is written out from its definition."""

import json
import logging

import numpy as np
import pandas as pd
import pytest

from sola_tomo.data.delays import PLACEHOLDER_SIGMA_S, PLACES, path_ends, travelled_km
from sola_tomo.errors import InputError
from sola_tomo.geometry import azimuth_rad, points_along
from sola_tomo.graphics.noise import plot_noise_model
from sola_tomo.inversion.noise import NoiseModel, estimate_noise, split_sources, stated_noise
from sola_tomo.inversion.noise.branch import FLOOR
from sola_tomo.parameterizations.grid import Grid

GLOBE = Grid.regular(6)
REGION = Grid.regular(0.5, region_deg=(0, 12, 40, 50))
PERIODS_S = (40.0, 50.0, 100.0)
CORRELATION = np.array([[1, 0.97, 0.4], [0.97, 1, 0.5], [0.4, 0.5, 1]])


def earthquake_paths(random, sources=100, stations=50, count=2500):
    def places(n):
        latitude = np.degrees(np.arcsin(random.uniform(-0.95, 0.95, n)))
        return np.column_stack([latitude, random.uniform(-180, 180, n)])

    source, station = np.divmod(random.permutation(sources * stations)[:count], stations)
    ends = np.hstack([places(sources)[source], places(stations)[station]])
    return pd.DataFrame(ends, columns=PLACES).assign(first=source, second=station)


def station_pairs(random, stations=80):
    places = random.uniform((41, 1), (49, 11), (stations, 2))
    first, second = np.triu_indices(stations, 1)
    ends = np.hstack([places[first], places[second]])
    return pd.DataFrame(ends, columns=PLACES).assign(first=first, second=second)


def errors(random, count):
    return random.normal(size=(count, 3)) @ np.linalg.cholesky(CORRELATION).T


def delays(paths, error_s, wavenumber=6, **columns):
    """The errors plus the delays of a smooth map, which are several times larger."""
    points = points_along(*path_ends(paths), (np.arange(40) + 0.5) / 40)
    waves = np.random.default_rng(5).normal(size=(3, 12)) * wavenumber / np.sqrt(3)
    change = 0.02 + 0.01 * np.cos(points @ waves + np.arange(12)).sum(axis=-1).mean(axis=1)
    signal_s = change * travelled_km(paths) / 4
    table = pd.concat(
        paths.assign(period_s=period_s, delay_s=signal_s + error_s[:, k])
        for k, period_s in enumerate(PERIODS_S)
    )
    fixed = {"wave": "rayleigh", "overtone": 0, "crust_s": 0.0, "ellipticity_s": 0.0}
    return table.reset_index(drop=True).assign(**fixed | {"sigma_s": 1.0} | columns)


def whole_covariance(errors):
    root = errors.root @ np.eye(errors.root.shape[1])
    return root @ root.T


@pytest.fixture(scope="module")
def shared_by_sources():
    """A fifth of the variance is origin time, and a fifth is location. Stated sigmas mislead."""
    random = np.random.default_rng(1)
    paths = earthquake_paths(random)
    source, azimuth = paths["first"].to_numpy(), azimuth_rad(*path_ends(paths))[:, None]
    time, north, east = (errors(random, 100)[source] for _ in range(3))
    shared = time + north * np.cos(azimuth) + east * np.sin(azimuth)
    scaled = np.sqrt(0.6) * errors(random, len(paths)) + np.sqrt(0.2) * shared
    sigma_s = np.outer((travelled_km(paths) / 10_000) ** 0.3, [8, 6, 4])
    table = delays(paths, sigma_s * scaled, true_s=sigma_s.T.ravel())
    table["sigma_s"] = travelled_km(table) / 2000
    same = source[:, None] == source
    between_paths = 0.6 * np.eye(len(paths)) + 0.2 * same * (1 + np.cos(azimuth - azimuth.T))
    return table, estimate_noise(table, GLOBE), between_paths


def test_size_and_correlation_are_recovered(shared_by_sources):
    table, noise, _ = shared_by_sources
    ratio = noise.errors(table).sigma_s / table["true_s"]
    assert ratio.groupby(table["period_s"]).mean().to_numpy() == pytest.approx(1, abs=0.06)
    assert ratio.std() < 0.07
    summary = noise.table()
    assert summary["next_period_correlation"][0] == pytest.approx(0.97, abs=0.01)
    assert summary["next_period_correlation"][1] == pytest.approx(0.5, abs=0.08)
    # A hundred sources give a share to about 0.05, and the maps' errors add about as much to it.
    assert summary["source_share"].mean() == pytest.approx(0.4, abs=0.1)
    assert (summary[["station_share", "corridor_share"]] < 0.03).all(axis=None)


@pytest.mark.parametrize("over_periods", [(1, 0, 0), (0, 0, 1), (1, -1, 0)])
def test_sums_of_many_delays_have_the_true_sigma(shared_by_sources, over_periods):
    table, noise, between_paths = shared_by_sources
    paths, mixture = table[table["period_s"] == 40], np.array(over_periods)
    # Like a local average, each sum favours the paths that pass one place.
    middles = points_along(*path_ends(paths), np.array([0.2]))[:, 0]
    lateral = np.exp(10 * (middles @ middles[:60].T - 1))
    true = mixture @ CORRELATION @ mixture * np.sum(lateral * (between_paths @ lateral), axis=0)
    weights = np.kron(mixture[:, None], lateral) / table[["true_s"]].to_numpy()
    found = np.sum((noise.errors(table).root.T @ weights) ** 2, axis=0)
    assert 0.9 < np.sqrt(np.mean(found / true)) < 1.2
    independent = mixture @ CORRELATION @ mixture * np.sum(lateral**2, axis=0)
    assert np.sqrt(np.mean(independent / true)) < 0.6


def test_the_errors_of_the_maps_are_not_taken_for_noise():
    random = np.random.default_rng(2)
    paths = earthquake_paths(random, 50, 30, 900)
    summary = estimate_noise(delays(paths, 8 * errors(random, 900), 4), GLOBE).table()
    assert summary["sigma_s"].to_numpy() == pytest.approx(8, rel=0.12)
    assert (summary["source_share"] < 0.06).all()


def test_blocks_and_root_agree_for_any_rows_in_any_order(shared_by_sources):
    table, noise, _ = shared_by_sources
    rows = table[table["first"] < 3]
    rows = pd.concat([rows, rows.iloc[:9]], ignore_index=True)  # some paths twice
    full = whole_covariance(noise.errors(rows))
    chosen = np.random.default_rng(3).permutation(len(rows) - 9)[:120]
    some = whole_covariance(noise.errors(rows.iloc[chosen]))
    assert some == pytest.approx(full[np.ix_(chosen, chosen)], abs=1e-6)

    found = noise.errors(rows)
    same_path = (rows[PLACES].to_numpy()[:, None] == rows[PLACES].to_numpy()).all(axis=2)
    expected = (1 - FLOOR) * full * same_path + FLOOR * np.diag(found.sigma_s**2)
    assert np.diag(full) == pytest.approx(found.sigma_s**2)
    assert found.covariance.toarray() == pytest.approx(expected, abs=1e-6)
    assert np.linalg.eigvalsh(expected / np.outer(found.sigma_s, found.sigma_s))[0] >= 0.99 * FLOOR
    transposed = found.root.T @ np.eye(len(rows))
    assert transposed.T @ transposed == pytest.approx(full)
    assert (found.root @ np.ones((found.root.shape[1], 2), np.float32)).dtype == np.float32


def test_many_repeats_of_a_path_take_linear_memory_and_keep_their_weight(shared_by_sources):
    table, noise, _ = shared_by_sources
    one_path = table.iloc[::2500]
    rows = pd.concat([one_path] * 150, ignore_index=True)
    found = noise.errors(rows)
    assert found.covariance.nnz <= 12 * len(rows)
    whole = (1 - FLOOR) * whole_covariance(found) + FLOOR * np.diag(found.sigma_s**2)
    # The repeats have the same kernels, so only the weight of their sum at each period counts.
    sums = np.tile(np.eye(3), (150, 1))
    weight = sums.T @ np.linalg.solve(found.covariance.toarray(), sums)
    assert weight == pytest.approx(sums.T @ np.linalg.solve(whole, sums))

    earlier = json.loads(noise.to_json()) | {"format_version": 1}
    del earlier["branches"][0]["curves_in_a_block"]
    stored = NoiseModel.from_json(json.dumps(earlier)).errors(rows)
    assert stored.covariance.toarray() == pytest.approx(whole)


def test_a_stored_model_gives_the_same_errors(shared_by_sources):
    table, noise, _ = shared_by_sources
    stored, rows = NoiseModel.from_json(noise.to_json()), table[table["first"] == 0]
    assert np.array_equal(*(whole_covariance(one.errors(rows)) for one in (stored, noise)))
    assert stored.summary() == noise.summary()
    with pytest.raises(InputError, match="format 3"):
        NoiseModel.from_json(json.dumps(json.loads(noise.to_json()) | {"format_version": 3}))
    with pytest.raises(InputError, match="damaged"):
        NoiseModel.from_json(noise.to_json()[:-20])
    with pytest.raises(InputError, match="no love waves"):
        noise.errors(rows.assign(wave="love"))


def test_station_pairs_share_the_errors_of_both_ends(caplog):
    random = np.random.default_rng(4)
    paths, at_station = station_pairs(random), errors(random, 80)
    shared = at_station[paths["first"]] + at_station[paths["second"]]
    error_s = np.sqrt(0.7) * errors(random, len(paths)) + np.sqrt(0.15) * shared
    table = delays(paths, 4 * error_s, 50, sigma_s=PLACEHOLDER_SIGMA_S)
    summary = estimate_noise(table, REGION).table()
    assert summary["sigma_s"].to_numpy() == pytest.approx(4, rel=0.08)
    assert summary["station_share"].to_numpy() == pytest.approx(0.3, abs=0.1)
    assert not caplog.records or max(r.levelno for r in caplog.records) < logging.WARNING


def test_paths_from_one_source_to_an_array_share_most_of_their_error():
    random = np.random.default_rng(5)
    arrays = earthquake_paths(random, 60, 12, 500)
    paths = arrays.loc[arrays.index.repeat(5)].copy()
    paths[PLACES[2:]] += 0.05 * np.tile(np.arange(5), 500)[:, None]
    error_s = 9 * errors(random, 500).repeat(5, axis=0) + 3 * errors(random, 2500)
    table = delays(paths, error_s, 3)
    covariance = whole_covariance(estimate_noise(table, GLOBE).errors(table.iloc[:5]))
    assert covariance[0, 1:] / covariance[0, 0] == pytest.approx(0.9, abs=0.06)


def test_ragged_periods_keep_a_correlation_near_one():
    random = np.random.default_rng(6)
    table = delays(earthquake_paths(random), 6 * errors(random, 2500), 3)
    table = table.sample(frac=0.5, random_state=0)
    stray = table.iloc[:4].assign(period_s=45.0)
    summary = estimate_noise(pd.concat([table, stray]), GLOBE).table()
    assert list(summary["basis"]) == ["residuals", "typical", "residuals", "residuals"]
    assert summary["sigma_s"].to_numpy() == pytest.approx(6, rel=0.15)
    one_path = table.iloc[[0, 0]].assign(period_s=[40.0, 50.0])
    covariance = whole_covariance(estimate_noise(table, GLOBE).errors(one_path))
    assert covariance[0, 1] / np.sqrt(np.diag(covariance).prod()) == pytest.approx(0.97, abs=0.015)


def test_each_table_has_its_own_size_and_wrong_units_are_reported(caplog):
    random = np.random.default_rng(7)
    paths, quality = earthquake_paths(random, count=1500), random.uniform(1, 3, (1500, 1))
    good, relative = (delays(paths, s * quality * errors(random, 1500), 3) for s in (3, 6))
    good = good.assign(table="good.txt", sigma_s=np.tile(3 * quality[:, 0], 3))
    relative = relative.assign(sigma_s=2e-3 * good["sigma_s"])
    relative["table"] = "relative" + relative["period_s"].astype(str)
    noise = estimate_noise(pd.concat([good, relative]), GLOBE)
    for table, factor in ((good, 1), (relative, 1000)):
        ratio = noise.errors(table).sigma_s / (factor * table["sigma_s"])
        assert ratio.mean() == pytest.approx(1, abs=0.08)
        assert ratio.std() < 0.1
    (warning,) = [r.getMessage() for r in caplog.records if r.levelno == logging.WARNING]
    assert "relative40.0" in warning
    assert "times too small" in warning
    assert "good" not in warning
    both = noise.errors(pd.concat([good.iloc[:1], relative.iloc[:1]]))
    assert abs(both.covariance[0, 1]) < 0.15 * both.sigma_s.prod()


def test_a_table_given_twice_adds_nothing():
    random = np.random.default_rng(8)
    once = delays(earthquake_paths(random, count=1200), 6 * errors(random, 1200), 3).iloc[:1200]
    twice = pd.concat([once, once], ignore_index=True)
    covariance = whole_covariance(estimate_noise(twice, GLOBE).errors(twice.iloc[[0, 1200]]))
    assert covariance[0, 1] / covariance[0, 0] > 0.85


def test_coherence_counts_where_it_predicts_the_residuals():
    random = np.random.default_rng(9)
    coherence = 1 - 10 ** random.uniform(-2, -0.7, 1500)
    sigma_s = 30 * np.sqrt(1 - coherence)
    table = delays(earthquake_paths(random, count=1500), sigma_s[:, None] * errors(random, 1500), 3)
    table = table.iloc[:1500].assign(coherence=coherence, table=None)
    ratio = estimate_noise(table, GLOBE).errors(table).sigma_s / sigma_s
    assert np.sqrt(np.mean((ratio - 1) ** 2)) < 0.15


def test_waves_and_overtones_are_independent():
    table = delays(earthquake_paths(np.random.default_rng(10), 3, 4, 5), np.zeros((5, 3)))
    mixed = pd.concat([table, table.assign(wave="love"), table.assign(overtone=1)])
    mixed = mixed.assign(major_fraction=0.5).sample(frac=1, random_state=0)
    found = estimate_noise(mixed, GLOBE).errors(mixed)
    branch = pd.factorize(mixed["wave"] + mixed["overtone"].astype(str))[0]
    for covariance in (whole_covariance(found), found.covariance.toarray()):
        assert not covariance[branch[:, None] != branch].any()
        assert np.diag(covariance) == pytest.approx(found.sigma_s**2)


@pytest.mark.parametrize(
    ("sources", "stations", "rows"), [(1, 1, 1), (1, 1, 3), (1, 150, 450), (20, 2, 120)]
)
def test_too_few_data_get_typical_values_and_say_so(sources, stations, rows, caplog):
    random, count = np.random.default_rng(11), sources * stations
    table = delays(earthquake_paths(random, sources, stations, count), errors(random, count))
    table = table.iloc[:rows].assign(sigma_s=random.uniform(2, 4, rows))
    with caplog.at_level(logging.INFO, "sola_tomo"):
        noise = estimate_noise(table, GLOBE)
    assert "typical values" in caplog.text
    assert noise.errors(table).sigma_s == pytest.approx(table["sigma_s"].to_numpy())
    assert "typical" in plot_noise_model(noise).subfigs[0].get_suptitle()


def test_too_few_data_do_not_trust_impossible_sigmas(caplog):
    random = np.random.default_rng(12)
    table = delays(earthquake_paths(random, 4, 5, 20), errors(random, 20))
    table["sigma_s"] = random.uniform(0.003, 0.01, 60)
    sigma_s = estimate_noise(table, GLOBE).errors(table).sigma_s
    assert sigma_s == pytest.approx(5 * (travelled_km(table) / 7000) ** 0.3)
    assert "times too small" in caplog.text


def test_data_without_noise_or_signal_have_positive_sigmas():
    table = delays(earthquake_paths(np.random.default_rng(13), count=300), np.zeros((300, 3)))
    sigma_s = estimate_noise(table.assign(delay_s=0.0), GLOBE).errors(table).sigma_s
    assert ((sigma_s > 0) & (sigma_s < 0.02)).all()
    with pytest.raises(InputError, match="accepted rows"):
        estimate_noise(table.assign(crust_s=np.nan), GLOBE)


def test_delays_of_a_map_without_noise_have_small_sigmas():
    table = delays(earthquake_paths(np.random.default_rng(17), count=800), np.zeros((800, 3)), 3)
    found = estimate_noise(table, GLOBE).errors(table)
    assert 0 < found.sigma_s.min() < found.sigma_s.max() < 0.05 * table["delay_s"].std()
    assert np.linalg.cond(found.covariance[::800, ::800].toarray()) < 100


@pytest.mark.parametrize(("stated_s", "word"), [(0.006, "small"), (60.0, "large"), (4.0, None)])
def test_one_period_of_an_overtone_is_learned_whatever_sigma_is_stated(stated_s, word, caplog):
    random = np.random.default_rng(18)
    table = delays(earthquake_paths(random, count=1200), 6 * errors(random, 1200), 3, overtone=2)
    table = table.iloc[:1200].assign(sigma_s=stated_s)
    found = estimate_noise(table, GLOBE).errors(table)
    assert found.sigma_s.mean() == pytest.approx(6, rel=0.1)
    assert found.covariance.nnz == 1200
    warnings = [r.getMessage() for r in caplog.records if r.levelno == logging.WARNING]
    assert [f"times too {word}" in text for text in warnings] == [True] * (word is not None)


def test_earthquakes_recorded_by_paired_stations_stay_earthquakes():
    random = np.random.default_rng(19)
    pairs = station_pairs(random, 8)
    quakes = earthquake_paths(random, 30, 7, 60)
    stations = pairs.drop_duplicates("first")[PLACES[:2]].to_numpy()
    quakes[PLACES[2:]] = stations[quakes["second"]]
    table = pd.concat(
        delays(paths, errors(random, len(paths)), table=name)
        for name, paths in (("pairs", pairs), ("quakes", quakes))
    )
    noise, is_quake = estimate_noise(table, GLOBE), (table["table"] == "quakes").to_numpy()
    assert [branch.station_pairs for branch in noise.branches] == [False, True]
    # Without stated errors, both have the typical size.
    assert noise.errors(table).sigma_s == pytest.approx(5 * (travelled_km(table) / 7000) ** 0.3)
    assert np.logical_or(*split_sources(table))[is_quake].all()


def test_stated_noise_is_the_table_s_own(shared_by_sources):
    table = shared_by_sources[0]
    noise = NoiseModel.from_json(stated_noise(table).to_json())
    found = noise.errors(table.iloc[::-1])
    assert np.array_equal(found.sigma_s, table["sigma_s"][::-1])
    assert found.covariance is found.root is None
    assert noise.table()["sigma_s"].equals(noise.table()["stated_sigma_s"])


def test_the_figure_shows_the_model_beside_the_stated_sigmas(shared_by_sources, tmp_path):
    noise = shared_by_sources[1]
    figure = plot_noise_model(noise)
    figure.savefig(tmp_path / "noise.png")
    used, stated = (line.get_ydata() for line in figure.axes[0].lines)
    assert np.array_equal(used, noise.table()["sigma_s"])
    assert np.array_equal(stated, noise.table()["stated_sigma_s"])


def test_halves_keep_nearby_sources_together():
    random = np.random.default_rng(14)
    paths = earthquake_paths(random)
    paths[PLACES[:2]] += random.uniform(0, 0.01, (len(paths), 2))  # as summary rays do
    first, second = split_sources(paths)
    assert (first != second).all()
    assert first.mean() == pytest.approx(0.5, abs=0.05)
    assert len(set(paths["first"][first]) & set(paths["first"][second])) <= 1
    assert np.array_equal(first, split_sources(paths, by="sources")[0])
    assert 0.3 < np.mean(first == split_sources(paths, seed=1)[0]) < 0.7


def test_halves_of_station_pairs_share_no_station():
    paths = station_pairs(np.random.default_rng(15))
    halves = split_sources(paths)
    first, second = (set(paths[["first", "second"]][half].to_numpy().ravel()) for half in halves)
    assert not first & second
    assert len(first | second) == 80
    assert [half.mean() for half in halves] == pytest.approx([0.25, 0.25], abs=0.06)


def test_sources_in_one_small_region_are_split_by_smaller_cells():
    random = np.random.default_rng(16)
    paths = earthquake_paths(random, 40, 10, 400)
    paths[PLACES[:2]] = random.uniform(1, 2, (40, 2))[paths["first"]]
    assert split_sources(paths)[0].mean() == pytest.approx(0.5, abs=0.15)
    with pytest.raises(InputError, match="too few sources"):
        split_sources(paths[paths["first"] == 0])
    with pytest.raises(InputError, match="auto, sources or stations"):
        split_sources(paths, by="events")
