"""A day that was solved alone, as it is kept for the arcs that hold it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polhode.core.arrays import Floats
from polhode.core.errors import PolhodeError
from polhode.core.findings import Findings, satellites_left_out
from polhode.signals.preprocess import Tracks
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.apriori import APriori
from polhode.solutions.network.arcs.ends import DayEnds, day_ends
from polhode.solutions.network.context import Context
from polhode.solutions.network.observe import linearise
from polhode.solutions.network.settled import Settled
from polhode.solutions.network.size import arc_shortage
from polhode.solutions.network.stations import admit


@dataclass(frozen=True)
class OwnDay:
    """The first three fields give its linearisation again. `models` must be alike in all days of an arc.

    It has no `ends` if even the shortest arc would not fit in memory.
    """

    apriori: APriori
    station_position_m: dict[str, Floats]
    unmodelled_satellites: list[str]
    settled: Settled
    models: dict[str, str]
    ends: DayEnds | None


def own_day(adjustment: Adjustment) -> OwnDay:
    context, linear, states = adjustment.context, adjustment.linear, adjustment.linear.states
    short = arc_shortage(len(linear.stations), context.mode, context.arc, context.network, 2)
    with context.timer.stage("solve"):
        ends = None if short else day_ends(adjustment)
    return OwnDay(
        linear.apriori,
        {station.name: station.position_m for station in linear.stations},
        [states.satellites[k] for k in np.flatnonzero(~states.usable.any(0))],
        adjustment.settled(),
        {
            "reference frame": context.tables.frame_name,
            "force model": context.forces.model_dump_json(),
            "model of the signals": context.model.model_dump_json(),
            "model of the Earth": context.tables.earth.settings.model_dump_json(),
        },
        ends,
    )


def resumed(context: Context, own: OwnDay, tracks: Sequence[Tracks], findings: Findings) -> Adjustment:
    """Model the day's observations again, and take up its adjustment where that ended with `findings`."""
    admitted = {station.name: station for station in admit(context, tracks)[0]}
    if lacking := sorted(own.station_position_m.keys() - admitted.keys()):
        raise PolhodeError(f"the day's own solution has stations whose data are gone: {' '.join(lacking)}")
    stations = [replace(admitted[name], position_m=at_m) for name, at_m in own.station_position_m.items()]
    with context.timer.stage("model"):
        context.progress("modelling the observations")
        unmodelled = satellites_left_out(dict.fromkeys(own.unmodelled_satellites, ""))
        linear, _ = linearise(context, own.apriori, stations, unmodelled)
        context.network.estimate.station_clock.straighten(linear.observations, linear.station_clock_m)
    with context.timer.stage("solve"):
        adjustment = Adjustment(context, linear, findings)
        adjustment.resume(own.settled)
    return adjustment
