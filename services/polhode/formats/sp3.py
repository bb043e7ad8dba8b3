"""SP3 orbit files: versions a to d are read, and d is written. Specification: Hilla (2016), SP3-d."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polhode.core.arrays import Bools, Epochs, Floats, Ints
from polhode.core.errors import FormatError, PolhodeError
from polhode.core.time import gps_week_and_day, mjd_of_epoch, seconds_since
from polhode.formats.rows import Rows, calendar_fields, field, named
from polhode.formats.source import read_bytes, write_atomic

_NO_VALUE = 999_999.999999
_FLAGS = {
    "clock_event": (74, "E"),
    "clock_predicted": (75, "P"),
    "manoeuvre": (78, "M"),
    "predicted": (79, "P"),
}
_TIME_SYSTEMS = ("GPS", "GLO", "GAL", "QZS", "BDT", "IRN", "TAI", "UTC")
_IDS_PER_LINE = 17
_SIGMA_BASE_MM = 1.25  # as the header's %f line says
_MOSCOW_NOTE = "TIME SYSTEM GLO IS UTC + 3 H IN THIS FILE"


@dataclass(frozen=True)
class Sp3:
    """Earth-fixed positions (T,S,3) and clocks (T,S), NaN where absent. Epochs are sorted and distinct.

    `accuracy_m` (S,) is NaN where unknown. The four flags are (T,S); the reader always fills them.
    `sigma_m` (T,S) is the expected error of each record's coordinates. It is written, and not read.
    """

    epochs: Epochs
    time_system: str
    satellites: tuple[str, ...]
    position_m: Floats
    clock_s: Floats
    frame: str = ""
    agency: str = ""
    orbit_type: str = "FIT"
    accuracy_m: Floats | None = None
    velocity_m_s: Floats | None = None
    manoeuvre: Bools | None = None
    predicted: Bools | None = None
    clock_event: Bools | None = None
    clock_predicted: Bools | None = None
    data_used: str = "u+U"
    comments: tuple[str, ...] = ()
    version: str = "d"
    warnings: tuple[str, ...] = ()
    sigma_m: Floats | None = None


def satellite_id(text: str) -> str:
    """Return `G01` for `G01`, `g 1` or `  1`: a blank system letter means GPS."""
    match = re.fullmatch(r"([A-Z ])([ \d]\d)", text.upper(), re.ASCII)
    if not match:
        raise ValueError(f"{text!r} is not a satellite id")
    return f"{match[1].strip() or 'G'}{int(match[2]):02d}"


def satellite_columns(rows: Rows, start: int) -> tuple[tuple[str, ...], Ints]:
    """Return the satellites that rows name at a column, in the order of first use, and each row's index."""
    names, which = rows.names(start, start + 3)
    ids = []
    for place, name in enumerate(names):
        try:
            ids.append(satellite_id(name))
        except ValueError as error:
            rows.refuse(which == place, str(error))
    satellites = tuple(dict.fromkeys(ids))
    return satellites, np.array([satellites.index(name) for name in ids], int)[which]


