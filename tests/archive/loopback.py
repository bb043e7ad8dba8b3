"""An archive in the IGS layout on a loopback port, which misbehaves on request.

Paths are spelled out here from the IGS conventions, and not taken from the configuration that is under test.
"""

import gzip
import random
import ssl
import threading
from dataclasses import dataclass
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from polhode.formats.detect import Kind, scan
from polhode.formats.source import read_bytes, write_atomic

FAULTS = ("404", "429", "500", "html", "half", "silence")
LOGIN_PAGE = b'<!DOCTYPE html><html><a href="/help">Help</a><form><input type="password"></form></html>'
_FRAMES = (
    (date(2026, 1, 11), "IGc20", "igs20"),
    (date(2025, 2, 2), "IGb20", "igs20"),
    (date(2022, 11, 27), "IGS20", "igs20"),
    (date(2020, 5, 17), "IGb14", "igs14"),
    (date(2017, 1, 29), "IGS14", "igs14"),
    (date.min, "IGc20", "igs20"),
)


@dataclass
class _Fault:
    kind: str
    times: int | None
    match: str


class LoopbackArchive:
    """Faults: those of FAULTS, any HTTP status, `cut` (half a file, sent as if whole) and `drip`."""

    def __init__(self, root, port=0, tls=None):
        self.root = Path(root)
        self.root.mkdir(parents=True, exist_ok=True)
        self.requests = []
        self.headers = []
        self.faults_served = []
        self.retry_after = "0"
        self.delay_s = 0.0
        self.most_at_once = 0
        self.intercept = None  # a function of the handler, which returns True once it has answered
        self.index = _index_page  # a function of the folder; None for a server that lists nothing
        self._active = 0
        self._faults = []
        self._chaos = None
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", port), _Handler)
        self._server.archive = self
        self.host = f"127.0.0.1:{self._server.server_port}"
        self.url = f"{'https' if tls else 'http'}://{self.host}/"
        if tls:
            self._server.socket = tls.context().wrap_socket(self._server.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()

    def fail(self, kind, times=None, match=""):
        """Spoil the next `times` requests, or all, whose path holds `match`."""
        with self._lock:
            self._faults.append(_Fault(str(kind), times, match))

    def chaos(self, share, seed=0):
        """Spoil a share of all requests. A listing gets no 404, which would be a plain lie about the data."""
        self._chaos = (share, random.Random(seed))

    def heal(self):
        with self._lock:
            self._faults, self._chaos = [], None

    def put(self, path, data):
        """Publish bytes as they are."""
        target = self.root / path
        partial = target.with_name(".part")
        write_atomic(partial, data)
        return partial.replace(target)

    def add(self, path, source):
        """Publish a file, with the suffix of its compression."""
        data = Path(source).read_bytes()
        if not data.startswith((b"\x1f\x8b", b"\x1f\x9d")):
            data = gzip.compress(data, 1, mtime=0)
        return self.put(path + (".gz" if data[1] == 0x8B else ".Z"), data)

    def add_inputs(self, day, files):
        """Put observations, ephemerides, biases and tables where the IGS keeps them. Folders are searched."""
        for kind, paths in scan(map(Path, files)).items():
            for path in paths:
                for place in _input_places(day, kind, path):
                    self.add(place, path)

    def add_hourly(self, hour, day, files):
        """Publish an hour's observations. The day's navigation file grows in its usual place."""
        for path in files:
            name = path.name.removesuffix(".gz")
            growing = _input_places(day, Kind.navigation, path)[0]
            self.add(f"data/hourly/{day:%Y/%j}/{hour:02}/{name}" if "_01H_" in name else growing, path)

    def add_reference(self, day, files):
        """Publish an orbit, clocks or an EOP series as the IGS final products and C04."""
        stem = f"{_products(day)}/IGS0OPSFIN_{day:%Y%j}0000_01D"
        places = {
            Kind.sp3: f"{stem}_15M_ORB.SP3",
            Kind.clock: f"{stem}_30S_CLK.CLK",
            Kind.eop: "eop/eopc04.1962-now",
        }
        found = scan(map(Path, files))
        for kind, place in places.items():
            for path in found[kind]:
                self.add(place, path)

    def add_centre(self, day, centre, orbit):
        self.add(f"{_products(day)}/{centre}0OPSFIN_{day:%Y%j}0000_01D_15M_ORB.SP3", orbit)

    def _fault_for(self, path):
        for fault in self._faults:
            if fault.match in path and fault.times != 0:
                fault.times = None if fault.times is None else fault.times - 1
                return fault.kind
        if self._chaos and self._chaos[1].random() < self._chaos[0]:
            return self._chaos[1].choice(FAULTS[1:] if path.endswith("/") else FAULTS)
        return None


class _Handler(BaseHTTPRequestHandler):
    disable_nagle_algorithm = True

    def do_GET(self):
        archive, path = self.server.archive, unquote(urlsplit(self.path).path)
        with archive._lock:
            archive.requests.append(path)
            archive.headers.append(dict(self.headers))
            fault = archive._fault_for(path)
            archive.faults_served += [fault] if fault else []
            archive._active += 1
            archive.most_at_once = max(archive.most_at_once, archive._active)
        archive._closed.wait(archive.delay_s)
        with archive._lock:
            archive._active -= 1
        try:
            if not (archive.intercept and archive.intercept(self)):
                self._serve(archive, archive.root / path.lstrip("/"), fault)
        except (ConnectionError, ssl.SSLError):
            pass  # the client gave up, or was killed

    def _serve(self, archive, target, fault):
        if fault == "silence":
            self.connection.recv(1)  # until the client hangs up
        elif fault == "html":
            self.answer(200, LOGIN_PAGE)
        elif fault and fault.isdecimal():
            self.answer(int(fault), b"no", {"Retry-After": archive.retry_after} if fault == "429" else {})
        elif not (target.is_file() or (target.is_dir() and archive.index)):
            self.answer(404, b"not found")
        else:
            data = archive.index(target) if target.is_dir() else target.read_bytes()
            sent = data[: len(data) // 2] if fault else data
            self.answer(200, sent, length=len(sent if fault == "cut" else data))
            while fault == "drip" and not archive._closed.wait(0.05):
                self.wfile.write(b"\0")

    def answer(self, status, body=b"", headers=(), length=None):
        self.send_response(status)
        for key, value in {"Content-Length": length or len(body), **dict(headers)}.items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(body)
        return True

    def log_message(self, *arguments):
        pass


def _index_page(folder):
    names = ["../", *sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))]
    return ("<html><body>" + "\n".join(f'<a href="{quote(name)}">file</a>' for name in names)).encode()


