"""A run's stored quality gates, as the pages show them: each value beside its limit, the worst first."""

import math
from dataclasses import dataclass

from polhode.catalogue.tables import Json
from polhode.core.names import system_letters
from polhode.processing.report.figures import ABSENT, fixed, is_finite, system_name

_TITLES = {
    "minimum_stations": "Stations",
    "minimum_satellites": "Satellites",
    "minimum_phase_biases": "Satellites with phase biases",
    "largest_gap_deg": "Largest gap in the network",
    "phase_rms_m": "Phase residuals",
    "pole_sigma_mas": "Sigma of the pole",
    "orbit_sigma_m": "Median orbit sigma",
    "orbit_jump_m": "Median orbit jump",
    "prediction_jump_m": "Median jump of the prediction",
    "minimum_last_hour_share": "Share of stations with the last hour",
    "pole_offset_mas": "Pole's offset from its prediction",
}
_UNITS = {"m": (1e3, 1, " mm"), "mas": (1.0, 3, " mas"), "deg": (1.0, 1, "°")}  # scale, decimals and sign


@dataclass(frozen=True)
class GateRow:
    """`key` is the gate's setting, and `system` the letter of the one system that it judges, or empty."""

    key: str
    system: str
    title: str
    value: str
    limit: str
    is_floor: bool
    passed: bool
    text: str
    load: float  # above 1 beyond the limit
    holds: bool  # if it fails; otherwise it only warns

    @property
    def verdict(self) -> str:
        if self.passed:
            return "skipped" if self.value == ABSENT else "passed"
        return "failed" if self.holds else "warning"


def gate_rows(gates: Json | None) -> list[GateRow]:
    rows = [_row(name, gate) for name, gate in sorted((gates or {}).items())]
    return sorted(rows, key=lambda row: (row.passed, not (row.passed or row.holds), -row.load))


def _row(name: str, gate: Json) -> GateRow:
    key, _, system = name.rpartition("_")
    if system not in set(system_letters()):
        key, system = name, ""
    title = _TITLES.get(key, key.replace("_", " ").capitalize())
    value, limit, is_floor = gate.get("value"), gate.get("limit"), key.startswith("minimum")
    return GateRow(
        key,
        system,
        f"{title}, {system_name(system)}" if system else title,
        _in_unit(value, key) if is_finite(value) else ABSENT if gate["passed"] else "unknown",
        _in_unit(limit, key) if is_finite(limit) else ABSENT,
        is_floor,
        gate["passed"],
        gate["text"],
        _load(limit, value) if is_floor else _load(value, limit),
        gate.get("holds", True),
    )


def _in_unit(value: float | None, key: str) -> str:
    if (unit := key.rpartition("_")[2]) not in _UNITS:
        return f"{value:.4g}"
    scale, decimals, sign = _UNITS[unit]
    return fixed(value, decimals, scale) + sign


def _load(used: float | None, allowed: float | None) -> float:
    if used is None or allowed is None:
        return 0.0
    return used / allowed if allowed else math.inf
