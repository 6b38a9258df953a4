"""get_data against a data centre on loopback that serves synthetic records."""

import gzip
import io
import json
import shutil
import socket
import threading
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import obspy
import pytest
from fdsn_server import RECORD_BYTES, DataCentre
from obspy.clients.fdsn import header
from obspy.core import inventory as metadata
from pydantic import ValidationError
from support import EVENT, write_study

import sola_tomo as st
from sola_tomo.data.event_files import cmtsolution_text
from sola_tomo.data.events import as_utc
from sola_tomo.data.responses import read_channels
from sola_tomo.data.selection import EventSelection, StationSelection
from sola_tomo.data.web_service import WebServices
from sola_tomo.storage import digest
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.events import choose_pairs, find_events

# Ten days apart. The first has Mw 6.6 and the others 7.3.
EVENTS = [
    replace(
        EVENT,
        name=f"E{n}",
        time=EVENT.time + timedelta(days=10 * n),
        moment_tensor_nm=tuple(m * (10 if n else 1) for m in EVENT.moment_tensor_nm),
    )
    for n in range(6)
]
PLACES = {"A": (40, 20), "B": (60, 20), "C": (80, 20)}  # 30, 50 and 70 degrees away
RESPONSE = metadata.Response.from_paz(
    [0j, 0j], [-0.04 + 0.04j, -0.04 - 0.04j], 1e9, 1, "M/S", "COUNTS"
)
SINCE = obspy.UTCDateTime(2000, 1, 1)


def _channel(station, code, start=SINCE):
    return metadata.Channel(
        code, "", *PLACES[station], 0, 0, sample_rate=1, start_date=start, response=RESPONSE
    )


@pytest.fixture
def centre():
    """Every station lists LH and BH channels, but C has records only of BH."""
    codes = [band + component for band in ("LH", "BH") for component in "ZNE"]
    sites = [
        metadata.Station(name, *place, 0, channels=[_channel(name, code) for code in codes])
        for name, place in PLACES.items()
    ]
    random = np.random.default_rng(0)
    records = [
        obspy.Trace(
            random.integers(-9999, 9999, 4800, dtype=np.int32),
            {"network": "XX", "station": name, "channel": code, "starttime": start - 600},
        )
        for start in (obspy.UTCDateTime(event.time) for event in EVENTS[:2])
        for name in PLACES
        for code in (codes[3:] if name == "C" else codes[:3])
    ]
    with DataCentre(records, obspy.Inventory([metadata.Network("XX", sites)])) as running:
        yield running


@pytest.fixture
def settle(tmp_path, centre):
    """Writes the settings, and forgets the requests so far."""
    (tmp_path / "catalogue").write_text("".join(map(cmtsolution_text, EVENTS)))

    def write(stations="names: [XX_A, XX_B]", events="names: E0", provider=None):
        write_study(
            tmp_path,
            f"basename: x\ncrust: none\nevents: {{catalogue: catalogue, {events}}}\n"
            f"stations: {{provider: '{provider or centre.url}', first_wait_s: 1e-3, {stations}}}\n",
        )
        centre.asked.clear()

    return write


@pytest.fixture
def get_data(tmp_path, settle, command):
    def run(*arguments, status=0, flags=(), **settings):
        settle(*arguments, **settings)
        return command("get_data", "-C", tmp_path, *flags, status=status)

    return run


def _file(folder, name, event="E0"):
    return folder / "inputs/observed_seismograms" / event / name


def _held(folder, centre, event="E0"):
    """The channels on disk, each of which must be just what the centre has."""
    names = []
    for path in _file(folder, "", event).glob("[!.]*.mseed"):
        for trace in obspy.read(path):
            (served,) = [
                t
                for t, _ in centre.records
                if t.id == trace.id and t.stats.endtime == trace.stats.endtime
            ]
            np.testing.assert_array_equal(trace.data, served.data)
            names.append(f"{trace.stats.station}.{trace.stats.channel}")
    return sorted(names)


def _lines(centre, kind):
    return [f"{line[1]}.{line[3]}" for a in centre.asked if a.kind == kind for line in a.lines]


BOTH = [f"{name}.LH{component}" for name in "AB" for component in "ENZ"]
PAGE = b"<!DOCTYPE html><html><body>Welcome</body></html>"


