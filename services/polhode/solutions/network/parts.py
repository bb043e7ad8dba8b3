"""What is published of an orbit that a manoeuvre splits: its parts, the flag between them, and an account."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polhode.core.arrays import Bools, Floats
from polhode.core.findings import Findings, warned
from polhode.core.geometry import radial_along_cross
from polhode.core.time import epochs_at, iso_text
from polhode.orbits.manoeuvres import Manoeuvre, flagged_epochs, within
from polhode.signals.carry import carried
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.context import Context
from polhode.solutions.network.observe import Linearisation

# Where the whole network is weak, or the satellite is poorly tracked all day, its records are not held to more.
_OVER_MEDIAN = 3.0


@dataclass(frozen=True)
class _Burn:
    """A manoeuvre as solved, its satellite's column, and the span that is lost to it."""

    manoeuvre: Manoeuvre
    column: int
    span_s: tuple[float, float]


class Parts:
    """`variance_m2` (T, S) is the expected 1D variance of the orbits at the published times `t_s`."""

    def __init__(self, adjustment: Adjustment, t_s: Floats, variance_m2: Floats) -> None:
        self._adjustment, self._t_s, self._variance_m2 = adjustment, t_s, variance_m2
        self._burns = _solved_burns(adjustment)
        self._weak = {burn.column: self._weak_records(burn.column) for burn in self._burns}

    def _weak_records(self, column: int) -> Bools:
        """Find where a split orbit is too uncertain: in a part that is short, or seen by few stations."""
        adjustment, sigma_m = self._adjustment, np.sqrt(self._variance_m2)
        names = adjustment.linear.states.satellites
        alike = [name[0] == names[column][0] for name in names] & adjustment.in_use.satellites
        alike[column] = True
        usual_m = max(np.median(sigma_m[:, alike]), np.median(sigma_m[:, column]))
        limit_m = max(adjustment.context.network.manoeuvres.largest_sigma_m, _OVER_MEDIAN * usual_m)
        return np.asarray((sigma_m[:, column] > limit_m) & ~self._burning(self._t_s)[:, column])

    def _burning(self, t_s: Floats) -> Bools:
        burning = np.zeros((len(t_s), self._variance_m2.shape[1]), bool)
        for burn in self._burns:
            burning[:, burn.column] |= within(burn.span_s, t_s)
        return burning

    def lost(self, t_s: Floats) -> Bools:
        """Return (T, S): where a satellite has neither position nor clock."""
        lost = self._burning(t_s)
        for column, weak in self._weak.items():
            lost[:, column] |= np.interp(t_s, self._t_s, weak) > 0
        return lost

    @property
    def flags(self) -> Bools:
        flags = np.zeros(self._variance_m2.shape, bool)
        for burn in self._burns:
            flags[:, burn.column] |= flagged_epochs(burn.span_s, self._t_s)
        return flags

    @property
    def sigma_m(self) -> Floats:
        """Each orbit's expected error, over what is published of it."""
        kept = ~self.lost(self._t_s)
        return np.asarray(np.sqrt((self._variance_m2 * kept).sum(0) / kept.sum(0)))

    def record_sigma_m(self, solved: Bools) -> Floats | None:
        """Return each record's expected error for the split orbits, whose parts differ in it; NaN for the rest."""
        split = np.isin(np.arange(len(solved)), [burn.column for burn in self._burns])
        stated = split & ~self.lost(self._t_s)
        return (
            np.where(stated, np.sqrt(self._variance_m2), np.nan)[:, solved] if split[solved].any() else None
        )

    def account(self, solved: Bools) -> tuple[list[dict[str, Any]], Findings]:
        """Return the summary's entries, and their warnings."""
        entries, findings = [], Findings()
        for burn in (burn for burn in self._burns if solved[burn.column]):
            entry = _entry(self._adjustment, burn) | {"left_out": self._weak_spans(burn.column)}
            notice = f" (NANU {entry['nanu']})" if entry["nanu"] else ""
            texts = [
                f"a manoeuvre of {entry['delta_v_m_s']:.3g} m/s at {entry['epoch']}{notice} splits its orbit; "
                f"it has no orbit or clock from {entry['lost_from']} to {entry['lost_to']}",
                *(
                    f"its orbit and clock from {first} to {last} are left out: that part of the split orbit is "
                    "too short, or too poorly tracked, to be determined (network.manoeuvres.largest_sigma_m)"
                    for first, last in entry["left_out"]
                ),
            ]
            entries.append(entry)
            findings += warned(*texts, about=burn.manoeuvre.satellite)
        return entries, findings

    def _weak_spans(self, column: int) -> list[list[str]]:
        """Return the first and last time of each run of weak records."""
        edges = np.flatnonzero(np.diff(self._weak[column], prepend=False, append=False)).reshape(-1, 2)
        return [
            [_time_text(self._adjustment.context, t_s) for t_s in run]
            for run in self._t_s[edges - np.arange(2)]
        ]


def _solved_burns(adjustment: Adjustment) -> list[_Burn]:
    """Return them in the order of time. A span holds both the time that was assumed and the one that came out."""
    linear, burns = adjustment.linear, []
    solved = linear.apriori.parameters + adjustment.estimate.parameters[adjustment.parameters.orbit]
    for assumed, columns in zip(linear.orbits.manoeuvres, linear.orbits.manoeuvre_columns, strict=True):
        column = linear.states.satellites.index(assumed.satellite)
        found = assumed.corrected(solved[column, columns])[0]
        span_s = min(assumed.span_s[0], found.t_s), max(assumed.span_s[1], found.t_s)
        burns.append(_Burn(found, column, span_s))
    return sorted(burns, key=lambda burn: burn.manoeuvre.t_s)


def _entry(adjustment: Adjustment, burn: _Burn) -> dict[str, Any]:
    context, linear, manoeuvre = adjustment.context, adjustment.linear, burn.manoeuvre
    number, *outage_s = linear.apriori.announced.get(manoeuvre.satellite, (None, 0.0, 0.0))
    return {
        "satellite": manoeuvre.satellite,
        "epoch": _time_text(context, manoeuvre.t_s),
        "delta_v_m_s": round(manoeuvre.size_m_s, 5),
        "radial_along_cross_m_s": (_orbit_axes(linear, burn) @ manoeuvre.delta_v_m_s).round(5).tolist(),
        "lost_from": _time_text(context, burn.span_s[0]),
        "lost_to": _time_text(context, burn.span_s[1]),
        "nanu": number if outage_s[0] < manoeuvre.t_s < outage_s[1] else None,
    }


def _orbit_axes(linear: Linearisation, burn: _Burn) -> Floats:
    """Return the radial, along-track and cross-track directions at the burn, as rows in the GCRS."""
    states, t_s, at_s = linear.states, linear.observations.t_s, np.array([burn.manoeuvre.t_s])
    near = np.abs(t_s - at_s).argmin(), burn.column
    state = carried(
        states.position_m[near], states.velocity_m_s[near], states.axes[near], at_s - t_s[near[0]]
    )
    rotation = linear.orbits.earth.gcrs_from_itrs(linear.orbits.mjd, at_s)[0]
    return np.asarray(radial_along_cross(*state[:2])[0] @ rotation.T)


def _time_text(context: Context, t_s: float) -> str:
    return iso_text(epochs_at(context.mjd, [round(t_s)])[0])
