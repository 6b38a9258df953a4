"""Argument types and options that all commands share."""

import argparse
import math
from collections.abc import Callable
from typing import TypeAlias

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_command(
    commands: Commands,
    name: str,
    summary: str,
    handler: Callable[[argparse.Namespace], None],
    *,
    parallel: bool = False,
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
    )
    parser.set_defaults(handler=handler)
    parser.add_argument(
        "-C", dest="folder", default=argparse.SUPPRESS, metavar="DIR", help="work in this folder"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print warnings and errors only")
    if parallel:
        parser.add_argument(
            "--jobs", type=positive_integer, default=-1, metavar="N", help="cores (default: all)"
        )
    return parser


def _checked(kind: type, holds: Callable[[float], bool], rule: str) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and holds(value)):
            raise argparse.ArgumentTypeError(f"{text!r} is not {rule}")
        return value

    return convert


number = _checked(float, lambda value: True, "a number")
positive_number = _checked(float, lambda value: value > 0, "a number above 0")
non_negative_number = _checked(float, lambda value: value >= 0, "a number of 0 or more")
positive_integer = _checked(int, lambda value: value > 0, "a whole number above 0")
non_negative_integer = _checked(int, lambda value: value >= 0, "a whole number of 0 or more")
