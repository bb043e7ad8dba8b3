"""Solves a day again, with all that the other days of its arc know of its two midnights."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from polhode.core.arrays import Ints
from polhode.core.errors import PolhodeError
from polhode.core.findings import Findings, warned
from polhode.core.time import day_of
from polhode.estimation.chain import Gaussian
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.arcs.ends import DayEnds, end_rows
from polhode.solutions.network.arcs.midnight import Midnight, tie_days
from polhode.solutions.settings import ArcSettings


@dataclass
class Chain:
    """The unbroken run of days about the day `mjd`. Each midnight goes by the day that it begins.

    `messages` holds what the days on either side say of some of that day's own values.
    """

    mjd: int
    left_out: dict[int, str]
    midnights: dict[int, Midnight] = field(default_factory=dict)
    messages: list[tuple[Ints, Gaussian]] = field(default_factory=list)

    @property
    def span(self) -> tuple[int, int]:
        return min([self.mjd, *(mjd - 1 for mjd in self.midnights)]), max([self.mjd, *self.midnights])

    @property
    def findings(self) -> Findings:
        findings = warned(
            *(f"the arc goes without {day_of(mjd)}: {why}" for mjd, why in sorted(self.left_out.items()))
        )
        for mjd, midnight in sorted(self.midnights.items()):
            for names, what in (
                (midnight.owners("position", refused=True), "orbits that do not meet"),
                (midnight.owners("marker", refused=True), "stations whose positions differ"),
            ):
                if names:
                    findings += warned(f"{what} are not tied across {day_of(mjd)} 00:00: {' '.join(names)}")
        return findings

    @property
    def summary(self) -> dict[str, Any]:
        return {
            "from": day_of(self.span[0]).isoformat(),
            "to": day_of(self.span[1]).isoformat(),
            "left_out": {day_of(mjd).isoformat(): why for mjd, why in sorted(self.left_out.items())},
            "midnights": {
                day_of(mjd).isoformat(): {
                    "satellites": len(midnight.owners("position")),
                    "stations": len(midnight.owners("marker")),
                    "passes": sum(kind == "pass" for kind, _, _ in midnight.keys),
                    "passes_broken": sum(kind == "pass" for kind, _, _ in midnight.refused),
                    "satellites_not_tied": midnight.owners("position", refused=True),
                }
                for mjd, midnight in sorted(self.midnights.items())
            },
        }


def chain_days(
    own: DayEnds, neighbours: Mapping[int, DayEnds], missing: Mapping[int, str], settings: ArcSettings
) -> Chain:
    """Go out from the day on each side, as far as the days are there and fit together."""
    chain, days = Chain(own.mjd, dict(missing)), {**neighbours, own.mjd: own}
    for way in (-1, 1):
        far = own.mjd
        while far + way in days and _tie(chain, days, far, far + way, settings):
            far += way
        if far != own.mjd:
            chain.messages.append(_message(chain, days, far, -way))
    for mjd in neighbours:
        if not chain.span[0] <= mjd <= chain.span[1]:
            chain.left_out.setdefault(mjd, "a day between it and this one is left out")
    return chain


def solve_in_arc(adjustment: Adjustment, chain: Chain) -> None:
    """Finish a resumed adjustment."""
    rows = end_rows(adjustment)
    adjustment.solve_with(
        [told.as_prior(rows.partials[own], rows.a_priori[own]) for own, told in chain.messages]
    )


def _tie(chain: Chain, days: Mapping[int, DayEnds], near: int, far: int, settings: ArcSettings) -> bool:
    later = max(near, far)
    try:
        midnight = tie_days(days[later - 1], days[later], settings)
    except PolhodeError as error:
        chain.left_out[far] = str(error)
        return False
    if len(midnight.owners("position")) <= len(midnight.owners("position", refused=True)):
        chain.left_out[far] = f"most orbits do not meet at {day_of(later)} 00:00, so one of the days is wrong"
        return False
    chain.midnights[later] = midnight
    return True


def _message(chain: Chain, days: Mapping[int, DayEnds], mjd: int, way: int) -> tuple[Ints, Gaussian]:
    """Carry what is known from the farthest day to the chain's own."""
    known = Gaussian(days[mjd].values, days[mjd].covariance)
    while True:
        midnight, mjd = chain.midnights[max(mjd, mjd + way)], mjd + way
        if way > 0:
            rows, told = midnight.after, known.part(midnight.before) + midnight.step
        else:
            rows, told = midnight.before, known.part(midnight.after) + -midnight.step
        if mjd == chain.mjd:
            return rows, told
        known = Gaussian(days[mjd].values, days[mjd].covariance).given(rows, told)
