"""The `sola-tomo` command: argument parsing only.

Each module here registers a group of commands. Handlers import what they need when they run,
so that `--help` loads no scientific library.
"""

import argparse
import contextlib
import errno
import logging
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor

from sola_tomo.cli import adjoint, rays, study, tools
from sola_tomo.cli.memory import tune_memory
from sola_tomo.errors import SolaTomoError
from sola_tomo.version import __version__

_GROUPS = (study, tools, adjoint, rays)
_LESS_MEMORY = (
    "Ask for less (a coarser grid, fewer samples or periods, or fewer --jobs), or use a larger "
    "machine. Finished stages are kept."
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sola-tomo",
        description="Finite-frequency SOLA surface-wave tomography.",
        epilog="Start with `sola-tomo demo DIR` or `sola-tomo init DIR`.",
    )
    parser.add_argument("--version", action="version", version=f"sola-tomo {__version__}")
    parser.add_argument("-C", dest="folder", default=".", metavar="DIR", help="work in this folder")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for group in _GROUPS:
        group.register(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 0, 2 for bad input, or 130 after an interrupt."""
    options = build_parser().parse_args(arguments)
    tune_memory()
    log = logging.getLogger("sola_tomo")
    handler, level = logging.StreamHandler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.WARNING if options.quiet else logging.INFO)
    try:
        with contextlib.chdir(options.folder):
            options.handler(options)
    except SolaTomoError as error:
        return _fail(str(error))
    except MemoryError as error:
        need = f" ({str(error).partition(' for ')[0]})" if str(error) else ""
        return _fail(f"out of memory{need}. {_LESS_MEMORY}")
    except BrokenExecutor:
        return _fail(f"a worker was killed, most likely by running out of memory. {_LESS_MEMORY}")
    except OSError as error:
        if error.errno == errno.ENOMEM:
            return _fail(f"out of memory. {_LESS_MEMORY}")
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}. Check the path and the free space.")
    except KeyboardInterrupt:
        print("sola-tomo: interrupted. Finished stages are kept.", file=sys.stderr)
        return 130
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
    return 0


def _fail(message: str) -> int:
    print(f"sola-tomo: error: {message}", file=sys.stderr)
    return 2
