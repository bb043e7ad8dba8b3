"""The orbits of navigation satellites as functions of their parameters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.arc import Arc
from polhode.core.arrays import Bools, Floats
from polhode.core.errors import PolhodeError
from polhode.core.geometry import radial_along_cross
from polhode.core.threads import parallel_map
from polhode.earth.model import EarthModel
from polhode.orbits.attitude import in_orbit_normal, steering_of
from polhode.orbits.forces.boxwing import BoxWings
from polhode.orbits.forces.ecom import ecom_basis, usual_terms_m_s2
from polhode.orbits.forces.gravitation import Gravitation
from polhode.orbits.forces.radiation import solar_intensity
from polhode.orbits.integrator import (
    Forcing,
    Grid,
    PiecewisePath,
    initial_kicks,
    kepler_arc,
    relax,
    variations,
)
from polhode.orbits.manoeuvres import KICK, MANOEUVRE_TERMS, OFFSET, Manoeuvre, column_count, within
from polhode.orbits.settings import ECOM_TERMS, OTHER_BLOCKS, ForceSettings
from polhode.orbits.shadow import sunlight_at_nodes
from polhode.orbits.vehicles import Vehicle, design_of

STATE = slice(0, 6)
ECOM = slice(6, 6 + len(ECOM_TERMS))
SHADOW = slice(ECOM.stop, ECOM.stop + 3)
PULSES = slice(SHADOW.stop, None)  # of a model without manoeuvres
_EMPIRICAL = slice(ECOM.start, SHADOW.stop)
_UNKNOWN_BLOCK_LOOSER = 5.0  # the other ECOM sigmas are those of the known blocks
_BOX_WING_TERMS = "D0", "D2C", "D4C", "B1C"  # their sigmas describe what the box-wing model leaves
# What radiation pressure can possibly do: it keeps free terms sane where only a few hours are covered.
_LOOSE_ECOM_M_S2 = np.array([2e-7, *[2e-8] * 8])
MARGIN_S = 120.0  # how far outside its span an arc is still right, for light time and late time tags


@dataclass(frozen=True)
class Trajectory:
    """GCRS positions and velocities (T, S, 3), and the positions' partials (T, S, 3, P).

    `arc.at(t_s)` and `partials_arc.at(t_s)` give the same at other times, with no new integration.
    """

    position_m: Floats
    velocity_m_s: Floats
    partials: Floats | None
    arc: PiecewisePath
    partials_arc: PiecewisePath | None


class OrbitModel:
    """The dynamics of S vehicles over an arc.

    A vehicle's P parameters are its GCRS position and velocity at the arc's start, the nine ECOM2 terms (m/s²
    at 1 au, on top of the box-wing model), a radial, along-track and cross-track force in shadow (m/s²), and
    a pulse (m/s) along the same axes at each set time inside the arc. Six more follow for each of its
    `manoeuvres`, at `manoeuvre_columns`. A vehicle that has fewer than another leaves the rest idle.
    `estimated` (S, P) marks those that the settings ask for, and `prior_sigma` (S, P) says how tightly each
    is held to zero: infinity leaves it free.
    """

    def __init__(
        self,
        earth: EarthModel,
        arc: Arc,
        vehicles: Sequence[Vehicle],
        settings: ForceSettings,
        manoeuvres: Sequence[Manoeuvre] = (),
    ) -> None:
        self.earth, self.arc, self.mjd, self.settings = earth, arc, arc.mjd, settings
        self.vehicles = tuple(vehicles)
        self.pulse_times_s = _pulse_times_s(settings, arc)
        self._pulses = slice(PULSES.start, PULSES.start + 3 * len(self.pulse_times_s))
        self._rows = {vehicle.prn: row for row, vehicle in enumerate(self.vehicles)}
        self.manoeuvres = tuple(one for one in manoeuvres if one.satellite in self._rows)
        self.manoeuvre_columns = _manoeuvre_columns(self.manoeuvres, self._pulses.stop)
        self.parameter_names = parameter_names(settings, arc, manoeuvres)
        burns_s = [manoeuvre.t_s for manoeuvre in self.manoeuvres]
        self._grid = _grid_through([arc.start_s, *self.pulse_times_s, *burns_s, arc.end_s], settings.step_s)
        self._pulse_steps = np.searchsorted(self._grid.edges_s, self.pulse_times_s)
        self._gravitation = Gravitation(earth, arc.mjd, self._grid.nodes_s, settings)
        self._box_wings = BoxWings(self.vehicles)
        usual_m_s2 = usual_terms_m_s2(self.vehicles) * settings.box_wing
        self._usual_m_s2 = np.pad(usual_m_s2, [(0, 0), (0, SHADOW.stop - SHADOW.start)])
        self.estimated, self.prior_sigma = self._priors()

    @property
    def warnings(self) -> tuple[str, ...]:
        if not (self.settings.box_wing or self.settings.earth_radiation or self.settings.antenna_thrust):
            return ()
        return tuple(
            f"{vehicle.prn}: no box-wing model for block {vehicle.block!r}; ECOM carries all its radiation"
            for vehicle, known in zip(self.vehicles, self._box_wings.known, strict=True)
            if not known
        )

    @property
    def fitting_sigma(self) -> Floats:
        """The `prior_sigma`, with the free ECOM terms held to what is physically possible."""
        sigma = self.prior_sigma.copy()
        sigma[:, ECOM] = np.minimum(sigma[:, ECOM], _LOOSE_ECOM_M_S2)
        return sigma

    def split_at(self, manoeuvres: Sequence[Manoeuvre]) -> "OrbitModel":
        """Return the model with these manoeuvres in place of its own."""
        if tuple(manoeuvres) == self.manoeuvres:
            return self
        return OrbitModel(self.earth, self.arc, self.vehicles, self.settings, manoeuvres)

    def burning(self, t_s: Floats) -> Bools:
        """Return (T, S): where a manoeuvre is under way, and the path is not the vehicle's."""
        burning = np.zeros((len(t_s), len(self.vehicles)), bool)
        for manoeuvre, _, row, _ in self._burns():
            burning[:, row] |= within(manoeuvre.span_s, t_s)
        return burning

    def of_vehicle(self, row: int) -> "OrbitModel":
        """Return the model of one vehicle, without manoeuvres."""
        return OrbitModel(self.earth, self.arc, self.vehicles[row : row + 1], self.settings)

    def propagate(
        self, parameters: Floats, t_s: ArrayLike, partials: bool = True, near: Trajectory | None = None
    ) -> Trajectory:
        """Integrate all orbits. A satellite with NaN parameters, or with no possible orbit, comes out NaN.

        `near`, an earlier result of this model for similar parameters, halves the work.
        """
        t_s = np.asarray(t_s, dtype=float)
        start_s, end_s = self.arc.start_s, self.arc.end_s
        if t_s.size and (t_s.min() < start_s - MARGIN_S or t_s.max() > end_s + MARGIN_S):
            raise PolhodeError(
                f"times {t_s.min():g} to {t_s.max():g} s leave the arc, {start_s:g} to {end_s:g} s"
            )
        with np.errstate(all="ignore"):
            start = self._first_guess(parameters, near)
            path, forcing = relax(start, lambda path: self._forcing(path, parameters))
            linear = self._variations(path, forcing) if partials else None
            sampled = None if linear is None else linear.at(t_s)
            return Trajectory(path.at(t_s), path.at(t_s, rate=True), sampled, path, linear)

    def _priors(self) -> tuple[Bools, Floats]:
        settings = self.settings
        estimated = np.ones((len(self.vehicles), len(self.parameter_names)), bool)
        sigma = np.full(estimated.shape, np.inf)
        sigma[:, self._pulses] = np.tile(settings.pulse_sigma_m_s, len(self.pulse_times_s))
        estimated[:, self._pulses.stop :], sigma[:, self._pulses.stop :] = False, 1.0
        for manoeuvre, _, row, columns in self._burns():
            estimated[row, columns], sigma[row, columns] = True, manoeuvre.prior_sigma
        estimated[:, SHADOW] = settings.shadow_terms
        shadow_sigmas = {design_of(block): value for block, value in settings.shadow_sigma_m_s2.items()}
        for row, vehicle in enumerate(self.vehicles):
            system = vehicle.prn[0]
            estimated[row, ECOM] = np.isin(ECOM_TERMS, settings.ecom.get(system, ECOM_TERMS))
            sigmas = settings.ecom_sigma_m_s2.get(system, {}) if settings.constrain_ecom else {}
            free = () if settings.box_wing and self._box_wings.known[row] else _BOX_WING_TERMS
            sigma[row, ECOM] = [np.inf if term in free else sigmas.get(term, np.inf) for term in ECOM_TERMS]
            sigma[row, ECOM] *= 1 if self._box_wings.known[row] else _UNKNOWN_BLOCK_LOOSER
            sigma[row, SHADOW] = shadow_sigmas.get(
                design_of(vehicle.block), shadow_sigmas[design_of(OTHER_BLOCKS)]
            )
        return estimated, sigma

    def _burns(self) -> Iterator[tuple[Manoeuvre, int, int, slice]]:
        """Yield each manoeuvre with the step that it starts, its vehicle's row and its columns."""
        for manoeuvre, columns in zip(self.manoeuvres, self.manoeuvre_columns, strict=True):
            step = int(np.searchsorted(self._grid.edges_s, manoeuvre.t_s))
            yield manoeuvre, step, self._rows[manoeuvre.satellite], columns

    def _first_guess(self, parameters: Floats, near: Trajectory | None) -> PiecewisePath:
        kepler = kepler_arc(self._grid, initial_kicks(self._grid, parameters[:, STATE]))
        if near is None or not np.array_equal(near.arc.grid.edges_s, self._grid.edges_s):
            return kepler
        return PiecewisePath(
            self._grid, np.where(np.isfinite(near.arc.terms[-1, 0]), near.arc.terms, kepler.terms)
        )

    def _pulse_axes(self, path: PiecewisePath) -> Floats:
        """Return (pulses, S, 3, 3), with the axes in rows, from the state just before each pulse."""
        before_s = np.nextafter(self.pulse_times_s, -np.inf)
        return radial_along_cross(path.at(before_s), path.at(before_s, rate=True))

    def _held_axis(self, path: PiecewisePath) -> Floats | None:
        """Return the body's y axis where a vehicle flies in orbit-normal attitude, or None if none does."""
        blocks = [steering_of(vehicle.block, vehicle.svn) for vehicle in self.vehicles]
        state = path.at_nodes, path.rate_at_nodes
        held = in_orbit_normal(blocks, self._grid.nodes_s, *state, self._gravitation.sun_m[:, 0])
        return -radial_along_cross(*state)[..., 2, :] * held[..., None] if held.any() else None

    def _empirical_basis(self, path: PiecewisePath, light: Floats, held_axis: Floats | None) -> Floats:
        """Return the accelerations by one unit of each ECOM and shadow term.

        Heat goes on leaving a satellite in the dark, where ECOM has no force. Most of all for GPS III, that
        changes the orbit's period at each eclipse.
        """
        sun_m = self._gravitation.sun_m
        shares = np.where(np.isin(ECOM_TERMS, self.settings.ecom_in_shadow), 1.0, light[..., None])
        shares *= solar_intensity(sun_m - path.at_nodes)[..., None]
        in_light = ecom_basis(path.at_nodes, path.rate_at_nodes, sun_m, held_axis) * shares[..., None]
        in_shadow = radial_along_cross(path.at_nodes, path.rate_at_nodes) * (1 - light)[..., None, None]
        return np.concatenate([in_light, in_shadow], -2)

    def _forcing(self, path: PiecewisePath, parameters: Floats) -> Forcing:
        gravitation, position_m, velocity_m_s = self._gravitation, path.at_nodes, path.rate_at_nodes
        light, held_axis = (
            sunlight_at_nodes(path, gravitation.sun_m, gravitation.moon_m),
            self._held_axis(path),
        )
        empirical = parameters[:, _EMPIRICAL] + self._usual_m_s2
        parts: list[Callable[[], Floats]] = [
            lambda: gravitation.acceleration(position_m, velocity_m_s),
            lambda: np.einsum("nspi,sp->nsi", self._empirical_basis(path, light, held_axis), empirical),
            lambda: self._surface_forces(position_m, light, held_axis),
            lambda: gravitation.gradient(position_m),
        ]
        *accelerations, gradient = parallel_map(lambda part: part(), parts)
        kicks = initial_kicks(self._grid, parameters[:, STATE])
        pulses = parameters[:, self._pulses].reshape(len(parameters), len(self._pulse_steps), 3)
        kicks[self._pulse_steps, 1] = np.einsum("ksai,ska->ksi", self._pulse_axes(path), pulses)
        for manoeuvre, step, row, columns in self._burns():
            kicks[step, 0, row] += parameters[row, columns][OFFSET] @ manoeuvre.axes
            kicks[step, 1, row] += parameters[row, columns][KICK] + manoeuvre.delta_v_m_s
        return Forcing(kicks, np.sum(accelerations, 0), gradient)

    def _surface_forces(self, position_m: Floats, light: Floats, held_axis: Floats | None) -> Floats:
        settings, sun_m, total = self.settings, self._gravitation.sun_m, np.zeros(position_m.shape)
        if settings.box_wing:
            total += light[..., None] * self._box_wings.solar_pressure(position_m, sun_m, held_axis)
        if settings.earth_radiation:
            total += self._box_wings.earth_radiation(position_m, sun_m)
        if settings.antenna_thrust:
            total += self._box_wings.antenna_thrust(position_m)
        return total

    def _variations(self, path: PiecewisePath, forcing: Forcing) -> PiecewisePath:
        count = len(self.parameter_names)
        kicks = np.zeros((*forcing.kicks.shape, count))
        kicks[0, 0, :, :, :3] = kicks[0, 1, :, :, 3:6] = np.eye(3)
        for pulse, (step, axes) in enumerate(zip(self._pulse_steps, self._pulse_axes(path), strict=True)):
            first = PULSES.start + 3 * pulse
            kicks[step, 1, :, :, first : first + 3] = np.swapaxes(axes, 1, 2)
        for manoeuvre, step, row, columns in self._burns():
            own = kicks[step, :, row, :, columns]
            own[0, :, OFFSET], own[1, :, KICK] = manoeuvre.axes.T, np.eye(3)
        light = sunlight_at_nodes(path, self._gravitation.sun_m, self._gravitation.moon_m)
        direct = np.zeros((*path.at_nodes.shape, count))
        direct[..., _EMPIRICAL] = np.swapaxes(self._empirical_basis(path, light, self._held_axis(path)), 2, 3)
        return variations(path, forcing.gradient_s2, kicks, direct)


