"""The day's SINEX file: positions, Earth orientation and geocentre, with their normal equations."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from polhode.analysis.normal_equations import GEOCENTRE_TYPES
from polhode.core.arrays import Floats
from polhode.core.time import epochs_at
from polhode.formats.erp import Erp
from polhode.formats.sinex_records import POSITION_TYPES, NormalEquations, Parameter, Sinex
from polhode.signals.observations import PHASE
from polhode.signals.screening import sample_stride
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.descriptions import sinex_blocks
from polhode.solutions.network.positions import PublishedPositions
from polhode.solutions.parameters.earth_orientation import EOP_TYPES, EOP_UNITS, eop_values

_UT_HELD_MS = 1e-4  # the last digit of an ERP file


def normal_equation_file(
    adjustment: Adjustment, published: PublishedPositions, eop: Erp, error_factor: float
) -> Sinex:
    """Return the unconstrained normals, the tie to the frame as a matrix of its own, and their solution.

    Datum stations have their frame position as a priori value, so that the tie has no right-hand side.
    """
    context, datum, stations = adjustment.context, adjustment.datum, adjustment.linear.stations
    others = len(published.correction) - datum.position_m.size
    shift = np.append(datum.frame_offset_m * published.in_datum[:, None], np.zeros(others))
    shown = np.append(np.repeat(published.listed, 3), np.ones(others, bool)) & published.estimated
    hidden, square = published.estimated & ~shown, np.ix_(shown, shown)
    matrix, vector = published.normals.matrix, published.normals.vector - published.normals.matrix @ shift
    gain = np.linalg.solve(matrix[np.ix_(hidden, hidden)], matrix[np.ix_(hidden, shown)]).T
    matrix, vector = (
        matrix[square] - gain @ matrix[np.ix_(hidden, shown)],
        vector[shown] - gain @ vector[hidden],
    )

    rows, change = _estimates(adjustment, published, eop), published.correction - shift
    ut = Parameter("UT", rows[0].epoch, "ms", float(eop.ut1_minus_utc_s[0]) * 1e3, _UT_HELD_MS, constraint=0)
    a_priori = (
        *(replace(rows[k], value=rows[k].value - change[k], sigma=0.0) for k in np.flatnonzero(shown)),
        ut,
    )
    statistics = _statistics(adjustment, error_factor)
    factor = statistics["VARIANCE FACTOR"]
    squares = statistics["SQUARE SUM OF RESIDUALS (VTPV)"] + factor * float(change[shown] @ vector)
    return replace(
        sinex_blocks(context, [stations[k] for k in np.flatnonzero(published.listed)]),
        estimates=(*(rows[k] for k in np.flatnonzero(shown)), ut),
        a_priori=a_priori,
        covariance=_with_ut(published.covariance[square], _UT_HELD_MS**2),
        constraints=factor * _with_ut(published.tie[square], _UT_HELD_MS**-2),
        normal_equations=NormalEquations(
            a_priori, factor * _with_ut(matrix, 0.0), factor * np.append(vector, 0.0)
        ),
        statistics=statistics | {"WEIGHTED SQUARE SUM OF O-C": squares},
        comments=(
            f"Datum: {context.mode.datum} on the stations with constraint code 1, in {context.tables.frame_name}.",
            "UT1-UTC is held: satellite orbits cannot tell it.",
            f"Errors are {error_factor:.2f} times the formal ones, and include those of the frame.",
        ),
    )


def _with_ut(matrix: Floats, diagonal: float) -> Floats:
    return np.asarray(block_diag((matrix + matrix.T) / 2, diagonal))


def _estimates(adjustment: Adjustment, published: PublishedPositions, eop: Erp) -> list[Parameter]:
    noon, sigma = (
        epochs_at(adjustment.context.mjd, [adjustment.context.arc.reference_s])[0],
        iter(published.sigma.tolist()),
    )
    positions_m = adjustment.datum.position_m + published.correction[: published.eop.start].reshape(-1, 3)
    rows = [
        Parameter(kind, noon, "m", value, next(sigma), station.name, "A", constraint=1 if held else 2)
        for station, position_m, held in zip(
            adjustment.linear.stations, positions_m.tolist(), published.in_datum, strict=True
        )
        for kind, value in zip(POSITION_TYPES, position_m, strict=True)
    ]
    rows += [
        Parameter(kind, noon, unit, value, next(sigma))
        for kind, unit, value in zip(EOP_TYPES, EOP_UNITS, eop_values(eop), strict=True)
    ]
    geocentre_m = published.correction[published.geocentre].tolist()
    return rows + [
        Parameter(kind, noon, "m", value, next(sigma))
        for kind, value in zip(GEOCENTRE_TYPES, geocentre_m, strict=False)
    ]


def _statistics(adjustment: Adjustment, error_factor: float) -> dict[str, float]:
    """Count as the errors do: as many observations as there would be, were they independent."""
    obs, fit, (design, weight, _) = adjustment.obs, adjustment.estimate.fit, adjustment.problem()
    share = 1 / sample_stride(obs) / error_factor**2
    clocks = np.count_nonzero(fit.receiver_clock) + np.count_nonzero(fit.transmitter_clock)
    unknowns = design.parameters + round(clocks * share)
    freedom = max(round((np.count_nonzero(obs.used) - clocks - design.parameters) * share), 1)
    unit = float(np.einsum("ic,ic,ic->", weight, fit.residual, fit.residual)) / error_factor**2 / freedom
    return {
        "NUMBER OF OBSERVATIONS": unknowns + freedom,
        "NUMBER OF UNKNOWNS": unknowns,
        "NUMBER OF DEGREES OF FREEDOM": freedom,
        "SAMPLING INTERVAL (SECONDS)": obs.interval_s * sample_stride(obs),
        "PHASE MEASUREMENTS SIGMA": float(adjustment.sums.grouped(0 * obs.pass_station, 1).sigma_m[0, PHASE]),
        "SQUARE SUM OF RESIDUALS (VTPV)": unit * freedom,
        "VARIANCE FACTOR": unit,
    }
