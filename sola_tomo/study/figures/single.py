"""One figure of a study's report, for the user to change or to save."""

from dataclasses import replace
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from pydantic import ValidationError

from sola_tomo.data.delays import read_delays
from sola_tomo.errors import InputError
from sola_tomo.graphics.style import PAPER_STYLE, require
from sola_tomo.study.config import FigureSettings
from sola_tomo.study.figures.artist import Artist
from sola_tomo.study.folder import Study
from sola_tomo.study.solved import SolvedStudy, open_solved
from sola_tomo.study.stages.delays import accepted_delays


def report_figure(study: SolvedStudy, name: str, **settings: Any) -> Figure:
    """Draw one figure of a study's report, and return it instead of saving it.

    It is in the style that `plt.style.context("sola_tomo.paper")` gives to figures of your own.
    Save it within that style to get 250 dots an inch, and the fonts that journals ask for.

    Parameters
    ----------
    study
        From `open_study`. The figures of all the study's parameters can be drawn from it.
    name
        The figure's file name, without the study's basename and the ending: "vsv",
        "vsv_resolution", "vsv_section1", "coverage" and so on. The report gives it after each
        caption, and the error for an unknown name lists all that the study has.
    **settings
        Replace the settings under `figures` for this call: `depths_km`, `region_deg`,
        `centre_longitude_deg`, `sections`, `kernel_at` and `compare_with`.

    Returns
    -------
    matplotlib.figure.Figure
        It is known to pyplot, so a notebook or `plt.show()` shows it. To add to one of its maps by
        longitude and latitude, give Matplotlib `transform=MapView()`.

    Examples
    --------
    In the folder of the demo:

    >>> import sola_tomo as st
    >>> figure = st.report_figure(st.open_study("."), "vsv", depths_km=[85])
    >>> hawaii = figure.axes[0].plot(-155.5, 19.6, "k^", transform=st.MapView())
    >>> figure.axes[0].get_title()
    'Local average'
    """
    import matplotlib.pyplot as plt  # chooses a backend, which the commands must not

    require(study, SolvedStudy, "study", "a result of open_study")
    require(name, str, "name", 'text, such as "vsv"')
    folder = _with_figure_settings(study._study, settings)
    delays = accepted_delays(folder)
    artist = Artist(folder, delays)
    plates = artist.plates(open_solved(folder, delays), read_delays(folder.delays_path))
    if name not in plates:
        raise InputError(f"the report has no figure {name!r}. Choose from {', '.join(plates)}.")
    with mpl.rc_context(PAPER_STYLE):
        figure = plt.figure(layout="constrained")
        try:
            plates[name](figure)
        except BaseException:
            plt.close(figure)
            raise
        figure.draw_without_rendering()  # ticks take their style when they are first drawn
    return figure


def _with_figure_settings(study: Study, settings: dict[str, Any]) -> Study:
    config = study.config
    if unknown := sorted(set(settings) - set(FigureSettings.model_fields)):
        known = ", ".join(FigureSettings.model_fields)
        raise InputError(f"figures have no setting {unknown[0]}. Choose from {known}.")
    try:
        figures = FigureSettings(**config.figures.model_dump() | settings)
        changed = type(config).model_validate({**dict(config), "figures": figures})
    except ValidationError as error:
        first = error.errors()[0]
        problem = first["msg"].removeprefix("Value error, ")
        raise InputError(": ".join([*map(str, first["loc"][:1]), problem])) from None
    return replace(study, config=changed)
