"""Perfect records under a real crust: mode sums of whole Earth models with that crust."""

from dataclasses import replace

import numpy as np
import pytest
from support import EVENT

import sola_tomo as st
from sola_tomo.crust.amplitudes import CrustKinds
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.corrections import PathCrust
from sola_tomo.crust.model import CRUST_GRID, Crust
from sola_tomo.crust.sources import source_delay_s
from sola_tomo.data.delays import travelled_km
from sola_tomo.data.records import Record
from sola_tomo.measurement.event import Measurer, stack_rows
from sola_tomo.measurement.path import measure_path
from sola_tomo.measurement.reference import Reference
from sola_tomo.measurement.settings import MeasurementSettings

PREM = st.load_model("prem")
PERIODS_S = np.array([30.0, 40, 60, 100])
SOURCE = replace(EVENT, latitude_deg=0.0, longitude_deg=-30.0, depth_km=14.0)
STATION = st.Station("XX", "A", 20, 30)
BOUNDARIES_KM = {
    "ocean": [0, -4.5, -4.5, -4.8, -4.8, -4.8, -5.5, -7, -11.5],
    "continent": [0, 0, 0, -1, -1, -1, -14, -27, -40],
    "tibet": [5, 5, 5, 4.8, 4.8, 4.8, -28, -46, -66],
}


def columns_of(west, east):
    """One crust on each side of Greenwich."""
    is_west = np.sin(np.radians(CRUST_GRID.longitude_deg))[:, None] < 0
    properties = (
        [1.5, 0, 2.2, 0, 0, 6.0, 6.4, 7.0],
        [0.0, 0, 1.0, 0, 0, 3.5, 3.7, 3.95],
        [1.02, 0, 2.0, 0, 0, 2.7, 2.8, 3.0],
    )
    boundaries_km = np.where(is_west, BOUNDARIES_KM[west], BOUNDARIES_KM[east]).astype(float)
    tables = (np.tile(row, (len(is_west), 1)) for row in properties)
    return Columns(PREM, Crust("test", boundaries_km, *tables))


def measurer_of(reference, columns):
    branch = st.compute_dispersion(PREM, reference.wave, reference.guide_s)
    velocities = {reference.wave: branch.velocities_at_sea_level_km_s[0]}
    crust = PathCrust(reference.guide_s, columns, CrustKinds.of(columns), velocities)
    return Measurer([reference], PERIODS_S, MeasurementSettings(min_snr=0), crust)


def measure(measurer, velocity_m_s, event=SOURCE):
    (reference,) = measurer.references
    (prediction,) = measurer.predict(event, [STATION], reference)
    record = Record(velocity_m_s, [(-400, 7000)])
    path = measure_path(
        record, prediction, reference, event, STATION.position, (), measurer.settings
    )
    return stack_rows([measurer.accepted(event, STATION, reference, path)], len(PERIODS_S))


@pytest.fixture(scope="module")
def references():
    return {wave: Reference.prepare(PREM, wave, PERIODS_S, 3) for wave in ("rayleigh", "love")}


@pytest.fixture(scope="module")
def earths():
    made = {}

    def earth(name, wave):
        if (name, wave) not in made:
            model = columns_of(name, name).model(0, name)
            made[name, wave] = Reference.prepare(model, wave, PERIODS_S, 3)
        return made[name, wave]

    return earth


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize("name", list(BOUNDARIES_KM))
def test_a_perfect_record_is_accepted_with_its_amplitude_and_delay(references, earths, name, wave):
    columns, earth = columns_of(name, name), earths(name, wave)
    (true,) = earth.predict(SOURCE, STATION.position[None])
    rows = measure(measurer_of(references[wave], columns), true.fundamental + true.overtones)
    assert set(rows["status"]) == {"ok"}
    np.testing.assert_allclose(rows["dlna"], 0, atol=0.2)

    length_km = travelled_km(rows)
    own_km_s = st.compute_dispersion(earth.branch.model, wave, PERIODS_S)
    path_s = length_km * (1 / own_km_s.velocities_at_sea_level_km_s[0] - 1 / rows["c_ref_km_s"])
    # A synthetic's source depth counts from the top of the land, and this one's from sea level.
    lowered = replace(
        columns.crust, boundaries_km=columns.crust.boundaries_km - BOUNDARIES_KM[name][0]
    )
    left_s = rows["delay_s"] - path_s - source_delay_s(Columns(PREM, lowered), rows)
    # The Tibetan crust delays these waves by eight cycles, and the others by two or three.
    np.testing.assert_allclose(left_s, 0, atol=2 if name == "tibet" else 0.7)


def test_a_wrong_gain_that_hides_the_oceans_effect_is_rejected(references, earths):
    (true,) = earths("ocean", "love").predict(SOURCE, STATION.position[None])
    measurer = measurer_of(references["love"], columns_of("ocean", "ocean"))
    rows = measure(measurer, 4 * (true.fundamental + true.overtones))
    assert set(rows["status"]) == {"amplitude"}


def test_each_end_of_a_path_has_its_own_crust(references, earths):
    """Love waves from a shallow source owe as much to either end. So one that crosses a coast has
    the geometric mean of its sizes in the two uniform Earths, but for its attenuation."""
    reference, sizes, decays = references["love"], [], []
    event = replace(SOURCE, longitude_deg=-80.0, depth_km=8, moment_tensor_nm=(0, 0, 0, 0, 0, 1e19))
    station, at_40_s = (
        st.Station("XX", "B", 0, 30),
        np.abs(reference.axis.frequency_hz * 40 - 1) < 0.02,
    )

    def log_size(prediction):
        minor_arc = prediction.fundamental * (reference.axis.time_s < 4500)
        return np.log(np.abs(np.fft.rfft(minor_arc))[at_40_s].mean())

    for name in ("ocean", "continent"):
        earth = earths(name, "love")
        sizes.append(log_size(*earth.predict(event, station.position[None])))
        mode = st.compute_dispersion(earth.branch.model, "love", 40)
        decays.append(np.pi / (40 * mode.group_velocity_km_s[0] * mode.quality[0]))
    more_ocean_km = 6371 * np.radians(80 - 110 / 2)
    expected = np.mean(sizes) - more_ocean_km * (decays[0] - decays[1])
    measurer = measurer_of(reference, columns_of("ocean", "continent"))
    assert sizes[1] - sizes[0] > 1.5
    assert log_size(*measurer.predict(event, [station], reference)) == pytest.approx(
        expected, abs=0.1
    )


def test_nodes_are_those_of_the_sources_own_crust(references, earths):
    """A strike-slip source sends no Rayleigh wave at the period whose horizontal motion is zero
    at its depth. Tibet's crust moves that period."""
    event = replace(SOURCE, depth_km=24.0, moment_tensor_nm=(1e18, 1e19, -1.1e19, 0, 0, 0))
    reference, receiver = references["rayleigh"], STATION.position[None]
    measurer = measurer_of(reference, columns_of("tibet", "ocean"))
    (found,), (plain,) = (
        measurer.predict(event, [STATION], reference),
        reference.predict(event, receiver),
    )
    (true,) = earths("tibet", "rayleigh").predict(event, receiver)
    silent = true.radiated < 0.15
    assert (silent & (plain.radiated > 0.25)).any()
    assert (found.radiated[silent] < 0.2).all()
