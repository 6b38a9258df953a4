"""The stages of a study in their order. Each first brings those before it up to date."""

import pandas as pd

from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.study.folder import Study
from sola_tomo.study.solved import SolvedStudy, open_solved
from sola_tomo.study.stages.crust import write_phase_velocities
from sola_tomo.study.stages.delays import accepted_delays, update_delays
from sola_tomo.study.stages.download import get_data
from sola_tomo.study.stages.invert import check_size, update_model
from sola_tomo.study.stages.sensitivity import update_sensitivity
from sola_tomo.study.stages.tables import read_tables
from sola_tomo.text.files import FilePath


def through_crust_maps(study: Study, highest_overtone: int = 0) -> None:
    config = study.config
    periods_s = list(config.measured_periods_s) if config.waveforms or not config.delays else []
    if config.delays:
        table = read_tables(study, study.matches("delays", config.delays))
        table = table[table["status"] == "ok"]
        mapped = table["overtone"] <= max(highest_overtone, table["overtone"].min())
        periods_s += table["period_s"][mapped].unique().tolist()
    write_phase_velocities(study, list(set(periods_s)), highest_overtone)


def through_delays(study: Study) -> pd.DataFrame:
    """Returns the accepted rows, as do the later stages."""
    update_delays(study)
    return accepted_delays(study)


def through_sensitivity(study: Study) -> pd.DataFrame:
    delays = through_delays(study)
    update_sensitivity(study, delays)
    return delays


def through_model(study: Study) -> pd.DataFrame:
    delays = through_delays(study)
    check_size(study, delays)
    update_sensitivity(study, delays)
    update_model(study, delays)
    return delays


def through_figures(study: Study) -> None:
    from sola_tomo.study.figures.artist import update_figures  # Matplotlib is slow to import

    update_figures(study, through_model(study))


def run_all(study: Study) -> None:
    config = study.config
    if config.events and not (config.waveforms or config.delays):
        get_data(study)
    if study.crust and config.crust_route == "local_modes":
        through_crust_maps(study)
    through_figures(study)


def run_study(folder: FilePath, *, jobs: int = -1, scheduler: str | None = None) -> None:
    """Run every stage of the study in `folder` that is out of date, through to the figures.

    `jobs` is the number of cores, -1 for all. `scheduler` is the address of a Dask cluster.
    """
    study = Study.open(folder, jobs)
    with study.working(scheduler):
        run_all(study)


def open_study(folder: FilePath, wave: SurfaceWave | None = None, *, jobs: int = -1) -> SolvedStudy:
    """The solution of a study for one wave type, by default its first. It is solved if need be."""
    study = Study.open(folder, jobs)
    with study.working():
        return open_solved(study, through_model(study), wave)[0]
