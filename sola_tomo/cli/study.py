"""The commands that work in a study."""

import argparse
from collections.abc import Callable
from importlib import import_module
from typing import Any

from sola_tomo.cli.arguments import (
    Commands,
    add_command,
    non_negative_integer,
    number,
    positive_integer,
    positive_number,
)

_Options = argparse.Namespace
_Arguments = Callable[[_Options], tuple[Any, ...]]


def register(commands: Commands) -> None:
    init = add_command(commands, "init", "make a study with commented settings", _init)
    demo = add_command(
        commands, "demo", "make the synthetic Pacific study, and run it", _demo, parallel=True
    )
    for parser in (init, demo):
        parser.add_argument("directory", metavar="DIR")
    _stage(
        commands,
        "run",
        "run every stage that is out of date, through to the figures",
        "pipeline.run_all",
    )
    _register_data(commands)
    _register_crust(commands)
    _register_inversion(commands)
    _register_questions(commands)


def _register_data(commands: Commands) -> None:
    def pair(options: _Options) -> tuple[Any, ...]:
        return options.source, options.station

    get_data = _stage(
        commands,
        "get_data",
        "download sources, responses and records",
        "stages.download.get_data",
        pair,
    )
    crust = _stage(
        commands,
        "crust",
        "path-averaged crust, and synthetics with and without it",
        "stages.path_average.write_path_models",
        pair,
    )
    measure = _stage(
        commands,
        "measurement_MT",
        "measure multitaper phase delays",
        "commands.measurement_mt",
        lambda o: (*pair(o), o.crust_only == "1", o.crust_basename),
    )
    for parser in (get_data, crust, measure):
        parser.add_argument(
            "basename", nargs="?", metavar="BASENAME", help="default: that of the settings"
        )
        parser.add_argument(
            "source",
            nargs="?",
            default="",
            metavar="SOURCE",
            help="as in C201303011320A; default: all",
        )
        parser.add_argument(
            "station", nargs="?", default="", metavar="STATION", help="as in IU_KIP; default: all"
        )
    measure.add_argument(
        "crust_only", nargs="?", choices=("0", "1"), help="0: the record; 1: the crust's own delay"
    )
    measure.add_argument(
        "crust_basename",
        nargs="?",
        metavar="CRUST_BASENAME",
        help="with 1: the model that `crust` wrote",
    )


def _register_crust(commands: Commands) -> None:
    parser = _stage(
        commands,
        "crust_get_radial",
        "put the crust's columns on the reference, and write their cards",
        "commands.crust_get_radial",
        lambda o: (o.cell, o.region),
    )
    parser.add_argument(
        "--cell",
        nargs=2,
        type=number,
        action="append",
        default=[],
        metavar=("LAT", "LON"),
        help="the cell that holds this place; may be repeated",
    )
    parser.add_argument(
        "--region",
        nargs=4,
        type=number,
        metavar=("WEST", "EAST", "SOUTH", "NORTH"),
        help="the cells whose centres are in it",
    )
    parser.add_argument(
        "--all",
        dest="region",
        action="store_const",
        const=(-180, 180, -90, 90),
        help="all 64,800 cards, about 0.8 GB",
    )
    parser = _stage(
        commands,
        "crust_paral",
        "phase velocities of all crustal columns",
        "pipeline.through_crust_maps",
        lambda o: (o.overtones,),
    )
    parser.add_argument(
        "ncpu", nargs="?", type=positive_integer, metavar="NCPU", help="the same as --jobs"
    )
    parser.add_argument(
        "--overtones",
        type=non_negative_integer,
        default=0,
        metavar="N",
        help="also overtones 1 to N",
    )
    _stage(
        commands,
        "crust_compute_fwd",
        "crustal and ellipticity delays of all paths",
        "stages.delays.update_delays",
    )


def _register_inversion(commands: Commands) -> None:
    parser = _stage(
        commands, "sensitivity", "compute the kernels G", "pipeline.through_sensitivity"
    )
    parser.add_argument(
        "--export",
        dest="call",
        action="store_const",
        const="commands.export_sensitivity",
        help="also write G as a SciPy sparse matrix",
    )
    parser = _stage(commands, "invert", "solve for the local averages", "pipeline.through_model")
    parser.add_argument(
        "--phase-velocity",
        dest="call",
        action="store_const",
        const="commands.phase_maps",
        help="make 2-D maps of phase velocity instead",
    )
    _stage(commands, "make_figures", "draw the figures and the report", "pipeline.through_figures")


def _register_questions(commands: Commands) -> None:
    forward = _stage(
        commands,
        "forward",
        "predict the study's delays from a 3-D model",
        "commands.forward",
        lambda o: (o.model, o.variable, o.output),
    )
    compare = _stage(
        commands,
        "compare",
        "pass a 3-D model through the resolving kernels",
        "commands.compare",
        lambda o: (o.model, o.variable),
    )
    test = _stage(
        commands,
        "synthetic_test",
        "invert a known model's noisy delays on the study's paths",
        "commands.synthetic_test",
        lambda o: (o.model, o.variable, o.size_km, o.seed),
    )
    for parser in (forward, compare, test):
        optional = parser is test
        parser.add_argument(
            "model",
            nargs="?" if optional else None,
            metavar="MODEL",
            help="an EMC netCDF file" + "; default: a checkerboard" * optional,
        )
        parser.add_argument(
            "--variable", help="the variable to read, if not dlnvsv, dvs, vs or the like"
        )
    forward.add_argument("-o", "--output", required=True, metavar="X.csv")
    test.add_argument(
        "--size-km", type=positive_number, help="of the squares; default: six target radii"
    )
    test.add_argument("--seed", type=non_negative_integer, default=0, help="of the noise")
    parser = _stage(
        commands,
        "resolving_kernel",
        "the resolving kernel of one local average",
        "commands.resolving_kernel",
        lambda o: ((o.latitude, o.longitude, o.depth_km), o.wave, o.output, o.inverse_row),
    )
    for name in ("latitude", "longitude", "depth_km"):
        parser.add_argument(name, type=number, metavar=name.upper())
    parser.add_argument(
        "--wave", choices=("rayleigh", "love"), help="default: the first that the study has"
    )
    parser.add_argument("-o", "--output", required=True, metavar="X.nc")
    parser.add_argument(
        "--inverse-row", metavar="X.csv", help="also write the weight of each delay"
    )


def _stage(
    commands: Commands, name: str, summary: str, call: str, arguments: _Arguments = lambda _: ()
) -> argparse.ArgumentParser:
    """A command that calls a function of sola_tomo.study with the study and `arguments`."""

    def handle(options: _Options) -> None:
        from sola_tomo.study.folder import Study

        module, function = options.call.rsplit(".", 1)
        study = Study.open(
            ".", getattr(options, "ncpu", None) or options.jobs, getattr(options, "basename", None)
        )
        with study.working(options.scheduler):
            getattr(import_module(f"sola_tomo.study.{module}"), function)(
                study, *arguments(options)
            )

    parser = add_command(commands, name, summary, handle, parallel=True)
    parser.set_defaults(call=call)
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler"
    )
    return parser


def _init(options: _Options) -> None:
    from sola_tomo.study.templates import create_study

    print(
        f"Now choose the data in {create_study(options.directory)}, then run `sola-tomo run` there."
    )


def _demo(options: _Options) -> None:
    from sola_tomo.study.demo import run_demo

    run_demo(options.directory, options.jobs)
