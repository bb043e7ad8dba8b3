"""The next day's orbits and clocks, carried on from the arc's solution and any earlier orbits that fit it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polhode.core.arc import Arc
from polhode.core.arrays import Bools, Floats
from polhode.core.constants import DAY_S
from polhode.core.findings import Findings, warned
from polhode.core.time import epochs_at, seconds_since
from polhode.earth.model import EarthModel
from polhode.formats.sp3 import Sp3
from polhode.orbits.dynamics import STATE, OrbitModel, parameter_names
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.clock_trends import clock_trends_s
from polhode.solutions.network.context import Context
from polhode.solutions.network.end_states import TERMS, EndStates, carried_on, narrowed, transition, updated
from polhode.solutions.network.errors import Errors
from polhode.solutions.network.longer_arc import (
    STEP_S,
    EarlierOrbits,
    LongerArc,
    earlier_orbits,
    lengthened,
    manoeuvring,
)
from polhode.solutions.network.orientation import corrected_earth
from polhode.solutions.network.positions import PublishedPositions

_SAMPLING_S = 900.0
_HOUR_S = 3600.0
# Draws of the formal error for each parameter of an orbit, where its covariance has to weigh other observations.
_DRAWS_A_PARAMETER = 10
_PULSE_HELD = 0.01  # of its sigma: half a day after a pulse tells the orbit's period too poorly


@dataclass(frozen=True)
class Prediction:
    orbits: Sp3
    summary: dict[str, Any]
    findings: Findings


def predict(
    adjustment: Adjustment, errors: Errors, published: PublishedPositions, solved: Bools, orbits: Sp3
) -> Prediction:
    """Carry the orbits and clocks through the next day."""
    context, span = adjustment.context, adjustment.context.arc.published
    earth = corrected_earth(adjustment, published.orbit_eop_correction)
    earlier = earlier_orbits(
        context.earlier_orbits, span, orbits, context.network.prediction_earlier_h * _HOUR_S
    )
    draws = errors.draws
    if earlier.offered.any() or context.forces.pulse_times_s:
        draws = adjustment.estimate.factor.error_samples(
            _DRAWS_A_PARAMETER * adjustment.parameters.orbit.shape[1]
        )
    states = _end_states(adjustment, solved, draws, errors.satellite_factor[solved])
    longer = _with_earlier_orbits(context, earth, states, orbits, earlier)
    ahead = Arc(span.mjd, span.end_s, span.end_s + DAY_S, _SAMPLING_S)
    model = _model(context, earth, ahead, orbits.satellites)
    position_m, sigma_m = carried_on(model, longer.states, ahead.t_s)
    lost = np.isnan(orbits.position_m[-1, :, 0])  # the part after a manoeuvre was too short to determine
    position_m[:, lost], sigma_m[:, lost] = np.nan, np.nan
    clock_s = np.where(lost, np.nan, clock_trends_s(orbits, span.mjd, ahead.t_s))
    product = Sp3(
        epochs=epochs_at(span.mjd, ahead.t_s),
        time_system="GPS",
        satellites=orbits.satellites,
        position_m=position_m,
        clock_s=clock_s,
        frame=orbits.frame,
        agency=orbits.agency,
        orbit_type="EXT",
        accuracy_m=np.sqrt(np.mean(sigma_m**2, 0)),
        predicted=np.ones(clock_s.shape, bool),
        clock_predicted=np.isfinite(clock_s),
        comments=("Predicted from the previous day's solution",),
        sigma_m=sigma_m,
    )
    return Prediction(product, _summary(orbits, sigma_m, earlier, longer), _fallbacks(orbits, longer))


def _model(context: Context, earth: EarthModel, arc: Arc, satellites: tuple[str, ...]) -> OrbitModel:
    forces = context.forces.model_copy(update={"pulse_times_s": ()})
    return OrbitModel(earth, arc, [context.tables.vehicle(name) for name in satellites], forces)


def _end_states(adjustment: Adjustment, solved: Bools, draws: Floats, error_factor: Floats) -> EndStates:
    """The data err by `error_factor` more than their weights say, so the forces' priors get that weight back."""
    context, linear, columns = adjustment.context, adjustment.linear, adjustment.parameters.orbit[solved]
    estimated, a_priori = linear.orbits.estimated[solved], linear.apriori.parameters[solved]
    change = adjustment.estimate.parameters[columns] * estimated
    root = narrowed(draws[columns] * (estimated * error_factor[:, None])[..., None] / np.sqrt(draws.shape[1]))
    weight, pulses_end = np.zeros(columns.shape), len(parameter_names(context.forces, context.arc))
    weight[:, :TERMS] = np.sqrt(np.maximum(1 - error_factor[:, None] ** -2, 0))
    weight[:, TERMS:pulses_end] = 1 / _PULSE_HELD
    weight /= linear.orbits.prior_sigma[solved]
    more, root = updated(root, weight[..., None] * np.eye(columns.shape[1]), -weight * (a_priori + change))
    matrix = transition(linear.end_partials[solved])
    start = np.column_stack([linear.end_state[solved], a_priori[:, STATE.stop : TERMS]])
    return EndStates(start + (matrix @ (change + more)[..., None])[..., 0], narrowed(matrix @ root))


