"""The measure_adj command."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

from joblib import Parallel, delayed

from sola_tomo.compat.measure_adj.channels import (
    ChannelResult,
    Job,
    WindowResult,
    measure_channel,
    pair_failure,
)
from sola_tomo.compat.measure_adj.failures import Failures
from sola_tomo.compat.measure_adj.formats import free_format, write_lines
from sola_tomo.compat.measure_adj.inputs import (
    OUTPUT_FOLDER,
    PARAMETER_FILE,
    WINDOW_FILE,
    ListedPair,
    read_parameters,
    read_window_list,
)
from sola_tomo.compat.measure_adj.records import Channel, locate, read_sac
from sola_tomo.compat.measure_adj.weighting import Weighting
from sola_tomo.compat.measure_adj.window_files import index_line
from sola_tomo.errors import InputError
from sola_tomo.progress import log, progress_bar

# With fewer windows, starting processes takes longer than threads lose to the interpreter lock.
_WINDOWS_WORTH_PROCESSES = 150


@dataclass
class _Plan:
    """The pairs of each channel, and the category of each window by pair and window number."""

    pairs: dict[Channel, list[ListedPair]] = field(default_factory=lambda: defaultdict(list))
    categories: dict[tuple[int, int], str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)


def run_measure_adj(
    *,
    weighting: Weighting | None = None,
    ray_density: bool = False,
    no_waveform_difference: bool = False,
    jobs: int = 1,
) -> None:
    """Measure the windows listed in the current folder, and write measure_adj's files there.

    A pair or window that fails costs only itself. All failures are raised together at the end.
    """
    job = _job(ray_density, no_waveform_difference)
    plan = _plan(job, read_window_list(WINDOW_FILE), weighting)
    weights = weighting.weights(plan.categories.values()) if weighting else {}
    for name, weight in sorted(weights.items()):
        log.info("Windows of category %s weigh %.6g.", name, weight)
    (job.folder / OUTPUT_FOLDER).mkdir(exist_ok=True)
    results = _measure(job, plan, weights, jobs)
    windows = [window for result in results for window in result.windows]
    windows.sort(key=lambda window: (window.pair, window.number))
    _write_lists(job, windows)
    _report(job, results, windows)
    failures = plan.failures + [text for result in results for text in result.failures]
    Failures(failures).raise_if_any()


def _job(ray_density: bool, no_waveform_difference: bool) -> Job:
    parameters = read_parameters(PARAMETER_FILE)
    for option, is_set, allowed in (
        ("--ray-density", ray_density, range(3, 9)),
        ("--no-waveform-difference", no_waveform_difference, [1]),
    ):
        if is_set and parameters.imeas not in allowed:
            raise InputError(
                f"{option} is for imeas {', '.join(map(str, allowed))}, but {PARAMETER_FILE} has "
                f"{parameters.imeas}. Change one of them."
            )
    if ray_density:
        settings = parameters.settings.model_copy(update={"errors": "none"})
        parameters = replace(parameters, settings=settings)
    return Job(Path.cwd(), parameters, ray_density, no_waveform_difference)


def _plan(job: Job, pairs: list[ListedPair], weighting: Weighting | None) -> _Plan:
    plan = _Plan()
    for pair in pairs:
        if not pair.windows:
            log.warning("%s", pair.line.error(f"{pair.observed} has no windows, so no output."))
            continue
        try:
            synthetic = read_sac(locate(job.folder, pair.synthetic))
            channel = synthetic.channel(job.parameters.channel)
            for window in pair.windows if weighting else ():
                assert weighting is not None
                category = weighting.category(synthetic, channel.code[-1], window)
                plan.categories[pair.number, window.number] = category
        except InputError as error:
            plan.failures.append(pair_failure(pair, error))
        else:
            plan.pairs[channel].append(pair)
    return plan


def _measure(job: Job, plan: _Plan, weights: dict[str, float], jobs: int) -> list[ChannelResult]:
    tasks, count = [], 0
    for channel, pairs in plan.pairs.items():
        keys = [(pair.number, window.number) for pair in pairs for window in pair.windows]
        own = {key: weights[plan.categories[key]] for key in keys} if weights else {}
        tasks.append(delayed(measure_channel)(job, channel, pairs, own))
        count += len(keys)
    workers = "processes" if count >= _WINDOWS_WORTH_PROCESSES else "threads"
    results = []
    with progress_bar("Measuring", len(tasks)) as bar:
        for result in Parallel(jobs, prefer=workers, return_as="generator")(tasks):
            results.append(result)
            bar.update()
    return results


def _write_lists(job: Job, windows: list[WindowResult]) -> None:
    index = (
        index_line(w.channel, w.recorded_channel, (count, w.pair, w.number), w.span)
        for count, w in enumerate(windows, 1)
    )
    write_lines(job.folder / "window_index", index)
    with_sources = windows if job.parameters.adjoint_sources else []
    write_lines(job.folder / "window_chi", (window.chi_line for window in with_sources))
    if job.parameters.adjoint_sources:
        total = math.fsum(window.weighted_misfit for window in windows)
        write_lines(job.folder / "window_chi_sum", [free_format(total)])


def _report(job: Job, results: list[ChannelResult], windows: list[WindowResult]) -> None:
    for result in results:
        for warning in result.warnings:
            log.warning("%s", warning)
    written = {result.source_name for result in results} - {""}
    log.info("Windows measured: %d. Adjoint sources written: %d.", len(windows), len(written))
    for reason, count in Counter(w.fallback for w in windows if w.fallback).most_common():
        log.info("  %d fell back to cross-correlation: %s.", count, reason)
    if rejected := sum(bool(window.rejection) for window in windows):
        log.info("  %d failed CC_MIN or the DLNA limits; multitaper ones still count.", rejected)
    present = {path.name for path in (job.folder / OUTPUT_FOLDER).glob(f"*.{job.source_suffix}")}
    if stale := sorted(present - written):
        log.warning(
            "%s holds %d adjoint sources that this run did not write, such as %s. "
            "Remove them before prepare_adj_src, unless you want them.",
            *(OUTPUT_FOLDER, len(stale), stale[0]),
        )
