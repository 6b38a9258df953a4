"""The report's figure of the residuals by earthquake and by station."""

from matplotlib.figure import Figure

from sola_tomo.graphics.residuals import draw_residual_maps
from sola_tomo.study.figures.atlas import Atlas
from sola_tomo.study.solved import SolvedStudy
from sola_tomo.study.stages.residuals import flagged_in_words, study_residuals

_MOST_LISTED = 10


def draw_residuals(atlas: Atlas, solved: list[SolvedStudy], figure: Figure) -> str:
    residuals, limits_s = study_residuals(solved), atlas.chosen_limits("residual_s")
    draw_residual_maps(figure, residuals.by_event, residuals.by_station, atlas.view, limits_s)
    flagged = flagged_in_words(residuals)
    more = len(flagged) - _MOST_LISTED
    verdict = " ".join(flagged[:_MOST_LISTED]) + f" The tables list {more:,} more." * (more > 0)
    return (
        "Mean residuals of the damped fit, (a) of each earthquake and (b) of each station. Larger "
        "symbols have more paths, and rings mark those that stand out from the others. "
        + (f"{verdict} The setting leave_out leaves any of them out." if flagged else "None does.")
    )
