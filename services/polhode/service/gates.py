"""Quality gates: the checks that a solution passes before it is published."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from polhode.archive.selection import largest_gap_deg
from polhode.catalogue.tables import Json
from polhode.configuration.gates import SystemGateSettings
from polhode.configuration.service import ServiceSettings
from polhode.core.robust import nan_median, nan_rms
from polhode.core.systems import System, systems_of
from polhode.formats.sp3 import Sp3

_FACTORS = {"phase_rms_m": "phase_factor", "orbit_sigma_m": "orbit_factor", "orbit_jump_m": "orbit_factor"}
_Measure = tuple[str, float | None]  # what is measured, and its value: NaN if unknown, None if there is none


@dataclass(frozen=True)
class Gate:
    """A gate that fails holds the solution, or without `holds` raises an alert."""

    value: float | None
    limit: float
    passed: bool
    text: str
    holds: bool = True


def check_gates(
    summary: Json, jumps_m: Mapping[str, float], settings: ServiceSettings, mode: str
) -> dict[str, Gate]:
    """Judge a solution's summary. A figure that it lacks fails its gate.

    The satellites' jumps alone may be lacking, where the day before has no product of their system.
    """
    systems = systems_of([*summary.get("systems", ()), *summary["satellites_used"]])
    has_more = any(system.letter not in settings.main_systems for system in systems)
    measures = _of_network(summary) | _of_satellites(summary, jumps_m, settings.main_systems)
    if not has_more:
        measures["phase_rms_m"] = "the phase residual RMS", _numbers([summary["phase_rms_m"]])[0]
    gates = {key: _judge(key, *measure, *_limit(settings, mode, key)) for key, measure in measures.items()}
    for system in systems if has_more else ():
        gates |= _system_gates(system, _of_satellites(summary, jumps_m, system.letter), settings, mode)
    return gates | _bias_gate(summary, settings)


def doubts_of(summary: Json, settings: ServiceSettings, mode: str) -> str:
    """Say why a solution would be held, by the gates that need no product of the day before."""
    gates = check_gates(summary, {}, settings, mode).values()
    return "; ".join(gate.text for gate in gates if gate.holds and not gate.passed)


def _bias_gate(summary: Json, settings: ServiceSettings) -> dict[str, Gate]:
    """A solution that fixes ambiguities should have phase biases. Its float users need none, so it is not held."""
    if "phase_biases" not in summary or not summary["ambiguities"]["fixable"]:
        return {}
    key, count = "minimum_phase_biases", len(summary["phase_biases"]["satellites"])
    what = "the number of satellites with phase biases"
    return {
        key: replace(_judge(key, what, count, settings.minimum_phase_biases, f"service.{key}"), holds=False)
    }


def _of_network(summary: Json) -> dict[str, _Measure]:
    eop, used = summary["eop"], summary["stations_used"]
    positions_m = [summary["stations"][station]["position_m"] for station in used]
    pole_sigmas = _numbers([eop.get("xp_sigma_mas"), eop.get("yp_sigma_mas")])
    pole, a_priori = (_numbers(eop.get(f"{p}{axis}p_mas") for axis in "xy") for p in ("", "a_priori_"))
    return {
        "minimum_stations": ("the number of stations", len(used)),
        "largest_gap_deg": ("the largest gap in the network", largest_gap_deg(positions_m)),
        "pole_sigma_mas": ("the pole's sigma", float(np.max(pole_sigmas))),
        "pole_offset_mas": ("the pole's offset from its prediction", math.dist(pole, a_priori)),
    }


def _of_satellites(summary: Json, jumps_m: Mapping[str, float], letters: str) -> dict[str, _Measure]:
    rows = [summary["satellites"][name] for name in summary["satellites_used"] if name[0] in letters]
    sigmas_m, residuals_m, counts = (
        np.array(_numbers(row.get(key) for row in rows)) for key in ("sigma_m", "phase_rms_m", "observations")
    )
    own_m = [jump_m for name, jump_m in jumps_m.items() if name[0] in letters]
    sigma_m = nan_median(np.where(np.isnan(sigmas_m), np.inf, sigmas_m))
    return {
        "minimum_satellites": ("the number of satellites", len(rows)),
        "phase_rms_m": ("the phase residual RMS", float(nan_rms(residuals_m, 0, counts))),
        "orbit_sigma_m": ("the median orbit's sigma", float(sigma_m)),
        "orbit_jump_m": ("the median orbit's jump from the one before", median(own_m) if own_m else None),
    }


def _system_gates(
    system: System, measures: dict[str, _Measure], settings: ServiceSettings, mode: str
) -> dict[str, Gate]:
    """Wrong orbits hold a solution. Few or none harm nobody who uses the others, so they only raise an alert."""
    own = settings.system_gates.get(system.letter, SystemGateSettings())
    table, key = f"service.system_gates.{system.letter}", "minimum_satellites"
    what, count = measures[key]
    gates = {key: replace(_judge(key, what, count, own.minimum_satellites, f"{table}.{key}"), holds=False)}
    for key, factor in _FACTORS.items() if count else ():
        limit, setting = _limit(settings, mode, key)
        gates[key] = _judge(
            key, *measures[key], limit * getattr(own, factor), f"{setting} times {table}.{factor}"
        )
    return {
        f"{key}_{system.letter}": replace(gate, text=f"{system.name}: {gate.text}")
        for key, gate in gates.items()
    }


def judge_in_mode(settings: ServiceSettings, mode: str, key: str, what: str, value: float | None) -> Gate:
    return _judge(key, what, value, *_limit(settings, mode, key))


def _limit(settings: ServiceSettings, mode: str, key: str) -> tuple[float, str]:
    """Return a gate's limit in a mode, and the setting that gives it."""
    if key in (own := settings.mode(mode).gates):
        return own[key], f"service.{mode}.gates.{key}"
    return getattr(settings.gates, key), f"service.gates.{key}"


def _numbers(values: Iterable[float | None]) -> list[float]:
    return [math.nan if value is None else value for value in values]


def _judge(key: str, what: str, value: float | None, limit: float, setting: str) -> Gate:
    if value is None:
        return Gate(None, limit, True, "there is no earlier orbit to compare with")
    if not math.isfinite(value):
        return Gate(None, limit, False, f"{what} is unknown ({setting})")
    is_floor = key.startswith("minimum")
    unit = "" if is_floor else f" {key.rpartition('_')[2]}"
    text = f"{what} is {value:.3g}{unit}, and {setting} is {limit:g}"
    return Gate(float(value), limit, value >= limit if is_floor else value <= limit, text)


def orbit_jumps_m(today: Sp3, predicted: Sp3) -> dict[str, float]:
    """Return each satellite's distance at the first common epoch. At midnight a prediction is its day's orbit."""
    _, ours, theirs = np.intersect1d(today.epochs, predicted.epochs, return_indices=True)
    names, own, other = np.intersect1d(today.satellites, predicted.satellites, return_indices=True)
    if not len(ours):
        return {}
    distances = np.linalg.norm(
        today.position_m[ours[0], own] - predicted.position_m[theirs[0], other], axis=-1
    )
    return {name: m for name, m in zip(names.tolist(), distances.tolist(), strict=True) if math.isfinite(m)}
