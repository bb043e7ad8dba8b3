"""Turns a finished adjustment into the day's products, and predicts the next day."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polhode.core.arrays import Floats, Ints
from polhode.core.findings import Findings
from polhode.core.time import epochs_at
from polhode.formats.bias import BiasFile
from polhode.formats.clock import Clocks
from polhode.formats.erp import Erp
from polhode.formats.orbex import Orbex
from polhode.formats.sinex_records import Sinex
from polhode.formats.sp3 import Sp3
from polhode.formats.tro import Troposphere
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.attitude_product import attitude_product
from polhode.solutions.network.bias_product import bias_product
from polhode.solutions.network.clocks import clock_product, observed_clocks
from polhode.solutions.network.context import Context
from polhode.solutions.network.contributions import Contributions, network_result
from polhode.solutions.network.descriptions import Description
from polhode.solutions.network.errors import Errors, measure_errors
from polhode.solutions.network.orientation import PREDICTION_NOTE, orientation_products
from polhode.solutions.network.parts import Parts
from polhode.solutions.network.positions import PublishedPositions, outside_datum, publish
from polhode.solutions.network.prediction import predict
from polhode.solutions.network.sinex import normal_equation_file
from polhode.solutions.network.soundness import covered, require_satellites, undetermined_orbits

__all__ = ["PREDICTION_NOTE", "Products", "Publication", "make_products"]

_SAMPLING_S = 300.0


@dataclass(frozen=True)
class Products:
    """The work files of earlier releases have no `biases` and no `attitude`."""

    orbits: Sp3
    clocks: Clocks
    eop: Erp
    troposphere: Troposphere
    predicted_orbits: Sp3
    predicted_eop: Erp
    sinex: Sinex | None
    biases: BiasFile | None = None
    attitude: Orbex | None = None


@dataclass(frozen=True)
class Publication:
    """`estimates` holds the figures of the quantities that have no product of their own, by their setting.

    It also has the account of the `manoeuvres` and the `phase_biases`.
    The findings are stations that disagree with the frame, orbits,
    clocks and biases left out, and the quantities' own.
    """

    products: Products
    positions: PublishedPositions
    estimates: dict[str, Any]
    findings: Findings


def make_products(adjustment: Adjustment) -> Publication:
    context, linear = adjustment.context, adjustment.linear
    context.progress("making the products")
    errors = measure_errors(adjustment)
    published = publish(adjustment, errors.factor)
    position_m, parts = _orbits_m(adjustment, errors)
    sigma_m = parts.sigma_m
    weak = undetermined_orbits(context, linear.states.satellites, sigma_m)
    findings = outside_datum(adjustment, published) + weak
    solved = adjustment.in_use.satellites & ~np.isin(linear.states.satellites, list(weak.satellites_rejected))
    names = [linear.states.satellites[k] for k in np.flatnonzero(solved)]
    require_satellites(context, names, adjustment.findings + findings)

    observed = observed_clocks(adjustment)
    observed[:, len(linear.stations) :] &= ~parts.lost(context.t_s)
    clocks, phase, of_clocks = clock_product(adjustment, errors, published, observed, solved)
    orbits = _orbit_product(adjustment, position_m[:, solved], sigma_m[solved], clocks)
    orbits = replace(orbits, manoeuvre=parts.flags[:, solved], sigma_m=parts.record_sigma_m(solved))
    manoeuvres, of_parts = parts.account(solved)
    eop, predicted_eop = orientation_products(adjustment, published, len(names))
    result = network_result(adjustment, errors, published.listed, solved, observed, _sampled(context)[:-1])
    added = Contributions(adjustment, result)
    listed = [linear.stations[k] for k in np.flatnonzero(published.listed)]
    described = Description(context, listed, added.comments())
    sinex = normal_equation_file(adjustment, published, eop, errors.factor) if context.mode.sinex else None
    prediction = predict(adjustment, errors, published, solved, orbits)
    products = Products(
        orbits=described.orbits(orbits),
        clocks=described.clocks(clocks),
        eop=eop,
        troposphere=described.troposphere(added.troposphere(_empty_troposphere(context, clocks))),
        predicted_orbits=described.orbits(prediction.orbits),
        predicted_eop=predicted_eop,
        sinex=described.sinex(sinex, names) if sinex else None,
        biases=bias_product(context, linear, clocks.satellites, phase),
        attitude=attitude_product(context, linear.states, solved),
    )
    findings += of_parts + of_clocks + phase.findings + added.findings() + prediction.findings
    estimates = {"phase_biases": phase.summary, "prediction": prediction.summary, **added.estimates()}
    estimates["manoeuvres"] = manoeuvres
    return Publication(products, published, estimates, findings)


def _orbits_m(adjustment: Adjustment, errors: Errors) -> tuple[Floats, Parts]:
    """Return all satellites' positions at the products' epochs, NaN where a manoeuvre leaves none."""
    linear, epochs = adjustment.linear, _sampled(adjustment.context)
    values = np.column_stack([adjustment.estimate.parameters, errors.draws])
    shift_m = adjustment.parameters.orbit_shift_m(linear.partials, values, epochs)
    t_s, position_m = adjustment.context.t_s[epochs], linear.states.position_m[epochs] + shift_m[..., 0]
    parts = Parts(adjustment, t_s, errors.satellite_factor**2 * np.mean(shift_m[..., 1:] ** 2, axis=(2, 3)))
    position_m[parts.lost(t_s)] = np.nan
    return position_m, parts


def _orbit_product(adjustment: Adjustment, position_m: Floats, sigma_m: Floats, clocks: Clocks) -> Sp3:
    context, epochs = adjustment.context, _sampled(adjustment.context)
    return Sp3(
        epochs=epochs_at(context.mjd, context.t_s[epochs]),
        time_system="GPS",
        satellites=clocks.satellites,
        position_m=position_m,
        clock_s=np.vstack([clocks.satellite_s, np.full(len(sigma_m), np.nan)])[epochs - epochs[0]],
        frame=context.tables.frame_name,
        agency=context.network.centre,
        accuracy_m=sigma_m,
        predicted=np.outer(~covered(adjustment.obs)[epochs], np.ones(len(sigma_m), bool)),
        comments=("Accuracy codes are expected 1D errors",),
    )


def _sampled(context: Context) -> Ints:
    """Return the published epochs every five minutes, or at the nearest step below that which divides an hour."""
    t_s = context.t_s
    per_hour = round(3600 / (t_s[1] - t_s[0]))
    steps = [k for k in range(1, per_hour + 1) if per_hour % k == 0 and t_s[k] - t_s[0] <= _SAMPLING_S]
    return context.published_epochs[:: max(steps, default=1)]


def _empty_troposphere(context: Context, clocks: Clocks) -> Troposphere:
    epochs = epochs_at(context.mjd, context.t_s[_sampled(context)[:-1]])
    unknown = np.full((len(epochs), len(clocks.stations)), np.nan)
    return Troposphere(
        clocks.stations,
        epochs,
        unknown,
        unknown,
        unknown,
        station_position_m=clocks.station_position_m,
        station_domes=clocks.station_domes,
        agency=clocks.agency,
        frame=clocks.frame,
        description={
            "ELEVATION CUTOFF ANGLE": f"{context.preprocess.elevation_mask_deg:g}",
            "DATA SAMPLING INTERVAL": f"{context.preprocess.interval_s:g}",
            "TROPO MAPPING FUNCTION": "GMF",
        },
    )
