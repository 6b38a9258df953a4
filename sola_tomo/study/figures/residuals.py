"""The report's figures of the residuals: by earthquake, by station, and across an array."""

import pandas as pd
from matplotlib.figure import Figure

from sola_tomo.data.delays import PLACES, corrected_delay_s, is_group
from sola_tomo.graphics import array
from sola_tomo.graphics.labels import place_name
from sola_tomo.graphics.residuals import draw_residual_maps
from sola_tomo.inversion.noise.groups import are_station_pairs
from sola_tomo.inversion.outside import ends_inside, is_far
from sola_tomo.study.figures.atlas import Atlas
from sola_tomo.study.solved import SolvedStudy
from sola_tomo.study.stages.residuals import flagged_in_words, study_residuals

_MOST_LISTED = 10


def draw_residuals(atlas: Atlas, solved: list[SolvedStudy], figure: Figure) -> str:
    residuals, limits_s = study_residuals(solved), atlas.chosen_limits("residual_s")
    are_pairs = bool(are_station_pairs(atlas.delays).all())
    tables = residuals.by_event, residuals.by_station
    draw_residual_maps(figure, *tables, atlas.view, limits_s, are_pairs=are_pairs)
    kinds = "(a) of each earthquake and (b) of each station"
    if are_pairs:
        kinds = "of each station as (a) the first and (b) the second of its pairs"
    flagged = flagged_in_words(residuals)
    more = len(flagged) - _MOST_LISTED
    verdict = " ".join(flagged[:_MOST_LISTED]) + f" The tables list {more:,} more." * (more > 0)
    return (
        f"Mean residuals of the damped fit, {kinds}. Larger "
        "symbols have more paths, and rings mark those that stand out from the others. "
        + (f"{verdict} The setting leave_out leaves any of them out." if flagged else "None does.")
    )


def from_afar(solved: SolvedStudy) -> pd.DataFrame:
    """The rows that stations in the grid have recorded from sources far outside it."""
    if "outside_km" not in (rows := solved.delays):
        return rows[:0]
    rows = rows.assign(delay_s=corrected_delay_s(rows), residual_s=solved._answers.residual_s)
    return rows[is_far(rows, rows["outside_km"].to_numpy()) & ends_inside(rows, solved.grid)[1]]


def draw_array(atlas: Atlas, solved: SolvedStudy, figure: Figure) -> str:
    far = from_afar(solved)
    keys = [*PLACES[:2], "event", "wave", "overtone", "period_s", is_group(far)]
    one = far.iloc[max(far.groupby(keys, dropna=False).indices.values(), key=len)]
    array.draw_array(figure, far, one, atlas.view)
    row = one.iloc[0]
    name = row["event"] or f"at {place_name(row['src_lat'], row['src_lon'])}"
    return (
        "The distant earthquakes. (a) Their direction and distance from the array; larger symbols "
        "have more delays. Kernels are smeared where directions are missing. (b) The corrected "
        f"delays of the best-recorded one, {name}, for {row['wave'].capitalize()} waves at "
        f"{row['period_s']:.4g} s. (c) What the damped fit and the wavefront leave of them."
    )
