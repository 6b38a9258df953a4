"""The tables of what the damped fit leaves: by row, by earthquake and by station."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from sola_tomo.inversion.residuals import Residuals, group_residuals
from sola_tomo.progress import log
from sola_tomo.study.folder import Study
from sola_tomo.study.solved import SolvedStudy
from sola_tomo.text.tables import write_table

_FILES = ("residuals.csv", "residuals_by_event.csv", "residuals_by_station.csv")
_MOST_LOGGED = 5


def study_residuals(solved: Sequence[SolvedStudy]) -> Residuals:
    """Of all the study's waves. The parameters of a joint study share their rows."""
    problems = {part._answers: part for part in solved}
    known = solved[0]._answers.grouped_residuals
    if (key := tuple(answers.snapshot.part for answers in problems)) not in known:
        rows = pd.concat([part.residuals for part in problems.values()], ignore_index=True)
        known[key] = group_residuals(rows)
    return known[key]


def residual_paths(study: Study) -> list[Path]:
    return list(map(study.output, _FILES))


def write_residuals(study: Study, solved: Sequence[SolvedStudy]) -> None:
    residuals, paths = study_residuals(solved), residual_paths(study)
    for table, path in zip(residuals, paths, strict=True):
        write_table(table, path)
    log.info("Residuals: in %s, and by event and station beside it.", paths[0])
    flagged = flagged_in_words(residuals)
    for words in flagged[:_MOST_LOGGED]:
        log.warning("%s", words)
    if len(flagged) > _MOST_LOGGED:
        log.warning("%d more stand out in those tables.", len(flagged) - _MOST_LOGGED)


def flagged_in_words(residuals: Residuals) -> list[str]:
    """A sentence for each station and earthquake that stands out."""
    sentences = []
    for kind, table in (("station", residuals.by_station), ("event", residuals.by_event)):
        for row in table[table["flagged"]].to_dict("records"):
            name = row[kind] or f"at {row['latitude_deg']:g} N, {row['longitude_deg']:g} E"
            sentences.append(f"The {kind} {name} stands out; {row['suggestion']}.")
    return sentences
