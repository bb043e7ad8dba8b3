"""Station positions and Earth orientation as they are published, and their tie to the reference frame."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from polhode.analysis.normal_equations import no_net_conditions
from polhode.core.arrays import Bools, Floats, Ints
from polhode.core.constants import EARTH_RADIUS_M, MAS_RAD
from polhode.core.errors import PolhodeError
from polhode.core.geometry import east_north_up, helmert_partials
from polhode.core.robust import MAD_TO_SIGMA
from polhode.estimation.constraints import Constraint
from polhode.estimation.two_group import Estimate
from polhode.solutions.network.parameters import Parameters
from polhode.solutions.network.stations import NetworkStation
from polhode.solutions.parameters.earth_orientation import EOP_TYPES, eop_rows
from polhode.solutions.parameters.position import position_rows

_LOOSE_M = 0.1  # holds the frame while it is not yet known which stations agree with it
_DAILY_SCATTER_ENU_M = np.array([0.002, 0.002, 0.005])  # of a true position about a linear frame, by loading
_ENOUGH_SOUND = 6  # with fewer, outdated frame positions hold the datum too
_FULL_WEIGHT_SIGMAS = 2.5  # further off, a station's pull falls as its misfit grows
_REWEIGHINGS = 5
_NEW_WEIGHT_RATIO = 1.5  # a smaller change of a sigma is not worth another solution
_CONDITION_M = 2e-5  # far below any position's error: the conditions are as good as exact
_AGREES_ENU_M = np.array([0.03, 0.03, 0.05])  # beyond what loading and a day's noise move a sound station
_AGREES_SIGMAS = 4.0  # widens those limits for a station that the frame itself knows poorly
_LEAST_AGREEING = 3  # the fewest that determine a Helmert transformation
_CONDITIONS = {"no_net_rotation": "R", "no_net_rotation_translation": "TR"}


@dataclass(frozen=True)
class FreeNormals:
    """`matrix @ y = vector` for the corrections y of the published values, with no tie to the frame."""

    matrix: Floats
    vector: Floats


@dataclass(frozen=True)
class FrameTie:
    """The stations that hold the frame, their sigmas, and each station's misfit."""

    agreeing: Bools | None
    sigma_enu_m: Floats
    misfit_enu_m: Floats


