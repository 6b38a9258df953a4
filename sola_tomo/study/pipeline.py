"""The stages of a study in their order. Each first brings those before it up to date."""

from collections.abc import Sequence
from dataclasses import astuple, replace

import pandas as pd

from sola_tomo.arguments import public
from sola_tomo.cache import Cache
from sola_tomo.inversion.outside import with_outside
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.storage import digest
from sola_tomo.study.finished import open_finished, open_for_reading, open_parameter, solved_parts
from sola_tomo.study.folder import Study
from sola_tomo.study.solved import SolvedStudy
from sola_tomo.study.stages.background import update_background_stage
from sola_tomo.study.stages.crust import most_steps, study_nodes, write_phase_velocities
from sola_tomo.study.stages.delays import accepted_delays, update_delays
from sola_tomo.study.stages.download import get_data
from sola_tomo.study.stages.invert import check_size
from sola_tomo.study.stages.model import update_model
from sola_tomo.study.stages.sensitivity import update_sensitivity
from sola_tomo.study.stages.tables import find_tables, read_tables
from sola_tomo.study.upgrade.revisions import cache_tag
from sola_tomo.text.files import FilePath
from sola_tomo.threads import using_cores


def through_crust_maps(
    study: Study, highest_overtone: int = 0, *, model_rows: pd.DataFrame | None = None
) -> None:
    """With the rows of a model, only what that has needed is solved exactly."""
    config, table = study.config, model_rows
    periods_s = list(config.measured_periods_s) if config.waveforms or not config.delays else []
    if config.delays:
        table = read_tables(study, find_tables(study)) if table is None else table
        table = table[table["status"] == "ok"]
        mapped = table["overtone"] <= max(highest_overtone, table["overtone"].min())
        periods_s += table["period_s"][mapped].unique().tolist()
    nodes = {} if model_rows is None else study_nodes(study, model_rows)
    write_phase_velocities(
        study, list(set(periods_s)), highest_overtone, everywhere=model_rows is None, nodes=nodes
    )


def through_delays(study: Study) -> pd.DataFrame:
    """Returns the accepted rows, as do the later stages."""
    update_delays(study, for_model=True)
    return accepted_delays(study)


def through_sensitivity(study: Study) -> pd.DataFrame:
    return _kernels(study, through_delays(study))


def _kernels(study: Study, delays: pd.DataFrame) -> pd.DataFrame:
    if most_steps(study):
        update_background_stage(study, study.read_table())
        delays = through_delays(study)  # with the outliers that the background finds
    outliers = study.read_table().query("status == 'outlier' and crust_s.notna()")
    key = digest(astuple(study.grid), cache_tag("invert"))
    cache = Cache(study.folder / "outputs" / "cache" / "outside", key, study.is_writable)
    delays = with_outside(update_sensitivity(study, delays, outliers), study.grid, cache)
    cache.prune()
    return delays


def through_model(study: Study) -> pd.DataFrame:
    delays = through_delays(study)
    check_size(study, delays)
    delays = _kernels(study, delays)
    update_model(study, delays)
    return delays


def through_figures(study: Study, names: Sequence[str] = ()) -> None:
    _draw(study, through_model(study), names)


def run_all(study: Study) -> None:
    config = study.config
    if config.events and not (config.waveforms or config.delays):
        get_data(study)
    delays = through_model(study)
    # After the kernels, whose depth functions come with most of these velocities.
    if study.crust and config.crust_route == "local_modes":
        through_crust_maps(study, model_rows=delays)
    _draw(study, delays)


def _draw(study: Study, delays: pd.DataFrame, names: Sequence[str] = ()) -> None:
    from sola_tomo.study.figures.artist import update_figures  # Matplotlib is slow to import

    update_figures(study, delays, names)


def solved_study(study: Study) -> list[SolvedStudy]:
    """Every stored parameter. Only a study that has none is locked and solved first."""
    _solve_if_unsolved(study)
    return open_finished(study)


