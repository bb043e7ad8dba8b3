"""Linearises the day: a priori orbits become satellite states, and each station's tracks become misclosures.

The code then says whether the a priori values are good enough to start from.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polhode.core.arrays import Bools, Floats
from polhode.core.errors import PolhodeError
from polhode.core.findings import Findings, satellites_left_out, stations_left_out, warned
from polhode.core.geometry import cartesian_m, geodetic, unit
from polhode.core.robust import group_median
from polhode.core.threads import parallel_map
from polhode.estimation.robust import without_clocks
from polhode.orbits.attitude import body_axes, steering_of
from polhode.orbits.dynamics import OrbitModel
from polhode.orbits.frames import to_itrs
from polhode.signals.ground import GroundSite, Modelled, code_position_offset_m, model_station
from polhode.signals.model import SatelliteStates
from polhode.signals.observations import CODE, Observations, merge
from polhode.solutions.network.apriori import APriori, a_priori_clocks, orbit_model
from polhode.solutions.network.context import Context
from polhode.solutions.network.end_states import end_state
from polhode.solutions.network.stations import NetworkStation, require_enough, settle

_MISPLACED_M = 5.0  # code finds a position to a metre or two
_FAR_OFF_M = 5000.0  # no station lies twice this far above or below the ellipsoid
_MOST_MOVES = 10
_CODE_AGREES_M = 10.0  # code noise and a broadcast orbit's error together stay below this
_CODE_SAMPLE_S = 600.0


@dataclass(frozen=True)
class Linearisation:
    """`partials` (T, S, 3, P) are those of the Earth-fixed positions. Per-station values are in `stations`' order.

    `end_state` (S, 6) is the GCRS position and velocity at the end of the products, with `end_partials` (S, 6, P).
    """

    apriori: APriori
    orbits: OrbitModel
    states: SatelliteStates
    partials: Floats
    datum_satellites: Bools
    datum_source: str
    stations: list[NetworkStation]
    observations: Observations
    station_clock_m: Floats
    hydrostatic_m: Floats
    wet_m: Floats
    end_wind_up_cycles: Floats
    end_state: Floats
    end_partials: Floats


def linearise(
    context: Context, apriori: APriori, stations: Sequence[NetworkStation], earlier: Findings
) -> tuple[Linearisation, Findings]:
    """Model all observations but those that `earlier` leaves out, and return what is newly found.

    The result has its own copy of each station, moved to where its code puts it.
    """
    orbits = orbit_model(context, apriori.earth(context), apriori.satellites, apriori.manoeuvres)
    clock_s, datum, datum_source = a_priori_clocks(apriori, context.t_s, context.mode.systems[0])
    states, partials, at_end = _satellite_states(context, orbits, apriori, clock_s)
    findings = warned(*orbits.warnings) + _unusable(context, apriori, states)
    wanted = ~np.isin(states.satellites, list((earlier + findings).satellites_rejected))
    states = replace(states, usable=states.usable & wanted)
    left_out = earlier.stations_rejected
    stations = [replace(station) for station in stations if station.name not in left_out]
    for station in stations:
        if not np.isfinite(station.position_m).all() or abs(geodetic(station.position_m)[2]) > 2 * _FAR_OFF_M:
            station.position_m = _under_the_satellites(station, states)
    sites = _sites(context, orbits, stations)
    results = parallel_map(
        lambda pair: _model(context, orbits, states, *pair), zip(stations, sites, strict=True)
    )
    kept, modelled = [], []
    for station, result in zip(stations, results, strict=True):
        try:
            if isinstance(result, PolhodeError):
                raise result
            findings += settle(context, station) + warned(*result.warnings, about=station.name)
        except PolhodeError as error:
            findings += stations_left_out({station.name: str(error)})
        else:
            kept.append(station)
            modelled.append(result)
    require_enough(len(kept), context.network.minimum_stations, earlier + findings)
    linear = Linearisation(
        apriori=apriori,
        orbits=orbits,
        states=states,
        partials=partials,
        datum_satellites=datum,
        datum_source=datum_source,
        stations=kept,
        observations=merge(context.t_s, modelled, len(states.satellites)),
        station_clock_m=np.stack([result.clock_m for result in modelled], 1),
        hydrostatic_m=np.array([result.hydrostatic_m for result in modelled]),
        wet_m=np.array([result.wet_m for result in modelled]),
        end_wind_up_cycles=np.array([result.end_wind_up_cycles for result in modelled]),
        end_state=at_end[0],
        end_partials=at_end[1],
    )
    return _without_burns(linear), findings


def _without_burns(linear: Linearisation) -> Linearisation:
    """Drop the observations of a satellite while it burns. Its passes go on afterwards."""
    if not linear.orbits.manoeuvres:
        return linear
    obs, burning = linear.observations, linear.orbits.burning(linear.observations.t_s)
    obs.drop(np.flatnonzero(burning[obs.epoch, obs.satellite]))
    return replace(linear, states=replace(linear.states, usable=linear.states.usable & ~burning))


def pass_code_misfit_m(obs: Observations) -> Floats:
    """Return how far each pass's code lies from the a priori orbit, whatever the clocks; NaN if not sampled."""
    epochs = np.arange(0, len(obs.t_s), max(1, int(_CODE_SAMPLE_S / obs.interval_s)))
    counts = np.diff(obs.start).reshape(-1, obs.stations)[epochs]
    first = obs.start[:: obs.stations]
    rows = np.concatenate([np.arange(first[epoch], first[epoch + 1]) for epoch in epochs])
    code_m = np.where(obs.used[rows, CODE], obs.misclosure_m[rows, CODE], np.nan)
    start, limit_m = np.append(0, np.cumsum(counts)), np.full(len(rows), _CODE_AGREES_M, np.float32)
    left_m = without_clocks(start, obs.satellite[rows], code_m, limit_m, obs.stations, obs.satellites)
    return group_median(np.abs(left_m), obs.pass_index[rows], obs.passes)


