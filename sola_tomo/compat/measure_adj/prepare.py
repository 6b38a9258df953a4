"""The prepare_adj_src command: from Z, R, T to the three components that a solver reads."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.compat.measure_adj.failures import Failures
from sola_tomo.compat.measure_adj.formats import write_columns
from sola_tomo.compat.measure_adj.inputs import MOST_OUTPUT_SAMPLES
from sola_tomo.compat.measure_adj.source_files import (
    STATION_FILE,
    Series,
    Site,
    SourceFile,
    read_series,
    read_sites,
    write_sites,
)
from sola_tomo.data.event_files import read_events
from sola_tomo.errors import InputError, file_error
from sola_tomo.geometry import azimuth_rad, distance_rad, unit_vectors
from sola_tomo.progress import log, progress
from sola_tomo.storage import file_name

# A share of a source's energy that is worth a warning if the solver's time axis leaves it out.
_NOTABLE_LOSS = 1e-3
# SPECFEM's band letter for time steps up to each of these, in seconds. Then comes M, and L at 1 s.
_BAND_LETTERS = ((0.001, "F"), (0.004, "C"), (0.0125, "H"), (0.1, "B"))


def solver_times(like: Path | None, axis: Sequence[float] | None) -> Floats | None:
    """The times of one of the solver's seismograms, or of a start, step and count."""
    if like is not None:
        return read_series(like).time_s
    if axis is None:
        return None
    start_s, step_s, count = axis
    if not (step_s > 0 and count == int(count) and 2 <= count <= MOST_OUTPUT_SAMPLES):
        raise InputError(
            f"--time-axis needs a DT above 0 and a whole NSTEP from 2 to {MOST_OUTPUT_SAMPLES:,}."
        )
    return start_s + step_s * np.arange(int(count))


def solver_band(like: Path | None) -> str | None:
    """The first two letters of the channel in a name such as XX.AAA.MXZ.semd."""
    found = re.search(r"\.([A-Z]{2})[ENZXYRT]\.sem", like.name) if like else None
    return found[1] if found else None


def band_of_step(time_s: Floats) -> str:
    """The band and instrument letters that SPECFEM gives to seismograms at these times."""
    step_s = float(f"{np.ptp(time_s) / (len(time_s) - 1):.4g}")  # the files' times are rounded
    slowest = "M" if step_s < 1 else "L"
    return next((letter for most_s, letter in _BAND_LETTERS if step_s <= most_s), slowest) + "X"


def prepare_sources(
    paths: Sequence[Path],
    event_file: Path,
    station_file: Path,
    output: Path,
    *,
    channel: str | None = None,
    specfem_names: bool = False,
    time_s: Floats | None = None,
    band: str | None = None,
) -> None:
    """Write E, N and Z sources for each station, and list those stations in STATIONS_ADJOINT.

    The list goes into the current folder, as the original's does, and beside the sources.
    SPECFEM's names take the solver's `band`, such as MX, or else that of the time step written.
    """
    events, sites = read_events(event_file), read_sites(station_file)
    if len(events) > 1:
        log.warning("%s holds %d sources; the first sets the azimuths.", event_file, len(events))
    failures = Failures()
    target = _Target(output, specfem_names, time_s, band)
    written: dict[Path, Site] = {}
    for files in progress(_groups(paths, channel, failures), "Rotating"):
        with failures.caught():
            first = files[0]
            if (site := sites.get(first.site.upper())) is None:
                problem = f"its station is not in {station_file}. Add it there."
                raise file_error(first.path, None, problem)
            given, components = _rotated(files, site, events[0].position)
            names = target.paths(site, first, given)
            if names[0] in written:
                problem = f"other sources already became {names[0].name}."
                raise file_error(first.path, None, f"{problem} Add them with combine_adj_src.")
            target.write(names, given, components)
            written[names[0]] = site
    for folder in (Path(), output) if written else ():
        write_sites(
            folder / STATION_FILE, dict.fromkeys(written.values()), counted=not specfem_names
        )
    log.info("Wrote the sources of %d stations to %s.", len(set(written.values())), output)
    failures.raise_if_any()


def _groups(
    paths: Sequence[Path], channel: str | None, failures: Failures
) -> list[list[SourceFile]]:
    """The components that belong together."""
    groups, other_channels = defaultdict(list), 0
    for path in sorted({path.resolve(): path for path in paths}.values()):
        with failures.caught():
            file = SourceFile.named(path)
            if channel and file.band != channel.upper():
                other_channels += 1
            else:
                groups[file.site.upper(), file.band, file.kind].append(file)
    if other_channels and not groups:
        raise InputError(f"no file is of channel {channel}. Correct -z, or leave it out.")
    if other_channels:
        log.warning("%d files are not of channel %s, and are left out.", other_channels, channel)
    return list(groups.values())


def _rotated(files: list[SourceFile], site: Site, source: Floats) -> tuple[Series, Floats]:
    """The first file's series, and E, N and Z as rows. R points away from the source."""
    position = unit_vectors(site.latitude_deg, site.longitude_deg)
    back_azimuth = float(azimuth_rad(position, source))
    sine, cosine = math.sin(back_azimuth), math.cos(back_azimuth)
    directions: dict[str, Sequence[float]] = {"E": (1, 0, 0), "N": (0, 1, 0), "Z": (0, 0, 1)}
    if np.sin(distance_rad(position, source)) > 1e-9:
        directions |= {"R": (-sine, -cosine, 0), "T": (-cosine, sine, 0)}
    given = {file.component for file in files}
    if given & {"R", "T"} and given & {"E", "N"}:
        problem = "its station has both R or T and E or N, which may be the same source twice."
        raise file_error(files[0].path, None, f"{problem} Give one kind only.")
    series = [read_series(file.path) for file in files]
    rotated = np.zeros((3, len(series[0].values)))
    for index, (file, one) in enumerate(zip(files, series, strict=True)):
        if file.component not in directions:
            problem = f"component {file.component} has no known direction at this station."
            raise file_error(file.path, None, f"{problem} Measure on {', '.join(directions)}.")
        if any(other.component == file.component for other in files[:index]):
            problem = "this component is given twice. Add the two with combine_adj_src."
            raise file_error(file.path, None, problem)
        one.check_axis(series[0])
        rotated += np.outer(directions[file.component], one.values)
    return series[0], rotated


@dataclass(frozen=True)
class _Target:
    folder: Path
    specfem_names: bool
    time_s: Floats | None
    band: str | None

    def paths(self, site: Site, file: SourceFile, given: Series) -> list[Path]:
        stem, kind = f"{file.site}.{file.band}", file.kind
        if self.specfem_names:
            band = self.band or band_of_step(given.time_s if self.time_s is None else self.time_s)
            stem, kind = f"{site.network}.{site.station}.{band}", ""
        return [self.folder / f"{file_name(stem + component)}{kind}.adj" for component in "ENZ"]

    def write(self, paths: list[Path], given: Series, components: Floats) -> None:
        time_s = given.time_s
        if self.time_s is not None:
            time_s = self.time_s
            energy = np.sum(components**2, axis=0)
            lost = energy[(given.time_s < time_s[0]) | (given.time_s > time_s[-1])].sum()
            if lost > _NOTABLE_LOSS * energy.sum():
                message = "%s: %.1f %% of the station's source lies outside the solver's time axis."
                log.warning(message, given.path, 100 * lost / energy.sum())
            components = np.array(
                [np.interp(time_s, given.time_s, row, left=0, right=0) for row in components]
            )
        for path, values in zip(paths, components, strict=True):
            write_columns(path, time_s, values)
