"""Screening of any number of days and centres, with three days of each in memory at a time.

A window is two consecutive days. It reports on its middle, from noon to noon, and on its outer half-days
only where no other window follows. Products are never changed: a repaired orbit no longer fits its clock.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from polhode.analysis.anomalies.days import Day, Table, day_holding, days_of
from polhode.analysis.anomalies.filters import difference_order, differences
from polhode.analysis.anomalies.findings import AnomalyKind, ProductAnomaly, Unscreened
from polhode.analysis.anomalies.statistics import Statistics
from polhode.analysis.anomalies.window import Window
from polhode.analysis.centres import centre_of
from polhode.analysis.settings import AnomalySettings
from polhode.core.names import idle_systems
from polhode.core.robust import nan_median
from polhode.core.time import iso_text
from polhode.core.timescales import to_gps
from polhode.formats.clock import Clocks
from polhode.formats.exclusions import EVERY_CENTRE, Exclusion
from polhode.formats.nanu import Notice, outage_span, outages
from polhode.formats.sp3 import Sp3

_SECOND = np.timedelta64(1, "s")
_NOT_ONE_SERIES_M = 300.0  # the median difference across a seam, which passes 0.3 of a step


@dataclass
class Screening:
    """Findings in the order of time."""

    findings: list[ProductAnomaly] = field(default_factory=list)
    statistics: Statistics = field(default_factory=Statistics)
    unscreened: list[Unscreened] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def exclusions(self, settings: AnomalySettings) -> list[Exclusion]:
        """Return a span around each orbit fault. A manoeuvre concerns the products of every centre.

        Eclipses are real motion, and a clock jump is mostly real too, so neither excludes a satellite.
        """
        margin = np.timedelta64(round(settings.exclusion_margin_s), "s")
        return [
            Exclusion(
                f.satellite,
                f.gps_epoch - margin,
                f.gps_epoch + margin,
                EVERY_CENTRE if f.kind is AnomalyKind.manoeuvre else f.centre,
                f"{f.kind} of " + (f"{f.delta_v_m_s:.3f} m/s" if f.delta_v_m_s else f"{f.size_m:.2f} m"),
            )
            for f in self.findings
            if f.kind in (AnomalyKind.jump, AnomalyKind.outlier, AnomalyKind.manoeuvre)
        ]


@dataclass
class _Series:
    """One centre and system: its latest day, the window that ends with it, and how far it is reported."""

    day: Day
    window: Day
    reported_until: np.datetime64
    is_joined: bool = False


def find_anomalies(
    products: Sequence[Sp3 | Clocks], settings: AnomalySettings | None = None, notices: Iterable[Notice] = ()
) -> Screening:
    """Screen products that are in memory, in any order. Those of one agency form one series."""
    ordered = sorted((p for p in products if len(p.epochs)), key=lambda p: p.epochs[0])
    return screen(((centre_of(None, p.agency), p) for p in ordered), settings or AnomalySettings(), notices)


def screen(
    products: Iterable[tuple[str, Sp3 | Clocks]], settings: AnomalySettings, notices: Iterable[Notice] = ()
) -> Screening:
    """Screen pairs of a centre and a product, which come one at a time in the order of their first epochs."""
    screener = _Screener(settings)
    for centre, product in products:
        screener.add(centre, product)
    result = screener.finish()
    standing = outages(notices)
    result.findings = [
        _with_notice(f, standing) if f.kind is AnomalyKind.manoeuvre else f for f in result.findings
    ]
    result.findings.sort(key=lambda f: (f.gps_epoch, f.centre, f.satellite, f.kind))
    return result


class _Screener:
    def __init__(self, settings: AnomalySettings) -> None:
        self._settings, self._result = settings, Screening()
        self._waiting: dict[tuple[np.datetime64, str, str], Day] = {}
        self._series: dict[tuple[str, str], _Series] = {}
        self._others: dict[str, tuple[set[str], np.datetime64, np.datetime64]] = {}
        self._time_scale_steps_s: dict[str, list[float]] = {}

    def add(self, centre: str, product: Sp3 | Clocks) -> None:
        first, last = to_gps(product.epochs[[0, -1]], product.time_system)
        self._advance(until=day_holding(first - np.timedelta64(3, "h")))
        for date, system, day in days_of(product, self._settings.systems):
            self._waiting.setdefault((date, centre, system), Day()).add(day)
        if others := {name for name in product.satellites if name[0] not in self._settings.systems}:
            earlier, first, _ = self._others.get(centre, (others, first, last))
            self._others[centre] = (earlier | others, first, last)

    def finish(self) -> Screening:
        self._advance(until=None)
        for (centre, _), series in self._series.items():
            self._report(centre, series, series.day.span[1] + _SECOND)
        for centre, (names, first, last) in self._others.items():
            reason = "the system is not in anomalies.systems"
            self._result.unscreened.append(Unscreened(centre, tuple(sorted(names)), first, last, reason))
        for centre, steps_s in self._time_scale_steps_s.items():
            self._result.warnings.append(
                f"{centre}: all clocks of a system step together {len(steps_s)} times, by up to "
                f"{np.abs(steps_s).max() * 1e9:.1f} ns: that is the product's time scale, and is not listed"
            )
        self._result.warnings.extend(idle_systems("anomalies.systems", self._settings.systems))
        return self._result

    def _advance(self, until: np.datetime64 | None) -> None:
        for key in sorted(key for key in self._waiting if until is None or key[0] < until):
            self._append(key[1], key[2], self._waiting.pop(key))

    def _append(self, centre: str, system: str, day: Day) -> None:
        series = self._series.get((centre, system))
        if series is not None:
            window, (first, last) = series.day.followed_by(day), series.day.span
            if (obstacle := self._why_apart(series.day, day, window)) is None:
                if series.is_joined:
                    self._report(centre, series, first + (last - first) // 2)
                series.day, series.window, series.is_joined = day, window, True
                return
            self._report(centre, series, last + _SECOND)
            table = day.orbits or day.clocks
            names = table.satellites if table else ()
            self._result.unscreened.append(Unscreened(centre, names, last, day.span[0], obstacle))
            self._result.warnings.append(
                f"{centre}, system {system}: the data up to {iso_text(last)} do not join those from "
                f"{iso_text(day.span[0])}, and are screened apart: {obstacle}"
            )
        self._series[centre, system] = _Series(day, day, day.span[0])

    def _why_apart(self, earlier: Day, later: Day, window: Day) -> str | None:
        if (gap_s := (later.span[0] - earlier.span[1]) / _SECOND) > self._settings.longest_gap_s:
            return f"a gap of {gap_s / 3600:.1f} h"
        if window.orbits and later.orbits and _seam_trace_m(window.orbits, later.orbits) > _NOT_ONE_SERIES_M:
            return "most orbits jump by a kilometre or more; check the files' dates and time systems"
        return None

    def _report(self, centre: str, series: _Series, stop: np.datetime64) -> None:
        found = Window(centre, series.window, series.reported_until, stop, self._settings).screen()
        series.reported_until = stop
        self._result.findings += found.findings
        self._result.unscreened += found.unscreened
        seams = [start for start, _ in series.window.orbits.starts[1:]] if series.window.orbits else []
        for boundary in found.boundaries:
            self._result.statistics.add_boundary(centre, *boundary)
        for finding in found.findings:
            self._result.statistics.add_finding(
                finding, finding.kind is AnomalyKind.jump and finding.gps_epoch in seams
            )
        if found.time_scale_steps_s:
            self._time_scale_steps_s.setdefault(centre, []).extend(found.time_scale_steps_s)


def _seam_trace_m(window: Table, later: Table) -> float:
    """Return the median over satellites of the difference that is centred on the start of the later day."""
    t_s = (window.epochs - window.epochs[0]) / _SECOND
    order, seam = difference_order(t_s), len(window.epochs) - len(later.epochs)
    rows = slice(seam - order // 2, seam + order // 2 + 1)
    if rows.start < 0 or rows.stop > len(t_s):
        return 0.0
    traces_m = np.linalg.norm(differences(t_s[rows], order).of(window.values[rows])[0], axis=-1)
    return float(nan_median(traces_m)) if np.isfinite(traces_m).sum() > 2 else 0.0


def _with_notice(finding: ProductAnomaly, standing: Sequence[Notice]) -> ProductAnomaly:
    numbers = [
        notice.number
        for notice in standing
        for first, last in [outage_span(notice)]
        if notice.satellite == finding.satellite and first <= finding.gps_epoch <= last
    ]
    return replace(finding, nanu=max(numbers)) if numbers else finding