def test_passing_faults_are_waited_out_and_nothing_is_fetched_twice(tmp_path, centre, get_data):
    left = centre.fail(
        "dataselect",
        lambda _: (429, {"Retry-After": "soon"}, b""),
        503,
        lambda body: (200, {"Content-Length": len(body)}, body[: 4 * RECORD_BYTES]),
        lambda body: (200, {}, body[: 4 * RECORD_BYTES + 100]),
        lambda body: (200, {}, b""),
        lambda body: (200, {"Content-Encoding": "gzip"}, gzip.compress(body)[:-4]),
        lambda body: (200, {"Content-Encoding": "gzip"}, body),
        lambda body: (200, {"Transfer-Encoding": "chunked"}, body),
        lambda body: (200, {}, body[::-1]),
        413,
        lambda body: (200, {"Content-Encoding": "gzip"}, gzip.compress(body)),
    )
    get_data("names: [XX_A, XX_B], retries: 9")
    assert not left
    assert _held(tmp_path, centre) == BOTH
    assert "of which 0 are new" in get_data()
    assert not centre.asked


@pytest.mark.parametrize("kind", ["station", "response", "dataselect"])
def test_no_answer_gives_a_traceback(tmp_path, centre, get_data, kind):
    answers = [400, 414, 418, 500, 206, 304]
    answers += [
        lambda _, body=body: (200, {}, body)
        for body in (PAGE, b"<a/>", b"\xff\0" * 256, b"<FDSNStationXML><Network/></FDSNStationXML>")
    ]
    answers += [lambda _, to=to: (302, {"Location": to}, b"") for to in ("http://[", "query")]
    for answer in answers:
        centre.fault = lambda asked, answer=answer: answer if asked.kind == kind else None
        assert centre.url in get_data("names: XX_A, retries: 0", status=2)
        assert not _held(tmp_path, centre)


def test_a_failure_is_reported_and_resumed(tmp_path, centre, get_data, monkeypatch):
    monkeypatch.setattr("sola_tomo.study.stages.download._STATIONS_PER_REQUEST", 1)
    centre.fail("dataselect", None, 503, 503)
    assert "1 of 1 sources are incomplete" in get_data("names: [XX_A, XX_B], retries: 1", status=2)
    assert _held(tmp_path, centre) == BOTH[:3]
    get_data()
    assert [(asked.kind, asked.stations) for asked in centre.asked] == [("dataselect", ["B"])]


def test_only_the_requests_run_side_by_side(tmp_path, centre, get_data, monkeypatch):
    """libmseed warns of a wrong check word, and crashes if another thread is using it then."""

    def spoil(body):
        spoilt = bytearray(body)
        for start in range(0, len(body), RECORD_BYTES):
            spoilt[start + int.from_bytes(body[start + 44 : start + 46]) + 11] ^= 1
        return 200 if body else 204, {"Content-Length": len(body)}, bytes(spoilt)

    busy, clashes = threading.Lock(), []

    def watched(function):
        def call(*arguments, **options):
            clashes.append(busy.locked())
            with busy:
                time.sleep(0.02)
                return function(*arguments, **options)

        return call

    centre.fault, centre.delay_s = lambda a: spoil if a.kind == "dataselect" else None, 0.05
    monkeypatch.setattr(obspy, "read", watched(obspy.read))
    monkeypatch.setattr(obspy.Trace, "write", watched(obspy.Trace.write))
    get_data("names: [XX_A, XX_B], channels: 'LH?', connections: 2", "max_magnitude: 8")
    assert len(clashes) > 10 and not any(clashes)
    assert centre.most_open == 2
    assert _held(tmp_path, centre, "E1") == BOTH
    assert _lines(centre, "response") == ["A.LH?", "B.LH?"]


def test_wider_settings_fetch_only_what_is_lacking(tmp_path, centre, get_data):
    get_data("names: XX_A, channels: LHZ")
    get_data("networks: XX, max_distance_deg: 60")
    for kind in ("response", "dataselect"):
        assert sorted(_lines(centre, kind)) == ["A.LHE", "A.LHN", "B.LH?"]
    assert _held(tmp_path, centre) == BOTH
    assert len(read_channels(tmp_path / "inputs/stations/XX_A.xml")) == 3


