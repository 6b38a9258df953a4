"""The single tools, and the drop-in for minos_bran."""

import argparse
from collections.abc import Callable
from functools import partial

from sola_tomo.cli.arguments import (
    Commands,
    add_command,
    non_negative_integer,
    non_negative_number,
    number,
    positive_integer,
    positive_number,
)

_Options = argparse.Namespace
_SURFACE_WAVES = ("rayleigh", "love")
_PARAMETERS = ("vsv", "vsh", "vs", "vpv", "vph", "eta", "density", "rho", "phase_velocity")


def register(commands: Commands) -> None:
    for add, suffix in (
        (_add_modes, "csv"),
        (_add_depth_kernels, "csv"),
        (_add_synth, "mseed"),
        (_add_delay, "csv"),
        (_add_kernel, "nc"),
        (_add_solve, "csv"),
    ):
        parser = add(commands)
        parser.add_argument("-o", "--output", required=True, metavar=f"X.{suffix}")
        parser.set_defaults(handler=partial(_check_then_run, parser.get_default("handler")))
    summary = "stand in for MINEOS's minos_bran, with its answers on standard input"
    add_command(commands, "minos_bran", summary, _minos_bran, parallel=True)


def _check_then_run(handler: Callable[[_Options], None], o: _Options) -> None:
    from sola_tomo.outputs import check_outputs

    check_outputs(o.output, getattr(o, "eigenfunctions", None))
    handler(o)


def _model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="prem, prem_noocean, ak135f, iasp91, a MINEOS card, or a table such as TauP's",
    )


def _event(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--event", required=True, metavar="FILE", help="CMTSOLUTION, ndk, QuakeML or green's"
    )
    parser.add_argument("--name", help="the event's name, if the file holds several events")


