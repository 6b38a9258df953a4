"""The tensor, origin and units that are taken from QuakeML."""

import pytest
from obspy import UTCDateTime
from obspy.core import event as quakeml

import sola_tomo as st

START = UTCDateTime(2019, 5, 6, 7, 8, 9)
MOMENT_NM = 10 ** (1.5 * 6.4 + 9.1)  # Mw 6.4


def origin(name, late_s, depth_m=30e3, agency=None, **more):
    return quakeml.Origin(
        resource_id=f"smi:test/{name}",
        time=START + late_s,
        latitude=-5,
        longitude=150,
        depth=depth_m,
        creation_info=quakeml.CreationInfo(agency_id=agency),
        **more,
    )


def mechanism(at, agency=None, moment=MOMENT_NM, trigger=None, scalar=None, **more):
    return quakeml.FocalMechanism(
        resource_id=f"smi:test/mechanism-{at}",
        triggering_origin_id=trigger and f"smi:test/{trigger}",
        creation_info=quakeml.CreationInfo(agency_id=agency),
        moment_tensor=quakeml.MomentTensor(
            derived_origin_id=f"smi:test/{at}",
            scalar_moment=scalar,
            tensor=quakeml.Tensor(m_rr=0, m_tt=0, m_pp=0, m_rt=0, m_rp=0, m_tp=moment),
            source_time_function=quakeml.SourceTimeFunction(type="triangle", duration=7),
        ),
        **more,
    )


def read(folder, origins, mechanisms, magnitude=None, **more):
    magnitudes = [quakeml.Magnitude(mag=m, magnitude_type=kind) for m, kind in magnitude or []]
    event = quakeml.Event(
        origins=origins, focal_mechanisms=mechanisms, magnitudes=magnitudes, **more
    )
    event.write(folder / "source.xml", "QUAKEML")
    return st.read_event(folder / "source.xml")


def late_s(source):
    return UTCDateTime(source.time) - START


@pytest.mark.parametrize(
    ("centroid", "tensor", "warns"),
    [
        (origin("b", 6), mechanism("b", trigger="a"), False),
        (origin("b", 6, origin_type="centroid"), mechanism("a", trigger="a"), True),
        (origin("b", 6, origin_type="centroid"), mechanism("lost"), True),
        (origin("b#cmtorigin", 6), mechanism("a", trigger="a"), True),
        (origin("b", 6, depth_type="from moment tensor inversion"), mechanism("a"), True),
    ],
)
def test_the_centroid_is_found(tmp_path, caplog, centroid, tensor, warns):
    source = read(tmp_path, [origin("a", 0), centroid], [tensor], preferred_origin_id="smi:test/a")
    assert late_s(source) == 6
    assert ("points at no centroid" in caplog.text) == bool(caplog.text) == warns


@pytest.mark.parametrize(
    ("origins", "tensor", "preferred"),
    [
        ([origin("a", 0)], mechanism("a", trigger="a"), None),
        ([origin("a", 0)], mechanism("a"), "smi:test/lost"),
        ([origin("a", 0)], mechanism("lost"), None),
        ([origin("a", 0, origin_type="hypocenter")], mechanism("a"), None),
        (
            [origin("a", 0), origin("b", 9, agency="YY", origin_type="centroid")],
            mechanism("a", "XX", trigger="a"),
            None,
        ),
    ],
)
def test_a_hypocentre_stands_in_only_with_a_warning(tmp_path, caplog, origins, tensor, preferred):
    assert late_s(read(tmp_path, origins, [tensor], preferred_origin_id=preferred)) == 0
    assert "source.xml" in caplog.text
    assert "gives no centroid" in caplog.text


@pytest.mark.parametrize(
    ("first", "second", "preferred", "expected_s"),
    [
        (mechanism("a", "XX"), mechanism("b", "GCMT"), None, 3),
        (mechanism("a", "XX"), mechanism("b", "GCMT"), "smi:test/mechanism-a", 12),
        (mechanism("a", "XX"), mechanism("b", "YY"), None, 12),
        (mechanism("a", "XX", evaluation_status="rejected"), mechanism("b", "YY"), None, 3),
        (mechanism("a", "XX", moment=None), mechanism("b", "YY"), "smi:test/mechanism-a", 3),
    ],
)
def test_of_several_tensors(tmp_path, caplog, first, second, preferred, expected_s):
    origins = [origin("a", 12), origin("b", 3)]
    source = read(tmp_path, origins, [first, second], preferred_focal_mechanism_id=preferred)
    assert late_s(source) == expected_s
    assert ("is taken" in caplog.text) != (bool(preferred) and expected_s == 12)


@pytest.mark.parametrize(
    ("depth", "magnitude", "scalar"),
    [(35, [(6.4, "Mwc")], None), (35e3, [(5.9, "mb"), (0, "Ms")], None), (35, [], MOMENT_NM)],
)
def test_the_stated_size_shows_dyne_cm(tmp_path, caplog, depth, magnitude, scalar):
    tensor = mechanism("a", moment=1e7 * MOMENT_NM, scalar=scalar)
    source = read(tmp_path, [origin("a", 0, depth)], [tensor], magnitude)
    assert (source.moment_tensor_nm[5], source.depth_km) == pytest.approx((MOMENT_NM, 35))
    assert "dyne cm" in caplog.text


@pytest.mark.parametrize(
    ("depth", "moment", "message"),
    [
        (35e3, 1e7 * MOMENT_NM, "Mw 11.07.*divide dyne cm by 1e7"),
        (35, MOMENT_NM, "35 m.*multiply km by 1000"),
        (35e6, MOMENT_NM, "35000 km deep.*in m"),
    ],
)
def test_impossible_values_are_refused(tmp_path, depth, moment, message):
    with pytest.raises(st.InputError, match=f"source.xml: .*{message}"):
        read(tmp_path, [origin("a", 0, depth)], [mechanism("a", moment=moment)])


def test_doubtful_values_are_kept_and_reported(tmp_path, caplog):
    source = read(tmp_path, [origin("a", 0, 600)], [mechanism("a", moment=1e15)], [(6.4, "Mw")])
    assert (source.moment_tensor_nm[5], source.depth_km) == (1e15, 0.6)
    assert "states magnitude 6.4" in caplog.text
    assert "600 m deep" in caplog.text


def test_events_whose_identifiers_end_alike_are_not_one_earthquake(tmp_path):
    events = [
        quakeml.Event(
            resource_id=f"smi:test/{name}/event",
            origins=[origin(name, 0)],
            focal_mechanisms=[mechanism(name)],
        )
        for name in "ab"
    ]
    quakeml.Catalog(events).write(tmp_path / "two.xml", "QUAKEML")
    assert len({source.name for source in st.read_events(tmp_path / "two.xml")}) == 2
