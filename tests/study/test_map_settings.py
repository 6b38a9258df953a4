"""The view and the colours of a study's maps, and how its report names the crust."""

import pandas as pd
import pytest
from support import random_paths, write_study

from sola_tomo.errors import InputError
from sola_tomo.study.figures.atlas import Atlas
from sola_tomo.study.figures.methods import citations
from sola_tomo.study.folder import Study


def study_with(folder, settings=""):
    return Study.open(write_study(folder, f"basename: b\ndelays: rows.csv\n{settings}"), 1)


@pytest.mark.parametrize(("count", "least_deg"), [(10, 20), (300, 90)])
def test_the_busiest_station_is_away_from_the_edge(tmp_path, count, least_deg):
    others, busy = random_paths(0, 200), random_paths(1, count).assign(rec_lat=80.0, rec_lon=6.0)
    west_deg, east_deg = Atlas(study_with(tmp_path), pd.concat([others, busy])).view.region_deg[:2]
    assert min((6 - west_deg) % 360, (east_deg - 6) % 360) >= least_deg


def test_colour_limits_reach_the_maps(tmp_path):
    settings = "figures: {colour_limits: {dlnvsv: 4, dlnvsv_sigma: 1, dlnxi: [-2, 6]}}"
    atlas = Atlas(study_with(tmp_path, settings), random_paths(0, 5))
    assert atlas.limits("vsv") == (-4, 4)
    assert atlas.limits("vsv", "_sigma") == (0, 1)
    assert atlas.limits("xi") == (-2, 6)
    with pytest.raises(InputError, match="a lower and then a higher limit"):
        study_with(tmp_path, "figures: {colour_limits: {dlnvsv: [3, -3]}}")


def crust_citation(folder, crust):
    (words,) = (x for x in citations(study_with(folder, f"crust: {crust}")) if "The crust" in x)
    assert str(crust) not in words
    return words


def test_a_copy_of_crust1_is_cited_by_its_authors(tmp_path, shared):
    assert crust_citation(tmp_path, shared / "data/crust1").startswith("The crust: Laske")


def test_another_crust_in_its_layout_is_not_taken_for_it(tmp_path, quoted_crust):
    assert "not CRUST1.0" in crust_citation(tmp_path, quoted_crust)
