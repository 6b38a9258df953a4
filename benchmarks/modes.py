"""Modes and synthetics beside MINEOS, in CPU time on one core.

python benchmarks/modes.py MINEOS_BIN CARD

MINEOS_BIN holds minos_bran, eigcon, green and syndat (geodynamics/mineos, built with -O2). CARD
is a model without an ocean, such as that package's prem_noocean.txt.
"""

import shutil
import subprocess
import sys
import tempfile
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from timing import best_of, compare

import sola_tomo as st

CODES = {"rayleigh": 3, "love": 2, "radial": 1}
TENSOR_NM = (-6e16, -6.29e17, 6.89e17, -1.85e17, 1.2e16, -4.73e17)
EVENT = st.Event("SHALLOW", datetime(2020, 1, 1), 25.39, 101.4, 18, 0, TENSOR_NM)
PEER_STATIONS = 20


class Mineos:
    def __init__(self, programs: Path, card: Path, folder: Path) -> None:
        self.programs, self.folder = programs.absolute(), folder
        shutil.copy(card, folder / "card")

    def run(self, program: str, *answers: object) -> None:
        text = "".join(f"{answer}\n" for answer in answers)
        subprocess.run(
            self.programs / program,
            input=text,
            text=True,
            cwd=self.folder,
            check=True,
            capture_output=True,
        )

    def modes(
        self,
        waves: list[str],
        low_mhz: float,
        high_mhz: float,
        overtones: int,
        accuracy: str = "1e-10 1000",
    ) -> None:
        for wave in waves:
            limits = f"1 8000 {low_mhz} {high_mhz} 0 {overtones}"
            self.run(
                "minos_bran", "card", f"{wave}.lst", f"{wave}.eig", accuracy, CODES[wave], limits
            )

    def frequencies(self, wave: str) -> dict[tuple[int, int], float]:
        rows = (self.folder / f"{wave}.lst").read_text().partition("raylquo")[2].splitlines()
        return {(int(row[:5]), int(row[7:12])): float(row[28:44]) for row in rows if row.strip()}

    def prepare_synthetics(self, stations: list[st.Station]) -> None:
        for wave, code in CODES.items():
            self.run("eigcon", code, "card", 100, f"{wave}.lst", f"{wave}.eig", wave)
        (self.folder / "list").write_text("\n".join(CODES) + "\n")
        moments = " ".join(f"{1e-17 * value:g}" for value in TENSOR_NM)
        (self.folder / "event").write_text(
            f"SHALLOW 2020 1 0 0 0.0 25.39 101.4 18.0 4.0 0.0 8.3e24 {moments} 1e24 0 0 0 0 0 0\n"
        )
        sites, channels, stamp = [], [], "01/01/20-00:00:00"
        for s in stations:
            place = f"{s.latitude_deg:9.4f} {s.longitude_deg:9.4f} {0:9.4f}"
            sites.append(
                f"{s.code:6} {1960001:8} {-1:8} {place} {s.code:50} {'-':4} {'-':6} {0:9.4f} "
                f"{0:9.4f} {stamp}\n"
            )
            for name, azimuth, tilt in (("LHZ", 0, 0), ("LHN", 0, 90), ("LHE", 90, 90)):
                angles = f"{0:9.4f} {azimuth:6.1f} {tilt:6.1f}"
                channels.append(
                    f"{s.code:6} {name:8} {1960001:8} {-1:8} {-1:8} {'n':4} {angles} {'-':50} "
                    f"{stamp}\n"
                )
        (self.folder / "net.site").write_text("".join(sites))
        (self.folder / "net.sitechan").write_text("".join(channels))

    def synthetics(self) -> None:
        self.run("green", "net", "list", "event", "0 20", 2048, "greens")
        self.run("syndat", "event", 0, "greens", "traces", 0)

    def traces_m_s2(self) -> np.ndarray:
        files = sorted(self.folder.glob("traces.wfdisc.dat/*"))
        return 1e-9 * np.array([np.fromfile(path, "<f4") for path in files], dtype=float)


def main(programs: str, card: str) -> None:
    model, random = st.load_model(card), np.random.default_rng(0)
    places = zip(
        random.uniform(-70, 70, 100).round(3), random.uniform(-180, 180, 100).round(3), strict=True
    )
    stations = [st.Station("", f"S{i:03d}", *place) for i, place in enumerate(places)]
    cases = (
        ("Fundamental modes, 5-50 mHz", ["rayleigh", "love"], 5, 50, 0),
        ("All modes below 20 mHz", list(CODES), 0, 20, 200),
    )
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        peer = Mineos(Path(programs), Path(card), Path(folder))
        for title, waves, low, high, overtones in cases:

            def ours(jobs=1, waves=waves, low=low, high=high, overtones=overtones):
                return [
                    st.compute_modes(
                        model,
                        w,
                        high,
                        min_frequency_mhz=low,
                        max_overtone=overtones,
                        at_knots=True,
                        jobs=jobs,
                    )
                    for w in waves
                ]

            sets, one_core = ours(), best_of(ours, 5)
            peer_s = best_of(partial(peer.modes, waves, low, high, overtones), 1).cpu_s
            errors = []
            for modes in sets:
                known = peer.frequencies(modes.wave)
                found = zip(modes.overtone, modes.degree.round(), modes.frequency_mhz, strict=True)
                errors += [
                    abs(f / known[n, degree] - 1) for n, degree, f in found if (n, degree) in known
                ]
            compare(f"{title} ({sum(map(len, sets))})", "MINEOS", peer_s, one_core.cpu_s)
            print(
                f"  frequencies differ by {max(errors):.1e} at most; "
                f"two cores give {one_core.wall_s / best_of(partial(ours, 2), 5).wall_s:.2f} "
                "times one"
            )

        peer.prepare_synthetics(stations[:PEER_STATIONS])
        peer_s = best_of(peer.synthetics, 1).cpu_s / PEER_STATIONS
        work = partial(st.synthesize, sets, EVENT, stations, dt_s=4, npts=2048, units="acc")
        compare(
            f"Those summed, per station (MINEOS on {PEER_STATIONS} of 100)",
            "MINEOS",
            peer_s,
            best_of(work, 5).cpu_s / 100,
        )
        theirs = peer.traces_m_s2()
        difference = np.array([trace.data for trace in work()[: len(theirs)]]) - theirs
        print(
            f"  traces differ by {100 * np.linalg.norm(difference) / np.linalg.norm(theirs):.2f} %"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
