"""An array's records of a wave that its long way has made unlike the synthetic."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import fft
from support import EVENT, write_study

import sola_tomo as st
from sola_tomo.data.records import Record
from sola_tomo.measurement.event import Measurer
from sola_tomo.measurement.reference import Reference
from sola_tomo.measurement.settings import MeasurementSettings
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.corrections import correct

PERIODS_S = np.array([40.0, 60, 80])
RANDOM = np.random.default_rng(0)
PLACES_DEG = RANDOM.uniform([17, -160], [23, -153], (14, 2))
STATIONS = {f"XX_S{k}": st.Station("XX", f"S{k}", *place) for k, place in enumerate(PLACES_DEG)}
LATE_S = 2.5 * (PLACES_DEG[:, 0] - 20) + RANDOM.normal(0, 1, 14)
REVERSED, FAINT = "XX_S0", "XX_S1"


@pytest.fixture(scope="module")
def measurer():
    reference = Reference.prepare(st.load_model("prem"), "rayleigh", PERIODS_S, 0)
    return Measurer([reference], PERIODS_S, MeasurementSettings(min_snr=0, min_radiation=0))


def _measure(measurer, common):
    """`common` is the filter, as a function of frequency, that all records have passed."""
    (reference,) = measurer.references
    frequency_hz, series = reference.axis.frequency_hz, {}
    predictions = measurer.predict(EVENT, list(STATIONS.values()), reference)
    for name, prediction, late_s in zip(STATIONS, predictions, LATE_S, strict=True):
        plain = reference.delayed(prediction.fundamental, reference.guide_s, prediction.crust_s)[0]
        change = common(frequency_hz) * np.exp(-2j * np.pi * frequency_hz * late_s)
        series[name] = fft.irfft(fft.rfft(plain) * change) * {REVERSED: -1, FAINT: 0.1}.get(name, 1)
    records = SimpleNamespace(
        event=EVENT,
        failures={},
        sensors={name: [SimpleNamespace(name=name, label="LHZ")] for name in STATIONS},
        station=lambda sensor: STATIONS[sensor.name],
        vertical=lambda sensor: Record(series[sensor.name], [(-400, 7000)]),
    )
    return measurer.measure(records).pivot(index="station", columns="period_s").loc[list(STATIONS)]


def _errors_s(rows):
    return rows["delay_s"].to_numpy()[2:] - LATE_S[2:, None]


def test_a_good_array_keeps_its_absolute_delays_and_loses_its_bad_records(measurer):
    rows = _measure(measurer, lambda hz: np.exp(-2j * np.pi * hz * 7))
    np.testing.assert_allclose(_errors_s(rows), 7, atol=0.3)
    assert [set(row) for row in rows["status"].to_numpy()[:3]] == [
        {"polarity"},
        {"amplitude"},
        {"ok"},
    ]


def test_records_that_fit_each_other_are_kept_on_one_cycle(measurer, tmp_path):
    def echoing(hz):
        return 4 * (np.exp(2j * np.pi * hz * 55) + np.exp(-2j * np.pi * hz * 85))

    rows = _measure(measurer, echoing)
    assert set(rows["status"].to_numpy()[2:].ravel()) == {"relative_only"}
    assert "relative_only" not in rows["status"].to_numpy()[:2]
    assert _errors_s(rows).std(axis=0).max() < 0.4

    for region, status in (([-165, -150, 12, 28], "ok"), ([-180, 180, -90, 90], "relative_only")):
        settings = f"basename: b\ncrust: none\ngrid: {{region_deg: {region}}}"
        table = rows[2:].stack(future_stack=True).reset_index().infer_objects()
        correct(Study.open(write_study(tmp_path, settings), jobs=1), table)
        assert set(table["status"]) == {status}


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ("region_deg: [10, 20, 40, 50]", "no station or earthquake lies in region_deg"),
        ("region_deg: [-166, -148, 13, 29], max_outside: 0.05", "Remove that setting"),
    ],
)
def test_a_grid_that_takes_no_path_is_refused_before_measuring(
    grid, message, shared, tmp_path, command
):
    records = shared / "data/waveforms/C200701211127A"
    write_study(tmp_path, f"basename: b\ncrust: none\nwaveforms: '{records}'\ngrid: {{{grid}}}")
    assert message in command("invert", "-C", tmp_path, status=2)
    assert not (tmp_path / "outputs/cache/measurement").exists()
