"""measure_adj and its companions."""

import argparse
from pathlib import Path

from sola_tomo.cli.arguments import (
    Commands,
    add_command,
    non_negative_number,
    number,
    positive_number,
)

_SURFACE_VELOCITY_KM_S = 4.5


def register(commands: Commands) -> None:
    _register_measure(commands)
    _register_prepare(commands)
    _register_combine(commands)
    _register_plot(commands)


def _register_measure(commands: Commands) -> None:
    summary = "misfits and adjoint sources from MEASUREMENT.PAR and MEASUREMENT.WINDOWS"
    add = add_command(commands, "measure_adj", summary, _measure, parallel=True).add_argument
    add(
        "--weighting",
        nargs="*",
        type=_category_weight,
        metavar="CATEGORY=WEIGHT",
        help="weigh p_sv_z, p_sv_r, sh_t, rayleigh_z, rayleigh_r and love_t windows; "
        "a category that is not given weighs 1 / (its number of windows)",
    )
    add(
        "--surface-velocity",
        type=positive_number,
        metavar="KM_S",
        help=f"weigh slower windows as surface waves (default: {_SURFACE_VELOCITY_KM_S})",
    )
    add("--ray-density", action="store_true", help="set all measurements and errors to 1")
    add("--no-waveform-difference", action="store_true", help="imeas 1: the source is the data")


def _category_weight(text: str) -> tuple[str, float]:
    name, equals, weight = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not like love_t=0.5")
    return name.lower(), non_negative_number(weight)


def _measure(options: argparse.Namespace) -> None:
    from sola_tomo.compat.measure_adj.run import run_measure_adj
    from sola_tomo.compat.measure_adj.weighting import Weighting

    weighting = None
    if options.weighting is not None or options.surface_velocity:
        velocity_km_s = options.surface_velocity or _SURFACE_VELOCITY_KM_S
        weighting = Weighting(velocity_km_s, dict(options.weighting or ()))
    run_measure_adj(
        weighting=weighting,
        ray_density=options.ray_density,
        no_waveform_difference=options.no_waveform_difference,
        jobs=options.jobs,
    )


def _register_prepare(commands: Commands) -> None:
    summary = "rotate adjoint sources to E, N, Z and write STATIONS_ADJOINT"
    parser = add_command(commands, "prepare_adj_src", summary, _prepare)
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="STA.NET.CHA.ikerNN.adj")
    add("-m", dest="event", required=True, type=Path, metavar="CMT", help="the source's file")
    add("-s", dest="stations", required=True, type=Path, metavar="STATIONS", help="station list")
    add(
        "-o",
        dest="output",
        type=Path,
        default=Path("ADJOINT_SOURCES"),
        metavar="DIR",
        help="where to write (default: %(default)s)",
    )
    add("-z", dest="channel", metavar="BH", help="use only the files of this channel")
    add("-i", action="store_true", help="accepted for old scripts: R and T are always rotated")
    add("--specfem", action="store_true", help="write NET.STA.?XZ.adj, as SPECFEM now reads them")
    axis = parser.add_mutually_exclusive_group().add_argument
    axis(
        "--like", type=Path, metavar="SEMD", help="take the times and band code of this seismogram"
    )
    axis(
        "--time-axis",
        nargs=3,
        type=number,
        metavar=("START", "DT", "NSTEP"),
        help="resample to this time axis, in seconds",
    )


def _prepare(options: argparse.Namespace) -> None:
    from sola_tomo.compat.measure_adj.prepare import prepare_sources, solver_band, solver_times

    prepare_sources(
        options.files,
        options.event,
        options.stations,
        options.output,
        channel=options.channel,
        specfem_names=options.specfem,
        time_s=solver_times(options.like, options.time_axis),
        band=solver_band(options.like),
    )


def _register_combine(commands: Commands) -> None:
    summary = "add two sets of adjoint sources"
    add = add_command(commands, "combine_adj_src", summary, _combine).add_argument
    for name in ("DIR_1", "DIR_2", "DIR_NEW"):
        add(name.lower(), type=Path, metavar=name)
    for name, folder in (("imeas1", "DIR_1"), ("imeas2", "DIR_2")):
        add(name, nargs="?", type=_imeas, help=f"which sources of {folder}, 1 to 8")
    add("chan", nargs="?", help="which channel, such as BH")


def _imeas(text: str) -> int:
    digits = text.lower().removeprefix("iker").lstrip("0")
    if digits not in set("12345678"):
        raise argparse.ArgumentTypeError(f"{text!r} is not an imeas from 1 to 8")
    return int(digits)


def _combine(options: argparse.Namespace) -> None:
    from sola_tomo.compat.measure_adj.combine import combine_sources

    sets = (options.dir_1, options.imeas1), (options.dir_2, options.imeas2)
    combine_sources(sets, options.dir_new, options.chan)


def _register_plot(commands: Commands) -> None:
    summary = "figures of the windows and adjoint sources of measure_adj"
    add = add_command(commands, "plot_adj", summary, _plot, parallel=True).add_argument
    add(
        "kind",
        choices=("windows", "statistics", "by_event", "by_station"),
        help="a figure for each station; histograms; or the figures bound into PDFs",
    )
    add(
        "runs",
        nargs="*",
        type=Path,
        default=[Path()],
        metavar="RUN",
        help="folders where measure_adj ran, one for each event (default: this one)",
    )
    add("-m", dest="event", type=Path, metavar="CMT", help="default: the run's CMTSOLUTION*")
    add("-o", dest="output", type=Path, default=Path("PLOTS"), metavar="DIR", help="default: PLOTS")
    add("--times", nargs=2, type=number, metavar=("T1", "T2"), help="the span to show, in seconds")


def _plot(options: argparse.Namespace) -> None:
    from sola_tomo.compat.measure_adj.plots import plot_runs

    plot_runs(
        options.kind,
        options.runs,
        options.output,
        event_file=options.event,
        times_s=options.times,
        jobs=options.jobs,
    )
