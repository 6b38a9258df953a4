"""Registering a command that works in a study."""

import argparse
from collections.abc import Callable
from importlib import import_module
from typing import Any

from sola_tomo.cli.arguments import (
    Commands,
    add_command,
)

Options = argparse.Namespace
_Arguments = Callable[[Options], tuple[Any, ...]]


def add_stage(
    commands: Commands, name: str, summary: str, call: str, arguments: _Arguments = lambda _: ()
) -> argparse.ArgumentParser:
    """A command that calls a function of sola_tomo.study with the study and `arguments`."""

    def handle(options: Options) -> None:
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
