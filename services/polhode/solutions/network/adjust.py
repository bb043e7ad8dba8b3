"""The iterated adjustment of one linearisation: solve, screen, weigh, tie to the frame, fix, and again."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from polhode.core.arrays import Floats, Ints
from polhode.core.findings import Findings
from polhode.core.robust import nan_median
from polhode.estimation.by_receiver import factor_by_receiver
from polhode.estimation.constraints import Constraints, Prior, normal_terms
from polhode.estimation.design import Design
from polhode.estimation.factor import Factor
from polhode.estimation.frontal import factor_by_epoch
from polhode.estimation.sample import sample_epochs
from polhode.estimation.sweep import ReducedProblem
from polhode.estimation.two_group import EXACT, Estimate, solve_reduced
from polhode.signals import screening
from polhode.signals.observations import PHASE
from polhode.solutions.ambiguities.ties import Ties, tie_passes
from polhode.solutions.network import misfits
from polhode.solutions.network.context import Context
from polhode.solutions.network.datum import Datum
from polhode.solutions.network.factoring import choose_factoring
from polhode.solutions.network.fixing import Fixer
from polhode.solutions.network.in_use import InUse, leave_out
from polhode.solutions.network.observe import Linearisation
from polhode.solutions.network.parameters import declare
from polhode.solutions.network.settled import FixedAmbiguities, Screened, Settled
from polhode.solutions.network.small_slips import cut_at_steps

# Tolerances while screening, and before integers are rounded: in formal errors, over all the thousands of parameters.
_ROUGH, _FOR_FIXING = 10.0, 1.0
_FIRST_SIGMA_M = np.array([0.004, 0.5])  # of phase and code at the zenith
_LEAST_SIGMA_M = np.array([0.001, 0.1])  # keeps the weights of noiseless data finite
_MOST_FLOAT_ROUNDS, _MOST_FIXING_ROUNDS = 4, 10  # bounds on the time of data that never settle
_SETTLED_SHARE = 0.03  # of passes newly cut, and of phases newly judged
# Another solution is worth its time for this share of new fixes, if they are at least so many. The share is small,
# since dense parts of a network have most of the fixes, and lonely stations have the last.
_LEAST_GAIN, _LEAST_NEW = 0.002, 40
_BEST_STATION = 0.8  # no station counts as quieter than this times the median: isolated ones only seem so


class Adjustment:
    """`estimate` is the latest solution, and `sums` are its residuals by pass.

    `in_use` says what takes part. `findings` holds those that it was given, and then its own.
    A day goes through `start` and `finish`; or, once that has been done, through `resume` and `solve_with`.
    """

    def __init__(self, context: Context, linear: Linearisation, findings: Findings) -> None:
        self.findings = findings
        self.context, self.linear, self.obs = context, linear, linear.observations
        self.parameters = declare(linear, context.network.estimate)
        self.factoring = choose_factoring(
            self.obs.stations, self.obs.satellites, context.arc, context.network.estimate
        )
        self.datum = Datum(self.parameters, linear.stations, context.mode.datum)
        self.fixed: FixedAmbiguities | None = None
        self._growth = screening.noise_growth(self.obs.sin_elevation, context.network.weights.floor_share)
        self._station_sigma_m = np.tile(_FIRST_SIGMA_M, (self.obs.stations, 1))
        self._satellite_factor: Floats = np.ones((self.obs.satellites, 2))
        self._ties = Ties([], 0)
        self._start: Floats | None = None
        self._factor: Factor | None = None
        self._satellite_clocks = self.parameters.without_ambiguities.transmitter_clocks
        self.priors: Sequence[Prior] = ()
        self._late_columns: Ints = np.zeros(0, int)
        self._modelled_passes = self.obs.passes
        self.in_use: InUse
        self.estimate: Estimate
        self.sums: screening.ResidualSums

    def start(self) -> None:
        screening.cut_at_jumps(self.obs, self.obs.misclosure_m[:, PHASE])
        self._accept(misfits.drop_sparse(self.context, self.linear))
        self._solve("first solution")

    def finish(self) -> None:
        """Iterate to the final solution of all data. Once the passes are settled, one factor serves to the end."""
        for number in range(1, _MOST_FLOAT_ROUNDS + 1):
            if self._screen_floats() or number == _MOST_FLOAT_ROUNDS:
                break
            self._update_factor()
            self._solve("float solution")
        fixer = None
        if self.context.network.fixing.enabled:
            fixer = Fixer(self.context, self.linear, self.parameters.ambiguities(self.obs))
            self._late_columns = fixer.columns
        self._factor = None
        self._solve("float solution", rough_factor=False, tolerance=_FOR_FIXING)
        if fixer:
            self._fix(fixer)
            self.fixed = FixedAmbiguities(fixer.eligible, fixer.wide_lanes, fixer.fixes, fixer.constraint())
        self._mark_outliers()
        self._solve("final solution", tolerance=EXACT)

    def settled(self) -> Settled:
        assert self._start is not None
        screened, weights = Screened.of(self.obs, self._modelled_passes), self._station_sigma_m
        return Settled(screened, weights, self._satellite_factor, self.datum.tie, self.fixed, self._start)

    def resume(self, settled: Settled) -> None:
        """Take up the decisions of an adjustment of the same linearisation."""
        settled.screened.repeat(self.obs)
        self._accept(Findings())
        self._station_sigma_m, self._satellite_factor = settled.station_sigma_m, settled.satellite_factor
        self.datum.tie, self.fixed, self._start = settled.frame_tie, settled.fixed, settled.parameters
        if self.fixed:
            self._ties = tie_passes(self.fixed.differences, self.parameters.count(self.obs))
            self._late_columns = np.unique(self.fixed.differences.columns)

    def solve_with(self, priors: Sequence[Prior]) -> None:
        """Solve once, with what other data tell of some parameters."""
        self.priors = priors
        touched = np.concatenate([self._late_columns, *(prior.columns for prior in priors)])
        self._late_columns = np.setdiff1d(touched, self.datum.kept)
        self._solve("solution of the arc", rough_factor=False, tolerance=EXACT)

    def problem(self) -> tuple[Design, Floats, Constraints]:
        """Return the design, the weights and the constraints as they are now. The ties' biases come last."""
        obs, settings = self.obs, self.context.network.weights
        design, constraints = self.parameters.problem(obs)
        design = design._replace(parameters=design.parameters + self._ties.biases)
        typical_m = np.median(self._station_sigma_m, 0)
        relative = self._pass_sigma_m() / typical_m if settings.by_station else np.ones((obs.passes, 2))
        sigma_m = relative * typical_m[PHASE] / np.sqrt([1, settings.code])
        growth = self._growth if settings.by_elevation else np.full_like(self._growth, self._growth.mean())
        return design, screening.weights(obs, growth, sigma_m), [*constraints, *self._late_constraints()]

    def _late_constraints(self) -> Constraints:
        return [self.datum.constraint(), *self._ties.constraints, *self.priors]

    def _accept(self, findings: Findings) -> None:
        self.findings += findings
        self.in_use = leave_out(self.context, self.linear, self.findings)

    def _solve(self, step: str, rough_factor: bool = True, tolerance: float = _ROUGH) -> None:
        """The factor at hand preconditions the solution, whatever has been dropped or weighed since."""
        self.context.progress(step)
        design, weight, constraints = self.problem()
        problem = ReducedProblem(design, weight)
        if hasattr(self, "estimate"):
            del self.estimate  # two factors would not fit in the memory that was promised
        factor = self._factor or self._new_factor(problem, constraints, rough_factor)
        self.estimate = solve_reduced(
            problem, self.obs.misclosure_m, constraints, factor, self._start, tolerance
        )
        self._start = self.estimate.parameters[: design.parameters - self._ties.biases]
        self.sums = screening.ResidualSums.by_pass(self.obs, self.estimate.fit.residual, self._growth)

    def _new_factor(self, problem: ReducedProblem, constraints: Constraints, rough: bool) -> Factor:
        """Factor the sampled epochs. Their own solution starts the first one of all data."""
        sample, rows = sample_epochs(problem, self.factoring.rough_stride if rough else self.factoring.stride)
        untied, size = copy(sample), self.parameters.count(self.obs)
        untied.design = sample.design._replace(parameters=size)  # the ties' biases come with the update
        prior = normal_terms(constraints[: -len(self._late_constraints())], size)[0]
        make = factor_by_receiver if self.factoring.by_station else factor_by_epoch
        self._factor = factor = make(untied, prior, self.datum.kept, self._late_columns)
        self._update_factor()
        if self._start is None:
            misclosure_m = self.obs.misclosure_m[rows]
            self._start = solve_reduced(
                sample, misclosure_m, constraints, factor, tolerance=_ROUGH
            ).parameters
        return factor

    def _update_factor(self) -> None:
        """Bring the present datum and fixes into the factor."""
        if self._factor:
            size = self.parameters.count(self.obs) + self._ties.biases
            self._factor.update(normal_terms(self._late_constraints(), size)[0])

    def _screen_floats(self) -> bool:
        """Screen the latest solution in every way, and return whether that changed little."""
        context, linear, obs = self.context, self.linear, self.obs
        while misfit := misfits.worst_misfit(linear, self.sums, self.estimate.fit.residual, self._growth):
            self._accept(misfit)
            self._solve("solution without a misfit")
        weighed_m, self._station_sigma_m = self._station_sigma_m, self._station_noise_m()
        changed = self._mark_outliers()
        self._station_sigma_m = weighed_m
        self._solve("solution without outliers")
        self._weigh()
        phase_m = self.estimate.fit.residual[:, PHASE]
        slips = screening.cut_at_jumps(obs, phase_m, self._satellite_clocks)
        small_slips = cut_at_steps(obs, phase_m, self._growth, self._pass_sigma_m()[:, PHASE])
        self._accept(misfits.drop_sparse(context, linear))
        if slips or small_slips:
            self._factor = None  # it lacks the new passes
        self.datum.update(self.estimate, self.in_use.stations)
        self._mark_outliers()
        return slips < _SETTLED_SHARE * obs.passes and changed < _SETTLED_SHARE * len(obs.valid)

    def _fix(self, fixer: Fixer) -> None:
        """Fix in rounds. Each one updates the factor, and judges the weights and outliers afresh."""
        changed = self.datum.update(self.estimate, self.in_use.stations)
        for number in range(1, _MOST_FIXING_ROUNDS + 1):
            errors_m = self.estimate.factor.late_error_samples(fixer.draws)
            least = max(_LEAST_GAIN, _LEAST_NEW / max(len(fixer.fixes.cycles), 1))
            gained = fixer.extend(self.estimate.parameters, errors_m, 0.0 if changed else least)
            if not gained and not changed:
                break
            self._ties = tie_passes(fixer.constraint(), self.parameters.count(self.obs))
            self._update_factor()
            self._weigh()
            self._mark_outliers()
            self._solve(f"fixing ambiguities, round {number}", tolerance=_FOR_FIXING)
            if number < _MOST_FIXING_ROUNDS:
                in_use = self.sums.valid[:, PHASE] > 0
                changed = fixer.release(self.estimate.parameters, self.sums.mean_m[:, PHASE], in_use)
                changed |= self.datum.update(self.estimate, self.in_use.stations)

    def _station_noise_m(self) -> Floats:
        """Return each station's phase and code noise at the zenith."""
        obs = self.obs
        noise_m = self.sums.grouped(obs.pass_station[: len(self.sums.valid)], obs.stations).sigma_m
        return np.asarray(np.fmax(noise_m, np.fmax(_BEST_STATION * nan_median(noise_m), _LEAST_SIGMA_M)))

    def _weigh(self) -> None:
        """Estimate the stations' noise, and by what factor each satellite's exceeds the first system's."""
        obs, first = self.obs, self.context.mode.systems[0]
        self._station_sigma_m = self._station_noise_m()
        noise_m = self.sums.grouped(obs.pass_satellite, obs.satellites).sigma_m
        typical_m = nan_median(noise_m[[name[0] == first for name in self.linear.states.satellites]])
        self._satellite_factor = np.fmax(noise_m / np.fmax(typical_m, _LEAST_SIGMA_M), 1.0)
        by_system = self.context.network.weights.phase_factor
        self._satellite_factor[:, PHASE] *= [
            by_system.get(name[0], 1) for name in self.linear.states.satellites
        ]

    def _pass_sigma_m(self) -> Floats:
        obs = self.obs
        return np.asarray(
            self._station_sigma_m[obs.pass_station] * self._satellite_factor[obs.pass_satellite]
        )

    def _mark_outliers(self) -> int:
        limit_m = self._pass_sigma_m() * self.context.network.weights.outlier_sigmas
        limit_m[len(self.sums.valid) :] = np.inf  # a pass just cut off has no ambiguity of its own yet
        return screening.mark_outliers(self.obs, self.estimate.fit.residual, self._growth, limit_m)
