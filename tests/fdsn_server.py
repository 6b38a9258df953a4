"""A small FDSN data centre on loopback, which can misbehave."""

import io
import threading
import time
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import obspy

RECORD_BYTES = 512


class Asked(NamedTuple):
    """`kind` is station, response or dataselect. Each line has the six fields of a bulk request."""

    kind: str
    lines: list
    path: str
    text: str

    @property
    def stations(self):
        return sorted({line[1] for line in self.lines})


class DataCentre(ThreadingHTTPServer):
    """Serves each trace whole, if it overlaps the time asked for.

    `fault(asked)` may return a status, or a function from the body to (status, headers, body).
    `asked` lists all requests. The traces are encoded beforehand, since the server's threads must
    keep out of ObsPy's miniSEED code.
    """

    daemon_threads = True

    def __init__(self, records, inventory):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.inventory, self.records = inventory, []
        for trace in records:
            body = io.BytesIO()
            trace.write(body, format="MSEED", reclen=RECORD_BYTES, encoding="STEIM2")
            self.records.append((trace, body.getvalue()))
        self.fault, self.asked, self.delay_s = lambda _: None, [], 0.0
        self.lock, self.open_now, self.most_open = threading.Lock(), 0, 0
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def fail(self, kind, *faults):
        """The next requests of a kind get these faults. Returns those that are still to come."""
        left = list(faults)
        self.fault = lambda asked: left.pop(0) if left and asked.kind == kind else None
        return left

    def answer(self, asked):
        body, found = io.BytesIO(), obspy.Inventory()
        for network, station, location, channel, *times in asked.lines:
            start, end = map(obspy.UTCDateTime, times)
            codes = network, station, location.strip("-"), channel
            if asked.kind != "dataselect":
                found += self.inventory.select(*codes, starttime=start, endtime=end)
                continue
            for trace, encoded in self.records:
                overlaps = trace.stats.starttime < end and start < trace.stats.endtime
                if overlaps and fnmatchcase(trace.id, ".".join(codes)):
                    body.write(encoded)
        if found.get_contents()["channels"]:
            found.write(
                body, "STATIONXML", level="channel" if asked.kind == "station" else "response"
            )
        return body.getvalue()


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_POST(self):
        centre = self.server
        text = self.rfile.read(int(self.headers["Content-Length"])).decode()
        lines = [line.split() for line in text.splitlines() if line and "=" not in line]
        kind = "response" if "level=response" in text else self.path.split("/")[-3]
        asked = Asked(kind, lines, self.path, text)
        with centre.lock:
            centre.asked.append(asked)
            fault = centre.fault(asked)
            centre.open_now += 1
            centre.most_open = max(centre.most_open, centre.open_now)
        time.sleep(centre.delay_s)
        with centre.lock:
            body = b"" if isinstance(fault, int) else centre.answer(asked)
            centre.open_now -= 1
        status, headers = fault or (200 if body else 204), {"Content-Length": len(body)}
        if callable(fault):
            status, headers, body = fault(body)
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
