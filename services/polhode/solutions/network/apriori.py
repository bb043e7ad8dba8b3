"""A priori orbits, clocks and pole: fitted to a prediction, another centre's SP3 or the broadcast message."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace

import numpy as np

from polhode.core.arc import Arc
from polhode.core.arrays import Bools, Floats
from polhode.core.constants import DAY_S
from polhode.core.errors import PolhodeError
from polhode.core.findings import Findings, satellites_left_out, warned
from polhode.core.systems import SYSTEMS
from polhode.core.time import day_of, seconds_since
from polhode.core.timescales import to_gps
from polhode.earth.model import EarthModel
from polhode.formats.erp import Erp
from polhode.formats.rinex_nav import Ephemeris
from polhode.formats.sp3 import Sp3
from polhode.orbits.broadcast import broadcast_states
from polhode.orbits.dynamics import OrbitModel, parameter_names
from polhode.orbits.fit import OrbitFit, fit_orbits
from polhode.orbits.manoeuvres import Manoeuvre, column_count, resized
from polhode.orbits.split_fit import fit_split_orbits
from polhode.orbits.vehicles import is_geostationary
from polhode.solutions.network.context import Context

_STEP_S = 900.0
_LEAST_POINTS = 6  # their coordinates are about as many as an orbit's parameters
_FAIR_HOURS = 12  # a source with less, such as the day before's navigation file, is the last resort
_SIGMA_M = 0.5  # of a source's positions, against the force model's priors
_GEOSTATIONARY = "geostationary: it stands still in every station's sky, so a day's phase hardly places it"
_CLOCK_ORDER = ("broadcast", "sp3", "prediction")


@dataclass(frozen=True)
class Source:
    """Positions (T, S, 3) and clocks (T, S) within the arc, NaN where absent."""

    kind: str
    name: str
    t_s: Floats
    satellites: tuple[str, ...]
    position_m: Floats
    clock_s: Floats

    def hours(self, satellite: str) -> float:
        """Return the span of a satellite's positions, or 0 if they are too few for an orbit."""
        if satellite not in self.satellites:
            return 0.0
        t_s = self.t_s[np.isfinite(self.position_m[:, self.satellites.index(satellite), 0])]
        return float(np.ptp(t_s)) / 3600 if len(t_s) >= _LEAST_POINTS else 0.0


@dataclass(frozen=True)
class APriori:
    """`queue` lists each satellite's sources: the one that its `parameters` come from, then the untried ones.

    `pole` holds the arguments of `EarthModel.with_linear_pole`. A satellite without an orbit has NaN.
    `parameters` has columns for the `manoeuvres`. The orbits `from_phase` are fitted to the network's phase, and
    not to their source. `announced` gives the number, start and end of each notice of an outage within the arc.
    """

    sources: tuple[Source, ...]
    satellites: tuple[str, ...]
    queue: dict[str, tuple[int, ...]]
    parameters: Floats
    pole: Floats
    manoeuvres: tuple[Manoeuvre, ...] = ()
    from_phase: tuple[str, ...] = ()
    announced: dict[str, tuple[str, float, float]] = field(default_factory=dict)

    def earth(self, context: Context) -> EarthModel:
        return context.tables.earth.with_linear_pole(
            context.mjd, *self.pole, reference_s=context.arc.reference_s
        )

    def source(self, satellite: str) -> Source:
        return self.sources[self.queue[satellite][0]]

    def with_orbits(
        self, names: Sequence[str], parameters: Floats, manoeuvres: Sequence[Manoeuvre]
    ) -> "APriori":
        """Replace these satellites' parameters and manoeuvres."""
        manoeuvres = (*(one for one in self.manoeuvres if one.satellite not in names), *manoeuvres)
        columns = self.parameters.shape[1] - column_count(self.manoeuvres) + column_count(manoeuvres)
        table = resized(self.parameters, columns)
        table[[self.satellites.index(name) for name in names]] = resized(parameters, columns)
        others = tuple(name for name in self.from_phase if name not in names)
        return replace(self, parameters=table, manoeuvres=manoeuvres, from_phase=others)


