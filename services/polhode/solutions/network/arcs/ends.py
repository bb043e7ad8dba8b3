"""What a day's solution knows at its two midnights, and so shares with the days before and after it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from polhode.core.arrays import Floats, Ints
from polhode.core.constants import MAS_RAD
from polhode.orbits.dynamics import ECOM, SHADOW
from polhode.orbits.frames import to_itrs
from polhode.signals.combinations import narrow_lane_wavelength_m
from polhode.signals.observations import PHASE
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.size import MOST_TIED_PASSES
from polhode.solutions.parameters.earth_orientation import EarthRotation, Pole
from polhode.solutions.parameters.zenith_delay import ZenithDelay

Shared = Literal["position", "velocity", "force", "pole", "marker", "zenith", "pass"]
Key = tuple[Shared, str, str]
"""What is shared, whose it is, and its component. A pass belongs to its station, and its component is the satellite."""


@dataclass(frozen=True)
class End:
    """`rows` gives the place of each value among those of both ends.

    An ambiguity takes up the whole cycles of its modelled wind-up. So each pass also has that, and its wavelength.
    """

    rows: dict[Key, int]
    wind_up_cycles: dict[Key, float]
    narrow_lane_m: dict[Key, float]


@dataclass(frozen=True)
class DayEnds:
    """Orbits are given along Earth-fixed axes, but with inertial velocities, so that UT1 does not matter."""

    mjd: int
    first: End
    last: End
    values: Floats
    covariance: Floats


@dataclass(frozen=True)
class EndRows:
    """The values are `a_priori + partials @ parameters`."""

    first: End
    last: End
    a_priori: Floats
    partials: sparse.csr_array


class _Row(NamedTuple):
    key: Key
    a_priori: float
    columns: Ints
    coefficients: Floats


def day_ends(adjustment: Adjustment) -> DayEnds:
    rows, estimate = end_rows(adjustment), adjustment.estimate
    values = rows.a_priori + rows.partials @ estimate.parameters[: rows.partials.shape[1]]
    return DayEnds(
        adjustment.context.mjd, rows.first, rows.last, values, estimate.factor.covariance(rows.partials)
    )


def end_rows(adjustment: Adjustment) -> EndRows:
    """A value that holds all day has one row for both ends."""
    listed = list(_forces(adjustment))
    steady, ends = {row.key: place for place, row in enumerate(listed)}, []
    for epoch, state in zip((0, -1), _states(adjustment), strict=True):
        passes, wind_up_cycles, narrow_lane_m = _passes(adjustment, epoch)
        own = [*_orbits(adjustment, epoch, *state), *_pole(adjustment, epoch)]
        own += [*_stations(adjustment, epoch), *passes]
        places = {row.key: place for place, row in enumerate(own, len(listed))}
        ends.append(End(steady | places, wind_up_cycles, narrow_lane_m))
        listed += own
    layout = (
        np.concatenate([row.coefficients for row in listed]),
        np.concatenate([row.columns for row in listed]),
        np.cumsum([0, *(len(row.columns) for row in listed)]),
    )
    partials = sparse.csr_array(layout, (len(listed), adjustment.parameters.count(adjustment.obs)))
    partials.eliminate_zeros()
    return EndRows(ends[0], ends[1], np.array([row.a_priori for row in listed]), partials)


def _forces(adjustment: Adjustment) -> Iterator[_Row]:
    linear, columns = adjustment.linear, adjustment.parameters.orbit
    for k in np.flatnonzero(adjustment.in_use.satellites):
        for term in range(ECOM.start, SHADOW.stop):
            if linear.orbits.estimated[k, term]:
                key: Key = "force", linear.states.satellites[k], linear.orbits.parameter_names[term]
                yield _Row(key, linear.apriori.parameters[k, term], columns[k, [term]], np.ones(1))


def _states(adjustment: Adjustment) -> list[tuple[Floats, Floats]]:
    """Return, for each end, the a priori positions and velocities (2, S, 3), and their partials (2, S, 3, P)."""
    linear, mjd, t_s = adjustment.linear, adjustment.context.mjd, adjustment.context.t_s[[0, -1]]
    orbits, earth = linear.orbits, linear.orbits.earth
    path = orbits.propagate(linear.apriori.parameters, t_s)
    assert path.partials_arc is not None
    rotation = earth.gcrs_from_itrs(mjd, t_s)
    state = np.stack([to_itrs(earth, mjd, t_s, path.position_m), path.velocity_m_s @ rotation], 1)
    partials = np.stack([path.partials_arc.at(t_s, rate=rate) for rate in (False, True)], 1)
    partials = rotation.swapaxes(1, 2)[:, None, None] @ partials * orbits.estimated[:, None]
    return list(zip(state, partials, strict=True))


def _orbits(adjustment: Adjustment, epoch: int, state: Floats, partials: Floats) -> Iterator[_Row]:
    """The pole and UT1 turn the orbits too."""
    turns = [
        (block.columns[0], unit[..., None] * block.expansion.row(epoch))
        for quantity, blocks in adjustment.parameters.layout.quantities
        if isinstance(quantity, EarthRotation)
        for block, unit in zip(blocks, quantity.shifts_m(state), strict=True)
        if block.columns.size
    ]
    partials = np.concatenate([partials, *(by_turn for _, by_turn in turns)], -1)
    kinds: tuple[Shared, Shared] = "position", "velocity"
    coasting = ~adjustment.linear.orbits.burning(adjustment.context.t_s[[epoch]])[0]
    for k in np.flatnonzero(adjustment.in_use.satellites & coasting & np.isfinite(state).all((0, 2))):
        name = adjustment.linear.states.satellites[k]
        columns = np.concatenate([adjustment.parameters.orbit[k], *(own for own, _ in turns)])
        for part, kind in enumerate(kinds):
            for axis, letter in enumerate("xyz"):
                yield _Row((kind, name, letter), state[part, k, axis], columns, partials[part, k, axis])


def _pole(adjustment: Adjustment, epoch: int) -> Iterator[_Row]:
    context = adjustment.context
    eop = adjustment.linear.orbits.earth.eop_at(context.mjd, context.t_s[[epoch]])
    blocks = adjustment.parameters.layout.blocks(Pole)
    for letter, angle_rad, block in zip("xy", (eop.xp_rad, eop.yp_rad), blocks, strict=True):
        if block.columns.size:
            key: Key = "pole", "", letter
            yield _Row(key, angle_rad[0] / MAS_RAD, block.columns[0], block.expansion.row(epoch))


def _stations(adjustment: Adjustment, epoch: int) -> Iterator[_Row]:
    linear, (delay,) = adjustment.linear, adjustment.parameters.layout.blocks(ZenithDelay)
    for k in np.flatnonzero(adjustment.in_use.stations):
        station = linear.stations[k]
        keys: list[Key] = [("marker", station.name, letter) for letter in "xyz"]
        for key, a_priori_m, block in zip(
            [*keys, ("zenith", station.name, "")],
            [*station.position_m, linear.hydrostatic_m[k] + linear.wet_m[k]],
            [*adjustment.parameters.position, delay],
            strict=True,
        ):
            if block.columns.size:
                yield _Row(key, a_priori_m, block.columns[k], block.expansion.row(epoch))


def _passes(adjustment: Adjustment, epoch: int) -> tuple[list[_Row], dict[Key, float], dict[Key, float]]:
    """Return each station's highest passes at an end of the day, with their wind-up there and their wavelength."""
    obs, linear = adjustment.obs, adjustment.linear
    columns, cell = adjustment.parameters.ambiguities(obs), epoch % (len(obs.t_s) - 1) * obs.stations
    listed, wind_up_cycles, narrow_lane_m = [], {}, {}
    for k, station in enumerate(linear.stations):
        rows = np.arange(obs.start[cell + k], obs.start[cell + k + 1])
        rows = rows[obs.used[rows, PHASE]]
        wavelength_m = narrow_lane_wavelength_m(*station.tracks.frequency_hz)
        for row in rows[np.argsort(-obs.sin_elevation[rows])][: max(1, MOST_TIED_PASSES // obs.stations)]:
            name, number = linear.states.satellites[obs.satellite[row]], obs.pass_index[row]
            key: Key = "pass", station.name, name
            listed.append(_Row(key, obs.ambiguity_m[number], columns[[number]], np.ones(1)))
            wind_up_cycles[key] = float(linear.end_wind_up_cycles[k, epoch, obs.satellite[row]])
            narrow_lane_m[key] = float(wavelength_m[station.tracks.satellites.index(name)])
    return listed, wind_up_cycles, narrow_lane_m
