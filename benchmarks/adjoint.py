"""CPU time of a multitaper measurement and its adjoint source, beside pyadjoint.

    pip install --no-deps pyadjoint
    python benchmarks/adjoint.py [SHARED]

Every contender starts from whole records in memory and ends with the source on the whole record.
Cached tapers and filters are forgotten before each run. The drop-in's sources are checked
against those of the real measure_adj in the same run.
"""

import argparse
import logging
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import obspy
import pyadjoint
from threadpoolctl import threadpool_limits
from timing import best_of

from sola_tomo.compat.measure_adj.channels import resample_source
from sola_tomo.compat.measure_adj.inputs import read_parameters, read_window_list
from sola_tomo.compat.measure_adj.records import cut, read_pair
from sola_tomo.measurement.adjoint import signals
from sola_tomo.measurement.adjoint.classic import classic_source, measure_classic
from sola_tomo.measurement.adjoint.traces import adjoint_source
from sola_tomo.measurement.multitaper import slepian_tapers

CASES = {"socal_imeas7": "20 Hz, 5 windows", "known_ramp_imeas7": "1 Hz, 800 s"}


class Case:
    def __init__(self, reference: Path, name: str) -> None:
        self.folder = reference / "cases" / name
        self.parameters = read_parameters(self.folder / "MEASUREMENT.PAR")
        listed = read_window_list(self.folder / "MEASUREMENT.WINDOWS")
        self.pairs = [(read_pair(reference, p, self.parameters), p.windows) for p in listed]
        self.window_count = sum(len(pair.windows) for pair in listed)
        self.traces = []
        for pair, windows in self.pairs:
            header, start_s = {"delta": pair.observed.step_s, "channel": "Z"}, pair.observed.start_s
            traces = [obspy.Trace(r.samples, header) for r in (pair.observed, pair.synthetic)]
            self.traces.append(
                (*traces, [(w.start_s - start_s, w.end_s - start_s) for w in windows])
            )

    def drop_in(self) -> list[np.ndarray]:
        settings, sources = self.parameters.settings, []
        for pair, windows in self.pairs:
            record = pair.synthetic
            source = np.zeros_like(record.samples)
            for window in windows:
                span = pair.span(window.start_s, window.end_s)
                tapered = cut(pair.observed, span), cut(record, span)
                measured = measure_classic(*tapered, record.step_s, 7, settings)
                source[span.place] += classic_source(measured)
            source = signals.band_pass(source, record.step_s, settings.band_hz)
            sources.append(resample_source(source, record, self.parameters))
        return sources

    def python_call(self) -> None:
        for traces in self.traces:
            adjoint_source(*traces, periods_s=self.parameters.settings.periods_s)

    def peer(self) -> None:
        config = pyadjoint.get_config("multitaper", *self.parameters.settings.periods_s)
        for observed, synthetic, windows in self.traces:
            pyadjoint.calculate_adjoint_source(observed, synthetic, config, windows)

    def source_error(self) -> float:
        errors = []
        for (pair, _), ours in zip(self.pairs, self.drop_in(), strict=True):
            name = f"{pair.synthetic.channel(self.parameters.channel)}.iker07.adj.gz"
            theirs = np.loadtxt(self.folder / "OUTPUT_FILES" / name)[:, 1]
            errors.append(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
        return max(errors)

    def cold_ms(self, work: Callable[[], object]) -> float:
        def run() -> None:
            slepian_tapers.cache_clear()
            signals._butterworth.cache_clear()
            work()

        return 1e3 * best_of(run, 9).cpu_s / self.window_count


def known_delays(reference: Path) -> None:
    """The Python call's error on waves whose delay is known at every frequency."""
    truth = np.load(reference / "known_delay/truth_and_noise.npz")
    synthetic = obspy.read(reference / "SYN/known_delay.sac")[0]
    for name in ("ramp", "wiggle", "small"):
        observed = obspy.read(reference / f"DATA/known_delay_{name}.sac")[0]
        result = adjoint_source(observed, synthetic, [(1800, 2600)], periods_s=(33.333, 125))
        found = result.measurements[0]
        error_s = (
            np.interp(truth["freq"], found.frequency_hz, found.delays_s) - truth[f"tau_{name}"]
        )
        print(f"known delay '{name}': RMS error {np.sqrt(np.mean(error_s**2)):.3f} s")


def whole_command(reference: Path, copies: int = 40) -> None:
    """The command on many copies of the test case, each at a station of its own."""
    case = reference / "cases/socal_imeas7"
    with tempfile.TemporaryDirectory() as name:
        folder, lines = Path(name), []
        shutil.copytree(reference / "DATA", folder / "DATA")
        for copy in range(copies):
            for pair in read_window_list(case / "MEASUREMENT.WINDOWS"):
                trace = obspy.read(reference / pair.synthetic)[0]
                trace.stats.station = f"S{copy}"
                trace.write(str(folder / f"{trace.id}.sac"), "SAC")
                lines += [pair.observed, f"{trace.id}.sac", str(len(pair.windows))]
                lines += [window.line.text for window in pair.windows]
        (folder / "MEASUREMENT.WINDOWS").write_text("\n".join([str(3 * copies), *lines]))
        shipped = (case / "MEASUREMENT.PAR").read_text()
        command = [sys.executable, "-m", "sola_tomo", "measure_adj", "-q", "--jobs", "1"]
        for title, text in (
            ("all side files", shipped),
            ("no side files", shipped.replace(".true.", ".false.", 2)),
        ):
            (folder / "MEASUREMENT.PAR").write_text(text)
            timing = best_of(partial(subprocess.run, command, cwd=folder, check=True), 1)
            each_ms = 1e3 * timing.cpu_s / (5 * copies)
            print(f"whole command, {5 * copies} windows, {title}: {each_ms:.0f} ms a window")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "shared", nargs="?", type=Path, default=Path(__file__).parents[2] / "shared"
    )
    reference = parser.parse_args().shared / "reference/measure_adj"
    logging.getLogger("pyadjoint").disabled = True
    warnings.simplefilter("ignore")
    print(f"{'ms of CPU a window':18} pyadjoint  drop-in  ratio  Python call  ratio  source error")
    with threadpool_limits(1):
        for name, title in CASES.items():
            case = Case(reference, name)
            peer, ours, call = map(case.cold_ms, (case.peer, case.drop_in, case.python_call))
            print(
                f"{title:18} {peer:9.1f} {ours:8.1f} {peer / ours:6.1f} {call:12.1f} "
                f"{peer / call:6.1f} {case.source_error():13.1e}"
            )
    known_delays(reference)
    whole_command(reference)


if __name__ == "__main__":
    main()
