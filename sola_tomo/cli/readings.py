"""The commands that read values off a finished study."""

import argparse

from sola_tomo.cli.arguments import Commands, number
from sola_tomo.cli.stage import Options, add_stage
from sola_tomo.errors import InputError


def register(commands: Commands) -> None:
    average = add_stage(
        commands,
        "average",
        "the mean over a region, or the difference of two, with its sigma",
        "readings.average",
        _regions,
    )
    _add_region(average, "", "the region")
    _add_region(average, "minus-", "a second region, whose mean is taken off")
    average.add_argument("--name", default="average", help="for the answer's files")
    profile = add_stage(
        commands,
        "profile",
        "the averages under a place, with their sigmas and kernel heights",
        "readings.profile",
        lambda o: ((o.latitude, o.longitude), o.parameter),
    )
    for name in ("latitude", "longitude"):
        profile.add_argument(name, type=number, metavar=name.upper())
    export = add_stage(
        commands,
        "export",
        "write the model as a plain table",
        "readings.export",
        lambda o: (o.output, o.parameter, o.depth_km, o.localised),
    )
    export.add_argument("-o", "--output", required=True, metavar="X.csv")
    export.add_argument(
        "--depth-km", nargs="+", type=number, default=[], metavar="Z", help="only these layers"
    )
    export.add_argument("--localised", action="store_true", help="only the localised averages")
    for parser, default in ((average, "vsv, or else vsh"), (profile, "all"), (export, "all")):
        parser.add_argument("--parameter", help=f"vs, xi, vsv or vsh; default: {default}")


def _add_region(parser: argparse.ArgumentParser, prefix: str, title: str) -> None:
    group, needed = parser.add_argument_group(title), not prefix
    shape = group.add_mutually_exclusive_group(required=needed)
    shape.add_argument(
        f"--{prefix}box", nargs=4, type=number, metavar=("WEST", "EAST", "SOUTH", "NORTH")
    )
    shape.add_argument(
        f"--{prefix}polygon", metavar="FILE", help="a longitude and a latitude on each line"
    )
    group.add_argument(
        f"--{prefix}depth-km",
        nargs="+",
        type=number,
        required=needed,
        metavar="Z",
        help="the top and the bottom, or one depth for its layer",
    )


def _regions(o: Options) -> tuple[object, ...]:
    if max(len(o.depth_km), len(o.minus_depth_km or ())) > 2:
        raise InputError("a region has one depth, or a top and a bottom. Give no more.")
    second = o.minus_box or o.minus_polygon, o.minus_depth_km
    return o.parameter, o.name, (o.box or o.polygon, o.depth_km), second
