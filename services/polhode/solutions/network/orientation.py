"""The Earth orientation product: the row for the arc's reference epoch, and one for a day later."""

from dataclasses import replace

from polhode.core.arrays import Floats
from polhode.earth.model import EarthModel
from polhode.formats.erp import Erp
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.positions import PublishedPositions
from polhode.solutions.parameters.earth_orientation import erp_row, linear_pole_change, stated_sigmas

PREDICTION_NOTE = "Prediction by polhode"


def corrected_earth(adjustment: Adjustment, correction: Floats) -> EarthModel:
    context, pole = adjustment.context, adjustment.linear.apriori.pole + linear_pole_change(correction)
    return context.tables.earth.with_linear_pole(context.mjd, *pole, reference_s=context.arc.reference_s)


def orientation_products(
    adjustment: Adjustment, published: PublishedPositions, satellites: int
) -> tuple[Erp, Erp]:
    """The prediction continues the rates that go with the orbits, and its errors grow with them."""
    arc, eop = adjustment.context.arc, published.eop
    counts = [int(published.in_use.sum()), int(published.in_datum.sum()), satellites]
    sigma, grown = stated_sigmas(published.sigma[eop], published.estimated[eop])
    today = erp_row(corrected_earth(adjustment, published.correction[eop]), arc, 0, sigma, counts)
    tomorrow = erp_row(corrected_earth(adjustment, published.orbit_eop_correction), arc, 1, grown, counts)
    return today, replace(tomorrow, comment=PREDICTION_NOTE)
