"""A small FDSN data centre on loopback, which serves one event's folder and can misbehave."""

import io
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import obspy


class DataCentre(ThreadingHTTPServer):
    """`faults` are what the next requests for records get. `asked` lists the requests answered."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.records = obspy.read(folder / "records.mseed")
        self.inventory = obspy.read_inventory(folder / "stations.xml")
        self.faults, self.asked = [], []
        self.lock, self.open_now, self.most_open = threading.Lock(), 0, 0
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def answer(self, service, lines):
        found = obspy.Stream() if service == "dataselect" else obspy.Inventory()
        for network, station, _, channel, *times in lines:
            start, end = map(obspy.UTCDateTime, times)
            if service == "dataselect":
                found += self.records.select(network, station, channel=channel).slice(start, end)
            else:
                found += self.inventory.select(
                    network, station, channel=channel, starttime=start, endtime=end
                )
        body = io.BytesIO()
        if len(found):
            found.write(body, format="MSEED" if service == "dataselect" else "STATIONXML")
        return body.getvalue()


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_POST(self):
        centre, service = self.server, self.path.split("/")[2]
        text = self.rfile.read(int(self.headers["Content-Length"])).decode()
        lines = [line.split() for line in text.splitlines() if line and "=" not in line]
        with centre.lock:
            fault = centre.faults.pop(0) if centre.faults and service == "dataselect" else None
            centre.open_now += 1
            centre.most_open = max(centre.most_open, centre.open_now)
        time.sleep(0.05)
        body = centre.answer(service, lines)
        with centre.lock:
            centre.open_now -= 1
            if fault is None:
                kind = "response" if "level=response" in text else service
                centre.asked.append((kind, sorted({line[1] for line in lines})))
        status = fault if isinstance(fault, int) else 200 if body else 204
        self.send_response(status)
        if status == 307:
            self.send_header("Location", centre.url + self.path)
        if fault != "cut without length":
            self.send_header("Content-Length", str(len(body) if status == 200 else 0))
        self.end_headers()
        if status == 200:
            self.wfile.write(body[: len(body) // 2 + 100] if fault else body)
