"""The `kernel` tool: the sensitivity of one path."""

from dataclasses import asdict
from functools import partial
from typing import Any

from sola_tomo.crust.crust1 import load_crust
from sola_tomo.data.event_files import read_event
from sola_tomo.data.netcdf import on_grid, write_netcdf
from sola_tomo.data.stations import Station
from sola_tomo.earth.cards import load_model
from sola_tomo.kernels.sensitivity import KernelSettings, Unknown
from sola_tomo.kernels.single import compute_kernel
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log


def write_kernel(
    model_name: str,
    source: tuple[str, str | None],
    station_deg: tuple[float, float],
    wave: SurfaceWave,
    period_s: float,
    parameter: Unknown,
    grid: Grid,
    output: str,
    *,
    ray: bool,
    crust: str | None = None,
    **options: Any,
) -> None:
    model, event, station = (
        load_model(model_name),
        read_event(*source),
        Station("", "", *station_deg),
    )
    settings = KernelSettings(theory="ray" if ray else "finite_frequency")
    kernel_on = partial(
        compute_kernel,
        model,
        event,
        station,
        wave,
        period_s,
        parameter=parameter,
        settings=settings,
        crust=load_crust(crust) if crust else None,
        **options,
    )
    values = kernel_on(grid=grid)
    meaning, units = ("change of ln(amplitude)", "1") if options["amplitude"] else ("delay", "s")
    kernel = on_grid(
        grid, values, f"{meaning} per unit relative change of {parameter} in each cell", units
    )
    record: dict[str, Any] = {
        "model": model.name,
        "event": asdict(event),
        "station_deg": station_deg,
        "wave": wave,
    }
    record |= {"period_s": period_s, "parameter": parameter, "ray": ray, "crust": crust, **options}
    facts = {}
    if not grid.is_global and not options["amplitude"]:
        whole = Grid.regular(10, grid.depth_edges_km)
        total = kernel_on(grid=whole).sum()
        facts["outside_share"] = 1 - values.sum() / total if total else 0.0
        log.info("%.1f %% of the kernel lies outside the grid.", 100 * facts["outside_share"])
    write_netcdf(output, {"kernel": kernel}, "kernel", record, facts)
