"""A finished run of measure_adj, read back from its folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sola_tomo.compat.measure_adj.failures import Failures
from sola_tomo.compat.measure_adj.inputs import (
    OUTPUT_FOLDER,
    PARAMETER_FILE,
    WINDOW_FILE,
    ListedPair,
    Parameters,
    read_parameters,
    read_window_list,
)
from sola_tomo.compat.measure_adj.records import Channel, locate, read_pair, read_sac
from sola_tomo.compat.measure_adj.source_files import read_series
from sola_tomo.compat.measure_adj.window_files import CHI_LABEL_WIDTH
from sola_tomo.data.event_files import read_events
from sola_tomo.errors import file_error
from sola_tomo.graphics.adjoint import ChannelCurves, Place
from sola_tomo.text.files import Line, read_lines

_METHODS = {1: "waveform", 2: "waveform", 7: "multitaper", 8: "multitaper"}


@dataclass(frozen=True)
class Run:
    """`windows` has a row for each window, and `pairs` are by their number in the list."""

    folder: Path
    name: str
    parameters: Parameters
    pairs: dict[int, tuple[ListedPair, Channel]]
    windows: pd.DataFrame
    event: Place | None
    stations: dict[str, Place]

    def curves(self, station: str) -> dict[str, ChannelCurves]:
        """The records of STA.NET, by channel. Z, R and T have a place even if they are empty."""
        found: dict[str, ChannelCurves] = {}
        for number in self.windows.pair[self.windows.station == station].unique():
            pair, channel = self.pairs[number]
            if channel.code not in found:
                found[channel.code] = self._outputs(channel)
            records, curves = read_pair(self.folder, pair, self.parameters), found[channel.code]
            curves.observed.append((records.observed.time_s, records.observed.samples))
            curves.synthetic.append((records.synthetic.time_s, records.synthetic.samples))
        components = "ZNE" if any(code[-1] in "NE" for code in found) else "ZRT"
        return {self.parameters.channel + letter: ChannelCurves() for letter in components} | found

    def _outputs(self, channel: Channel) -> ChannelCurves:
        curves, stem = ChannelCurves(), self.folder / OUTPUT_FOLDER / channel.stem
        if self.parameters.measurement_files and (path := Path(f"{stem}.recon.sac")).is_file():
            record = read_sac(path)
            curves.reconstructed.append((record.time_s, record.samples))
        names = (f"{stem}.iker{self.parameters.imeas:02d}{kind}.adj" for kind in ("", ".density"))
        if paths := [path for path in map(Path, names) if path.is_file()]:
            series = read_series(max(paths, key=lambda path: path.stat().st_mtime))
            curves.source.append((series.time_s, series.values))
        return curves


def read_run(folder: Path, event_file: Path | None, failures: Failures) -> Run:
    """The event comes from `event_file`, the folder's only CMTSOLUTION*, or the SAC headers."""
    parameters = read_parameters(folder / PARAMETER_FILE)
    windows = _read_windows(folder)
    measured = set(windows.pair)
    pairs, sites, stations, event = {}, [], {}, None
    for pair in read_window_list(folder / WINDOW_FILE):
        with failures.caught():
            if pair.number not in measured:
                continue
            record = read_sac(locate(folder, pair.synthetic))
            header, channel = record.header, record.channel(parameters.channel)
            station = f"{channel.station}.{channel.network}"
            pairs[pair.number] = pair, channel
            sites.append((pair.number, station, channel.code, header.get("dist", np.nan)))
            if {"stla", "stlo"} <= header.keys():
                stations[station] = header["stla"], header["stlo"]
            if {"evla", "evlo"} <= header.keys():
                event = header["evla"], header["evlo"]
    names = ["pair", "station", "channel", "distance_km"]
    windows = windows.merge(pd.DataFrame(sites, columns=names), on="pair")
    if windows.empty:
        raise file_error(folder / WINDOW_FILE, None, "none of its records was found. Check them.")
    windows["number"] = windows.groupby(["station", "channel"]).cumcount() + 1
    name = folder.resolve().name
    candidates = [event_file] if event_file else list(folder.glob("CMTSOLUTION*"))
    if len(candidates) == 1:
        source = read_events(candidates[0])[0]
        name, event = source.name, (source.latitude_deg, source.longitude_deg)
    return Run(folder.absolute(), name, parameters, pairs, windows, event, stations)


def _read_windows(folder: Path) -> pd.DataFrame:
    chi, index = (read_lines(folder / name) for name in ("window_chi", "window_index"))
    if not chi or len(chi) != len(index):
        problem = "it lacks measurements. Run measure_adj with COMPUTE_ADJOINT_SOURCE true."
        raise file_error(folder / "window_chi", None, problem)
    return pd.DataFrame(map(_window, chi, index))


def _window(chi: Line, index: Line) -> dict[str, float | str]:
    """The names are cut by position, since a long one runs into the next."""
    imeas = int(chi.parse(chi.text[CHI_LABEL_WIDTH - 4 : CHI_LABEL_WIDTH], "imeas"))
    words = [chi.text[CHI_LABEL_WIDTH + 14 * column :][:14] for column in range(24)]
    start_s, end_s, *values = (chi.parse(word, "each measurement") for word in words)
    delay_s, log_amplitude = values[4:6] if imeas >= 7 else values[6:8]
    method = _METHODS.get(imeas, "cross-correlation")
    records_differ = values[14] > 0
    if imeas in (5, 6) and delay_s == log_amplitude == 0 and records_differ:
        method = "rejected"
    return {
        "pair": int(index.parse(index.text.rstrip()[-34:-29], "the pair's number")),
        "start_s": start_s,
        "end_s": end_s,
        "method": method,
        "delay_s": delay_s,
        "log_amplitude": log_amplitude,
        "misfit": values[21 - imeas % 2],
    }
