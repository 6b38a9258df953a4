"""The combine_adj_src command: the sum of two sets of adjoint sources."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from sola_tomo.compat.measure_adj.failures import Failures
from sola_tomo.compat.measure_adj.formats import write_columns
from sola_tomo.compat.measure_adj.source_files import (
    STATION_FILE,
    Site,
    SourceFile,
    read_series,
    read_sites,
    write_sites,
)
from sola_tomo.errors import InputError, file_error
from sola_tomo.progress import log, progress


def combine_sources(
    sets: Sequence[tuple[Path, int | None]], output: Path, channel: str | None = None
) -> None:
    """Add the sources of prepared folders, each given with the imeas to take from it.

    The sums are named without ikerNN. A source that only one folder has is kept as it is.
    """
    if any(folder.resolve() == output.resolve() for folder, _ in sets):
        raise InputError(f"{output} is one of the folders to add. Name a new one for the sum.")
    failures = Failures()
    sites: dict[str, Site] = {}
    terms: dict[tuple[str, str], list[SourceFile]] = defaultdict(list)
    for folder, imeas in sets:
        sites = _merged(sites, folder / STATION_FILE)
        for file in _chosen(folder, imeas, channel, failures):
            terms[file.site, file.band + file.component].append(file)
    namings = {site.upper() in sites for site, _ in terms if _site(sites, site)}
    if len(namings) > 1:
        raise InputError(
            "some sources are named STA.NET and others NET.STA. "
            "Prepare both sets with --specfem, or both without."
        )
    used: dict[Site, None] = {}
    for (name, code), files in progress(terms.items(), "Adding"):
        with failures.caught():
            if (site := _site(sites, name)) is None:
                problem = f"its station is in neither {STATION_FILE}. Add it there."
                raise file_error(files[0].path, None, problem)
            series = [read_series(file.path) for file in files]
            series[-1].check_axis(series[0])
            total = sum((one.values for one in series[1:]), series[0].values)
            write_columns(output / f"{name}.{code}.adj", series[0].time_s, total)
            used[site] = None
    write_sites(output / STATION_FILE, used, counted=True in namings)
    log.info("Wrote the sources of %d stations to %s.", len(used), output)
    failures.raise_if_any()


def _site(sites: dict[str, Site], name: str) -> Site | None:
    """The station called STA.NET, or else NET.STA."""
    first, second = name.upper().split(".")
    return sites.get(f"{first}.{second}") or sites.get(f"{second}.{first}")


def _merged(sites: dict[str, Site], path: Path) -> dict[str, Site]:
    new = read_sites(path)
    for name in sorted(sites.keys() & new.keys()):
        if sites[name] != new[name]:
            log.warning("%s has %s at another place; the first list's is used.", path, name)
    return new | sites


def _chosen(
    folder: Path, imeas: int | None, channel: str | None, failures: Failures
) -> list[SourceFile]:
    """Files whose names have no ikerNN suit any imeas, and SPECFEM's BX suits channel BH.

    SPECFEM's band follows the solver's time step, so a folder's only such band suits any channel.
    """
    bands = [channel.upper(), f"{channel[0].upper()}X"] if channel else []
    files: dict[tuple[str, str, str], SourceFile] = {}
    paths = sorted([*folder.glob("[!.]*.adj"), *folder.glob("[!.]*.adj.gz")])
    held = {
        name.upper()
        for path in paths
        for name in re.findall(r"\.(\w\w)\w\.(?:adj|iker)", path.name)
    }
    if bands and len(held) == 1:
        bands += [band for band in held if band.endswith("X")]
    for path in paths:
        try:
            file = SourceFile.named(path)
        except InputError as error:
            failures.append(str(error))
            continue
        if (imeas and file.imeas not in (imeas, None)) or (bands and file.band not in bands):
            continue
        first = files.setdefault((file.site, file.band, file.component), file)
        if first is not file:
            problem = f"{first.path.name} is of the same channel. Give imeas, or remove one."
            raise file_error(path, None, problem)
    if not files:
        problem = "it holds no adjoint source of that imeas and channel. Check the arguments."
        raise file_error(folder, None, problem)
    return list(files.values())