def read_sp3(path: Path) -> Sp3:
    """Read an SP3 file. Each record goes by its own satellite id, whatever the header lists."""
    lines = Rows.split(path, read_bytes(path))
    top = next((n for n, line in enumerate(lines) if line.strip()), 0)
    if not re.match(rb"#[a-dA-D ][PV ]\d{4}", lines[top]):
        raise FormatError(path, "this is not an SP3 file: it should start like #dP2020", top + 1)
    start = next((n for n, line in enumerate(lines) if line.startswith(b"* ")), len(lines))
    header = [line.decode("latin-1").rstrip().ljust(80) for line in lines[top:start]]
    warnings: list[str] = []
    body = _whole_records(Rows.of(path, lines[start:], 80, start + 1), warnings)
    if not body.has(0, b"P").any():
        raise FormatError(path, "the file holds no whole position record: fetch it again")

    is_epoch = body.has(0, b"*")
    epochs, epoch_index = body[is_epoch].epochs(1, 32)
    is_record = body.has(0, b"P") | body.has(0, b"V")
    records, row = body[is_record], epoch_index[np.cumsum(is_epoch) - 1][is_record]
    satellites, column = satellite_columns(records, 1)
    shape = len(epochs), len(satellites)
    is_position = records.has(0, b"P")
    positions, cells = records[is_position], (row[is_position], column[is_position])
    state = positions.table(cells, shape, _values(positions))
    velocity_m_s = None
    if not is_position.all():
        rates = records[~is_position]
        velocity_m_s = (
            rates.table((row[~is_position], column[~is_position]), shape, _values(rates))[..., :3] / 10
        )
    flags = {name: np.zeros(shape, bool) for name in _FLAGS}
    for name, (place, letter) in _FLAGS.items():
        flags[name][cells] = positions.has(place, letter.encode())

    listed = _listed_accuracies_m(header)
    comments = [line[2:].strip() for line in header if line.startswith("/*")]
    time_system = _time_system(path, header)
    if time_system == "GLO" and _MOSCOW_NOTE not in comments:
        time_system = _meaning_of_glo(epochs[0], warnings)
    warnings += _header_mismatches(header[0], listed, satellites, len(epochs), len(positions))
    return Sp3(
        epochs,
        time_system,
        satellites,
        state[..., :3] * 1e3,
        state[..., 3] * 1e-6,
        frame=header[0][46:51].strip(),
        agency=header[0][56:60].strip(),
        orbit_type=header[0][52:55].strip(),
        accuracy_m=np.array([listed.get(satellite, np.nan) for satellite in satellites]),
        velocity_m_s=velocity_m_s,
        manoeuvre=flags["manoeuvre"],
        predicted=flags["predicted"],
        clock_event=flags["clock_event"],
        clock_predicted=flags["clock_predicted"],
        data_used=header[0][40:45].strip(),
        comments=tuple(comment for comment in comments if comment not in ("", _MOSCOW_NOTE)),
        version=header[0][1].strip().lower(),
        warnings=named(path, warnings),
    )


def _whole_records(body: Rows, warnings: list[str]) -> Rows:
    """Return the rows before `EOF`, without the last epoch if the file ends inside one of its records."""
    body = body[~body.blank(0, 80) & ~body.has(0, b"/*")]
    ends = np.flatnonzero(body.has(0, b"EOF"))
    if len(ends):
        after = body[ends[0] + 1 :]
        after.refuse(after.has(0, b"* "), "epochs follow the EOF line: give each file by itself")
        body = body[: ends[0]]
    elif len(body):
        last = body.characters[-1].tobytes().rstrip()
        before = body[:-1]
        clocks_expected = not before[before.has(0, b"P")].blank(46, 60).all()
        if last[:1] == b"*" or (last[:1] != b"E" and len(last) < 60 and (len(last) != 46 or clocks_expected)):
            warnings.append(
                f"the file ends in mid-record at line {body.line_numbers[-1]}: that epoch is dropped"
            )
            body = body[: np.flatnonzero(body.has(0, b"*"))[-1]]
        else:
            warnings.append("there is no EOF line, so the file may be cut short")
            body = before if last in (b"E", b"EO") else body
    known = np.isin(body.text(0, 1), [b"*", b"P", b"V"]) | np.isin(body.text(0, 2), [b"EP", b"EV"])
    body.refuse(~known, "this is no SP3 record")
    return body


def _values(records: Rows) -> Floats:
    """Return x, y, z and clock as written, with NaN for the no-data markers."""
    for stop in (18, 32, 46, 60):
        cut = records.blank(stop - 1, stop) & ~records.blank(stop - 14, stop)
        records.refuse(cut, "a number is cut short or out of its columns")
    xyz = np.stack([records.numbers(at, at + 14, "a coordinate") for at in (4, 18, 32)], -1)
    xyz[(xyz == 0).all(-1) | (np.abs(xyz) >= 999_999).any(-1)] = np.nan
    clock = records.numbers(46, 60, "the clock", optional=True)
    return np.column_stack([xyz, np.where(np.abs(clock) >= 999_999, np.nan, clock)])


