"""Chooses among the inputs' SP3 files: for an arc that crosses midnight, and for the prediction."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from polhode.core.arc import Arc
from polhode.core.arrays import Floats
from polhode.core.constants import DAY_S
from polhode.core.errors import PolhodeError
from polhode.core.robust import nan_median
from polhode.core.time import seconds_since
from polhode.formats.provenance import SIGNATURE
from polhode.formats.rows import field
from polhode.formats.source import calendar_epoch, read_head
from polhode.formats.sp3 import Sp3, read_sp3
from polhode.solutions.settings import NetworkSettings

_SEAM_S = 1860.0  # a little over the coarsest usual step: a file that stops so near a time reaches it
_HEADER_BYTES = 8192


def own_earlier_orbits(
    paths: Sequence[Path], arc: Arc, settings: NetworkSettings, frame: str, warnings: list[str]
) -> dict[str, Sp3]:
    """Return our centre's solved orbits that reach into the hours before the arc, without their predicted parts.

    Days come before windows, then those that cover more of these hours, then the more accurate.
    """
    last_s = arc.published.start_s
    first_s, found = last_s - 3600 * settings.prediction_earlier_h, []
    for path in paths:
        try:
            if not _is_own(path, settings.centre, arc.mjd, first_s - DAY_S, last_s):
                continue
            sp3 = read_sp3(path)
        except (PolhodeError, ValueError):  # the orbit fit reports a damaged file
            continue
        assert sp3.predicted is not None and sp3.accuracy_m is not None
        t_s = _times_s(arc, sp3)[~sp3.predicted.all(1)]
        if not (covered_s := float(np.ptp(np.clip(t_s, first_s, last_s))) if len(t_s) else 0.0):
            continue
        if sp3.frame != field(frame, 5).strip():
            warnings.append(
                f"{path.name} is in the frame {sp3.frame}, not {frame}: the prediction does without it"
            )
            continue
        rank = (
            sp3.orbit_type == "EXT",
            -covered_s,
            float(np.nan_to_num(sp3.accuracy_m, nan=1).mean()),
            path.name,
        )
        found.append((rank, without_predictions(sp3)))
    return {rank[-1]: sp3 for rank, sp3 in sorted(found, key=lambda entry: entry[0])}


def without_predictions(sp3: Sp3) -> Sp3:
    assert sp3.predicted is not None
    return replace(sp3, position_m=np.where(sp3.predicted[..., None], np.nan, sp3.position_m))


def _is_own(path: Path, centre: str, mjd: int, earliest_s: float, latest_s: float) -> bool:
    """Whether we solved it, and it starts between two times. A folder may hold years, so only the header is read."""
    head = read_head(path, _HEADER_BYTES).decode("latin-1")
    if SIGNATURE not in head or head[52:55] not in ("FIT", "EXT") or head[56:60].strip() != centre:
        return False
    return earliest_s < float(seconds_since(mjd, calendar_epoch(head[3:31]))) < latest_s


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
