"""Prepares the SP3 files among the inputs for an arc that crosses midnight."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from polhode.core.arc import Arc
from polhode.core.arrays import Floats
from polhode.core.robust import nan_median
from polhode.core.time import seconds_since
from polhode.formats.sp3 import Sp3

_SEAM_S = 1860.0  # a little over the coarsest usual step: a file that stops so near a time reaches it


def joined_over_midnight(sp3s: Mapping[str, Sp3], arc: Arc) -> dict[str, Sp3]:
    """Join each file that ends within the arc to one that begins there, by choice of the same centre.

    Predictions are joined only to predictions. The order of the files stays.
    """
    waiting, joined = dict(sp3s), dict[str, Sp3]()

    def follows(early: Sp3, late: Sp3) -> bool:
        end_s, start_s = _times_s(arc, early)[-1], _times_s(arc, late)[0]
        alike = early.time_system == late.time_system and (early.orbit_type == "EXT") == (
            late.orbit_type == "EXT"
        )
        return bool(alike and 0 <= start_s - end_s < _SEAM_S and min(len(early.epochs), len(late.epochs)) > 2)

    while waiting:
        name = next(iter(waiting))
        sp3 = waiting.pop(name)
        others = [key for key, other in waiting.items() if follows(sp3, other) or follows(other, sp3)]
        if others:
            key = min(others, key=lambda key: waiting[key].agency != sp3.agency)
            pair = sorted([(name, sp3), (key, waiting.pop(key))], key=lambda entry: entry[1].epochs[0])
            name, sp3 = f"{pair[0][0]} and {pair[1][0]}", _joined(pair[0][1], pair[1][1], arc)
        joined[name] = sp3
    return joined


def freshest_first(sp3s: Mapping[str, Sp3], arc: Arc) -> dict[str, Sp3]:
    """Put the files that cover the arc before the others, and then those that predict least of it."""

    def rank(name: str) -> tuple[bool, float]:
        sp3, t_s = sp3s[name], _times_s(arc, sp3s[name])
        covers = t_s[0] < arc.start_s + _SEAM_S and t_s[-1] > arc.end_s - _SEAM_S
        predicted = np.zeros(len(t_s), bool) if sp3.predicted is None else sp3.predicted.all(1)
        return not covers, arc.end_s - t_s[predicted].min(initial=arc.end_s)

    return {name: sp3s[name] for name in sorted(sp3s, key=rank)}


def _times_s(arc: Arc, sp3: Sp3) -> Floats:
    return seconds_since(arc.mjd, sp3.epochs)


def _joined(early: Sp3, late: Sp3, arc: Arc) -> Sp3:
    """Each day's clocks have a time scale of their own, so the later ones are shifted to continue the earlier."""
    names = tuple(sorted({*early.satellites, *late.satellites}))
    count = int(np.searchsorted(early.epochs, late.epochs[0]))
    epochs = np.append(early.epochs[:count], late.epochs)
    position_m, clock_s = (
        np.full((len(epochs), len(names), 3), np.nan),
        np.full((len(epochs), len(names)), np.nan),
    )
    predicted = np.zeros(clock_s.shape, bool)
    for sp3, rows, own in ((early, slice(count), slice(count)), (late, slice(count, None), slice(None))):
        columns = [names.index(name) for name in sp3.satellites]
        position_m[rows, columns], clock_s[rows, columns] = sp3.position_m[own], sp3.clock_s[own]
        predicted[rows] = False if sp3.predicted is None else sp3.predicted[own].all(1, keepdims=True)
    before_s, seam_s = np.diff(seconds_since(arc.mjd, epochs[count - 2 : count + 1]))
    before, seam = np.diff(clock_s[count - 2 : count + 1], axis=0)
    clock_s[count:] -= np.nan_to_num(nan_median(seam - before * seam_s / before_s))
    return replace(
        Sp3(epochs, early.time_system, names, position_m, clock_s, late.frame, late.agency, late.orbit_type),
        predicted=predicted,
    )
