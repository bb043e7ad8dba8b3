"""Changes of phase over five minutes, as evidence of one satellite's path.

They have no ambiguities, and the other satellites give the stations' clocks. So they need no solution, and still
serve where an a priori orbit is kilometres off.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from polhode.core.arrays import Floats, Ints
from polhode.core.constants import SPEED_OF_LIGHT_M_S
from polhode.core.geometry import dot, unit
from polhode.core.robust import MAD_TO_SIGMA, group_median
from polhode.core.systems import SYSTEMS
from polhode.estimation.robust import without_clocks
from polhode.orbits.frames import to_gcrs
from polhode.orbits.splitting import Evidence
from polhode.signals.observations import Observations
from polhode.solutions.network.observe import Linearisation

_LAG_S = 300.0
_DENSE_S = 2400.0  # on each side of a burn: more than half of the longest
_SURVEY_LAGS = 3  # a burn's effect lasts, so every third interval shows it
_LOWEST_SINE = 0.17  # below 10°, the a priori delay errs by decimetres in five minutes
_AGREES_M = 0.1  # at the zenith: a change that is further off does not set clocks
_LEAST_SIGMA_M = 0.003
_OVERLAP_FACTOR = 2.0  # on the sigmas of intervals that overlap, and so share their slow errors
_ASTRAY_SIGMAS = 10.0


@dataclass(frozen=True)
class _Changes:
    """Each has two rows of the observations (n, 2), and the number of its interval. It is free of clocks."""

    rows: Ints
    interval: Ints
    station: Ints
    satellite: Ints
    change_m: Floats
    sigma_m: Floats


def astray(linear: Linearisation, phase_m: Floats) -> Ints:
    """Return the satellites whose phase leaves the a priori orbit, at most stations that see them."""
    obs, lag = linear.observations, _lag(linear.observations)
    later = np.union1d(np.arange(lag, len(obs.t_s) - 2, _SURVEY_LAGS * lag), len(obs.t_s) - 2)
    changes = _changes(linear, phase_m, later)
    cell, cells = changes.interval * obs.satellites + changes.satellite, len(later) * obs.satellites
    far = np.abs(changes.change_m) > _ASTRAY_SIGMAS * changes.sigma_m
    off, seen = (np.bincount(cell, weights, cells).reshape(len(later), -1) for weights in (far, None))
    # A satellite's clock follows one station, which then seems to agree. That one may have slipped, so a single
    # interval counts only at an end of the arc.
    off = np.where(2 * off >= seen, off, 0)
    return np.flatnonzero((np.count_nonzero(off, 0) > 1) | (off[[0, -1]] > 1).any(0))


def evidence(linear: Linearisation, phase_m: Floats, satellite: int, near_s: list[float]) -> Evidence:
    """`phase_m` are misclosures or residuals about the a priori orbit. Dropped observations count too."""
    obs, lag = linear.observations, _lag(linear.observations)
    epochs = np.arange(1, len(obs.t_s) - 1)
    dense = (epochs < lag) | (epochs > epochs[-1] - lag)
    for t_s in near_s:
        dense |= np.abs(obs.t_s[epochs] - t_s) < _DENSE_S
    chosen = dense | (epochs % lag == 0)
    changes = _changes(linear, phase_m, epochs[chosen])
    own = changes.satellite == satellite
    own &= np.bincount(changes.interval, own)[changes.interval] > 1  # one station only tells the clock
    rows, interval = changes.rows[own], changes.interval[own]
    used, place = np.unique(obs.epoch[rows], return_inverse=True)
    rays = _Rays.of(linear, used, place.reshape(rows.shape), changes.station[own])
    known_m = changes.change_m[own] + rays.changes_m(*_a_priori_path(linear, used, satellite))[0]
    return Evidence(
        t_s=obs.t_s[used],
        compare=partial(_compare, rays, known_m),
        sigma_m=changes.sigma_m[own] * np.where(dense[chosen][interval] & (lag > 1), _OVERLAP_FACTOR, 1),
        span_s=obs.t_s[obs.epoch[rows]],
        witness=changes.station[own],
        clock=interval,
    )


def _lag(obs: Observations) -> int:
    return max(1, round(_LAG_S / obs.interval_s))


def _changes(linear: Linearisation, phase_m: Floats, later: Ints) -> _Changes:
    """Return the changes up to each of the `later` epochs. A station's system that is full of slips has none."""
    obs = linear.observations
    pairs, cell = _pairs(obs, later)
    system = np.unique([name[0] for name in linear.states.satellites], return_inverse=True)[1]
    for _ in range(2):
        satellite, growth = obs.satellite[pairs[:, 1]], 1 / obs.sin_elevation[pairs].min(1)
        start = np.searchsorted(cell, np.arange(len(later) * obs.stations + 1))
        change_m: Floats = phase_m[pairs[:, 1]] - phase_m[pairs[:, 0]]
        change_m = without_clocks(
            start, satellite, change_m, _AGREES_M * growth, obs.stations, obs.satellites
        )
        interval, station = np.divmod(cell, obs.stations)
        group, groups = system[satellite] * obs.stations + station, len(SYSTEMS) * obs.stations
        noise_m = MAD_TO_SIGMA * group_median(np.abs(change_m) / growth, group, groups)
        changes = _Changes(
            pairs, interval, station, satellite, change_m, np.fmax(noise_m, _LEAST_SIGMA_M)[group] * growth
        )
        if (sound := noise_m[group] < _AGREES_M).all():
            break
        pairs, cell = pairs[sound], cell[sound]
    return changes


