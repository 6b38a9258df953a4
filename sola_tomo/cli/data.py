"""The commands that fetch and measure a study's records."""

from typing import Any

from sola_tomo.cli.arguments import (
    Commands,
)
from sola_tomo.cli.stage import Options, add_stage


def register(commands: Commands) -> None:
    def pair(options: Options) -> tuple[Any, ...]:
        return options.source, options.station

    get_data = add_stage(
        commands,
        "get_data",
        "download sources, responses and records",
        "stages.download.get_data",
        lambda o: (*pair(o), o.dry_run),
    )
    get_data.add_argument(
        "--dry-run",
        action="store_true",
        help="say how many events, stations and megabytes are wanted, and stop",
    )
    crust = add_stage(
        commands,
        "crust",
        "path-averaged crust, and synthetics with and without it",
        "stages.path_average.write_path_models",
        pair,
    )
    measure = add_stage(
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
