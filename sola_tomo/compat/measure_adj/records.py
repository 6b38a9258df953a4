"""SAC records, and their windows, as measure_adj sees them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.compat.measure_adj.inputs import ListedPair, Parameters
from sola_tomo.data.records import read_traces
from sola_tomo.errors import InputError, file_error
from sola_tomo.measurement.adjoint.signals import band_pass, check_length
from sola_tomo.measurement.multitaper import edge_taper
from sola_tomo.storage import file_name

_SAME_STEP_S = 1e-7
_INHERITED = (
    *("kstnm", "knetwk", "kcmpnm", "stla", "stlo", "evla", "evlo", "evdp", "dist", "az", "baz"),
    *("o", "nzyear", "nzjday", "nzhour", "nzmin", "nzsec", "nzmsec"),
)


@dataclass(frozen=True)
class Channel:
    """The name under which a synthetic's results are written."""

    station: str
    network: str
    code: str

    def __str__(self) -> str:
        return f"{self.station}.{self.network}.{self.code}"

    @property
    def stem(self) -> str:
        return file_name(str(self))


@dataclass(frozen=True)
class SacRecord:
    """Samples on the SAC time axis. Start and step are the header's single-precision values."""

    path: Path
    samples: Floats
    start_s: float
    step_s: float
    header: dict[str, Any]

    @property
    def time_s(self) -> Floats:
        return self.start_s + self.step_s * np.arange(len(self.samples))

    def channel(self, band: str) -> Channel:
        for key in ("kstnm", "knetwk", "kcmpnm"):
            if not self.header.get(key):
                raise file_error(self.path, None, f"its header has no {key}. Set it.")
        component = self.header["kcmpnm"][:3][-1].upper()
        return Channel(self.header["kstnm"], self.header["knetwk"], band + component)


def read_sac(path: Path) -> SacRecord:
    trace = read_traces(path)[0]
    header = trace.stats.get("sac", {})
    if "b" not in header or not header.get("delta", 0) > 0 or len(trace) < 2:
        raise file_error(path, None, "not a SAC record with b, delta and samples. Save it as one.")
    if not np.isfinite(trace.data).all():
        raise file_error(path, None, "some samples are NaN or infinite. Mend the record.")
    kept = {key: header[key] for key in _INHERITED if key in header}
    kept = {key: v.strip() if isinstance(v, str) else v.item() for key, v in kept.items()}
    return SacRecord(path, trace.data.astype(float), float(header.b), float(header.delta), kept)


def locate(folder: Path, name: str) -> Path:
    """A listed file. A list that was written on Windows has its own separators."""
    portable = folder / name.replace("\\", "/")
    return portable if "\\" in name and portable.is_file() else folder / name


@dataclass(frozen=True)
class Span:
    """A window clipped to its record. It is written back from sample `first` on."""

    start_s: float
    end_s: float
    first: int
    samples: int

    @property
    def place(self) -> slice:
        return slice(self.first, self.first + self.samples)


@dataclass(frozen=True)
class RecordPair:
    """Data and synthetic on the data's time axis. `dispersed` shapes the adjoint sources."""

    observed: SacRecord
    synthetic: SacRecord
    dispersed: SacRecord | None

    def span(self, start_s: float, end_s: float) -> Span:
        record = self.observed
        last_s = record.start_s + record.step_s * (len(record.samples) - 1)
        if end_s <= start_s:
            raise InputError("it does not end after it starts. Write the earlier time first.")
        if end_s <= record.start_s or start_s >= last_s:
            raise InputError(
                f"it is outside the record, which runs from {record.start_s:g} to {last_s:g} s. "
                "Give times on the SAC axis."
            )
        start_s, end_s = max(start_s, record.start_s), min(end_s, last_s)
        samples = int((end_s - start_s) / record.step_s) + 1
        check_length(samples)
        return Span(start_s, end_s, int((start_s - record.start_s) / record.step_s), samples)


def cut(record: SacRecord, span: Span) -> Floats:
    """The window, interpolated linearly so that it starts exactly on time, and tapered."""
    near = record.samples[span.first : span.first + span.samples + 1]
    offset = (span.start_s - record.start_s) / record.step_s - span.first
    window = np.interp(offset + np.arange(span.samples), np.arange(len(near)), near)
    return window * edge_taper(np.linspace(0, 1, span.samples))


def read_pair(folder: Path, pair: ListedPair, parameters: Parameters) -> RecordPair:
    """The records of a pair, cut to one length and filtered if the parameters say so."""
    names = [pair.observed, pair.synthetic]
    if parameters.physical_dispersion:
        names.append(f"{pair.synthetic}.phydisp")
    records = [read_sac(locate(folder, name)) for name in names]
    data, length = records[0], min(len(record.samples) for record in records)
    for index, record in enumerate(records):
        _check_axis(record, data)
        samples = record.samples[:length]
        if parameters.settings.bandpass:
            samples = band_pass(samples, data.step_s, parameters.settings.band_hz)
        records[index] = replace(record, samples=samples, start_s=data.start_s, step_s=data.step_s)
    return RecordPair(records[0], records[1], records[2] if len(records) > 2 else None)


def _check_axis(record: SacRecord, data: SacRecord) -> None:
    if abs(record.step_s - data.step_s) > _SAME_STEP_S:
        problem = f"its interval is {record.step_s:.8g} s, but the data's is {data.step_s:.8g} s."
        raise file_error(record.path, None, f"{problem} Resample one of them.")
    if abs(record.start_s - data.start_s) > data.step_s:
        problem = f"it starts at {record.start_s:g} s, but the data at {data.start_s:g} s."
        raise file_error(record.path, None, f"{problem} Cut both to the same start.")
