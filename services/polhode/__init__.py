"""A GNSS analysis centre that runs by itself.

The names here are the public interface, and docs/api.md describes them. Each is imported on first use, so that
the program starts quickly. Every submodule is private.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "core.errors": ("PolhodeError", "FormatError", "ConfigError"),
    "configuration.config": ("load_config",),
    "processing.network.solve": ("solve_day", "solve_window"),
    "solutions.simulation.day": ("simulate_day",),
    "formats.rinex_obs": ("read_obs",),
    "formats.rinex_nav": ("read_nav",),
    "formats.sp3": ("read_sp3", "write_sp3"),
    "formats.clock": ("read_clock", "write_clock"),
    "formats.erp": ("read_erp",),
    "formats.tro": ("read_tro",),
    "formats.sinex": ("read_sinex",),
    "analysis.compare.orbits": ("compare_orbits",),
    "analysis.compare.clocks": ("compare_clocks",),
    "analysis.compare.eop": ("compare_eop",),
    "analysis.anomalies.screen": ("find_anomalies",),
    "processing.analysis_jobs": ("combine_files",),
    "processing.positioning.ppp": ("run_ppp",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'polhode' has no attribute {name!r}")
    return getattr(import_module(f"polhode.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