def orbit_model(
    context: Context, earth: EarthModel, satellites: Sequence[str], manoeuvres: Sequence[Manoeuvre] = ()
) -> OrbitModel:
    vehicles = [context.tables.vehicle(name) for name in satellites]
    return OrbitModel(earth, context.arc, vehicles, context.forces, manoeuvres)


def fit_a_priori(
    context: Context,
    records: Sequence[Ephemeris],
    sp3s: Mapping[str, Sp3],
    predicted: Erp | None,
    excluded: Collection[str] = (),
) -> tuple[APriori, Findings]:
    """The pole starts from `predicted`, the previous day's prediction, if there is one."""
    broadcast, findings = _broadcast(context, records)
    sources = [*(_sp3_source(context.arc, name, sp3) for name, sp3 in sp3s.items()), broadcast]
    antennas = context.tables.antennas
    order = context.network.a_priori
    ranked = sorted(
        (i for i, s in enumerate(sources) if s.kind in order), key=lambda i: order.index(sources[i].kind)
    )
    queue = {}
    for name in sorted({name for source in sources for name in source.satellites}):
        hours = {i: sources[i].hours(name) for i in ranked}
        if name[0] not in context.mode.systems or not any(hours.values()):
            continue
        if (antenna := antennas.satellite(name, context.mjd)) is None:
            findings += satellites_left_out({name: f"{antennas.name} has no antenna for it on this day"})
        elif is_geostationary(antenna.block):
            findings += satellites_left_out({name: _GEOSTATIONARY})
        elif name not in excluded:
            queue[name] = tuple(sorted((i for i in ranked if hours[i]), key=lambda i: hours[i] < _FAIR_HOURS))
    first = SYSTEMS[context.mode.systems[0]]
    if not any(name[0] == first.letter for name in queue):
        raise PolhodeError(
            f"there is no a priori {first.name} orbit for {day_of(context.mjd)}: add a broadcast navigation "
            "file, an SP3 file or the previous day's prediction to the data"
        )
    unknown = np.full((len(queue), len(parameter_names(context.forces, context.arc))), np.nan)
    start = APriori(tuple(sources), tuple(queue), queue, unknown, _first_pole(context, predicted))
    apriori, of_fit = _fitted(context, start, list(queue), context.network.fit_a_priori_eop)
    return apriori, findings + of_fit


def _first_pole(context: Context, predicted: Erp | None) -> Floats:
    if predicted is not None:
        values = [predicted.xp_rad, predicted.yp_rad, predicted.xp_rate_rad_s, predicted.yp_rate_rad_s]
        return np.append(values, 0.0)
    eop = context.tables.earth.eop_at(context.mjd, context.arc.reference_s + np.array([-0.5, 0, 0.5]) * DAY_S)
    rates = [(angle[2] - angle[0]) / DAY_S for angle in (eop.xp_rad, eop.yp_rad)]
    return np.array([eop.xp_rad[1], eop.yp_rad[1], *rates, 0.0])


def with_next_source(
    context: Context, apriori: APriori, satellites: Sequence[str]
) -> tuple[APriori, Findings]:
    """Fit these satellites anew, each to the next of its sources."""
    queue = apriori.queue | {name: apriori.queue[name][1:] for name in satellites}
    return _fitted(context, replace(apriori, queue=queue), satellites, estimate_eop=False)