def _listed_accuracies_m(header: list[str]) -> dict[str, float]:
    ids = re.findall("...", "".join(line[9:60] for line in header if line.startswith("+ ")))
    codes = re.findall("...", "".join(line[9:60] for line in header if line.startswith("++")))
    listed = {}
    for name, code in zip(ids, codes + [""] * len(ids), strict=False):
        if re.fullmatch(r"[A-Za-z ][ \d]\d", name, re.ASCII) and int(name[1:]):
            known = re.fullmatch(r" *0*[1-9]\d?", code, re.ASCII)
            listed[satellite_id(name)] = 2.0 ** int(code) / 1e3 if known else np.nan
    return listed


def _time_system(path: Path, header: list[str]) -> str:
    name = next((line[9:12].strip().upper() for line in header if line.startswith("%c")), "")
    if name in ("", "CCC"):
        return "GPS"  # the only scale of versions a and b
    name = "BDT" if name == "BDS" else name
    if name not in _TIME_SYSTEMS:
        raise FormatError(path, f"the time system {name!r} is none of {', '.join(_TIME_SYSTEMS)}")
    return name


def _meaning_of_glo(first_epoch: np.datetime64, warnings: list[str]) -> str:
    """SP3 calls `GLO` "the GLONASS UTC time system", which RINEX defines as UTC. Some programs add 3 h.

    A product starts at midnight of GPS time or UTC, so one that starts at 03:00 has them added.
    """
    if abs(seconds_since(mjd_of_epoch(first_epoch), np.array([first_epoch]))[0] - 3 * 3600) < 60:
        warnings.append("the time system GLO is taken as UTC + 3 h, since the file starts at 03:00")
        return "GLO"
    warnings.append("the time system GLO is taken as UTC, as in RINEX; some programs mean UTC + 3 h by it")
    return "UTC"


def _header_mismatches(
    first_line: str, listed: dict[str, float], satellites: tuple[str, ...], epochs: int, records: int
) -> list[str]:
    found = []
    if first_line[32:39].strip().lstrip("0") != str(epochs):
        found.append(f"the header announces {first_line[32:39].strip()} epochs, and the file holds {epochs}")
    if absent := sorted(set(listed) - set(satellites)):
        found.append(f"listed in the header, but without any record: {' '.join(absent)}")
    if extra := sorted(set(satellites) - set(listed)):
        found.append(f"with records, but not listed in the header: {' '.join(extra)}")
    if (lacking := epochs * len(satellites) - records) > 0:
        found.append(f"epochs hold fewer satellites than the header lists: {lacking} records are missing")
    return found


def write_sp3(path: Path, sp3: Sp3) -> None:
    """Write SP3-d. Accuracies become the nearest power of two, in mm."""
    if not len(sp3.epochs) or not sp3.satellites:
        raise PolhodeError(f"{path}: there is no orbit to write")
    positions = _record_values(path, sp3.position_m / 1e3, sp3.clock_s * 1e6)
    rates = None
    if sp3.velocity_m_s is not None:
        rates = _record_values(path, sp3.velocity_m_s * 10, np.full(sp3.clock_s.shape, np.nan))
    flags = np.full((*sp3.clock_s.shape, 20), " ", "U1")
    for name, (place, letter) in _FLAGS.items():
        if (chosen := getattr(sp3, name)) is not None:
            flags[chosen, place - 60] = letter
    if sp3.sigma_m is not None:
        flags[..., :9] = np.tile(_sigma_exponents(sp3.sigma_m), 3)
    endings = flags.view("U20")[..., 0].tolist()
    lines = _header_lines(sp3)
    record = "%s%3s%14.6f%14.6f%14.6f%14.6f%s"
    for row, epoch in enumerate(sp3.epochs):
        lines.append(f"*  {_epoch_text(epoch)}")
        for column, satellite in enumerate(sp3.satellites):
            lines.append(record % ("P", satellite, *positions[row][column], endings[row][column]))
            if rates is not None:
                lines.append(record % ("V", satellite, *rates[row][column], " " * 20))
    write_atomic(path, "\n".join([*lines, "EOF\n"]))


