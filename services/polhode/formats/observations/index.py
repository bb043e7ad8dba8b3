"""The index of an observation file: its epochs, its events, and the line of each satellite's record."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from polhode.core.arrays import Epochs, Ints
from polhode.core.errors import FormatError
from polhode.core.time import iso_text
from polhode.core.timescales import to_gps
from polhode.formats.observations import epoch_kernel as kernel
from polhode.formats.observations.damage import MAX_DAMAGED_PLACES, damage_warnings, next_epoch_offset
from polhode.formats.observations.header import LABELS, ObsHeader, parse_header, updated
from polhode.formats.observations.markers import station_id
from polhode.formats.rinex_header import split_label
from polhode.formats.source import (
    FIRST_YEAR,
    LAST_YEAR,
    check_line_count,
    decode,
    read_salvaged,
    reading,
)

MAX_EPOCHS = 2_000_000  # 23 days at 1 s
# Far beyond real files: these three bound the time and memory that a damaged one can take.
MAX_EVENTS = 200_000
MAX_HEADER_BYTES = 2**21
MAX_HEADER_CHANGES = 2000
_EARLY_END = np.timedelta64(15, "m")  # headers often state the nominal end of the day
_FAULTS = {
    kernel.BAD_EPOCH: "an epoch line is expected here: the line is damaged, or the last epoch miscounted",
    kernel.BAD_SATELLITE: "a satellite id is expected here: the line is damaged, or the epoch is miscounted",
    kernel.NO_START: "the Hatanaka differences have no starting epoch: the file is damaged",
    kernel.TOO_MANY_EPOCHS: f"more than the limit of {MAX_EPOCHS} epochs: split the file",
}


@dataclass(frozen=True)
class ObsIndex:
    path: Path
    data: Ints  # the bytes of the file
    starts: Ints  # the offset of each line, and one past the last
    headers: tuple[tuple[int, ObsHeader], ...]  # each with the first epoch for which it holds
    epochs: Epochs  # in the order of the file
    table: Ints  # one row for each epoch, with the columns of `epoch_kernel`
    records: Ints  # satellite key and line
    events: dict[int, int]  # how many of each flag
    warnings: tuple[str, ...]

    @cached_property
    def epoch_of_records(self) -> Ints:
        counts = np.diff(self.table[:, kernel.FIRST_RECORD], append=len(self.records))
        return np.repeat(np.arange(len(self.table)), counts)


def satellite_name(key: int) -> str:
    return f"{chr(65 + key // 100)}{key % 100:02}"


def header_at(path: Path, head: bytes, lines_before: int = 0) -> tuple[ObsHeader, int]:
    """Return the header with which `head` starts, and its number of lines."""
    end = head.find(b"END OF HEADER\n")
    for size in (end + 14 if 0 < end < 2**15 else 2**15, MAX_HEADER_BYTES):
        try:
            with reading(path, head[:size]) as lines:
                return parse_header(lines), lines.number
        except FormatError as error:
            fault = error
    raise FormatError(path, fault.cause, fault.line and fault.line + lines_before)


def index_obs(path: Path, before: np.datetime64 | None = None) -> ObsIndex:
    """With `before`, in GPS time, the file counts as ending after its last epoch before then."""
    content, archive_cut = read_salvaged(path)
    walk = _Walk(path, content, before)
    walk.run(archive_cut)
    table, records, epochs = walk.dated()
    if (count := walk.epochs_wanted(epochs)) < len(epochs):
        table, records, epochs = table[:count], records[: table[count, kernel.FIRST_RECORD]], epochs[:count]
        walk.header = replace(walk.header, last_epoch=None)
    walk.warnings += damage_warnings(walk.faults, len(table), "the epochs there are")
    headers = tuple((first, header) for first, header in walk.headers.items() if first < max(len(table), 1))
    announced = walk.header.last_epoch
    if announced is not None and len(epochs) and announced - epochs.max() > _EARLY_END:
        last = iso_text(epochs.max())
        walk.warnings.append(f"the data end at {last}, before the header's {iso_text(announced)}")
    return ObsIndex(
        path, walk.data, walk.starts, headers, epochs, table, records, dict(walk.events), tuple(walk.warnings)
    )


class _Walk:
    """Runs the compiled walk, and deals with what it stops for."""

    def __init__(self, path: Path, content: bytes, before: np.datetime64 | None = None) -> None:
        self.path, self.content, self.before = path, content, before
        self.header, header_lines = header_at(path, content)
        self.headers = {0: self.header}
        self.events: Counter[int] = Counter()
        self.warnings: list[str] = []
        self.faults: list[FormatError] = []  # those that cost only their epochs
        check_line_count(path, content)
        self.data = np.frombuffer(content, np.uint8)
        self.unended = not content.endswith(b"\n")
        ends = [[-1], np.flatnonzero(self.data == 10), [len(content)] * self.unended]
        self.starts = np.concatenate([np.asarray(part, np.int64) for part in ends]) + 1
        self.lines = len(self.starts) - 1
        self.text_end = int(np.searchsorted(self.starts, _text_length(content)))
        self.state = np.array([header_lines, 0, 0, 0, 0], np.int64)
        self.table = np.empty((min(self.lines, MAX_EPOCHS), kernel.RESTARTS + 1), np.int64)
        self.records = np.empty((self.lines, 2), np.int64)

    def run(self, archive_cut: bool) -> None:
        while True:
            first_line = int(self.state[kernel.AT_LINE])
            status = kernel.walk_epochs(
                self.data, self.starts, self._layout(), self.state, self.table, self.records
            )
            line = int(self.state[kernel.AT_LINE])
            in_last_line = self.unended and line == self.lines - 1
            if self._is_past_the_end():  # whatever the walk stopped for, it is of no concern
                return
            if status == kernel.EVENT and line + self.state[kernel.EVENT_LINES] < self.lines:
                self._take_event(line)
            elif status in _FAULTS and self._starts_a_header(line):
                self._take_header(line)
            elif status in _FAULTS and not in_last_line:
                self._skip_damage(status, line, first_line)
            else:
                break
        if status == kernel.CUT_SHORT and not archive_cut and self._restore_blank_lines():
            return
        if status == kernel.DONE and self._last_record_is_cut(line, archive_cut):
            self._drop_last_epoch()
            status = kernel.CUT_SHORT
        if status != kernel.DONE or archive_cut:
            what = "the compressed file is cut short" if archive_cut else "the file ends in mid-record"
            kept = self.state[kernel.EPOCH_COUNT]
            self.warnings.append(f"{what} at line {self.text_end}: its {kept} whole epochs are kept")

    def epochs_wanted(self, epochs: Epochs) -> int:
        """Return how many epochs there are up to the last one before the wanted end."""
        if self.before is None:
            return len(epochs)
        return int(np.flatnonzero(to_gps(epochs, self.header.time_system) < self.before).max(initial=-1)) + 1

    def _is_past_the_end(self) -> bool:
        """Two epochs tell it, since one may have a wrong date."""
        if self.before is None or (count := self.state[kernel.EPOCH_COUNT]) < 2:
            return False
        last_two = _epochs(self.table[count - 2 : count])
        return not (np.isnat(last_two).any() or self.epochs_wanted(last_two))

    def dated(self) -> tuple[Ints, Ints, Epochs]:
        """Return the tables of epochs and records, and the times, without epochs whose date is impossible."""
        table = self.table[: self.state[kernel.EPOCH_COUNT]]
        records = self.records[: self.state[kernel.RECORD_COUNT]]
        epochs = _epochs(table)
        if (valid := ~np.isnat(epochs)).all():
            return table, records, epochs
        for line in table[~valid, kernel.LINE].tolist():
            self._note(f"the epoch is no date and time from {FIRST_YEAR} to {LAST_YEAR}", line)
        counts = np.diff(table[:, kernel.FIRST_RECORD], append=len(records))
        table[:, kernel.FIRST_RECORD] = np.cumsum(counts * valid) - counts
        self.headers = {int(valid[:first].sum()): header for first, header in self.headers.items()}
        return table[valid], records[np.repeat(valid, counts)], epochs[valid]

    def _note(self, cause: str, line: int) -> None:
        self.faults.append(FormatError(self.path, cause, line + 1))
        if self.header.crinex_version or len(self.faults) > MAX_DAMAGED_PLACES:
            raise self.faults[0]

    def _skip_damage(self, status: int, line: int, first_line: int) -> None:
        """Go on at the next epoch. `first_line` is where the walk last started."""
        if status == kernel.TOO_MANY_EPOCHS:
            raise FormatError(self.path, _FAULTS[status], line + 1)
        self._note(_FAULTS[status], line)
        count, start = int(self.state[kernel.EPOCH_COUNT]), self.starts[line] + 1
        if status == kernel.BAD_SATELLITE:
            start = self.starts[self.table[count, kernel.LINE] + 1]
        elif count and self.table[count - 1, kernel.LINE] >= first_line:
            self._drop_last_epoch()  # a lost or an added line may have shifted its records
            start = self.starts[self.table[count - 1, kernel.LINE] + 1]
        offset = next_epoch_offset(self.content, int(start), self.header.major_version > 2)
        if offset is None:
            raise self.faults[-1]
        self.state[kernel.AT_LINE] = np.searchsorted(self.starts, offset)

    def _drop_last_epoch(self) -> None:
        self.state[kernel.EPOCH_COUNT] -= 1
        self.state[kernel.RECORD_COUNT] = self.table[self.state[kernel.EPOCH_COUNT], kernel.FIRST_RECORD]

    def _layout(self) -> tuple[int, int, int, int, int]:
        modern, compact = self.header.major_version > 2, bool(self.header.crinex_version)
        record_lines = 1 if modern or compact else max(1, (len(self.header.obs_types["G"]) + 4) // 5)
        blank_system = self.header.system if self.header.system in self.header.obs_types else "G"
        return int(modern), int(compact), record_lines, ord(blank_system) - 65, self.text_end

    def _line(self, line: int) -> bytes:
        return self.content[self.starts[line] : self.starts[line + 1] - 1]

    def _starts_a_header(self, line: int) -> bool:
        return b"RINEX VERS" in self._line(line)[55:]

    def _take_header(self, line: int) -> None:
        """Go on into a second file, as `cat` joins hourly ones."""
        start = self.starts[line]
        header, length = header_at(self.path, self.content[start : start + MAX_HEADER_BYTES], line)
        self._change_header(header, line)
        self.state[kernel.AT_LINE] += length

    def _take_event(self, line: int) -> None:
        flag, length = int(self.state[kernel.EVENT_FLAG]), int(self.state[kernel.EVENT_LINES])
        self.events[flag] += 1
        if self.events.total() > MAX_EVENTS:
            raise FormatError(self.path, f"more than the limit of {MAX_EVENTS} events", line + 1)
        self.state[kernel.AT_LINE] += 1 + length
        if flag == 6:
            return
        at = line

        def records() -> Iterator[tuple[str, str]]:
            nonlocal at
            for at in range(line + 1, line + 1 + length):
                content, label = split_label(decode(self._line(at)), LABELS)
                if label and label != "TIME OF FIRST OBS":
                    yield content, label

        try:
            header = updated(self.header, records())
        except ValueError as error:
            raise FormatError(self.path, str(error), at + 1) from None
        if header.marker_name != self.header.marker_name:
            header = replace(header, station=station_id(header.marker_name, Path()), named_by_file=False)
        if header is not self.header:
            self._change_header(header, line)

    def _change_header(self, header: ObsHeader, line: int) -> None:
        if header.time_system != self.header.time_system:
            raise FormatError(self.path, "the time system changes here: split the file", line + 1)
        if len(self.headers) > MAX_HEADER_CHANGES:
            cause = f"more than the limit of {MAX_HEADER_CHANGES} changes of the header: split the file"
            raise FormatError(self.path, cause, line + 1)
        self.header = self.headers[int(self.state[kernel.EPOCH_COUNT])] = header

    def _restore_blank_lines(self) -> bool:
        """Keep a last epoch of RINEX 2 that lacks only blank lines, which editors trim. Say if it was kept."""
        modern, compact, record_lines, _, _ = layout = self._layout()
        if modern or compact:
            return False
        state, epochs = self.state.copy(), self.state[kernel.EPOCH_COUNT]
        starts = np.append(self.starts, self.starts[-1] + np.arange(1, record_lines + 1))
        status = kernel.walk_epochs(self.data, starts, layout, state, self.table, self.records)
        if status != kernel.DONE or state[kernel.EPOCH_COUNT] == epochs:
            return False
        *earlier, (key, first_line) = self.records[: state[kernel.RECORD_COUNT]][-1000:].tolist() or [(0, 0)]
        if not self._only_blanks_follow(earlier, key, self.lines - first_line, self.unended):
            return False
        self.starts, self.state = starts, state
        return True

    def _only_blanks_follow(self, earlier: list[list[int]], key: int, held: int, unended: bool) -> bool:
        """Whether a record of `held` lines is as long as its satellite's last one, or else all its system's."""
        own = [line for other, line in earlier if other == key][-1:]
        models = own or [line for other, line in earlier if other // 100 == key // 100]
        record_lines = self._layout()[2]
        if not models or not 0 < held < record_lines or max(models) + record_lines > self.lines:
            return False
        if any(self._line(line + k).strip() for line in models for k in range(held, record_lines)):
            return False
        width = len(self._line(self.lines - 1))
        widest = max(len(self._line(line + held - 1).rstrip()) for line in models)
        return not unended or (width % 16 in (14, 15, 0) and width + 2 >= widest)

    def _last_record_is_cut(self, next_line: int, archive_cut: bool) -> bool:
        """Whether a last line without its end may lack digits, which would give a wrong value."""
        count = self.state[kernel.RECORD_COUNT]
        if not self.unended or not count or next_line < self.lines:
            return False
        key, first_line = self.records[count - 1]
        modern, compact, record_lines, _, _ = self._layout()
        if first_line + record_lines < self.lines:
            return False
        text = self._line(self.lines - 1)
        types = len(self.header.obs_types.get(chr(65 + key // 100), ()))
        if compact:
            return archive_cut or text.count(b" ") < types
        if len(text) - 3 * modern >= 16 * (types if modern else (types - 1) % 5 + 1) - 2:
            return False
        if archive_cut or (text.strip() and (len(text) - 3 * modern) % 16 not in (14, 15, 0)):
            return True
        earlier = self.records[: count - 1][self.records[: count - 1, 0] == key, 1] + record_lines - 1
        if not len(earlier) and not text.strip():
            return not self._only_blanks_follow(
                self.records[: count - 1][-1000:].tolist(), key, record_lines - 1, False
            )
        return not len(earlier) or len(text) + 2 < len(self._line(earlier[-1]).rstrip())  # fields are lost


def _text_length(content: bytes) -> int:
    """Return the length without blank lines at the end, and copy only the tail to find it."""
    end = len(content)
    while end and not content[max(end - 4096, 0) : end].strip():
        end = max(end - 4096, 0)
    start = max(end - 4096, 0)
    return start + len(content[start:end].rstrip())


def _epochs(table: Ints) -> Epochs:
    """Return each epoch's time, or NaT."""
    year, month, day, hour, minute, nanosecond = table[:, : kernel.NANOSECOND + 1].T
    year = np.where(year < 80, year + 2000, np.where(year < 100, year + 1900, year))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    valid &= days.astype("datetime64[M]") == months
    valid &= (hour * 60 + minute <= 1440) & (minute <= 60) & (nanosecond < 61 * 10**9)
    days[~valid] = np.datetime64("NaT", "D")
    return np.asarray(days.astype("datetime64[ns]") + ((hour * 60 + minute) * 60 * 10**9 + nanosecond))
