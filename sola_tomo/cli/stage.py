"""Registering a command that works in a study."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

from sola_tomo.cli.arguments import (
    Commands,
    add_command,
)
from sola_tomo.errors import InputError

Options = argparse.Namespace
_Arguments = Callable[[Options], tuple[Any, ...]]
# These only read a finished study. They take the lock themselves if they must solve it first.
_DRAW_ANSWERS = ("compare", "synthetic_test", "split_test", "average", "profile")
_QUESTIONS = ("resolving_kernel", "forward", "export", *_DRAW_ANSWERS)
_WRITE_THE_TABLE = (
    *("run", "measurement_MT", "crust_compute_fwd"),
    *("sensitivity", "invert", "make_figures"),
)


def add_stage(
    commands: Commands, name: str, summary: str, call: str, arguments: _Arguments = lambda _: ()
) -> argparse.ArgumentParser:
    """A command that calls a function of sola_tomo.study with the study and `arguments`."""

    def handle(options: Options) -> None:
        from sola_tomo.study.folder import Study
        from sola_tomo.threads import using_cores

        module, function = options.call.rsplit(".", 1)
        jobs = getattr(options, "ncpu", None) or options.jobs
        if name in _QUESTIONS:
            from sola_tomo.study.finished import open_for_reading

            study = open_for_reading(".", jobs)
        else:
            study = Study.open(".", jobs, getattr(options, "basename", None))
        drop_edits = getattr(options, "drop_edits", False)
        study = replace(study, scheduler=options.scheduler, drop_edits=drop_edits)
        study = replace(study, is_dry=function == "dry_run")
        keywords = {"answers": options.answers} if name in _DRAW_ANSWERS else {}
        if keywords and not (options.answers or study.is_writable):
            raise InputError(
                "the study cannot be written to. Name a folder for the answer with -o."
            )
        with using_cores(jobs) if name in _QUESTIONS else study.working():
            call = getattr(import_module(f"sola_tomo.study.{module}"), function)
            call(study, *arguments(options), **keywords)

    parser = add_command(commands, name, summary, handle, parallel=True)
    parser.set_defaults(call=call)
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler"
    )
    if name in _DRAW_ANSWERS:
        parser.add_argument(
            "-o",
            "--output",
            dest="answers",
            metavar="DIR",
            help="write the answer to this folder, not to the study's outputs and figures",
        )
    if name in _WRITE_THE_TABLE:
        parser.add_argument(
            "--drop-edits", action="store_true", help="forget your edits of status in the table"
        )
    return parser
