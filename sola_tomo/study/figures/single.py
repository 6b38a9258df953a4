"""One figure of a study's report, for the user to change or to save."""

from dataclasses import replace
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from pydantic import ValidationError

from sola_tomo.arguments import public
from sola_tomo.errors import InputError
from sola_tomo.graphics.style import PAPER_STYLE
from sola_tomo.study.config import FigureSettings
from sola_tomo.study.figures.artist import Artist
from sola_tomo.study.finished import open_for_reading
from sola_tomo.study.folder import Study
from sola_tomo.study.pipeline import solved_study
from sola_tomo.text.files import FilePath


@public
def report_figure(folder: FilePath, name: str, **settings: Any) -> Figure:
    """Draw one figure of a study's report, and return it instead of saving it.

    It is in the style that `plt.style.context("sola_tomo.paper")` gives to figures of your own.
    Save it within that style to get 250 dots an inch, and the fonts that journals ask for.

    Parameters
    ----------
    folder
        The study's folder. As with `open_study`, a finished study is only read.
    name
        The figure's file name, without the study's basename and the ending: "vsv",
        "vsv_resolution", "vsv_section1", "noise" and so on. The report gives it after each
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
    >>> import pathlib, tempfile
    >>> import sola_tomo as st
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> (folder / "inputs").mkdir()
    >>> _ = (folder / "inputs" / "ffswk_sola_params.yaml").write_text(
    ...     "{basename: one, delays: delays.csv, crust: none, grid: {spacing_deg: 30}}"
    ... )
    >>> _ = (folder / "delays.csv").write_text(
    ...     "src_lat,src_lon,rec_lat,rec_lon,wave,period_s,c_ref_km_s,delay_s,sigma_s\\n"
    ...     "38,142,21,-158,rayleigh,100,4.09,3,1\\n"
    ...     "-20,-175,34,-118,rayleigh,100,4.09,-2,1\\n"
    ... )
    >>> figure = st.report_figure(folder, "coverage", region_deg=(120, -100, -40, 60))
    >>> tahiti = figure.axes[0].plot(-149.4, -17.7, "k*", transform=st.MapView())
    >>> figure.savefig(folder / "coverage.png")
    """
    import matplotlib.pyplot as plt  # chooses a backend, which the commands must not

    study = open_for_reading(folder, jobs=-1)
    solved = solved_study(study)
    stored = Artist.as_solved(study, solved)
    plates = Artist(_with_figure_settings(stored.study, settings), stored.delays).plates(solved)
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
