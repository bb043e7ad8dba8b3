"""The gates that only a window has, and how it is compared with the window before it."""

from collections.abc import Mapping
from datetime import datetime
from statistics import median

import numpy as np

from polhode.catalogue.editions import Edition
from polhode.configuration.service import ServiceSettings
from polhode.core.robust import nan_rms
from polhode.formats.sp3 import Sp3
from polhode.service.gates import Gate, judge_in_mode


def overlap_m(window: Edition, ours: Sp3, previous: Sp3) -> dict[str, float]:
    """Return each satellite's RMS distance over the hours that both windows observed."""
    observed_until = previous.epochs[0] + np.timedelta64(window.end - window.start)
    return _distances_m(ours, previous, ours.epochs[0], observed_until)


def prediction_jumps_m(window: Edition, ours: Sp3, previous: Sp3) -> dict[str, float]:
    """Return each satellite's RMS distance between the two predictions, up to the next window's end."""
    return _distances_m(ours, previous, _epoch(window.end), _epoch(window.end + window.step))


def window_gates(
    settings: ServiceSettings, mode: str, last_hour_share: float, jumps_m: Mapping[str, float]
) -> dict[str, Gate]:
    """`jumps_m` are those of the predictions, and are empty without a window before."""
    main_m = [jump_m for name, jump_m in jumps_m.items() if name[0] in settings.main_systems]
    measures = {
        "minimum_last_hour_share": ("the share of stations with the last hour", last_hour_share),
        "prediction_jump_m": (
            "the median prediction's distance from that of the window before",
            median(main_m) if main_m else None,
        ),
    }
    return {key: judge_in_mode(settings, mode, key, *measure) for key, measure in measures.items()}


def _epoch(time: datetime) -> np.datetime64:
    return np.datetime64(time.replace(tzinfo=None), "ns")


def _distances_m(ours: Sp3, other: Sp3, start: np.datetime64, end: np.datetime64) -> dict[str, float]:
    epochs, our_rows, other_rows = np.intersect1d(ours.epochs, other.epochs, return_indices=True)
    names, our_columns, other_columns = np.intersect1d(ours.satellites, other.satellites, return_indices=True)
    within = (start <= epochs) & (epochs < end)
    if not within.any():
        return {}
    apart_m = (
        ours.position_m[np.ix_(our_rows[within], our_columns)]
        - other.position_m[np.ix_(other_rows[within], other_columns)]
    )
    rms_m = nan_rms(np.linalg.norm(apart_m, axis=-1), 0)
    return {name: m for name, m in zip(names.tolist(), rms_m.tolist(), strict=True) if np.isfinite(m)}
