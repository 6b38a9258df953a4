"""Measuring all the pairs of one channel, which share an adjoint source."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.compat.measure_adj.formats import write_columns, write_sac
from sola_tomo.compat.measure_adj.inputs import OUTPUT_FOLDER, ListedPair, ListedWindow, Parameters
from sola_tomo.compat.measure_adj.records import (
    Channel,
    RecordPair,
    SacRecord,
    Span,
    cut,
    read_pair,
)
from sola_tomo.compat.measure_adj.window_files import SideFiles, chi_line, reconstruction
from sola_tomo.errors import InputError
from sola_tomo.measurement.adjoint.classic import ClassicWindow, classic_source, measure_classic
from sola_tomo.measurement.adjoint.signals import band_pass, check_band, check_signal


@dataclass(frozen=True)
class Job:
    """What all channels have in common. Paths in the window list start from `folder`."""

    folder: Path
    parameters: Parameters
    ray_density: bool = False
    no_waveform_difference: bool = False

    @property
    def source_suffix(self) -> str:
        return f"iker{self.parameters.imeas:02d}{'.density' * self.ray_density}.adj"


@dataclass(frozen=True)
class WindowResult:
    pair: int
    number: int
    channel: Channel
    recorded_channel: str
    span: Span
    chi_line: str
    weighted_misfit: float
    fallback: str
    rejection: str


@dataclass
class ChannelResult:
    """`failures` and `warnings` are messages, since a worker process has no log."""

    windows: list[WindowResult] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    source_name: str = ""


def pair_failure(pair: ListedPair, error: InputError) -> str:
    count = len(pair.windows)
    lost = "window 1" if count == 1 else f"windows 1 to {count}"
    return str(pair.line.error(f"pair {pair.number} ({pair.observed}), {lost}: {error}"))


def measure_channel(
    job: Job, channel: Channel, pairs: list[ListedPair], weights: Mapping[tuple[int, int], float]
) -> ChannelResult:
    """Measure, and write the channel's files. `weights` are by pair and window number."""
    work = _ChannelWork(job, channel, weights)
    for pair in pairs:
        try:
            work.add_pair(pair)
        except InputError as error:
            work.result.failures.append(pair_failure(pair, error))
        work.earlier_windows += len(pair.windows)
    work.write()
    return work.result


def resample_source(source: Floats, record: SacRecord, parameters: Parameters) -> Floats:
    """A source on a record's samples, moved to the solver's axis and ramped up from zero."""
    time_s = parameters.time_s
    record_s = record.time_s
    inside = (time_s > record_s[0]) & (time_s < record_s[-1])
    resampled = np.where(inside, np.interp(time_s, record_s, source), 0.0)
    ramp = np.linspace(0, np.pi, parameters.ramp_samples)
    resampled[: len(ramp)] *= (1 - np.cos(ramp)) / 2
    return resampled


