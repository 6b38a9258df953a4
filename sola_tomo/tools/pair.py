"""The tool that measures the delays between two traces."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import obspy
import pandas as pd

from sola_tomo.data.records import read_traces
from sola_tomo.errors import file_error
from sola_tomo.measurement.pair import measure_delays
from sola_tomo.text.tables import write_table


def write_pair_delays(
    files: tuple[str, str],
    channel: str | None,
    output: str,
    window_s: tuple[float, float],
    periods_s: Sequence[float],
    **tapers: Any,
) -> None:
    observed, synthetic = (_one_trace(path, channel) for path in files)
    delays = measure_delays(observed, synthetic, window_s, periods_s, **tapers)
    write_table(pd.DataFrame(asdict(delays)), output)


def _one_trace(path: str, channel: str | None) -> obspy.Trace:
    stream = read_traces(Path(path))
    held = sorted({trace.id for trace in stream})
    if channel:
        stream = stream.select(id=f"*{channel}")
    if len({(trace.id, trace.stats.sampling_rate) for trace in stream}) != 1:
        raise file_error(
            path,
            None,
            f"it holds {', '.join(held[:6])}. Choose one with --channel, as in --channel Z.",
        )
    return obspy.Stream([obspy.Trace(t.data.astype(float), t.stats) for t in stream]).merge()[0]