def _pairs(obs: Observations, later: Ints) -> tuple[Ints, Ints]:
    """Return rows (n, 2) of one pass that lie a lag apart, and the flat index of each into (later, stations)."""
    rows, cell = _rows_at(obs, later)
    before, their_cell = _rows_at(obs, np.maximum(later - _lag(obs), 0))
    table = np.full((len(later) * obs.stations, obs.satellites), -1, np.int32)
    table[their_cell, obs.satellite[before]] = before
    pairs = np.column_stack([table[cell, obs.satellite[rows]], rows])
    # Screening takes a wrong orbit for slips. The pieces that it cuts keep their pass's a priori ambiguity.
    ambiguity_m = obs.ambiguity_m[obs.pass_index[pairs]]
    kept = (pairs[:, 0] >= 0) & (ambiguity_m[:, 0] == ambiguity_m[:, 1])
    kept &= obs.sin_elevation[pairs].min(1) > _LOWEST_SINE
    return pairs[kept], cell[kept]


def _rows_at(obs: Observations, epochs: Ints) -> tuple[Ints, Ints]:
    """Return the epochs' rows, and for each the flat index into (epochs, stations)."""
    cells = (epochs[:, None] * obs.stations + np.arange(obs.stations)).ravel()
    first, counts = obs.start[cells], obs.start[cells + 1] - obs.start[cells]
    cell = np.repeat(np.arange(len(cells)), counts)
    return np.arange(len(cell)) + (first - np.cumsum(counts) + counts)[cell], cell


@dataclass(frozen=True)
class _Rays:
    """The two ends (n, 2) of each change: the index of its time, the station in the GCRS, and its clock."""

    place: Ints
    station_m: Floats
    clock_m: Floats

    @classmethod
    def of(cls, linear: Linearisation, epochs: Ints, place: Ints, station: Ints) -> "_Rays":
        orbits, fixed_m = linear.orbits, np.array([one.position_m for one in linear.stations])
        station_m = to_gcrs(orbits.earth, orbits.mjd, linear.observations.t_s[epochs], fixed_m[None])
        clock_m = np.nan_to_num(linear.station_clock_m[epochs[place], station[:, None]])
        return cls(place, station_m[place, station[:, None]], clock_m)

    def changes_m(self, position_m: Floats, velocity_m_s: Floats) -> tuple[Floats, Floats]:
        """Return the changes of the bare range, and the lines of sight. Only differences of paths use them."""
        ray_m = position_m[self.place] - self.station_m
        delay_s = (np.sqrt(dot(ray_m, ray_m)) + self.clock_m) / SPEED_OF_LIGHT_M_S
        ray_m -= velocity_m_s[self.place] * delay_s[..., None]
        return np.diff(np.sqrt(dot(ray_m, ray_m)))[:, 0], unit(ray_m)


def _a_priori_path(linear: Linearisation, epochs: Ints, satellite: int) -> tuple[Floats, Floats]:
    earth, mjd, t_s = linear.orbits.earth, linear.orbits.mjd, linear.observations.t_s[epochs]
    position_m = to_gcrs(earth, mjd, t_s, linear.states.position_m[epochs, satellite][:, None])[:, 0]
    velocity_m_s = earth.gcrs_from_itrs(mjd, t_s) @ linear.states.velocity_m_s[epochs, satellite][..., None]
    return position_m, velocity_m_s[..., 0]


def _compare(
    rays: _Rays, known_m: Floats, position_m: Floats, velocity_m_s: Floats
) -> tuple[Floats, sparse.csr_array]:
    computed_m, sight = rays.changes_m(position_m, velocity_m_s)
    entries = (sight * [[-1], [1]]).ravel(), (3 * rays.place[..., None] + np.arange(3)).ravel()
    starts = 6 * np.arange(len(known_m) + 1)
    return known_m - computed_m, sparse.csr_array((*entries, starts), (len(known_m), position_m.size))
