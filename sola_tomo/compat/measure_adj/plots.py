"""The plot_adj command: figures of finished runs, singly or bound into PDFs."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import matplotlib as mpl
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from sola_tomo.compat.measure_adj.failures import Failures
from sola_tomo.compat.measure_adj.results import Run, read_run
from sola_tomo.errors import InputError
from sola_tomo.graphics.adjoint import draw_station, draw_statistics
from sola_tomo.graphics.style import HOUSE_STYLE, TWO_COLUMNS_IN, drawing
from sola_tomo.progress import log, progress_bar
from sola_tomo.storage import file_name, replacing

_PAGE_IN, _STATISTICS_IN = (TWO_COLUMNS_IN, 7.0), (TWO_COLUMNS_IN, 4.4)
# With fewer pages, starting processes takes longer than drawing.
_PAGES_WORTH_PROCESSES = 8


@dataclass(frozen=True)
class _Page:
    """A station's figure in one run, or the run's statistics if there is no station."""

    run: Run
    station: str | None
    times_s: Sequence[float] | None = None

    def draw(self, figure: Figure) -> None:
        run, station = self.run, self.station
        if station is None:
            draw_statistics(figure, run.name, run.windows)
            return
        windows, periods_s = (
            run.windows[run.windows.station == station],
            run.parameters.settings.periods_s,
        )
        assert periods_s is not None
        distances = [f"{km:.0f} km" for km in windows.distance_km.dropna()[:1]]
        facts = [*distances, f"{periods_s[0]:g} to {periods_s[1]:g} s"]
        title = f"{run.name} at {station}: {', '.join(facts)}, imeas {run.parameters.imeas}"
        others = [place for name, place in run.stations.items() if name != station]
        places = run.event, run.stations.get(station), others
        draw_station(figure, title, run.curves(station), windows, places, self.times_s)


def plot_runs(
    kind: str,
    folders: Sequence[Path],
    output: Path,
    *,
    event_file: Path | None = None,
    times_s: Sequence[float] | None = None,
    jobs: int = 1,
) -> None:
    """Draw "windows", "statistics", "by_event" or "by_station" for the runs in some folders."""
    if times_s is not None and times_s[0] >= times_s[1]:
        raise InputError("--times needs the earlier time first.")
    failures, runs = Failures(), []
    for folder in folders:
        with failures.caught():
            runs.append(read_run(folder, event_file, failures))
    if not runs:
        raise InputError("\n".join(failures))
    if kind == "statistics":
        title = runs[0].name if len(runs) == 1 else f"{len(runs)} runs"
        with drawing(output / "window_statistics", *_STATISTICS_IN) as figure:
            draw_statistics(figure, title, pd.concat([r.windows for r in runs], ignore_index=True))
    else:
        documents = _documents(kind, _named_apart(runs), times_s)
        write = _write_figure if kind == "windows" else _write_pdf
        tasks = [delayed(write)(output.absolute() / name, p) for name, p in documents.items()]
        is_large = sum(map(len, documents.values())) >= _PAGES_WORTH_PROCESSES
        with progress_bar("Drawing", len(tasks)) as bar:
            for found in Parallel(jobs if is_large else 1, return_as="generator")(tasks):
                failures += found
                bar.update()
    log.info("The figures are in %s.", output)
    failures.raise_if_any()


def _named_apart(runs: list[Run]) -> list[Run]:
    """Runs of one event, in several bands say, must not share a file."""
    counts = Counter(run.name for run in runs)
    return [
        replace(run, name=f"{run.name}_{index}") if counts[run.name] > 1 else run
        for index, run in enumerate(runs, 1)
    ]


def _documents(
    kind: str, runs: list[Run], times_s: Sequence[float] | None
) -> dict[Path, list[_Page]]:
    """The pages of each file, with stations in order of distance."""
    documents = defaultdict(list)
    for run in runs:
        event = file_name(run.name)
        if kind == "by_event":
            documents[Path(kind, event)].append(_Page(run, None))
        for station in run.windows.sort_values(["distance_km", "station"]).station.unique():
            names = {
                "windows": Path(f"{event}_{file_name(station)}_win_adj"),
                "by_event": Path(kind, event),
                "by_station": Path(kind, file_name(station)),
            }
            documents[names[kind]].append(_Page(run, station, times_s))
    return documents


def _write_figure(stem: Path, pages: list[_Page]) -> list[str]:
    failures = Failures()
    with failures.caught(), drawing(stem, *_PAGE_IN) as figure:
        pages[0].draw(figure)
    return failures


def _write_pdf(stem: Path, pages: list[_Page]) -> list[str]:
    """A page whose records cannot be read says so."""
    failures = Failures()
    with replacing(f"{stem}.pdf") as path, mpl.rc_context(HOUSE_STYLE), PdfPages(path) as document:
        for page in pages:
            figure = Figure(_PAGE_IN if page.station else _STATISTICS_IN, layout="constrained")
            try:
                page.draw(figure)
            except InputError as error:
                failures.append(str(error))
                figure.text(0.05, 0.9, f"{page.run.name} at {page.station}: {error}", wrap=True)
            document.savefig(figure)
    return failures