class Datum:
    """`rows` turns parameters into the published values at noon; `estimated` is False for those held fixed."""

    def __init__(self, parameters: Parameters, stations: list[NetworkStation], kind: str) -> None:
        self.kind = kind
        self.position_m = np.array([station.position_m for station in stations])
        self.candidates = np.array([s.frame is not None and s.calibrated for s in stations])
        self.frame_offset_m = np.array(
            [s.frame.position_m - s.position_m if s.frame else np.zeros(3) for s in stations]
        )
        self._axes = east_north_up(self.position_m)
        self._frame_sigma_m = np.array([s.frame.sigma_m.mean() if s.frame else 1.0 for s in stations])
        self._expected_enu_m: Floats = np.hypot(self._frame_sigma_m[:, None], _DAILY_SCATTER_ENU_M)
        self._sigma_enu_m = self._expected_enu_m
        self.outdated = np.array([station.outdated for station in stations])
        self.agreeing: Bools | None = None
        self.misfit_enu_m: Floats = np.zeros((len(stations), 3))
        rows = _published_rows(parameters)
        self.kept: Ints = np.unique(rows.indices)
        self.rows = rows[:, self.kept].toarray()
        self.estimated = self.rows.any(1)

    @property
    def tie(self) -> FrameTie:
        """All that `update` has found."""
        return FrameTie(self.agreeing, self._sigma_enu_m, self.misfit_enu_m)

    @tie.setter
    def tie(self, tie: FrameTie) -> None:
        self.agreeing, self._sigma_enu_m, self.misfit_enu_m = tie.agreeing, tie.sigma_enu_m, tie.misfit_enu_m

    def conditions(self) -> tuple[Floats, Floats]:
        """Return the tie as equations of unit weight in the published values, and their right-hand side."""
        size, offset_m = len(self.rows), self.frame_offset_m.ravel()
        if not self.estimated[0]:
            return np.zeros((0, size)), np.zeros(0)
        if self.agreeing is None:
            matrix = self._loose(self.candidates)
        elif self.kind == "frame":
            matrix = self._each(self.agreeing, self._sigma_enu_m)
        else:
            whitening = (self._axes / self._sigma_enu_m[..., None])[self.agreeing]
            held = no_net_conditions(self.position_m[self.agreeing], _CONDITIONS[self.kind], whitening)
            matrix = np.zeros((len(held), size))
            matrix[:, np.flatnonzero(np.repeat(self.agreeing, 3))] = held / _CONDITION_M
        return matrix, matrix[:, : len(offset_m)] @ offset_m

    def condition_covariance(self) -> Floats:
        """Return the covariance of the conditions' right-hand side, from the errors of the frame positions."""
        roots_m = block_diag(*(self._axes * self._sigma_enu_m[..., None]))
        whitened = self.conditions()[0][:, : len(roots_m)] @ roots_m.T
        return np.asarray(whitened @ whitened.T)

    def fixed_pole_variance_mas2(self, in_use: Bools) -> Floats:
        """Return what the frame's errors add to the variances of x and y, when every position is held fixed."""
        turns = no_net_conditions(self.position_m[in_use], "R")[[1, 0]]
        roots_m = block_diag(*(self._axes * self._sigma_enu_m[..., None])[in_use])
        return np.asarray(((turns @ roots_m.T) ** 2).sum(1) / (EARTH_RADIUS_M * MAS_RAD) ** 2)

    def constraint(self) -> Constraint:
        matrix, right = self.conditions()
        return Constraint(
            np.broadcast_to(self.kept, (len(matrix), len(self.kept))), matrix @ self.rows, 1.0, right
        )

    def free_normals(self, estimate: Estimate) -> FreeNormals:
        """Take the present tie out of a solution's normal equations. Fixed values get empty rows."""
        rows, (conditions, right) = self.rows[self.estimated], self.conditions()
        tied = np.zeros((len(self.rows), len(self.rows)))
        covariance = rows @ np.linalg.solve(estimate.factor.kept_normals(), rows.T)
        tied[np.ix_(self.estimated, self.estimated)] = np.linalg.inv(covariance)
        tied = (tied + tied.T) / 2
        vector = tied @ self.rows @ estimate.parameters[self.kept] - conditions.T @ right
        return FreeNormals(tied - conditions.T @ conditions, vector)

    def update(self, estimate: Estimate, in_use: Bools) -> bool:
        """Find the stations that agree with the frame, and weigh them. Return whether the tie has changed."""
        if not self.estimated[0]:
            return False
        free = self.free_normals(estimate)
        agreeing: Bools = self.candidates & in_use
        loose = self._loose(agreeing)
        covariance = np.linalg.inv(free.matrix + loose.T @ loose + np.diag(~self.estimated))
        offset_m = (covariance @ free.vector)[: self.position_m.size].reshape(-1, 3) - self.frame_offset_m
        limit_m = np.maximum(_AGREES_ENU_M, _AGREES_SIGMAS * self._frame_sigma_m[:, None])
        while agreeing.sum() >= _LEAST_AGREEING:
            sound = agreeing & ~self.outdated
            holding: Bools = sound if sound.sum() >= _ENOUGH_SOUND else agreeing
            self.misfit_enu_m, sigma_enu_m = self._robust_fit(offset_m, holding)
            excess = np.abs(self.misfit_enu_m / limit_m).max(1) * holding
            if excess.max() <= 1:
                return self._adopt(holding, sigma_enu_m)
            agreeing[excess.argmax()] = False
        raise PolhodeError(
            f"fewer than {_LEAST_AGREEING} stations agree with the reference frame, so the solution has no datum: "
            "add a frame file (SINEX) that holds these stations and goes with the ANTEX file"
        )

    def _robust_fit(self, offset_m: Floats, holding: Bools) -> tuple[Floats, Floats]:
        """Return the misfits after a Helmert fit, and sigmas that are widened where those are large.

        What counts as large follows the day's own scatter, which is wide in a weak or float solution.
        """
        partials = self._axes @ helmert_partials(self.position_m / EARTH_RADIUS_M)
        offset_enu_m = np.einsum("rij,rj->ri", self._axes, offset_m)
        sigma_m: Floats = self._expected_enu_m
        for _ in range(_REWEIGHINGS):
            design, right = (partials / sigma_m[..., None])[holding], (offset_enu_m / sigma_m)[holding]
            misfit_m = offset_enu_m - partials @ np.linalg.lstsq(design.reshape(-1, 7), right.ravel())[0]
            size = np.abs(misfit_m) / self._expected_enu_m
            scatter = np.maximum(MAD_TO_SIGMA * np.median(size[holding], 0), 1)
            excess = (size / scatter).max(1, keepdims=True) / _FULL_WEIGHT_SIGMAS
            sigma_m = self._expected_enu_m * np.maximum(excess, 1) ** 2
        return misfit_m, sigma_m

    def _adopt(self, agreeing: Bools, sigma_enu_m: Floats) -> bool:
        same = self.agreeing is not None and np.array_equal(self.agreeing, agreeing)
        if same and np.abs(np.log(sigma_enu_m / self._sigma_enu_m)[agreeing]).max() < np.log(
            _NEW_WEIGHT_RATIO
        ):
            return False
        self.agreeing, self._sigma_enu_m = agreeing, sigma_enu_m
        return True

    def _loose(self, stations: Bools) -> Floats:
        near = np.abs(self.frame_offset_m).max(1) < _LOOSE_M
        return self._each(stations & near, np.full(self.position_m.shape, _LOOSE_M))

    def _each(self, stations: Bools, sigma_enu_m: Floats) -> Floats:
        matrix = block_diag(*(self._axes / sigma_enu_m[..., None]))[np.repeat(stations, 3)]
        return np.pad(matrix, ((0, 0), (0, len(EOP_TYPES))))


def _published_rows(parameters: Parameters) -> sparse.csr_array:
    """The stations' X, Y and Z come first, and then `EOP_TYPES`."""
    design, layout = parameters.without_ambiguities, parameters.layout
    listed = [*position_rows(parameters.position, layout.scene.noon_epoch), *eop_rows(layout)]
    rows = sparse.lil_array((len(listed), design.parameters))
    for place, (columns, coefficients) in enumerate(listed):
        rows[place, columns] = coefficients
    return sparse.csr_array(rows)
