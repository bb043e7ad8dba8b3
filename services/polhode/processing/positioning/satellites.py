"""A product's satellites over a span, with every gap, exclusion and fallback put into words."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polhode.analysis.anomalies.findings import AnomalyKind as Anomaly
from polhode.analysis.anomalies.screen import find_anomalies
from polhode.configuration.config import Config
from polhode.core.arrays import Bools, Epochs, Floats
from polhode.core.errors import PolhodeError
from polhode.core.systems import system_of
from polhode.core.time import epochs_at, iso_text
from polhode.core.timescales import to_gps
from polhode.earth.stations import frame_label, frame_year
from polhode.formats.clock import Clocks
from polhode.formats.orbex import Orbex
from polhode.formats.sp3 import Sp3
from polhode.inputs.products import PreciseProduct
from polhode.processing.positioning.requests import barred_by_request, left_out_warnings
from polhode.signals.precise_states import PreciseStates, precise_states
from polhode.solutions.positioning.sky import runs
from polhode.solutions.positioning.station import Models

_ORBIT_FAULTS = (Anomaly.jump, Anomaly.outlier, Anomaly.manoeuvre)
_FAULT_REACH = np.timedelta64(1, "D")  # a fault at midnight may belong to either day's orbit
_MOST_SPANS_NAMED = 3


def product_states(
    product: PreciseProduct,
    satellites: Sequence[str],
    mjd: int,
    t_s: Floats,
    models: Models,
    config: Config,
    warnings: list[str],
    attitudes: Sequence[Orbex] = (),
) -> tuple[PreciseStates, str]:
    """Return the satellites, and the frame that their orbits name."""
    epochs = epochs_at(mjd, t_s)
    orbits, clock_files = product.read(epochs[0], epochs[-1], warnings)
    clocks: list[Clocks | Sp3] = [*clock_files]
    clocks += [
        sp3 for sp3 in orbits if _overlaps(sp3, epochs) and not any(_same_day(sp3, c) for c in clock_files)
    ]
    precise = precise_states(
        orbits, clocks, satellites, mjd, t_s, models.earth, models.antennas, models.model, attitudes
    )
    covered = np.asarray(precise.states.usable.any(1))
    if not covered.any():
        reasons = "; ".join(
            dict.fromkeys(
                [*precise.excluded.values(), *(w for w in warnings if "left out" in w or "absent" in w)]
            )
        )
        raise PolhodeError(
            f"{product.name} has no usable satellite from {spans_text(epochs, ~covered)}: {reasons}"
        )
    if not covered.all():
        warnings.append(
            f"{product.name} does not cover {spans_text(epochs, ~covered)}: those epochs are left out"
        )
    from_sp3 = precise.source >= len(clock_files)
    if from_sp3.any():
        warnings.append(
            f"there is no clock file for {spans_text(epochs, from_sp3)}: the SP3 clocks are used, with lower "
            "weight between their epochs, and the position is less accurate"
        )
    # Worth a word where interpolation adds more than phase noise to a good part of the data.
    elif np.nanmean(precise.clock_sigma_m > 0.005) > 0.25:
        warnings.append(
            "the clock file is sparser than the observations: those between its epochs get lower weight"
        )
    in_span = [sp3 for sp3 in orbits if _overlaps(sp3, epochs)]
    warnings += _doubts(product, in_span, models.antennas.name)
    if any(_is_predicted(sp3, epochs) for sp3 in in_span):
        warnings.append(f"{product.name} is a prediction in part of the span: expect decimetres")
        precise = replace(precise, predicted=True)
    return _without_faults(precise, product, orbits, epochs, config, warnings), orbits[0].frame


def spans_text(epochs: Epochs, flags: Bools) -> str:
    spans = [f"{iso_text(epochs[first])} to {iso_text(epochs[last])}" for first, last in runs(flags)]
    more = len(spans) - _MOST_SPANS_NAMED
    return ", ".join(spans[:_MOST_SPANS_NAMED]) + (f" and {more} more spans" if more > 0 else "")


def _overlaps(sp3: Sp3, epochs: Epochs) -> bool:
    first, last = to_gps(sp3.epochs[[0, -1]], sp3.time_system)
    return bool(first <= epochs[-1] and last >= epochs[0])


def _same_day(sp3: Sp3, clocks: Clocks) -> bool:
    """Whether a clock file replaces an SP3 file's clocks. If it is cut short, the day's rest is a gap."""
    return bool(len(clocks.epochs) and abs(clocks.epochs[0] - sp3.epochs[0]) < np.timedelta64(12, "h"))


def _doubts(product: PreciseProduct, orbits: Sequence[Sp3], antex_name: str) -> list[str]:
    doubts = []
    frames = {year: sp3.frame for sp3 in orbits if (year := frame_year(frame_label(sp3.frame)))}
    antex_year = frame_year(frame_label(antex_name))
    if antex_year and set(frames) - {antex_year}:
        doubts.append(
            f"{product.name} names the frame {', '.join(frames.values())}, the antennas {antex_name}: "
            "if they do not belong together, the position is off by centimetres"
        )
    return doubts


def _is_predicted(sp3: Sp3, epochs: Epochs) -> bool:
    rows = (sp3.epochs >= epochs[0]) & (sp3.epochs <= epochs[-1])
    if sp3.predicted is None or not sp3.predicted.any():
        return sp3.orbit_type == "EXT"
    return bool(sp3.predicted[rows].all(1).any())


def _without_faults(
    precise: PreciseStates,
    product: PreciseProduct,
    orbits: Sequence[Sp3],
    epochs: Epochs,
    config: Config,
    warnings: list[str],
) -> PreciseStates:
    satellites = precise.states.satellites
    known = {name for sp3 in orbits for name in sp3.satellites}
    barred, reasons = barred_by_request(config, satellites, known, epochs, product.centre, warnings)
    for column, name in enumerate(satellites):
        if int(name[1:]) in system_of(name).geostationary_numbers:
            barred[:, column], reasons[name] = True, "geostationary, so its orbit is poorly known"
    if config.positioning.exclude_anomalies:
        for finding in find_anomalies(orbits, config.anomalies).findings:
            in_span = epochs[0] < finding.gps_epoch <= epochs[-1]
            if finding.kind not in _ORBIT_FAULTS or finding.satellite not in satellites or not in_span:
                continue
            if finding.is_flagged_manoeuvre:
                warnings.append(
                    f"{finding.satellite} manoeuvres at {iso_text(finding.gps_epoch)}, as {product.name} flags: "
                    "it is left out between the records on either side"
                )
            else:
                barred[:, satellites.index(finding.satellite)] |= (
                    np.abs(epochs - finding.gps_epoch) <= _FAULT_REACH
                )
                reasons[finding.satellite] = (
                    f"{finding.kind} of {finding.size_m:.2f} m at {iso_text(finding.gps_epoch)}"
                )
    excluded = dict(sorted((reasons | precise.excluded).items()))
    warnings += left_out_warnings(excluded)
    return replace(
        precise, states=replace(precise.states, usable=precise.states.usable & ~barred), excluded=excluded
    )
