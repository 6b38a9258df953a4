"""Mode sums against YSpec, which integrates the radial equations directly and uses no modes.

reference/waves/README.md in the shared data describes the seismograms and their filter.
"""

from dataclasses import replace

import numpy as np
import pytest
from support import EVENT

import sola_tomo as st
from sola_tomo.earth.model import Column
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad

SOURCE = replace(EVENT, moment_tensor_nm=tuple(1e19 * np.array([1, -0.3, -0.7, 0.6, -0.8, 0.5])))
PLACES_DEG = (25, 35), (-30, 55), (50, 110), (-20, -100), (5, 170)
STATIONS = [st.Station("XX", f"S{index}", *place) for index, place in enumerate(PLACES_DEG)]
STEP_S, PERIOD_SAMPLES, KEPT_SAMPLES, DAMPING_S = 6.0, 1024, 801, 960.0


def as_yspec_filters(traces):
    growth = np.exp(STEP_S * np.arange(traces.shape[-1]) / DAMPING_S)
    folded = (traces / growth).reshape(*traces.shape[:-1], -1, PERIOD_SAMPLES).sum(axis=-2)
    frequency_mhz = 1e3 * np.fft.rfftfreq(PERIOD_SAMPLES, STEP_S)

    def rising(low_mhz, high_mhz):
        return (
            np.sin(np.pi / 2 * np.clip((frequency_mhz - low_mhz) / (high_mhz - low_mhz), 0, 1)) ** 2
        )

    spectra = np.fft.rfft(folded) * rising(1, 2) * rising(20, 17) * rising(2, 4)
    return (np.fft.irfft(spectra) * growth[:PERIOD_SAMPLES])[..., :KEPT_SAMPLES]


@pytest.mark.parametrize(
    ("kind", "median", "worst"), [("elastic", 0.01, 0.02), ("anelastic", 0.03, 0.065)]
)
def test_seismograms_match(shared, kind, median, worst):
    model = st.load_model(shared / "reference/mineos/models/prem_noocean.txt")
    if kind == "elastic":
        knots_si = model.knots_si.copy()
        knots_si[:, [Column.Q_KAPPA, Column.Q_MU]] = 0
        model = st.RadialModel(knots_si, -1)
    modes = [st.compute_modes(model, wave, 22) for wave in ("rayleigh", "love", "radial")]
    distance = np.array([distance_rad(SOURCE.position, station.position) for station in STATIONS])
    time_s, distance = STEP_S * np.arange(KEPT_SAMPLES), distance[:, None, None]
    used = (time_s >= 8 * np.degrees(distance)) & (time_s <= EARTH_RADIUS_KM * distance / 3.3 + 500)
    for name, depth_km in (("shallow", 20.0), ("deep", 600.0)):
        event, count = replace(SOURCE, depth_km=depth_km), 2 * PERIOD_SAMPLES
        stream = st.synthesize(modes, event, STATIONS, dt_s=STEP_S, npts=count, units="vel")
        ours = as_yspec_filters(np.array([trace.data for trace in stream]).reshape(-1, 3, count))
        theirs = np.load(shared / "reference/waves/yspec_velocity.npz")[f"{kind}_{name}"]
        error, size = (np.linalg.norm(used * x, axis=-1) for x in (ours - theirs, theirs))
        assert np.median(error / size) < median and (error / size).max() < worst