def test_the_next_choice_of_channels_is_taken_if_the_first_has_no_records(
    tmp_path, centre, get_data
):
    get_data("names: XX_C")
    assert _held(tmp_path, centre) == ["C.BHE", "C.BHN", "C.BHZ"]
    assert "XX.C..BHZ" in [c.seed_id for c in read_channels(tmp_path / "inputs/stations/XX_C.xml")]
    get_data("names: XX_C")
    assert not centre.asked


@pytest.mark.parametrize(
    "damage",
    [
        lambda body: b"",
        lambda body: body[:-700],
        lambda body: body[: -3 * RECORD_BYTES],
        lambda body: body[:1200] + bytes(200) + body[1400:],
    ],
    ids=["emptied", "cut in a record", "cut between records", "partly zeroed"],
)
def test_a_damaged_record_is_fetched_again(tmp_path, centre, get_data, damage):
    get_data()
    path = _file(tmp_path, "XX_B.mseed")
    path.write_bytes(damaged := damage(path.read_bytes()))
    get_data()
    assert [(asked.kind, asked.stations) for asked in centre.asked] == [("dataselect", ["B"])]
    assert _held(tmp_path, centre) == BOTH
    kept = [aside.read_bytes() for aside in path.parent.glob(".replaced-*")]
    assert kept == ([damaged] if damaged else [])


def test_responses_and_sources_are_fetched_whenever_they_are_lacking(tmp_path, centre, get_data):
    centre.fail("response", 204)
    assert "No response came for XX_A, XX_B" in get_data()
    stations, source = tmp_path / "inputs/stations", tmp_path / "inputs/sources/E0.cmt"
    for spoil in (lambda _: None, lambda p: p.unlink(), lambda p: p.write_text("<FDSNStat")):
        spoil(stations / "XX_A.xml")
        source.write_text("")
        assert "No response" not in get_data()
        assert [asked.kind for asked in centre.asked] == ["response"]
        assert len(read_channels(stations / "XX_A.xml")) == 3
        assert st.read_event(source).name == "E0"


def test_an_epoch_that_has_since_ended_is_closed(tmp_path, centre, get_data):
    get_data("names: XX_A, channels: LHZ")
    site, change = centre.inventory[0][0], obspy.UTCDateTime(EVENT.time) + 86400
    site[0].end_date = change
    site.channels.append(_channel("A", "LHZ", change))
    get_data("names: XX_A, channels: LHZ", "names: [E0, E1]")
    epochs = read_channels(tmp_path / "inputs/stations/XX_A.xml")
    assert [epoch.start for epoch in epochs] == [SINCE, change]


def test_a_restricted_station_is_noted_and_skipped(tmp_path, centre, get_data):
    centre.fault = lambda a: 403 if a.kind == "dataselect" and "B" in a.stations else None
    for _ in range(2):
        assert "Skipped as restricted: XX_B." in get_data()
        assert _held(tmp_path, centre) == BOTH[:3]
    assert not centre.asked


def test_an_empty_list_of_stations_is_reported_and_asked_for_again(tmp_path, centre, get_data):
    sound, centre.fault = centre.fault, lambda asked: 204
    assert "lists no station for these sources" in get_data("networks: [XX]")
    centre.fault = sound
    get_data("networks: [XX]")
    assert set(BOTH) <= set(_held(tmp_path, centre))


def test_only_open_stations_are_listed_where_the_centre_can(tmp_path, centre, get_data):
    centre.fault = lambda asked: 400 if "includerestricted=false" in asked.text else None
    assert "restricted or not running then: XX_NONE" in get_data("names: [XX_A, XX_NONE]")
    assert "includerestricted=false" in centre.asked[0].text
    assert _held(tmp_path, centre) == BOTH[:3]


@pytest.mark.parametrize(("status", "asked_at_old"), [(301, 2), (308, 2), (302, 3), (307, 3)])
def test_redirects_are_followed(tmp_path, centre, get_data, status, asked_at_old):
    def move(asked):
        place = asked.path.removeprefix("/~old")
        return (lambda _: (status, {"Location": place}, b"")) if place != asked.path else None

    centre.fault = move
    get_data(provider=f"{centre.url}/~old")
    assert _held(tmp_path, centre) == BOTH
    assert sum(asked.path.startswith("/~old") for asked in centre.asked) == asked_at_old