def _sigma_exponents(sigma_m: Floats) -> np.ndarray:
    """Return the three characters (T, S, 3) of each sigma's nearest power of the base, blank for NaN."""
    power = np.clip(np.rint(np.log(np.fmax(sigma_m * 1e3, 1)) / np.log(_SIGMA_BASE_MM)), 1, 99).astype(int)
    texts = np.array([list(f"{n:3d}" if n else "   ") for n in range(100)])
    return np.asarray(texts[np.where(np.isnan(sigma_m), 0, power)])


def _record_values(path: Path, xyz: Floats, clock: Floats) -> list[list[list[float]]]:
    if (np.abs(xyz) >= 999_999).any() or (np.abs(clock) >= 999_999).any():
        raise PolhodeError(f"{path}: a position, velocity or clock is too large for SP3")
    xyz = np.where(np.isnan(xyz).any(-1, keepdims=True), 0.0, xyz)
    values: list[list[list[float]]] = np.dstack([xyz, np.nan_to_num(clock, nan=_NO_VALUE)]).tolist()
    return values


def _epoch_text(epoch: np.datetime64) -> str:
    return "{:4d} {:2d} {:2d} {:2d} {:2d} {:11.8f}".format(*calendar_fields(epoch, 8))


def _header_lines(sp3: Sp3) -> list[str]:
    mjd = mjd_of_epoch(sp3.epochs[0])
    week, weekday = gps_week_and_day(mjd)
    t_s = seconds_since(mjd, sp3.epochs)
    step_s = np.diff(t_s).min() if len(t_s) > 1 else 0.0
    accuracy_m = np.full(len(sp3.satellites), np.nan) if sp3.accuracy_m is None else sp3.accuracy_m
    codes = np.nan_to_num(np.rint(np.log2(np.clip(accuracy_m * 1e3, 2, 2.0**99)))).astype(int)
    rows = max(5, -(-len(sp3.satellites) // _IDS_PER_LINE))
    width = 3 * _IDS_PER_LINE
    ids = "".join(sp3.satellites) + "  0" * rows * _IDS_PER_LINE
    accuracies = "".join(f"{code:3d}" for code in codes) + "  0" * rows * _IDS_PER_LINE
    systems = {satellite[0] for satellite in sp3.satellites}
    count = f"+  {len(sp3.satellites):3d}   "
    comments = [*sp3.comments, *[_MOSCOW_NOTE] * (sp3.time_system == "GLO")]
    comments += [""] * (4 - len(comments))
    return [
        f"#d{'P' if sp3.velocity_m_s is None else 'V'}{_epoch_text(sp3.epochs[0])} {len(t_s):7d} "
        f"{field(sp3.data_used, 5)} {field(sp3.frame, 5)} {field(sp3.orbit_type, 3)} "
        f"{field(sp3.agency, 4).strip():>4}",
        f"## {week:4d} {weekday * 86_400 + t_s[0]:15.8f} {min(step_s, 99_999):14.8f} {mjd:5d} "
        f"{t_s[0] / 86_400:15.13f}",
        *[(count if n == 0 else "+        ") + ids[n * width : (n + 1) * width] for n in range(rows)],
        *["++       " + accuracies[n * width : (n + 1) * width] for n in range(rows)],
        f"%c {systems.pop() if len(systems) == 1 else 'M'}  cc {field(sp3.time_system, 3)} "
        "ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%f  1.2500000  1.025000000  0.00000000000  0.000000000000000",
        "%f  0.0000000  0.000000000  0.00000000000  0.000000000000000",
        *["%i    0    0    0    0      0      0      0      0         0"] * 2,
        *[f"/* {field(comment, 77).rstrip():57}" for comment in comments],
    ]