def parameter_names(
    settings: ForceSettings, arc: Arc, manoeuvres: Sequence[Manoeuvre] = ()
) -> tuple[str, ...]:
    pulses = [f"pulse_{axis}@{t_s:g}" for t_s in _pulse_times_s(settings, arc) for axis in "RAC"]
    count = column_count(manoeuvres) // len(MANOEUVRE_TERMS)
    burns = [f"manoeuvre_{number + 1}_{term}" for number in range(count) for term in MANOEUVRE_TERMS]
    shadow = [f"shadow_{axis}" for axis in "RAC"]
    return ("x", "y", "z", "vx", "vy", "vz", *ECOM_TERMS, *shadow, *pulses, *burns)


def _manoeuvre_columns(manoeuvres: Sequence[Manoeuvre], first: int) -> tuple[slice, ...]:
    names, size = [manoeuvre.satellite for manoeuvre in manoeuvres], len(MANOEUVRE_TERMS)
    starts = [first + size * names[:k].count(name) for k, name in enumerate(names)]
    return tuple(slice(start, start + size) for start in starts)


def _pulse_times_s(settings: ForceSettings, arc: Arc) -> Floats:
    return np.array(sorted({t_s for t_s in settings.pulse_times_s if arc.start_s < t_s < arc.end_s}))


def _grid_through(breaks_s: Sequence[float], step_s: float) -> Grid:
    """Return steps that have an edge at every break. The rest lie on whole multiples of the step."""
    whole_s = np.arange(np.floor(breaks_s[0] / step_s) * step_s, breaks_s[-1], step_s)
    return Grid(np.union1d(whole_s[whole_s > breaks_s[0]], breaks_s))
