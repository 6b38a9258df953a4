"""Catalogues that do not span a study's dates, in files and on a web server on loopback."""

import gzip
import threading
from dataclasses import replace
from datetime import datetime
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from support import EVENT, write_study

import sola_tomo as st
from sola_tomo.data.event_files import cmtsolution_text
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.catalogue import Catalogue


def _text(*days):
    """An event on each day, named after it."""
    events = (replace(EVENT, name=day, time=datetime.fromisoformat(day)) for day in days)
    return "".join(map(cmtsolution_text, events))


class _Handler(SimpleHTTPRequestHandler):
    def log_request(self, *_):
        self.server.asked.append(self.path)

    def log_message(self, *_):
        pass


@pytest.fixture
def web(tmp_path, monkeypatch):
    monkeypatch.setenv("SOLA_TOMO_CACHE", str(tmp_path / "cache"))
    handler = partial(_Handler, directory=tmp_path / "web")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.asked, server.url = [], f"http://127.0.0.1:{server.server_port}"

        def publish(name, text):
            (path := tmp_path / "web" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(gzip.compress(text.encode()) if ".gz" in name else text.encode())

        server.publish = publish
        archive = f"{server.url}/jan76_dec19.ndk.gz"
        monkeypatch.setattr("sola_tomo.study.stages.catalogue.GCMT_URL", archive)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def catalogue(tmp_path, caplog):
    def of(settings):
        caplog.clear()
        study = Study.open(write_study(tmp_path, f"basename: x\nevents: {{{settings}}}\n"))
        return Catalogue(study, study.config.events)

    return of


def _names(events):
    return [event.name for event in events]


def test_a_file_says_where_it_begins_and_ends(tmp_path, catalogue, caplog):
    (tmp_path / "mine").write_text(_text("2013-01-01", "2013-03-30"))
    for dates, told in [
        ("start: 2013-01-01, end: 2013-04-01", ""),
        ("min_magnitude: 6", ""),
        ("start: 2013, end: 2015", "mine ends on 2013-03-30"),
        ("start: 2013", "mine ends on 2013-03-30"),
        ("start: 2010, end: 2013-04-01", "mine begins on 2013-01-01"),
    ]:
        assert len(catalogue(f"catalogue: mine, {dates}").selected()) == 2
        assert told in caplog.text and bool(told) == bool(caplog.text)
    with pytest.raises(st.InputError, match=r"ranges\. mine ends on 2013-03-30.*NEW_MONTHLY"):
        catalogue("catalogue: mine, start: 2014, end: 2015").selected()
    with pytest.raises(st.InputError, match=r"no source called LATE.*ends on 2013-03-30"):
        catalogue("catalogue: mine").named("LATE")


def test_the_global_catalogue_goes_on_month_by_month(web, catalogue, caplog):
    web.publish("jan76_dec19.ndk.gz", _text("2019-06-01", "2019-12-31"))
    web.publish("NEW_MONTHLY/2020/jan20.ndk", _text("2020-01-10", "2020-01-31"))
    web.publish("NEW_MONTHLY/2020/feb20.ndk", _text("2020-02-28"))
    assert _names(catalogue("end: 2019-07").selected()) == ["2019-06-01"]
    assert web.asked == ["/jan76_dec19.ndk.gz"]
    for _ in range(2):
        found = catalogue("start: 2019-12, end: 2020-02").selected()
        assert _names(found) == ["2019-12-31", "2020-01-10", "2020-01-31"] and not caplog.text
        assert web.asked[1:] == ["/NEW_MONTHLY/2020/jan20.ndk"]
    assert _names(catalogue("start: 2020-02").selected()) == ["2020-02-28"]
    assert "ends on 2020-02-28" in caplog.text and "NEW_QUICK/qcmt.ndk" in caplog.text
    web.publish("NEW_MONTHLY/2020/mar20.ndk", _text("2020-03-05"))
    assert catalogue("").named("2020-03-05").time.month == 3
    web.asked.clear()
    assert len(catalogue("").at_hand()) == 6 and not web.asked


def test_a_catalogue_at_an_address_is_fetched_anew_while_it_ends_early(web, catalogue, caplog):
    settings = f"catalogue: '{web.url}/list', start: 2020-01-01, end: 2020-06-01"
    web.publish("list", "<html>Closed for the day</html>")
    with pytest.raises(st.SolaTomoError, match="cannot download"):
        catalogue(settings).selected()
    web.publish("list", _text("2020-01-01"))
    assert len(catalogue(settings).selected()) == 1
    web.publish("list", "<html>Closed for the day</html>")
    assert len(catalogue(settings).selected()) == 1 and "did not come" in caplog.text
    web.publish("list", _text("2020-01-01", "2020-03-01", "2020-07-01"))
    for _ in range(2):
        assert _names(catalogue(settings).selected()) == ["2020-01-01", "2020-03-01"]
        assert len(web.asked) == 4 and not caplog.text
