"""One window of up to two days, for one centre and system."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from polhode.analysis.anomalies.clocks import SIGNIFICANT, clock_steps
from polhode.analysis.anomalies.days import Day, Table
from polhode.analysis.anomalies.eclipses import eclipses
from polhode.analysis.anomalies.filters import difference_order
from polhode.analysis.anomalies.findings import AnomalyKind, ProductAnomaly, Unscreened
from polhode.analysis.anomalies.tracks import (
    MOST_EVENTS,
    SPARE_EPOCHS,
    Track,
    TrackEvent,
    dissect,
    largest_residuals_m,
    measure_seams,
    suspects,
)
from polhode.analysis.settings import AnomalySettings
from polhode.core.arrays import Bools, Floats, Ints
from polhode.core.constants import DAY_S, SPEED_OF_LIGHT_M_S
from polhode.core.geometry import dot, unit
from polhode.core.time import epochs_at, mjd_of_epoch, seconds_since
from polhode.orbits.ellipse import less_ellipses_m

MANOEUVRE_SIZE_AFTER_S = 3600.0  # a convention, which makes a change of velocity a length like other sizes
_TOO_FEW = "too few positions in one smooth piece"
_FLAG_REACH_S = 3600.0  # a flag marks a tabulated epoch, and a break is dated only to within some steps
_LEAST_FLAGGED_M = (
    1.0  # a smaller outlier, or break at a seam, may be an ordinary one, and keeps its own kind
)
_NOISY_CLOCK = 1.25  # times the smallest jump sought: a limit barely above that is not worth a note


@dataclass
class WindowResult:
    """`boundaries` holds satellite, year and size of the step at each seam, however small."""

    findings: list[ProductAnomaly] = field(default_factory=list)
    boundaries: list[tuple[str, int, float]] = field(default_factory=list)
    unscreened: list[Unscreened] = field(default_factory=list)
    time_scale_steps_s: list[float] = field(default_factory=list)


class Window:
    """Screens all of its data, and reports on its own part: from `first` up to `stop`."""

    def __init__(
        self, centre: str, data: Day, first: np.datetime64, stop: np.datetime64, settings: AnomalySettings
    ) -> None:
        self._centre, self._data, self._settings = centre, data, settings
        self._mjd = mjd_of_epoch(data.span[0])
        self._first_s, self._stop_s = seconds_since(self._mjd, np.array([first, stop])).tolist()
        self._result = WindowResult()
        self._events: list[tuple[str, TrackEvent]] = []
        self._holes: dict[tuple[float, float, str], list[str]] = {}

    def screen(self) -> WindowResult:
        if self._data.orbits:
            self._screen_orbits(self._data.orbits)
        if self._data.clocks:
            self._screen_clocks(self._data.clocks)
        for (first_s, last_s, reason), satellites in sorted(self._holes.items()):
            first, last = epochs_at(self._mjd, [first_s, last_s])
            self._result.unscreened.append(
                Unscreened(self._centre, tuple(sorted(satellites)), first, last, reason)
            )
        return self._result

    def _owns(self, t_s: Floats) -> Bools:
        return np.asarray((t_s >= self._first_s) & (t_s < self._stop_s))

    def _miss(self, satellites: list[str], t_s: Floats, reason: str) -> None:
        if len(owned_s := t_s[self._owns(t_s)]):
            self._holes.setdefault((float(owned_s[0]), float(owned_s[-1]), reason), []).extend(satellites)

    def _screen_orbits(self, table: Table) -> None:
        t_s = seconds_since(self._mjd, table.epochs)
        seams = tuple(int(np.searchsorted(table.epochs, start)) for start, _ in table.starts[1:])
        known = ~np.isnan(table.values[..., 0])
        alike: dict[bytes, list[int]] = {}
        for column, pattern in enumerate(known.T):
            alike.setdefault(pattern.tobytes(), []).append(column)
        for columns in alike.values():
            satellites = [table.satellites[column] for column in columns]
            position_m = table.values if len(alike) == 1 else table.values[:, columns]
            whole = Track(t_s, position_m, less_ellipses_m(t_s, position_m), seams)
            for absent in _runs(np.flatnonzero(~known[:, columns[0]]), np.arange(len(t_s)), 1):
                self._miss(satellites, t_s[absent], "no positions")
            for rows in _runs(np.flatnonzero(known[:, columns[0]]), t_s, self._settings.longest_gap_s):
                if self._owns(t_s[rows]).any():
                    self._screen_tracks(satellites, whole if len(rows) == len(t_s) else whole.select(rows))
        self._report_events(table, t_s, t_s[list(seams)])

    def _screen_tracks(self, satellites: list[str], track: Track) -> None:
        wanted, order = self._owns(track.t_s), difference_order(track.t_s)
        if len(track.t_s) < order + SPARE_EPOCHS:
            self._miss(satellites, track.t_s, _TOO_FEW)
            return
        blind = order // 3  # epochs at an end, where a difference passes a tenth of an outlier or less
        for end_s in (track.t_s[:blind], track.t_s[-blind:]):
            self._miss(satellites, end_s, "at an end of the data, only faults of decimetres or more show")
        seams = measure_seams(track, order)
        largest_m = largest_residuals_m(track, wanted, self._settings)
        suspect = suspects(track, seams, wanted, largest_m, self._settings)
        for seam in seams:
            at_s = float(track.t_s[seam.index])
            radial_m = dot(seam.step_m, unit(track.position_m[seam.index])).tolist()
            self._events += [
                (satellites[s], TrackEvent(AnomalyKind.jump, at_s, at_s, seam.step_m[s], radial_m[s]))
                for s in np.flatnonzero(~suspect)
            ]
        if len(stirred := np.flatnonzero(~suspect & (largest_m > self._settings.eclipse_trace_m / 2))):
            found = eclipses(self._mjd, track.of(stirred), wanted, self._settings)
            self._events += [(satellites[stirred[s]], event) for s, event in found]
        for s in np.flatnonzero(suspect):
            self._dissect(satellites[s], track.of(int(s)))

    def _dissect(self, satellite: str, track: Track) -> None:
        parts = dissect(track, self._settings)
        self._events += [(satellite, event) for event in parts.events]
        for piece in parts.smooth:
            found = eclipses(self._mjd, piece.of(None), self._owns(piece.t_s), self._settings)
            self._events += [(satellite, event) for _, event in found]
        for piece in parts.too_short:
            self._miss([satellite], piece.t_s, _TOO_FEW)
        if parts.gave_up:
            self._miss([satellite], track.t_s, f"not smooth: the search stopped after {MOST_EVENTS} steps")
        elif (limit_m := parts.limit_m) > self._settings.outlier_m:
            self._miss([satellite], track.t_s, f"noise or wide sampling hides faults below {limit_m:.1g} m")

    def _report_events(self, table: Table, t_s: Floats, seams_s: Floats) -> None:
        least_m = {AnomalyKind.jump: self._settings.jump_m, AnomalyKind.outlier: self._settings.outlier_m}
        flags = {(table.satellites[s], float(t_s[i])) for i, s in zip(*np.nonzero(table.flags), strict=True)}
        years = {at_s: int(str(epochs_at(self._mjd, at_s + 60))[:4]) for at_s in seams_s.tolist()}
        explained = set()
        for satellite, event in self._events:
            near = {
                flag for flag in flags if flag[0] == satellite and abs(flag[1] - event.t_s) <= _FLAG_REACH_S
            }
            size = event.size
            is_listed = size >= least_m.get(event.kind, 0.0)
            if is_listed and event.kind is not AnomalyKind.eclipse:
                explained |= near
            if self._first_s <= event.node_s < self._stop_s:
                if event.kind is AnomalyKind.jump and event.t_s in years:
                    self._result.boundaries.append((satellite, years[event.t_s], size))
                if is_listed:
                    finding = self._finding(table, satellite, event, bool(near), event.t_s in years)
                    self._result.findings.append(finding)
        for satellite, at_s in sorted(flags - explained):
            self._miss([satellite], np.array([at_s]), "a manoeuvre is flagged, and the positions show none")

    def _finding(
        self, table: Table, satellite: str, event: TrackEvent, flagged: bool, at_seam: bool
    ) -> ProductAnomaly:
        epoch = np.datetime64(epochs_at(self._mjd, [event.t_s])[0], "ns")
        finding = ProductAnomaly(
            self._centre, satellite, event.kind, epoch, table.scale_at(epoch), event.size, event.radial
        )
        if event.kind is AnomalyKind.manoeuvre:
            size_m, radial_m = event.size * MANOEUVRE_SIZE_AFTER_S, event.radial * MANOEUVRE_SIZE_AFTER_S
            return replace(finding, size_m=size_m, radial_m=radial_m, delta_v_m_s=event.size, flagged=flagged)
        is_break = event.size > _LEAST_FLAGGED_M or (event.kind is AnomalyKind.jump and not at_seam)
        if (
            flagged and event.kind is not AnomalyKind.eclipse and is_break
        ):  # too small, or near an end, for its shape
            return replace(finding, kind=AnomalyKind.manoeuvre, flagged=True)
        return finding

    def _screen_clocks(self, table: Table) -> None:
        t_s = seconds_since(self._mjd, table.epochs)
        margin_s = max(self._settings.longest_gap_s, DAY_S - (self._stop_s - self._first_s))
        near = slice(*np.searchsorted(t_s, [self._first_s - margin_s, self._stop_s + margin_s]))
        t_s, table = t_s[near], replace(table, epochs=table.epochs[near], values=table.values[near])
        if not len(t_s):
            return
        steps, owned = clock_steps(t_s, table.values, table.satellites, self._settings), self._owns(t_s)
        findings = self._result.findings
        for n, finding in enumerate(findings):
            if finding.kind is AnomalyKind.jump and finding.satellite in table.satellites:
                row, column = (
                    int(np.searchsorted(table.epochs, finding.gps_epoch)),
                    table.satellites.index(finding.satellite),
                )
                if row < len(t_s) and np.isfinite(step_s := float(steps.step_s[row, column])):
                    findings[n] = _with_clock(finding, step_s)
        for row, column, step_s in steps.jumps(owned, self._settings):
            epoch, satellite = table.epochs[row], table.satellites[column]
            radial_m = next(
                self._radial_jumps_m(satellite, t_s[row] - steps.span_s[row, column], t_s[row]), None
            )
            size_m = abs(step_s) * SPEED_OF_LIGHT_M_S
            finding = ProductAnomaly(
                self._centre,
                satellite,
                AnomalyKind.clock_jump,
                epoch,
                table.scale_at(epoch),
                size_m,
                radial_m,
            )
            findings.append(_with_clock(finding, step_s))
        common_s = steps.common_s[owned]
        self._result.time_scale_steps_s += common_s[np.abs(common_s) > self._settings.clock_jump_s].tolist()
        for column, satellite in enumerate(table.satellites):
            if np.isnan(steps.noise_s[column]):
                self._miss([satellite], t_s, "no clocks, or too few")
            elif (
                limit_ns := SIGNIFICANT * steps.noise_s[column] * 1e9
            ) > _NOISY_CLOCK * 1e9 * self._settings.clock_jump_s:
                self._miss([satellite], t_s, f"clock noise hides jumps below {np.ceil(limit_ns):.0f} ns")

    def _radial_jumps_m(self, satellite: str, after_s: float, until_s: float) -> Iterator[float]:
        for name, event in self._events:
            if name == satellite and event.kind is AnomalyKind.jump and after_s < event.t_s <= until_s:
                yield event.radial


def _with_clock(finding: ProductAnomaly, step_s: float) -> ProductAnomaly:
    """A higher orbit lengthens the computed range, and a later clock shortens it by c times the step."""
    radial_m = finding.radial_m
    share = 1 - abs(radial_m - SPEED_OF_LIGHT_M_S * step_s) / abs(radial_m) if radial_m else None
    return replace(finding, clock_step_s=step_s, cancelled_share=share if share is None else max(share, -1.0))


def _runs(rows: Ints, place: Floats | Ints, longest_step: float) -> list[Ints]:
    """Split rows wherever their `place` advances by more than a step."""
    return np.split(rows, np.flatnonzero(np.diff(place[rows]) > longest_step) + 1) if len(rows) else []
