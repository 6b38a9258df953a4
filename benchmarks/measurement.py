"""One multitaper measurement beside pyadjoint's, on a dispersed wave with a known delay.

python benchmarks/measurement.py

Needs `pip install pyadjoint`. Its call also makes an adjoint source, which cannot be turned off.
"""

import logging

import numpy as np
import obspy
import pyadjoint
from threadpoolctl import threadpool_limits
from timing import best_of, compare

import sola_tomo as st

WINDOW_S = (1800.0, 2600.0)
PERIODS_S = 1 / np.linspace(0.008, 0.030, 45)


def true_delay_s(frequency_hz: np.ndarray) -> np.ndarray:
    return 5 - 3 * np.cos(np.pi * np.clip((frequency_hz - 0.008) / 0.022, 0, 1))


def wave(delayed: bool) -> obspy.Trace:
    frequency_hz = np.fft.rfftfreq(4000)
    amplitude = (
        np.sin(np.pi / 2 * np.interp(frequency_hz, [0.004, 0.007, 0.032, 0.04], [0, 1, 1, 0])) ** 2
    )
    time_s = 8000 / (4.25 - 15 * np.minimum(frequency_hz, 0.04)) + delayed * true_delay_s(
        frequency_hz
    )
    return obspy.Trace(
        np.fft.irfft(amplitude * np.exp(-2j * np.pi * frequency_hz * time_s)), {"channel": "LHZ"}
    )


def main() -> None:
    logging.getLogger("pyadjoint").setLevel(logging.ERROR)
    observed, synthetic = wave(True), wave(False)
    config = pyadjoint.get_config("multitaper", min_period=33.333, max_period=125.0)

    def theirs():
        return pyadjoint.calculate_adjoint_source(
            observed.copy(), synthetic.copy(), config=config, windows=[WINDOW_S]
        )

    def ours():
        return st.measure_delays(observed, synthetic, WINDOW_S, PERIODS_S)

    with threadpool_limits(1):
        compare(
            "An 800 s window at 1 Hz",
            "pyadjoint",
            best_of(theirs, 15).cpu_s,
            best_of(ours, 100).cpu_s,
        )
    print(f"  pyadjoint's method: {theirs().window_stats[0]['type']}")
    print(
        "  our RMS error: "
        f"{np.sqrt(np.mean((ours().delay_s - true_delay_s(1 / PERIODS_S)) ** 2)):.3f} s"
    )


if __name__ == "__main__":
    main()