def a_priori_clocks(apriori: APriori, t_s: Floats, system: str) -> tuple[Floats, Bools, str]:
    """Return clocks (T, S), the satellites whose mean defines the time scale, and the name of their source."""
    clock_s = np.full((len(t_s), len(apriori.satellites)), np.nan)
    datum, datum_name = np.zeros(len(apriori.satellites), bool), ""
    partial = [
        max(map(source.hours, source.satellites), default=0) < _FAIR_HOURS for source in apriori.sources
    ]
    ranks = [(short, _CLOCK_ORDER.index(s.kind)) for short, s in zip(partial, apriori.sources, strict=True)]
    for source in (apriori.sources[k] for k in sorted(range(len(ranks)), key=ranks.__getitem__)):
        for column, name in enumerate(apriori.satellites):
            if name not in source.satellites or np.isfinite(clock_s[0, column]):
                continue
            values_s = source.clock_s[:, source.satellites.index(name)]
            known = np.isfinite(values_s)
            if known.sum() >= _LEAST_POINTS:
                trend = np.polynomial.Polynomial.fit(source.t_s[known], values_s[known], 1)
                rest_s = np.interp(t_s, source.t_s[known], values_s[known] - trend(source.t_s[known]))
                clock_s[:, column] = trend(t_s) + rest_s
                if name[0] == system and datum_name in ("", source.name):
                    datum[column], datum_name = True, source.name
    if not datum_name:
        raise PolhodeError(
            f"no a priori source has {SYSTEMS[system].name} clocks, which set the time scale: "
            "add a navigation file"
        )
    return clock_s, datum, datum_name


def _fitted(
    context: Context, apriori: APriori, satellites: Sequence[str], estimate_eop: bool
) -> tuple[APriori, Findings]:
    """Fit the satellites, source by source. A source that no orbit fits gives way to the next."""
    waiting, queue, findings = list(satellites), dict(apriori.queue), Findings()
    while waiting:
        first = queue[waiting[0]][0]
        source, names = apriori.sources[first], [name for name in waiting if queue[name][0] == first]
        fit, manoeuvres = _fit_source(context, apriori.earth(context), source, names, estimate_eop)
        apriori = apriori.with_orbits(names, fit.parameters, manoeuvres)
        findings += warned(*fit.warnings, about=source.name)
        if fit.eop is not None:
            apriori, estimate_eop = replace(apriori, pole=apriori.pole + astuple(fit.eop)), False
        for name, values in zip(names, fit.parameters, strict=True):
            if np.isfinite(values).all() or len(queue[name]) == 1:
                waiting.remove(name)
            else:
                queue[name] = queue[name][1:]
    return replace(apriori, queue=queue), findings


def _fit_source(
    context: Context, earth: EarthModel, source: Source, names: Sequence[str], estimate_eop: bool
) -> tuple[OrbitFit, tuple[Manoeuvre, ...]]:
    """The broadcast message is not split: it goes on with the old orbit for hours after a burn."""
    model, settings = orbit_model(context, earth, names), context.network.manoeuvres
    position_m = source.position_m[:, [source.satellites.index(name) for name in names]]
    if source.kind == "broadcast" or not settings.split:
        return fit_orbits(model, source.t_s, position_m, _SIGMA_M, estimate_eop), ()
    return fit_split_orbits(model, source.t_s, position_m, _SIGMA_M, settings.smallest_m_s, estimate_eop)


def _sp3_source(arc: Arc, name: str, sp3: Sp3) -> Source:
    t_s = seconds_since(arc.mjd, to_gps(sp3.epochs, sp3.time_system))
    rows = np.flatnonzero((t_s >= arc.start_s) & (t_s <= arc.end_s))
    rows = rows[:: max(1, int(len(rows) * _STEP_S / arc.length_s))]
    predicted = sp3.orbit_type == "EXT"
    kind = "prediction" if predicted else "sp3"
    return Source(kind, name, t_s[rows], sp3.satellites, sp3.position_m[rows], sp3.clock_s[rows])


def _broadcast(context: Context, records: Sequence[Ephemeris]) -> tuple[Source, Findings]:
    t_s = context.arc.sampled(_STEP_S).t_s
    states = broadcast_states(
        [r for r in records if r.satellite[0] in context.mode.systems], context.mjd, t_s
    )
    source = Source(
        "broadcast", "the broadcast message", t_s, states.satellites, states.position_m, states.clock_s
    )
    return source, warned(*states.warnings)