@pytest.mark.parametrize(
    ("answer", "most_requests", "message"),
    [
        (404, 1, "no FDSN station service"),
        (lambda _: (200, {}, PAGE), 2, "is a web page"),
        (503, 3 * 6, "6 of 6 sources are incomplete, as several in a row failed"),
        (403, 3, "refuses to list"),
    ],
)
def test_a_dead_provider_stops_the_run(centre, get_data, answer, most_requests, message):
    centre.fault = lambda _: answer
    assert message in get_data("networks: XX, connections: 1", "max_magnitude: 8", status=2)
    assert len(centre.asked) == most_requests


def test_a_wrong_address_is_tried_only_twice(get_data, monkeypatch):
    def no_such_host(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{closed.getsockname()[1]}"
        messages = [get_data(provider=address, status=2)]
    monkeypatch.setattr(socket, "getaddrinfo", no_such_host)
    messages.append(get_data(provider="http://nowhere.invalid", status=2))
    for message in messages:
        assert message.count("Trying again") == 1 and "Check stations.provider" in message


def test_providers_by_name_and_address():
    def address(provider):
        return WebServices(StationSelection(provider=provider)).address

    assert address("iris") == address("EarthScope")
    assert address("http://127.0.0.1/fdsnws/station/1/") == "http://127.0.0.1"
    for wrong in ("nowhere", "http://", "http://[", "http://127.0.0.1:port"):
        with pytest.raises(st.InputError, match="unknown provider"):
            address(wrong)


def test_a_damaged_ledger_costs_only_the_list_of_stations(tmp_path, centre, get_data):
    get_data()
    path = _file(tmp_path, ".requests.json")
    whole = json.loads(path.read_text())
    wrong = [[], None, {}, whole | {"offered": {"a": [[1]]}}, whole | {"format_version": "x"}]
    for damaged in (
        b"",
        b"\xff\0",
        path.read_bytes()[:99],
        *(json.dumps(w).encode() for w in wrong),
    ):
        path.write_bytes(damaged)
        assert "is damaged" in get_data()
        assert [asked.kind for asked in centre.asked] == ["station"]
    path.write_text(json.dumps(whole | {"format_version": 2}))
    assert "Upgrade" in get_data(status=2)


def test_the_ledger_of_the_first_release_is_believed_but_for_what_it_calls_absent(
    tmp_path, centre, get_data
):
    get_data()
    settings = {
        "provider": centre.url,
        "networks": ["IU", "II", "G", "GE"],
        "channels": ["LH?", "BH?"],
        "min_distance_deg": 15.0,
        "max_distance_deg": 165.0,
    }
    listed = [["XX", "A", "LH?", 2480], ["XX", "B", "LH?", 3335], ["XX", "C", "LH?", 4195]]
    old = {
        "format": "sola-tomo download record",
        "format_version": 1,
        "program_version": "0.1.0",
        "settings": "{}",
        "listed": {digest(["XX_A", "XX_B", "XX_C"], settings): listed},
        "absent": [f"{centre.url} XX C LH?"],
    }
    _file(tmp_path, ".requests.json").write_text(json.dumps(old))
    _file(tmp_path, "XX_B.mseed").unlink()
    get_data("names: [XX_A, XX_B, XX_C]")
    assert _lines(centre, "dataselect") == ["B.LH?", "C.LH?"] and not _lines(centre, "station")
    assert _held(tmp_path, centre) == BOTH
    get_data("names: [XX_A, XX_B, XX_C]")
    assert not centre.asked


def _for(kind, station, fault):
    """A fault of every request of a kind that takes in a station."""
    return lambda a: fault if a.kind == kind and {station, "*"} & set(a.stations) else None


def _whole(body):
    return 200, {"Content-Length": len(body)}, bytes(body)


def _in_first_record_of_a(place, new):
    def spoil(body):
        start = body.index(b"A      LH") - 8 + place
        return _whole(body[:start] + new + body[start + len(new) :])

    return spoil


def _in_metadata_of_a(old, new):
    def spoil(body):
        before, mark, after = body.partition(b'<Station code="A"')
        own, end, rest = after.partition(b"</Station>")
        assert old in own
        return _whole(before + mark + own.replace(old, new) + end + rest)

    return spoil


INTERRUPTION = b"000000##ERROR#######ERROR##STREAMERROR##STREAMERROR#STREAMERROR\n".ljust(256, b"#")
BAD_STATIONS = {
    "too many samples": ("dataselect", _in_first_record_of_a(30, (5000).to_bytes(2))),
    "unknown encoding": ("dataselect", _in_first_record_of_a(52, b"\x63")),
    "wrong record length": ("dataselect", _in_first_record_of_a(54, b"\x0c")),
    "no header": ("dataselect", _in_first_record_of_a(0, b"\xff" * 8)),
    "not found": ("response", 404),
    "server stumbles": ("dataselect", 500),
    "server breaks off": ("dataselect", lambda body: _whole(body[:1024] + INTERRUPTION)),
    "response refused": ("response", 400),
    "gain is text": ("response", _in_metadata_of_a(b"<Real>0.0", b"<Real>&none;")),
    "azimuth": ("station", _in_metadata_of_a(b"</Depth>", b"</Depth><Azimuth>361.4</Azimuth>")),
    "latitude": ("station", _in_metadata_of_a(b">40.0</Latitude>", b">140.0</Latitude>")),
    "not UTF-8": ("station", _in_metadata_of_a(b"<Site>", b"<Site>\xe9")),
    "no place": ("station", _in_metadata_of_a(b">0.0</Depth>", b"></Depth>")),
}


@pytest.mark.parametrize("name", BAD_STATIONS)
def test_a_bad_station_costs_only_itself_until_it_is_mended(tmp_path, centre, get_data, name):
    stations = "networks: XX, channels: LHZ, max_distance_deg: 60, retries: 1"
    kind, fault = BAD_STATIONS[name]
    centre.fault = _for(kind, "A", fault)
    assert "Skipped XX_A for 1 event" in get_data(stations)
    assert _held(tmp_path, centre) == ["B.LHZ"]
    centre.fault = lambda _: None
    assert "Skipped" not in get_data(stations)
    assert _held(tmp_path, centre) == ["A.LHZ", "B.LHZ"]
    assert {station for asked in centre.asked for station in asked.stations} == {"A"}


def test_a_known_bad_station_ends_no_later_run_even_offline(centre, get_data):
    centre.fault = _for("dataselect", "A", 500)
    get_data("names: [XX_A, XX_B], retries: 0")
    assert "Skipped XX_A" in get_data()
    centre.shutdown()
    centre.server_close()
    messages = get_data()
    assert "Could not ask again" in messages and "Skipped XX_A" in messages


def test_a_centre_that_fails_for_all_is_not_taken_for_bad_stations(tmp_path, centre, get_data):
    centre.fault = lambda asked: 500 if asked.kind == "dataselect" else None
    assert "1 of 1 sources are incomplete" in get_data("names: [XX_A, XX_B], retries: 0", status=2)
    centre.fault = lambda _: 500
    assert "several in a row" in get_data("networks: [XX, YY], retries: 0", "end: 2021", status=2)
    centre.fault = lambda _: None
    get_data()
    assert _held(tmp_path, centre) == BOTH


def test_a_channel_may_change_the_length_of_its_records(tmp_path, centre, get_data):
    for index, (trace, _) in enumerate(centre.records):
        body, start = io.BytesIO(), trace.stats.starttime
        trace.slice(endtime=start + 4699).write(body, format="MSEED", reclen=4096, byteorder="<")
        trace.slice(start + 4700).write(body, format="MSEED", reclen=256)
        centre.records[index] = trace, body.getvalue()
    get_data()
    assert _held(tmp_path, centre) == BOTH and _lines(centre, "dataselect") == ["A.LH?", "B.LH?"]


@pytest.mark.parametrize(
    "cut",
    [
        lambda body: body[: 2 * RECORD_BYTES] + INTERRUPTION * 2,
        lambda body: body[: 2 * RECORD_BYTES + 256] + INTERRUPTION,
        lambda body: body[: 2 * RECORD_BYTES] + b"Error 500: timed out".ljust(RECORD_BYTES),
        lambda body: body[: body.index(b"B      LH") - 8],
        lambda body: body[: body.index(b"A      LHN") - 8],
        lambda body: body[: -10 * RECORD_BYTES],
        lambda body: b"",
    ],
    ids=["marked", "marked in a record", "text", "at a station", "at a channel", "last", "empty"],
)
def test_an_answer_that_ends_early_is_asked_for_again(tmp_path, centre, get_data, cut):
    centre.fail("dataselect", lambda body: _whole(cut(body)))
    assert "without a record" not in get_data()
    assert _held(tmp_path, centre) == BOTH


@pytest.mark.parametrize("kind", ["station", "response"])
def test_metadata_that_end_early_are_asked_for_again(tmp_path, centre, get_data, kind):
    centre.fail(kind, lambda body: _whole(body[: body.index(b'<Station code="B"')]))
    assert "No response" not in get_data()
    assert _held(tmp_path, centre) == BOTH


def test_what_came_is_kept_and_nothing_is_absent_if_asking_again_fails(tmp_path, centre, get_data):
    centre.fail("dataselect", lambda body: _whole(body[: body.index(b"B      LH") - 8]), 503)
    get_data("names: [XX_A, XX_B], retries: 0", status=2)
    assert _held(tmp_path, centre) == BOTH[:3]
    get_data()
    assert _held(tmp_path, centre) == BOTH


def test_short_and_absent_records_are_believed_the_second_time(tmp_path, centre, get_data):
    trace, encoded = centre.records[0]
    short = obspy.read(io.BytesIO(encoded[: 2 * RECORD_BYTES]))[0]
    centre.records[0] = short, encoded[: 2 * RECORD_BYTES]
    stations = "networks: XX, channels: LHZ"
    assert "without a record at the centre: 1 of 3 pairs" in get_data(stations)
    assert _held(tmp_path, centre) == ["A.LHZ", "B.LHZ"] and len(short) < len(trace)
    assert "(XX_C)" in get_data(stations) and not centre.asked


@pytest.mark.parametrize("was_cut", [True, False])
def test_what_an_earlier_release_noted_is_asked_for_once_more(tmp_path, centre, get_data, was_cut):
    """Release 0.2.0 took an answer that ended within A's first channel for all that there is."""
    whole, (_, encoded) = centre.records, centre.records[0]
    part = encoded[: 2 * RECORD_BYTES]
    centre.records = [(obspy.read(io.BytesIO(part))[0], part)]
    get_data(stations := "names: [XX_A, XX_B], channels: 'LH?'")
    path, record = _file(tmp_path, ".requests.json"), _file(tmp_path, "XX_A.mseed")
    ledger, written = json.loads(path.read_text()), record.stat().st_mtime_ns
    path.write_text(
        json.dumps({k: v for k, v in ledger.items() if k not in ("confirmed", "faults")})
    )
    centre.fault = lambda _: 503
    assert "Could not ask again" in get_data(stations)
    centre.fault, centre.records = lambda _: None, whole if was_cut else centre.records
    get_data(stations)
    assert _held(tmp_path, centre) == (BOTH if was_cut else ["A.LHZ"])
    assert was_cut or record.stat().st_mtime_ns == written
    get_data(stations)
    assert not centre.asked


def test_records_of_the_last_days_may_still_come(tmp_path, centre, get_data):
    event = replace(EVENT, name="E0", time=datetime.now(UTC) - timedelta(days=1))
    (tmp_path / "catalogue").write_text(cmtsolution_text(event))
    for _ in range(2):
        assert "without a record" in get_data("names: XX_A, channels: LHZ")
        assert _lines(centre, "dataselect") == ["A.LHZ"]


def test_earthscope_gets_no_more_connections_than_it_allows(centre, get_data, monkeypatch):
    def connections(provider):
        return WebServices(StationSelection(provider=provider, connections=8)).connections

    names = "EarthScope", "IRIS", "IRISPH5", "http://service.iris.edu/fdsnws/station/1/", "GEOFON"
    assert list(map(connections, names)) == [5, 5, 5, 5, 8]
    monkeypatch.setitem(header.URL_MAPPINGS, "EARTHSCOPE", centre.url)
    centre.delay_s, stations = 0.3, "names: XX_A, connections: 8"
    messages = get_data(stations, "end: 2021", provider="EARTHSCOPE", flags=["--dry-run"])
    assert "EarthScope allows 5" in messages and centre.most_open == 5


def test_a_dry_run_says_what_is_wanted_and_stores_nothing(tmp_path, centre, get_data):
    message = get_data(events="end: 20200115", flags=["--dry-run"])
    assert "2 events and 2 stations. Still to fetch: 4 records" in message
    # Twelve channels of about 3,500 samples at 2 bytes, and six responses of 20 kB.
    assert "about 0.2 MB" in message
    assert {asked.kind for asked in centre.asked} == {"station"}
    assert [path.name for path in (tmp_path / "inputs").iterdir()] == ["ffswk_sola_params.yaml"]
    assert message in get_data(events="end: 20200115")
    assert "0 records and the responses of 0 stations" in get_data(flags=["--dry-run"])


def _pairs(folder, *named):
    chosen = choose_pairs(find_events(Study.open(folder)), named or [("", "")])
    return {
        recorded.name: "".join(
            name[-1] for name in recorded.stations or [p.stem for p in recorded.files.records]
        )
        for recorded in chosen
    }


@pytest.mark.parametrize("fetched", [True, False], ids=["fetched", "put there by hand"])
def test_a_narrowed_selection_narrows_the_pairs(tmp_path, get_data, settle, fetched, caplog):
    get_data("networks: XX", "names: [E0, E1]")
    for ledger in [] if fetched else tmp_path.rglob(".requests.json"):
        ledger.unlink()
    caplog.set_level("INFO", "sola_tomo")
    for stations, events, expected in [
        ("", "", {"E0": "ABC", "E1": "ABC"}),  # XX is none of the default networks
        ("names: xx.a", "min_magnitude: 7", {"E1": "A"}),
        ("networks: 'X?', min_distance_deg: 40", "end: 2020-01-05", {"E0": "BC"}),
        ("names: 'XX_*', max_distance_deg: 40", "names: e1, end: 2019", {"E1": "ABC"}),
    ]:
        settle(stations, events)
        assert _pairs(tmp_path) == expected
    assert "1 of 2 sources (E0)" in caplog.text and "2 of the records (XX_B, XX_C)" in caplog.text
    settle("networks: IU", "min_magnitude: 7")
    assert _pairs(tmp_path, ("E0", "XX_B")) == {"E0": "B"}
    with pytest.raises(st.InputError, match="Widen them"):
        _pairs(tmp_path)
    settle("", "")
    (tmp_path / "catalogue").write_text(cmtsolution_text(EVENTS[1]))
    assert list(_pairs(tmp_path)) == (["E1"] if fetched else ["E0", "E1"])
    write_study(tmp_path, "basename: x\n")
    shutil.move(_file(tmp_path, "XX_A.mseed"), _file(tmp_path, "my A"))
    assert _pairs(tmp_path) == {"E0": "BCA", "E1": "ABC"}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2022", (2022, 1, 1)),
        (2022, (2022, 1, 1)),
        ("2022-03", (2022, 3, 1)),
        ("202203", (2022, 3, 1)),
        ("20220315", (2022, 3, 15)),
        ("2022074", (2022, 3, 15)),
        ("2022/3/15", (2022, 3, 15)),
        ("202203151230", (2022, 3, 15, 12, 30)),
        ("20220315T123000Z", (2022, 3, 15, 12, 30)),
        ("2022-03-15T13:30:00+01:00", (2022, 3, 15, 12, 30)),
        ("1640995200", (2022, 1, 1)),
    ],
)
def test_dates_as_people_type_them(typed, meant):
    assert as_utc(EventSelection(start=typed).start) == as_utc(datetime(*meant, tzinfo=UTC))


@pytest.mark.parametrize("typed", ["22", "220315", "2022.5", "20221315", "15032022", "2022366"])
def test_other_numbers_are_no_dates(typed):
    with pytest.raises(ValidationError, match="no date"):
        EventSelection(end=typed)
