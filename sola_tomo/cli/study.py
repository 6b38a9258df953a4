"""The commands that work in a study."""

import argparse
from typing import Any

from sola_tomo.cli import data, readings
from sola_tomo.cli.arguments import (
    Commands,
    add_command,
    non_negative_integer,
    number,
    positive_integer,
    positive_number,
)
from sola_tomo.cli.stage import Options, add_stage


def register(commands: Commands) -> None:
    init = add_command(commands, "init", "make a study with commented settings", _init)
    demo = add_command(
        commands, "demo", "make the synthetic Pacific study, and run it", _demo, parallel=True
    )
    for parser in (init, demo):
        parser.add_argument("directory", metavar="DIR")
    _add_tables(init)
    instead = add_stage(
        commands,
        "run",
        "run every stage that is out of date, through to the figures",
        "pipeline.run_all",
    ).add_mutually_exclusive_group()
    for flag, call, summary in (
        ("--preview", "preview.preview", "only make a coarse model and one map of it, quickly"),
        ("--dry-run", "forecast.dry_run", "only say what would run, and what it would need"),
    ):
        instead.add_argument(flag, dest="call", action="store_const", const=call, help=summary)
    data.register(commands)
    _register_crust(commands)
    _register_inversion(commands)
    _register_questions(commands)
    readings.register(commands)


def _add_tables(init: argparse.ArgumentParser) -> None:
    listed: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    init.add_argument(
        "--delays", metavar="TABLE", help="choose the settings that suit these tables", **listed
    )
    init.add_argument(
        "--periods", type=positive_number, metavar="T", help="in s (default: all)", **listed
    )
    group = init.add_argument_group("What the tables do not say themselves")
    group.add_argument("--columns", metavar="NAME", help="a name, or skip, for each", **listed)
    group.add_argument("--stations", metavar="FILE", help="the places, if pairs have only names")
    group.add_argument("--wave", type=str.lower, choices=("rayleigh", "love"))
    group.add_argument(
        "--period-s", type=positive_number, metavar="T", help="or DSurfTomo's list", **listed
    )


def _register_crust(commands: Commands) -> None:
    parser = add_stage(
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
    parser = add_stage(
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
    parser = add_stage(
        commands,
        "crust_compute_fwd",
        "crustal and ellipticity delays of all paths",
        "path_times.crust_compute_fwd",
        lambda o: (o.pairs, o.stations, o.lengths),
    )
    parser.add_argument(
        "pairs",
        nargs="?",
        metavar="PATHS",
        help="rows of src_lat src_lon rec_lat rec_lon, in place of the delay table",
    )
    parser.add_argument(
        "stations",
        nargs="?",
        metavar="STATIONS",
        help="a list of stations; PATHS is then a file of sources, and all pairs are taken",
    )
    parser.add_argument(
        "--lengths", action="store_true", help="also write each path's length in each cell"
    )


def _register_inversion(commands: Commands) -> None:
    parser = add_stage(
        commands, "sensitivity", "compute the kernels G", "pipeline.through_sensitivity"
    )
    parser.add_argument(
        "--export",
        dest="call",
        action="store_const",
        const="commands.export_sensitivity",
        help="also write G as a SciPy sparse matrix",
    )
    parser = add_stage(commands, "invert", "solve for the local averages", "pipeline.through_model")
    parser.add_argument(
        "--phase-velocity",
        dest="call",
        action="store_const",
        const="commands.phase_maps",
        help="make 2-D maps of phase velocity instead",
    )
    parser = add_stage(
        commands,
        "make_figures",
        "draw the figures and the report",
        "pipeline.through_figures",
        lambda o: (o.names,),
    )
    parser.add_argument(
        "names", nargs="*", metavar="FIGURE", help="such as vsv or coverage; default: all"
    )
    parser = add_stage(
        commands,
        "keep",
        "keep the present model under a name",
        "kept.keep",
        lambda o: (o.name, o.replace),
    )
    parser.add_argument("name", metavar="NAME")
    parser.add_argument("--replace", action="store_true", help="overwrite one of that name")
    parser = add_stage(
        commands,
        "difference",
        "the difference of two kept models",
        "kept.difference",
        lambda o: (o.first, o.second),
    )
    parser.add_argument("first", metavar="NAME")
    parser.add_argument(
        "second", nargs="?", default="current", metavar="OTHER", help="default: the present model"
    )


def _register_questions(commands: Commands) -> None:
    forward = add_stage(
        commands,
        "forward",
        "predict the study's delays from a 3-D model",
        "commands.forward",
        lambda o: (o.model, o.variable, o.output, o.units),
    )
    compare = add_stage(
        commands,
        "compare",
        "pass a 3-D model through the resolving kernels",
        "commands.compare",
        lambda o: (o.model, o.variable, o.units, o.without_mean),
    )
    compare.add_argument(
        "--without-mean", action="store_true", help="take each depth's mean off both models"
    )
    test = add_stage(
        commands,
        "synthetic_test",
        "invert a known model's noisy delays on the study's paths",
        "commands.synthetic_test",
        lambda o: (o.model, o.variable, o.size_km, o.seed, o.units),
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
        parser.add_argument(
            "--units",
            help="of the model's values, if the file has none or wrong ones: "
            "%% or percent, 1 for fractions, km/s or m/s",
        )
    forward.add_argument("-o", "--output", required=True, metavar="X.csv")
    test.add_argument(
        "--size-km", type=positive_number, help="of the squares; default: six target radii"
    )
    test.add_argument("--seed", type=non_negative_integer, default=0, help="of the noise")
    parser = add_stage(
        commands,
        "split_test",
        "invert two halves of the data, to check the error bars",
        "commands.split_test",
        lambda o: (o.seed, o.by),
    )
    parser.add_argument("--seed", type=non_negative_integer, default=0, help="of the halves")
    parser.add_argument(
        "--by",
        choices=("auto", "sources", "stations"),
        default="auto",
        help="what the halves do not share; default: stations for station pairs, else sources",
    )
    parser = add_stage(
        commands,
        "resolving_kernel",
        "the resolving kernel of one local average",
        "commands.resolving_kernel",
        lambda o: (
            (o.latitude, o.longitude, o.depth_km),
            o.wave,
            o.output,
            o.inverse_row,
            o.parameter,
        ),
    )
    for name in ("latitude", "longitude", "depth_km"):
        parser.add_argument(name, type=number, metavar=name.upper())
    parser.add_argument(
        "--wave", choices=("rayleigh", "love"), help="default: the first that the study has"
    )
    parser.add_argument("--parameter", help="vs, xi, vsv, vsh, gc or gs, instead of --wave")
    parser.add_argument("-o", "--output", required=True, metavar="X.nc")
    parser.add_argument(
        "--inverse-row", metavar="X.csv", help="also write the weight of each delay"
    )


def _init(options: Options) -> None:
    from sola_tomo.errors import InputError
    from sola_tomo.study.templates import create_study

    keys = ("columns", "stations", "wave", "period_s")
    facts = {key: value for key in keys if (value := getattr(options, key))}
    if options.delays:
        from sola_tomo.study.from_tables import create_study_of_tables

        path = create_study_of_tables(options.directory, options.delays, facts, options.periods)
        print(f"Look over the settings in {path}, then run `sola-tomo run` in the study's folder.")
        return
    if facts or options.periods:
        raise InputError("these options describe tables. Name the tables with --delays.")
    print(
        f"Now choose the data in {create_study(options.directory)}, then run `sola-tomo run` there."
    )


def _demo(options: Options) -> None:
    from sola_tomo.study.demo import run_demo

    run_demo(options.directory, options.jobs)