def _with_earlier_orbits(
    context: Context, earth: EarthModel, states: EndStates, orbits: Sp3, earlier: EarlierOrbits
) -> LongerArc:
    chosen, span = earlier.offered, context.arc.published
    values, root = states.values.copy(), states.root.copy()
    earlier_s, misfit_m = np.zeros(len(chosen)), np.full(len(chosen), np.nan)
    if chosen.any():
        assert orbits.accuracy_m is not None
        names = tuple(np.array(orbits.satellites)[chosen].tolist())
        model = _model(context, earth, replace(span, start_s=earlier.t_s[0]), names)
        own = EndStates(values[chosen], root[chosen])
        rows = np.unique(
            np.linspace(0, len(orbits.epochs) - 1, round(span.length_s / STEP_S) + 1).astype(int)
        )
        own_s = seconds_since(span.mjd, orbits.epochs[rows])
        found = lengthened(
            model,
            own,
            own_s,
            orbits.position_m[rows][:, chosen],
            orbits.accuracy_m[chosen],
            earlier.of(chosen),
        )
        values[chosen], root[chosen] = found.states.values, found.states.root
        earlier_s[chosen], misfit_m[chosen] = found.earlier_s, found.misfit_m
    return LongerArc(EndStates(values, root), earlier_s, misfit_m)


def _summary(orbits: Sp3, sigma_m: Floats, earlier: EarlierOrbits, longer: LongerArc) -> dict[str, Any]:
    """A satellite that has no prediction is absent."""
    satellites, split = {}, manoeuvring(orbits)
    for k in np.flatnonzero(np.isfinite(sigma_m[0])):
        basis = "earlier orbits" if longer.earlier_s[k] else "after manoeuvre" if split[k] else "arc"
        satellites[orbits.satellites[k]] = {
            "from": basis,
            "earlier_h": float(longer.earlier_s[k] / _HOUR_S),
            **{
                f"sigma_{hours}h_m": round(float(np.sqrt(np.mean(own_m**2))), 4)
                for hours in (6, 24)
                for own_m in [sigma_m[: int(hours * _HOUR_S / _SAMPLING_S), k]]
            },
        }
    return {"earlier_orbits": list(earlier.files), "satellites": satellites}


def _fallbacks(orbits: Sp3, longer: LongerArc) -> Findings:
    findings = Findings()
    for k in np.flatnonzero(np.isfinite(longer.misfit_m)):
        hours = longer.earlier_s[k] / _HOUR_S
        findings += warned(
            f"its earlier orbit and this one fit no single orbit ({longer.misfit_m[k]:.2f} m RMS): the prediction uses "
            + (f"only the last {hours:g} h of the earlier one" if hours else "this one alone"),
            about=orbits.satellites[k],
        )
    return findings
