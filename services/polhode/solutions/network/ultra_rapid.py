"""A window's solution and its prediction as one orbit file and one ERP file, in the IGS's ultra-rapid form."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from polhode.core.arrays import Bools, Epochs, Floats
from polhode.core.time import iso_text, mjd_of_epoch, seconds_since
from polhode.formats.erp import Erp
from polhode.formats.sp3 import Sp3
from polhode.orbits.precise import interpolate_orbits


def ultra_rapid_orbits(solved: Sp3, predicted: Sp3) -> Sp3:
    """Both halves take the prediction's step. The window's end is the first predicted epoch.

    The header's accuracy is that of the whole file, as the format asks, and each record has its own.
    """
    assert solved.accuracy_m is not None and predicted.accuracy_m is not None
    assert predicted.predicted is not None and predicted.clock_predicted is not None
    end, step = predicted.epochs[0], predicted.epochs[1] - predicted.epochs[0]
    epochs = np.arange(solved.epochs[0], end, step)
    position_m, clock_s = _values_at(solved, epochs)
    sigma_m = np.where(np.isnan(position_m[..., 0]), np.nan, solved.accuracy_m)
    if solved.sigma_m is not None:
        sigma_m = np.fmax(sigma_m, solved.sigma_m[np.searchsorted(solved.epochs, epochs)])

    def then(first: Any, second: Any) -> Any:
        return None if second is None else np.concatenate([first, second[:-1]])

    return replace(
        solved,
        epochs=then(epochs, predicted.epochs),
        position_m=then(position_m, predicted.position_m),
        clock_s=then(clock_s, predicted.clock_s),
        orbit_type=predicted.orbit_type,
        accuracy_m=np.hypot(solved.accuracy_m, np.fmax(predicted.accuracy_m, solved.accuracy_m)) / np.sqrt(2),
        sigma_m=then(sigma_m, predicted.sigma_m),
        manoeuvre=_flags_at(solved.epochs, solved.manoeuvre, np.append(epochs, predicted.epochs[:-1])),
        predicted=then(_flags_at(solved.epochs, solved.predicted, epochs), predicted.predicted),
        clock_predicted=then(np.zeros(clock_s.shape, bool), predicted.clock_predicted),
        comments=(*solved.comments, f"Observed before {iso_text(end)}, and predicted from then on"),
    )


def _values_at(solved: Sp3, epochs: Epochs) -> tuple[Floats, Floats]:
    """Interpolate only where the solution's sampling does not divide the product's."""
    rows = np.searchsorted(solved.epochs, epochs)
    position_m, clock_s = solved.position_m[rows], solved.clock_s[rows]
    if (between := solved.epochs[rows] != epochs).any():
        mjd = mjd_of_epoch(epochs[0])
        t_s, own_s = seconds_since(mjd, epochs[between]), seconds_since(mjd, solved.epochs)
        position_m[between] = interpolate_orbits([solved], mjd, t_s, solved.satellites)[0]
        clock_s[between] = np.transpose([np.interp(t_s, own_s, column) for column in solved.clock_s.T])
    return position_m, clock_s


def _flags_at(own_epochs: Epochs, flags: Bools | None, epochs: Epochs) -> Bools | None:
    """A flag between two epochs goes to the later one."""
    if flags is None:
        return None
    found, places = np.zeros((len(epochs) + 1, flags.shape[1]), bool), np.searchsorted(epochs, own_epochs)
    np.logical_or.at(found, places, flags)
    return found[:-1]


def ultra_rapid_eop(solved: Erp, predicted: Erp) -> Erp:
    """Return a row for the middle of each half."""
    columns: dict[str, Any] = {
        field.name: np.concatenate([own, getattr(predicted, field.name)])
        for field in fields(Erp)
        if isinstance(own := getattr(solved, field.name), np.ndarray)
    }
    return replace(
        solved, **columns, comment="Row 1 is observed, with the a priori UT1-UTC; row 2 is predicted"
    )