def _products(day):
    return f"products/{(day - date(1980, 1, 6)).days // 7}"


def _input_places(day, kind, path):
    frame, antex = next(names for first_day, *names in _FRAMES if day >= first_day)
    name = path.name.removesuffix(".gz").removesuffix(".Z")
    if kind is Kind.observation:
        return [f"data/daily/{day:%Y/%j/%y}d/{name}"]
    if kind is Kind.navigation:
        standard = name if name.startswith("brdc") else f"BRDC00IGS_R_{day:%Y%j}0000_01D_MN.rnx"
        return [f"data/daily/{day:%Y}/brdc/{standard}"]
    if kind is Kind.bias:
        if read_bytes(path).startswith(b"%=BIA"):
            return [f"products/bias/{day:%Y}/COD0OPSFIN_{day:%Y%j}0000_01D_01D_OSB.BIA"]
        return [f"products/bias/{day:%Y}/{name if name.startswith('P') else f'P1C1{day:%y%m}.DCB'}"]
    if kind is Kind.sinex:
        places = {
            b"+SATELLITE/IDENTIFIER": "station/general/igs_satellite_metadata.snx",
            b"+SITE/RECEIVER": "station/general/igs.snx",
            b"+SOLUTION/DISCONTINUITY": f"frame/{frame}/soln_{frame}.snx",
            b" ALOG_": f"frame/{frame}/psd_{frame}.snx",
            b" STAX ": f"frame/{frame}/{frame}.ssc",
        }
        data = read_bytes(path)
        return [place for mark, place in places.items() if mark in data]
    places = {
        Kind.sp3: f"{_products(day)}/COD0OPSRAP_{day:%Y%j}0000_01D_05M_ORB.SP3",
        Kind.eop: "eop/finals2000A.all",
        Kind.antex: f"station/general/{antex}.atx",
        Kind.blq: "models/OLOAD_GO.BLQ",
        Kind.cmc: "models/otlcmc.dat",
    }
    return [places[kind]] if kind in places else []
