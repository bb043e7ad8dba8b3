"""Notice Advisories to Navstar Users: the messages of ICD-GPS-240, and `+nanu_sum` tables of them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from polhode.core.errors import FormatError
from polhode.core.time import parse_day
from polhode.formats.source import Lines, integer, reading

_TITLE = re.compile(r"NOTICE ADVISORY TO NAVSTAR USERS\D*(\d{7})?")
_FIELD = re.compile(r"\s*(?:1\.)?\s*([A-Z][A-Z ]*):(.*)")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NO_VALUE = ("", "-", "N/A", "UFN")
_OUTAGES = ("FCSTDV", "FCSTMX", "FCSTUUFN", "FCSTEXTD", "FCSTRESCD", "FCSTSUMM")
_UNPLANNED_OUTAGES = ("UNUSUFN", "UNUSABLE", "UNUNOREF")
_OPEN_OUTAGE = np.timedelta64(2, "D")  # taken as the length of an outage "until further notice"
_MARGIN = np.timedelta64(30, "m")


@dataclass(frozen=True)
class Notice:
    """One notice. Times are UTC; `reference` is the number of the notice that it follows up."""

    number: str
    type: str
    satellite: str | None
    reference: str | None
    start: np.datetime64 | None
    stop: np.datetime64 | None


@dataclass(frozen=True)
class Nanus:
    notices: tuple[Notice, ...]
    warnings: tuple[str, ...] = ()


def read_nanu(path: Path) -> Nanus:
    """Read one message, several in a row, or a table."""
    with reading(path) as lines:
        is_table = any(line.lower().startswith("+nanu_sum") for line in lines.all)
        notices = _table(lines) if is_table else _messages(lines)
    if not notices and not is_table:
        raise FormatError(path, "this is no NANU: it lacks the line NOTICE ADVISORY TO NAVSTAR USERS")
    return Nanus(tuple(notices))


def outages(notices: Iterable[Notice]) -> list[Notice]:
    """Return the outages that stand: a cancellation, a new date or a summary replaces what it refers to."""
    distinct = {(notice.number, notice.satellite): notice for notice in notices}.values()
    replaced = {(n.reference, n.satellite) for n in distinct if n.reference != n.number}
    return [
        n
        for n in distinct
        if n.type in _OUTAGES + _UNPLANNED_OUTAGES
        and n.start is not None
        and (n.number, n.satellite) not in replaced
    ]


def outage_span(outage: Notice) -> tuple[np.datetime64, np.datetime64]:
    """Return the times between which an event may belong to one of the `outages`."""
    assert outage.start is not None
    return outage.start - _MARGIN, (
        outage.start + _OPEN_OUTAGE if outage.stop is None else outage.stop
    ) + _MARGIN


def _table(lines: Lines) -> list[Notice]:
    notices = []
    for line in lines:
        if re.match(r"\s*\d{7}\s", line):
            fields = line.upper().split()
            if len(fields) < 6:
                raise ValueError("a row needs a number, a type, a PRN, a reference, a start and an end")
            number, kind, prn, reference, start, stop = fields[:6]
            satellite, earlier = _satellite(prn), _reference(reference)
            notices.append(Notice(number, kind, satellite, earlier, _table_time(start), _table_time(stop)))
    return notices


def _table_time(text: str) -> np.datetime64 | None:
    if text in _NO_VALUE:
        return None
    day, _, time = text.rpartition("_")
    return _at(parse_day(day.replace("_", "-")), time)


def _messages(lines: Lines) -> list[Notice]:
    messages: list[dict[str, tuple[str, int]]] = []
    for line in lines:
        text = line.upper()
        if title := _TITLE.search(text):
            messages.append({"NANU NUMBER": (title[1] or "", lines.number)})
            text = text[title.end() :]
        if messages and (field := _FIELD.match(text)):
            messages[-1].setdefault(field[1].strip(), (field[2].strip(), lines.number))
    return [_notice(fields, lines) for fields in messages]


def _notice(fields: dict[str, tuple[str, int]], lines: Lines) -> Notice:
    def value(name: str) -> str:
        text, lines.number = fields.get(name, ("", lines.number))  # so that an error names this line
        return text

    def time(prefix: str) -> np.datetime64 | None:
        text = value(f"{prefix} CALENDAR DATE")
        if text in _NO_VALUE:
            return None
        match = re.fullmatch(r"(\d\d?) +([A-Z]{3})[A-Z]* +((?:19|20)\d\d)", text)
        if not match or match[2] not in _MONTHS:
            raise ValueError(f"{text!r} is not a date like 19 MAY 2022")
        day = date(int(match[3]), _MONTHS.index(match[2]) + 1, int(match[1]))
        return _at(day, value(f"{prefix} TIME ZULU"))

    start = time("UNUSABLE START" if "UNUSABLE START CALENDAR DATE" in fields else "START")
    satellite, reference = _satellite(value("PRN")), _reference(value("REFERENCE NANU"))
    return Notice(
        value("NANU NUMBER"), value("NANU TYPE") or "GENERAL", satellite, reference, start, time("STOP")
    )


def _at(day: date, time: str) -> np.datetime64:
    if not re.fullmatch(r"([01]\d|2[0-3])[0-5]\d|2400", time, re.ASCII):
        raise ValueError(f"{time!r} is not a time like 2019")
    return np.datetime64(day, "ns") + np.timedelta64(int(time[:2]) * 60 + int(time[2:]), "m")


def _satellite(prn: str) -> str | None:
    return None if prn in _NO_VALUE else f"G{integer(prn):02d}"


def _reference(text: str) -> str | None:
    return None if text in _NO_VALUE else text