class _ChannelWork:
    def __init__(
        self, job: Job, channel: Channel, weights: Mapping[tuple[int, int], float]
    ) -> None:
        self.job, self.channel, self.weights = job, channel, weights
        self.parameters = job.parameters
        self.result = ChannelResult()
        # Side files are numbered on through the channel's pairs, so that none replaces another.
        self.earlier_windows = 0
        self._source = np.zeros(self.parameters.samples)
        self._reconstructed: SacRecord | None = None

    def add_pair(self, pair: ListedPair) -> None:
        parameters = self.parameters
        records = read_pair(self.job.folder, pair, parameters)
        record = records.synthetic
        source, reconstructed = np.zeros((2, len(record.samples)))
        if parameters.adjoint_sources:
            check_band(record.step_s, parameters.settings.band_hz)
        imeas = parameters.imeas
        if imeas == 5 and pair.observed == pair.synthetic:
            imeas = 3
            self._warn(pair, "data and synthetic are one file, so this pair uses imeas 3.")
        for listed in pair.windows:
            try:
                self._add_window(pair, listed, records, imeas, source, reconstructed)
            except InputError as error:
                self.result.failures.append(_about(pair, listed, str(error)))
        if parameters.adjoint_sources:
            source = band_pass(source, record.step_s, parameters.settings.band_hz)
            self._source += resample_source(source, record, parameters)
            self._add_reconstruction(replace(record, samples=reconstructed))

    def _add_window(
        self,
        pair: ListedPair,
        listed: ListedWindow,
        records: RecordPair,
        imeas: int,
        source: Floats,
        reconstructed: Floats,
    ) -> None:
        parameters, record = self.parameters, records.synthetic
        span = records.span(listed.start_s, listed.end_s)
        tapered = cut(records.observed, span), cut(record, span)
        window = measure_classic(*tapered, record.step_s, imeas, parameters.settings)
        weight = self.weights.get((pair.number, listed.number), 1.0)
        if parameters.adjoint_sources:
            source[span.place] += weight * self._window_source(window, records, span)
            if parameters.measurement_files:
                reconstructed[span.place] += reconstruction(window)
        stem = self._path(f"{self.earlier_windows + listed.number:02d}")
        SideFiles(stem, span, window, records, parameters).write()
        self.result.warnings += [
            _about(pair, listed, remark) for remark in _remarks(listed, span, parameters)
        ]
        line = chi_line(self.channel, listed.number, span, window, records)
        labels = pair.number, listed.number, self.channel, record.header["kcmpnm"], span, line
        outcome = weight * window.misfit, window.fallback, window.rejection
        self.result.windows.append(WindowResult(*labels, *outcome))

    def _window_source(self, window: ClassicWindow, records: RecordPair, span: Span) -> Floats:
        if self.job.no_waveform_difference:
            return window.observed
        shape = None
        if records.dispersed is not None and window.imeas >= 3:
            shape = cut(records.dispersed, span)
            check_signal(shape, ".phydisp")
        return classic_source(window, shape, ray_density=self.job.ray_density)

    def _add_reconstruction(self, new: SacRecord) -> None:
        """The sum is kept on the first pair's time axis."""
        if (first := self._reconstructed) is not None:
            added = np.interp(first.time_s, new.time_s, new.samples, left=0, right=0)
            new = replace(first, samples=first.samples + added)
        self._reconstructed = new

    def write(self) -> None:
        parameters, record = self.parameters, self._reconstructed
        if record is None or not self.result.windows:
            return
        path = self._path(self.job.source_suffix)
        write_columns(path, parameters.time_s, self._source)
        self.result.source_name = path.name
        if parameters.measurement_files:
            axis = record.start_s, record.step_s
            write_sac(self._path("recon.sac"), record.samples, *axis, **record.header)

    def _path(self, suffix: str) -> Path:
        return self.job.folder / OUTPUT_FOLDER / f"{self.channel.stem}.{suffix}"

    def _warn(self, pair: ListedPair, message: str) -> None:
        self.result.warnings.append(str(pair.line.error(f"pair {pair.number}: {message}")))


def _about(pair: ListedPair, window: ListedWindow, message: str) -> str:
    place = f"window {window.number} ({window.start_s:g} to {window.end_s:g} s)"
    return str(window.line.error(f"{place} of {pair.observed} and {pair.synthetic}: {message}"))


def _remarks(listed: ListedWindow, span: Span, parameters: Parameters) -> list[str]:
    """What is lost of a window that was measured all the same."""
    remarks = []
    if (span.start_s, span.end_s) != (listed.start_s, listed.end_s):
        remarks.append(f"it is clipped to the record, {span.start_s:g} to {span.end_s:g} s.")
    end_s = parameters.start_s + parameters.step_s * parameters.samples
    if parameters.adjoint_sources and (span.start_s < parameters.start_s or span.end_s > end_s):
        remarks.append(
            f"its adjoint source is cut off, since tstart, DT and npts cover only "
            f"{parameters.start_s:g} to {end_s:g} s."
        )
    return remarks
