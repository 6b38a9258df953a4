"""How a study's figures and report tell its data sets apart, and compare them."""

import pandas as pd
from matplotlib.figure import Figure

from sola_tomo.data.delays import by_data_set
from sola_tomo.graphics import appraisal
from sola_tomo.graphics.report import Report
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.offsets import OFFSET_COLUMNS, offsets_path
from sola_tomo.text.tables import read_table

_NAMES = ("data_set", "compared_with", "wave")
_MEANING = (
    "The offset is the mean of a data set's corrected delays, less those that a smooth map of the "
    "largest set predicts for the same paths. It is positive when the set is later. Its error "
    "counts the map's, and what rows share by source and by station. What all rows of one station "
    "share is a part of the offset, and so is structure that the map is too coarse to hold."
)


def stored_offsets(study: Study) -> pd.DataFrame:
    """The periods that have an offset."""
    if not offsets_path(study).exists():
        return pd.DataFrame(columns=OFFSET_COLUMNS)
    table = read_table(offsets_path(study), OFFSET_COLUMNS)
    columns = {n: table.text(n) if n in _NAMES else table.numbers(n) for n in OFFSET_COLUMNS}
    return pd.DataFrame(columns).dropna().astype({"overtone": int})


def draw_offsets(offsets: pd.DataFrame, figure: Figure) -> str:
    appraisal.draw_offsets(figure, offsets)
    return f"The offsets between the data sets, with one standard error. {_MEANING}"


def report_data_sets(report: Report, study: Study, delays: pd.DataFrame) -> None:
    """A section on the accepted delays of each data set, if there are several."""
    if len(data_sets := by_data_set(delays)) < 2:
        return
    report.heading("Data sets")
    contents = [
        (name, wave, f"{len(own):,}", own["period_s"].nunique(), f"{low_s:.4g} to {high_s:.4g}")
        for name, rows in data_sets
        for wave, own in rows.groupby("wave")
        for low_s, high_s in [own["period_s"].agg(["min", "max"])]
    ]
    report.table(pd.DataFrame(contents, columns=["Data set", "Wave", "Delays", "Periods", "(s)"]))
    if (offsets := stored_offsets(study)).empty:
        return
    report.paragraph(_MEANING)
    headings = {
        "data_set": ("Data set", ""),
        "compared_with": ("Against", ""),
        "wave": ("Wave", ""),
        "overtone": ("Overtone", "d"),
        "period_s": ("Period (s)", ".4g"),
        "rows": ("Delays", ",.0f"),
        "stations": ("Stations", ",.0f"),
        "offset_s": ("Offset (s)", "+.2f"),
        "offset_sigma_s": ("Error (s)", ".2f"),
    }
    cells = {
        heading: [format(value, form) for value in offsets[column]]
        for column, (heading, form) in headings.items()
    }
    report.table(pd.DataFrame(cells))