def _satellite_states(
    context: Context, orbits: OrbitModel, apriori: APriori, clock_s: Floats
) -> tuple[SatelliteStates, Floats, tuple[Floats, Floats]]:
    mjd, t_s, earth = context.mjd, context.t_s, orbits.earth
    trajectory = orbits.propagate(apriori.parameters, t_s)
    assert trajectory.partials is not None
    rotation = earth.gcrs_from_itrs(mjd, t_s)
    position_m = to_itrs(earth, mjd, t_s, trajectory.position_m)
    velocity_m_s = trajectory.velocity_m_s @ rotation
    partials = np.nan_to_num(rotation.swapaxes(1, 2)[:, None] @ trajectory.partials, copy=False)
    partials *= orbits.estimated[:, None]
    blocks, sun_m = [steering_of(v.block, v.svn) for v in orbits.vehicles], earth.sun_moon_itrs_m(mjd, t_s)[0]
    attitude = body_axes(
        blocks, t_s, position_m, velocity_m_s, sun_m, "block" if context.model.yaw_turns else "nominal"
    )
    antennas = [context.tables.antennas.satellite(name, mjd) for name in apriori.satellites]
    states = SatelliteStates(
        apriori.satellites, position_m, velocity_m_s, attitude.axes, antennas, clock_s, attitude.reliable
    )
    return states, partials, end_state(trajectory, context.arc.published.end_s)


def _unusable(context: Context, apriori: APriori, states: SatelliteStates) -> Findings:
    """Find the satellites that have no orbit, and those that have no attitude for a while."""
    findings, in_orbit = Findings(), np.isfinite(states.position_m.sum((0, 2)))
    for name, has_orbit, reliable in zip(states.satellites, in_orbit, states.usable.T, strict=True):
        if not has_orbit:
            why = f"no single orbit fits {apriori.source(name).name}: a manoeuvre, or a fault"
            findings += satellites_left_out({name: why})
        elif not reliable.all():
            minutes = np.count_nonzero(~reliable) * context.arc.interval_s / 60
            findings += warned(
                f"{minutes:.0f} min of data are left out, where its yaw has no model", about=name
            )
    return findings


def _sites(context: Context, orbits: OrbitModel, stations: Sequence[NetworkStation]) -> list[GroundSite]:
    positions_m = np.array([station.position_m for station in stations]).reshape(-1, 3)
    loading = [context.tables.loading(station.name, station.position_m) for station in stations]
    moves_m = orbits.earth.station_displacement_m(context.mjd, context.t_s, positions_m, loading)
    return [
        GroundSite(positions_m[k], moves_m[:, k], station.calibrations) for k, station in enumerate(stations)
    ]


def _model(
    context: Context, orbits: OrbitModel, states: SatelliteStates, station: NetworkStation, site: GroundSite
) -> Modelled | PolhodeError:
    """Return a station's misclosures, or why it has none."""
    mask_deg = context.preprocess.elevation_mask_deg
    for _ in range(_MOST_MOVES):
        try:
            result = model_station(
                station.tracks,
                states,
                site,
                context.tables.code_biases,
                context.model,
                mask_deg,
                context.second_order,
            )
        except PolhodeError as error:
            return error
        offset_m = code_position_offset_m(result)
        if np.linalg.norm(offset_m) < _MISPLACED_M:
            return result
        moved_m = station.position_m + offset_m
        station.position_m = (
            _on_the_ellipsoid(moved_m) if abs(geodetic(moved_m)[2]) > 2 * _FAR_OFF_M else moved_m
        )
        site = _sites(context, orbits, [station])[0]
    return PolhodeError("its code fits no position on the ground: wrong time tags, or a moving receiver")


def _under_the_satellites(station: NetworkStation, states: SatelliteStates) -> Floats:
    tracks = station.tracks
    column = np.array(
        [states.satellites.index(s) if s in states.satellites else -1 for s in tracks.satellites]
    )
    seen = column[tracks.satellite] >= 0
    total_m = np.nansum(states.position_m[tracks.epoch[seen], column[tracks.satellite[seen]]], axis=0)
    return _on_the_ellipsoid(6.4e6 * unit(total_m + np.array([1.0, 0, 0])))


def _on_the_ellipsoid(position_m: Floats) -> Floats:
    latitude_rad, longitude_rad, _ = geodetic(position_m)
    return cartesian_m(latitude_rad, longitude_rad, 0.0)