def _one_wave(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--wave", required=True, type=str.lower, choices=_SURFACE_WAVES)
    parser.add_argument(
        "--period", required=True, type=positive_number, metavar="T", help="in seconds"
    )
    parser.add_argument("--overtone", type=non_negative_integer, default=0, metavar="N")


def _add_modes(commands: Commands) -> argparse.ArgumentParser:
    parser = add_command(commands, "modes", "normal modes of a radial model", _modes, parallel=True)
    _model(parser)
    parser.add_argument(
        "--wave", required=True, type=str.lower, choices=(*_SURFACE_WAVES, "radial", "inner_core")
    )
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--fmax-mhz", type=positive_number, metavar="F", help="all modes below this")
    which.add_argument(
        "--periods",
        nargs="+",
        type=positive_number,
        metavar="T",
        help="or the branches at these periods",
    )
    parser.add_argument("--fmin-mhz", type=non_negative_number, default=0.0, metavar="F")
    parser.add_argument(
        "--nmax", type=non_negative_integer, metavar="N", help="the highest overtone"
    )
    parser.add_argument("--eigenfunctions", metavar="X.nc", help="also write these")
    return parser


def _modes(o: _Options) -> None:
    from sola_tomo.tools.modes import write_modes

    write_modes(
        o.model,
        o.wave,
        o.output,
        band_mhz=(o.fmin_mhz, o.fmax_mhz),
        periods_s=o.periods,
        max_overtone=o.nmax,
        eigenfunctions=o.eigenfunctions,
        jobs=o.jobs,
    )


def _add_depth_kernels(commands: Commands) -> argparse.ArgumentParser:
    parser = add_command(
        commands, "depth_kernels", "d ln c / d ln p of one wave, by layer", _depth_kernels
    )
    _model(parser)
    _one_wave(parser)
    parser.add_argument("--depth-edges-km", required=True, nargs="+", type=number, metavar="Z")
    return parser


def _depth_kernels(o: _Options) -> None:
    from sola_tomo.tools.modes import write_depth_kernels

    write_depth_kernels(o.model, o.wave, o.period, o.overtone, o.depth_edges_km, o.output)


def _add_synth(commands: Commands) -> argparse.ArgumentParser:
    parser = add_command(
        commands,
        "synth",
        "Z, N, E synthetics in SI units, from the centroid time",
        _synth,
        parallel=True,
    )
    _model(parser)
    _event(parser)
    parser.add_argument(
        "--stations", required=True, metavar="FILE", help="StationXML, STATIONS, CSV or green's"
    )
    parser.add_argument("--fmax-mhz", required=True, type=positive_number, metavar="F")
    parser.add_argument(
        "--nmax",
        type=non_negative_integer,
        metavar="N",
        help="the highest overtone; leaves out radial modes",
    )
    parser.add_argument("--dt", required=True, type=positive_number, metavar="S")
    parser.add_argument("--npts", required=True, type=positive_integer, metavar="N")
    parser.add_argument("--units", required=True, type=str.lower, choices=("acc", "vel", "disp"))
    parser.add_argument(
        "--greens",
        action="store_true",
        help="per N m of each tensor element, named by the location code",
    )
    parser.add_argument(
        "--at-knots",
        action="store_true",
        help="interpolate eigenfunctions between the card's knots, as MINEOS does",
    )
    return parser


def _synth(o: _Options) -> None:
    from sola_tomo.tools.synthetics import write_synthetics

    write_synthetics(
        o.model,
        (o.event, o.name),
        o.stations,
        o.output,
        max_frequency_mhz=o.fmax_mhz,
        max_overtone=o.nmax,
        at_knots=o.at_knots,
        greens=o.greens,
        jobs=o.jobs,
        dt_s=o.dt,
        npts=o.npts,
        units=o.units,
    )


def _add_delay(commands: Commands) -> argparse.ArgumentParser:
    parser = add_command(
        commands, "delay", "multitaper delays between a record and a synthetic", _delay
    )
    parser.add_argument("observed", metavar="OBS", help="miniSEED or SAC")
    parser.add_argument("synthetic", metavar="SYN")
    parser.add_argument(
        "--window",
        required=True,
        nargs=2,
        type=number,
        metavar=("T1", "T2"),
        help="seconds from the first sample of OBS",
    )
    parser.add_argument("--periods", required=True, nargs="+", type=positive_number, metavar="T")
    parser.add_argument(
        "--channel", help="the end of the trace's name, as in Z, if a file holds several"
    )
    parser.add_argument("--time-bandwidth", type=positive_number, default=2.5, metavar="NW")
    parser.add_argument("--tapers", type=positive_integer, default=4, metavar="K")
    return parser


def _delay(o: _Options) -> None:
    from sola_tomo.tools.pair import write_pair_delays

    files = o.observed, o.synthetic
    write_pair_delays(
        files,
        o.channel,
        o.output,
        o.window,
        o.periods,
        time_bandwidth=o.time_bandwidth,
        tapers=o.tapers,
    )


def _add_kernel(commands: Commands) -> argparse.ArgumentParser:
    parser = add_command(
        commands, "kernel", "the 3-D kernel of one delay, in seconds per cell", _kernel
    )
    _model(parser)
    _event(parser)
    parser.add_argument("--station", required=True, nargs=2, type=number, metavar=("LAT", "LON"))
    _one_wave(parser)
    parser.add_argument("--parameter", type=str.lower, default="vsv", choices=_PARAMETERS)
    parser.add_argument(
        "--depth-edges-km", nargs="+", type=number, metavar="Z", help="default: 25 to 600 every 25"
    )
    parser.add_argument("--spacing-deg", type=positive_number, default=1.0, metavar="D")
    parser.add_argument(
        "--region",
        nargs=4,
        type=number,
        default=(-180, 180, -90, 90),
        metavar=("WEST", "EAST", "SOUTH", "NORTH"),
    )
    parser.add_argument("--major-arc", action="store_true")
    parser.add_argument(
        "--amplitude", action="store_true", help="of ln(amplitude) instead of the delay"
    )
    parser.add_argument(
        "--forward-scattering", action="store_true", help="as for a table without source mechanisms"
    )
    parser.add_argument("--ray", action="store_true", help="great-circle ray theory")
    parser.add_argument(
        "--crust",
        metavar="CRUST",
        help="crust1.0, or a folder or archive of it: use each cell's own depth functions, and "
        "change only its mantle",
    )
    parser.add_argument(
        "--include-crust", action="store_true", help="with --crust, change the solid crust too"
    )
    return parser


def _kernel(o: _Options) -> None:
    from sola_tomo.parameterizations.grid import Grid
    from sola_tomo.tools.kernel import write_kernel

    usual_km = (0, 1) if o.parameter == "phase_velocity" else range(25, 601, 25)
    grid = Grid.regular(o.spacing_deg, o.depth_edges_km or usual_km, o.region)
    write_kernel(
        o.model,
        (o.event, o.name),
        o.station,
        o.wave,
        o.period,
        o.parameter.replace("rho", "density"),
        grid,
        o.output,
        ray=o.ray,
        overtone=o.overtone,
        major_arc=o.major_arc,
        amplitude=o.amplitude,
        forward_scattering=o.forward_scattering,
        crust=o.crust,
        include_crust=o.include_crust,
    )


def _add_solve(commands: Commands) -> argparse.ArgumentParser:
    parser = add_command(
        commands,
        "solve",
        "SOLA on any matrix, in the folder layout of sola-base",
        _solve,
        parallel=True,
    )
    parser.add_argument("problem", metavar="FOLDER", help="holds G, d, dstd, V and T/T_k")
    parser.add_argument("--eta", required=True, type=non_negative_number, metavar="X")
    parser.add_argument(
        "--method", default="auto", choices=("auto", "data_space", "model_space", "iterative")
    )
    parser.add_argument("--uncertainty", default="auto", choices=("auto", "exact", "sampled"))
    parser.add_argument(
        "--memory-gb", type=positive_number, metavar="GB", help="default: 60%% of what is allowed"
    )
    return parser


def _solve(o: _Options) -> None:
    from threadpoolctl import threadpool_limits

    from sola_tomo.tools.any_matrix import write_solution

    with threadpool_limits(o.jobs if o.jobs > 0 else None):
        write_solution(
            o.problem,
            o.eta,
            o.output,
            method=o.method,
            uncertainty=o.uncertainty,
            memory_gb=o.memory_gb,
        )


def _minos_bran(o: _Options) -> None:
    from sola_tomo.compat.minos_bran import minos_bran

    minos_bran(jobs=o.jobs)
