"""The few periods at which a large table's kernels are made."""

import numpy as np
import pytest
from support import random_paths

import sola_tomo as st
from sola_tomo.kernels import nodes
from sola_tomo.study.config import StudyKernelSettings

PERIODS_S = np.geomspace(35, 175, 16)


@pytest.fixture(autouse=True)
def _small_tables(monkeypatch):
    monkeypatch.setattr(nodes, "_FEWEST_ROWS", 1)


def _nodes_s(periods_s):
    step = StudyKernelSettings().period_step
    return nodes.choose_nodes(random_paths(0, 2, periods_s), step).get("rayleigh", [])


def test_the_ends_of_the_band_keep_what_tells_depths_apart():
    """Only the difference between the longest periods sees the bottom apart from what is above."""
    rows, grid = random_paths(0, 1, PERIODS_S), st.Grid.regular(15, np.arange(25, 601, 25))
    exact = st.build_sensitivity("prem", rows, grid, "vsv") @ np.kron(
        np.eye(grid.layer_count), np.ones((grid.cell_count, 1))
    )
    nodes_s = _nodes_s(PERIODS_S)
    between = nodes.node_weights(PERIODS_S, nodes_s) @ exact[np.isin(PERIODS_S, nodes_s)]
    change, wanted = (np.diff(x, axis=0) for x in (between, exact))
    error = np.linalg.norm(change - wanted, axis=1) / np.linalg.norm(wanted, axis=1)
    assert len(nodes_s) == 6
    assert error[[0, -1]].max() < error[1:-1].max() < 0.06  # even nodes miss by 0.09 at the end


@pytest.mark.parametrize("seed", range(20))
def test_nodes_span_any_periods_and_crowding_never_costs_the_saving(seed, monkeypatch):
    random = np.random.default_rng(seed)
    periods_s = np.unique((1 / random.uniform(1 / 300, 1 / 30, 30)).round(1))
    nodes_s = _nodes_s(periods_s)
    monkeypatch.setattr(nodes, "_CROWDING", 0)
    assert len(nodes_s) >= len(_nodes_s(periods_s))
    if nodes_s:
        assert set(periods_s[[0, -1]]) <= set(nodes_s) <= set(periods_s)
        assert np.all(np.diff(nodes_s) > 0)