def solved_parameter(study: Study, wave: str | None, parameter: str | None) -> SolvedStudy:
    _solve_if_unsolved(study)
    return open_parameter(study, wave, parameter)


def _solve_if_unsolved(study: Study) -> None:
    if not solved_parts(study):
        with study.working():
            through_model(study)


@public
def run_study(
    folder: FilePath, *, jobs: int = -1, scheduler: str | None = None, drop_edits: bool = False
) -> None:
    """Run every stage of a study that is out of date, through to the figures.

    A stage runs again if its settings or inputs have changed, if one of its files is damaged, or
    if this release computes it differently. The log says which.

    Parameters
    ----------
    folder : str or path
        The study, with its settings in inputs/ffswk_sola_params.yaml. The results are written to
        its folders outputs/ and figures/.
    jobs : int
        The number of cores, or -1 for all.
    scheduler : str, optional
        The address of a Dask cluster that does the parallel work.
    drop_edits : bool
        Forget the changes that were made by hand to `status` in the delay table. Otherwise they
        are carried over whenever the table is made again.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sola_tomo as st
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> (folder / "inputs").mkdir()
    >>> _ = (folder / "inputs" / "ffswk_sola_params.yaml").write_text(
    ...     "{basename: two, delays: delays.csv, crust: none, grid: {spacing_deg: 30}}"
    ... )
    >>> _ = (folder / "delays.csv").write_text(
    ...     "src_lat,src_lon,rec_lat,rec_lon,wave,period_s,c_ref_km_s,delay_s,sigma_s\\n"
    ...     "0,0,10,60,rayleigh,100,4.09,3,1\\n"
    ...     "40,20,-30,40,rayleigh,100,4.09,-2,1\\n"
    ... )
    >>> st.run_study(folder, jobs=1)
    >>> (folder / "figures" / "two_report.html").exists()
    True
    """
    study = replace(Study.open(folder, jobs), drop_edits=drop_edits)
    with study.working(scheduler):
        run_all(study)


@public
def open_study(
    folder: FilePath,
    wave: SurfaceWave | None = None,
    *,
    parameter: str | None = None,
    jobs: int = -1,
) -> SolvedStudy:
    """The stored solution of a study, for one parameter.

    A finished study is only read, so its folder may be read-only. If the settings, the data or
    the program have changed since, a warning says so, and the answers still belong to the stored
    estimates; `run_study` brings them up to date. A study that was never solved is solved first.

    Parameters
    ----------
    folder : str or path
        The study's folder.
    wave : {"rayleigh", "love"}, optional
        "rayleigh" for vsv or "love" for vsh. The default is the first that the study has.
    parameter : str, optional
        Instead of a wave: "vsv" or "vsh" or, if both waves were inverted jointly, "vs" or "xi".
    jobs : int
        The number of cores, or -1 for all.

    Returns
    -------
    SolvedStudy
        The rows, the kernels and the solution, as they were when it was solved.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sola_tomo as st
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> (folder / "inputs").mkdir()
    >>> _ = (folder / "inputs" / "ffswk_sola_params.yaml").write_text(
    ...     "{basename: two, delays: delays.csv, crust: none, grid: {spacing_deg: 30}}"
    ... )
    >>> _ = (folder / "delays.csv").write_text(
    ...     "src_lat,src_lon,rec_lat,rec_lon,wave,period_s,c_ref_km_s,delay_s,sigma_s\\n"
    ...     "0,0,10,60,rayleigh,100,4.09,3,1\\n"
    ...     "40,20,-30,40,rayleigh,100,4.09,-2,1\\n"
    ... )
    >>> study = st.open_study(folder, jobs=1)
    >>> study.parameter, len(study.delays)
    ('vsv', 2)
    """
    with using_cores(jobs):
        return solved_parameter(open_for_reading(folder, jobs), wave, parameter)
