"""Regional tomography with bent rays: the commands that replace SPMST's."""

import argparse
from typing import Any

from sola_tomo.cli.arguments import (
    Commands,
    add_command,
    non_negative_number,
    number,
    positive_number,
)

_SOLA_OPTIONS = {
    "sigma_s": (positive_number, "error of the times (default: NOISE_LEVEL, or the rms residual)"),
    "radius_km": (positive_number, "radius of the averages (default: 1.5 cells)"),
    "half_height_km": (non_negative_number, "their half height (default: one depth node)"),
    "eta": (positive_number, "more gives less uncertainty and less resolution (default: auto)"),
}


def register(commands: Commands) -> None:
    summary = "travel times and rays on the topographic surface"
    parser = add_command(commands, "syn2d", summary, _syn2d, parallel=True)
    parser.add_argument("velocity", help="2-D velocity file")
    parser.add_argument("data", help="sources and receivers")
    parser.add_argument("topography", help="topography file")
    _add_shared(parser)

    _add_inversion(commands, "tomo2d", "invert regional data for a phase-velocity map", _tomo2d)
    parser = _add_inversion(commands, "tomo3d", "invert regional dispersion for Vs", _tomo3d)
    parser.add_argument(
        "--relations", metavar="FILE", help="rows of Vs, Vp and density (default: Brocher 2005)"
    )
    parser.add_argument("--no-water", action="store_true", help="leave ground below sea level dry")

    summary = "make input files for tomo2d or tomo3d from published tables"
    parser = add_command(commands, "tomo_setup", summary, _setup)
    parser.add_argument("tables", nargs="+", metavar="TABLE", help="delays, times or velocities")
    parser.add_argument("-o", dest="output", required=True, metavar="DIR", help="folder to fill")
    parser.add_argument(
        "--spacing-deg", type=positive_number, required=True, metavar="D", help="between nodes"
    )
    listed: dict[str, Any] = {"nargs": "+", "default": ()}
    parser.add_argument(
        "--periods", type=positive_number, metavar="T", help="in s (default: all)", **listed
    )
    parser.add_argument(
        "--depths-km", type=number, metavar="Z", help="depth nodes, for tomo3d", **listed
    )
    group = parser.add_argument_group("What the tables do not say themselves")
    group.add_argument("--columns", metavar="NAME", help="a name, or skip, for each", **listed)
    group.add_argument("--stations", metavar="FILE", help="the places, if pairs have only names")
    group.add_argument("--wave", type=str.lower, choices=("rayleigh", "love"))
    group.add_argument("--overtone", type=int, metavar="N", help="only 0, the fundamental, is used")
    group.add_argument(
        "--period-s", type=positive_number, metavar="T", help="or DSurfTomo's list", **listed
    )
    group.add_argument(
        "--c-ref-km-s", type=positive_number, metavar="C", help="the delays' reference", **listed
    )


def _add_shared(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--figures", action="store_true", help="draw the results in figures/")
    parser.add_argument(
        "--smooth-topography-km",
        type=non_negative_number,
        default=0.0,
        metavar="W",
        help="filter the topography with a Gaussian of this standard deviation",
    )


def _add_inversion(
    commands: Commands, name: str, summary: str, handler: Any
) -> argparse.ArgumentParser:
    parser = add_command(commands, name, summary, handler, parallel=True)
    parser.epilog = (
        "Without --jobs, NTHREADS or OMP_NUM_THREADS sets the cores, if either is given."
    )
    parser.add_argument("parameters", help="parameter file")
    parser.add_argument("data", help="observation file")
    parser.add_argument("topography", help="topography file")
    parser.add_argument("start", help="starting model")
    parser.add_argument("true_model", nargs="?", help="true model, for SYN_TEST = 1")
    _add_shared(parser)
    parser.add_argument("--rays", action="store_true", help="write the last rays to models/ray.dat")
    parser.add_argument("--times", action="store_true", help="the data are times, not velocities")
    parser.add_argument(
        "--lcurve",
        type=non_negative_number,
        nargs="+",
        default=(),
        metavar="SMOOTH",
        help="also try these weights on the first step",
    )
    group = parser.add_argument_group("SOLA", "Any of these options turns it on.")
    group.add_argument(
        "--sola", action="store_true", help="local averages with uncertainty and resolution"
    )
    for option, (kind, meaning) in _SOLA_OPTIONS.items():
        if name == "tomo3d" or option != "half_height_km":
            group.add_argument(
                f"--{option.replace('_', '-')}", type=kind, metavar="X", help=meaning
            )
    return parser


def _syn2d(options: argparse.Namespace) -> None:
    from sola_tomo.compat.spmst.run import syn2d

    rays = syn2d(
        options.velocity,
        options.data,
        options.topography,
        jobs=options.jobs,
        smooth_topography_km=options.smooth_topography_km,
        figures=options.figures,
    )
    if not options.quiet:
        for ray, time_s in zip(rays, rays.time_s, strict=True):
            print(f"{ray[-1, 0]:f} {ray[-1, 1]:f} {time_s:f}")


def _inversion_arguments(options: argparse.Namespace) -> dict[str, Any]:
    given = vars(options)
    sola = {name: given[name] for name in _SOLA_OPTIONS if given.get(name) is not None}
    names = ("parameters", "data", "topography", "start", "true_model")
    return {name: given[name] for name in (*names, "times", "smooth_topography_km", "figures")} | {
        "jobs": options.jobs if options.jobs > 0 else None,
        "l_curve": options.lcurve,
        "rays": options.rays,
        "sola": sola if sola or options.sola else None,
    }


def _tomo2d(options: argparse.Namespace) -> None:
    from sola_tomo.compat.spmst.run import tomo2d

    tomo2d(**_inversion_arguments(options))


def _tomo3d(options: argparse.Namespace) -> None:
    from sola_tomo.compat.spmst.run import tomo3d

    relations = {} if options.relations is None else {"relations": options.relations}
    tomo3d(**_inversion_arguments(options), **relations, water=not options.no_water)


def _setup(options: argparse.Namespace) -> None:
    from sola_tomo.compat.spmst.setup import prepare_tomography

    prepare_tomography(
        options.tables,
        options.output,
        options.spacing_deg,
        options.periods,
        options.depths_km,
        **{
            name: vars(options)[name]
            for name in ("columns", "wave", "overtone", "period_s", "c_ref_km_s", "stations")
        },
    )
