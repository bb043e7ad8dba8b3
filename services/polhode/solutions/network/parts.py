"""What is published of an orbit that a manoeuvre splits: its parts, the flag between them, and an account."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polhode.core.arrays import Bools, Floats
from polhode.core.findings import Findings, warned
from polhode.core.geometry import radial_along_cross
from polhode.core.time import epochs_at, iso_text
from polhode.orbits.manoeuvres import Manoeuvre, flagged_epochs, within
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.context import Context

_WEAK_NETWORK = 3.0  # times the median orbit of its system: where all are poor, a part is not held to more


@dataclass(frozen=True)
class _Burn:
    """A manoeuvre as solved. `span_s` is lost to it; `weak_parts` hold the span and sigma of others that are."""

    manoeuvre: Manoeuvre
    column: int
    span_s: tuple[float, float]
    weak_parts: dict[str, tuple[float, float, float]]


class Parts:
    """`variance_m2` (T, S) is the expected 1D variance of the orbits at the published times `t_s`."""

    def __init__(self, adjustment: Adjustment, t_s: Floats, variance_m2: Floats) -> None:
        self._adjustment, self._t_s, self._variance_m2 = adjustment, t_s, variance_m2
        self._burns = _solved_burns(adjustment)
        for column in {burn.column for burn in self._burns}:
            self._judge([burn for burn in self._burns if burn.column == column])

    def _judge(self, burns: list[_Burn]) -> None:
        """Find one satellite's weak parts. Its best part stays, to be judged as a whole orbit is."""
        names, column = self._adjustment.linear.states.satellites, burns[0].column
        alike = [name[0] == names[column][0] for name in names] & self._adjustment.in_use.satellites
        alike[column] = True
        limit_m = max(
            self._adjustment.context.network.manoeuvres.largest_sigma_m,
            _WEAK_NETWORK * float(np.median(np.sqrt(self._variance_m2[:, alike].mean(0)))),
        )
        spans_s = np.reshape([-np.inf, *(end for burn in burns for end in burn.span_s), np.inf], (-1, 2))
        parts = [self._variance_m2[within((first, last), self._t_s), column] for first, last in spans_s]
        sigmas_m = np.array([np.sqrt(part.mean()) if len(part) else np.nan for part in parts])
        for k in np.flatnonzero(sigmas_m > np.fmax.reduce([limit_m, np.fmin.reduce(sigmas_m)])):
            burn, side = (burns[k - 1], "after") if k else (burns[0], "before")
            burn.weak_parts[side] = spans_s[k, 0], spans_s[k, 1], sigmas_m[k]

    def lost(self, t_s: Floats) -> Bools:
        """Return (T, S): where a satellite has neither position nor clock."""
        lost = np.zeros((len(t_s), self._variance_m2.shape[1]), bool)
        for burn in self._burns:
            lost[:, burn.column] |= within(burn.span_s, t_s)
            for first_s, last_s, _ in burn.weak_parts.values():
                lost[:, burn.column] |= (t_s >= first_s) & (t_s <= last_s)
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
        """Return the summary's entries, and a warning for each."""
        entries, findings = [], Findings()
        for burn in (burn for burn in self._burns if solved[burn.column]):
            entry = _entry(self._adjustment, burn)
            notice = f" (NANU {entry['nanu']})" if entry["nanu"] else ""
            texts = [
                f"a manoeuvre of {entry['delta_v_m_s']:.3g} m/s at {entry['epoch']}{notice} splits its orbit; "
                f"it has no orbit or clock from {entry['lost_from']} to {entry['lost_to']}",
                *(
                    f"its orbit and clock {side} the manoeuvre are left out: that part is too short or too poorly "
                    f"tracked, and uncertain by {sigma_m:.2f} m (network.manoeuvres.largest_sigma_m)"
                    for side, (_, _, sigma_m) in burn.weak_parts.items()
                ),
            ]
            entries.append(entry)
            findings += warned(*texts, about=entry["satellite"])
        return entries, findings


def _solved_burns(adjustment: Adjustment) -> list[_Burn]:
    """Return them in the order of time. A span holds both the time that was assumed and the one that came out."""
    linear, burns = adjustment.linear, []
    solved = linear.apriori.parameters + adjustment.estimate.parameters[adjustment.parameters.orbit]
    for assumed, columns in zip(linear.orbits.manoeuvres, linear.orbits.manoeuvre_columns, strict=True):
        column = linear.states.satellites.index(assumed.satellite)
        found = assumed.corrected(solved[column, columns])[0]
        span_s = min(assumed.span_s[0], found.t_s), max(assumed.span_s[1], found.t_s)
        burns.append(_Burn(found, column, span_s, {}))
    return sorted(burns, key=lambda burn: burn.manoeuvre.t_s)


def _entry(adjustment: Adjustment, burn: _Burn) -> dict[str, Any]:
    context, linear, manoeuvre = adjustment.context, adjustment.linear, burn.manoeuvre
    epoch = int(np.abs(context.t_s - manoeuvre.t_s).argmin())
    axes = radial_along_cross(
        *(v[epoch, burn.column] for v in (linear.states.position_m, linear.states.velocity_m_s))
    )
    rotation = linear.orbits.earth.gcrs_from_itrs(context.mjd, context.t_s[epoch : epoch + 1])[0]
    number, *outage_s = linear.apriori.announced.get(manoeuvre.satellite, (None, 0.0, 0.0))
    return {
        "satellite": manoeuvre.satellite,
        "epoch": _time_text(context, manoeuvre.t_s),
        "delta_v_m_s": round(manoeuvre.size_m_s, 5),
        "radial_along_cross_m_s": (axes @ (manoeuvre.delta_v_m_s @ rotation)).round(5).tolist(),
        "lost_from": _time_text(context, burn.span_s[0]),
        "lost_to": _time_text(context, burn.span_s[1]),
        "parts_left_out": list(burn.weak_parts),
        "nanu": number if outage_s[0] < manoeuvre.t_s < outage_s[1] else None,
    }


def _time_text(context: Context, t_s: float) -> str:
    return iso_text(epochs_at(context.mjd, [round(t_s)])[0])
