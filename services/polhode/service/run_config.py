"""The settings that belong to one run. They are stored with it, so every worker solves it the same way."""

from collections.abc import Sequence

from pydantic import ValidationError

from polhode.catalogue.tables import Json, Run, Stage
from polhode.configuration.config import Config, with_overrides
from polhode.configuration.modes import MODES
from polhode.core.errors import ConfigError

# The first stage that reads each group. Nothing secret is among them.
_SOLUTION_GROUPS = {
    "preprocess": Stage.PREPROCESS,
    "earth": Stage.ORBITS,
    "forces": Stage.ORBITS,
    "anomalies": Stage.ORBITS,
    "model": Stage.SOLVE,
    "network": Stage.SOLVE,
}
_EARLY_KEYS = {"network.a_priori": Stage.ORBITS, "network.fit_a_priori_eop": Stage.ORBITS}
_SERVICE_KEYS = {
    **{f"service.{mode}.stations": Stage.FETCH for mode in MODES},
    **{f"service.{mode}.arc_days": Stage.SOLVE for mode in MODES},
    **{f"service.{mode}.gates": Stage.VALIDATE for mode in MODES},
    "service.gates": Stage.VALIDATE,
    "service.system_gates": Stage.VALIDATE,
}


def first_stage_reading(override: str) -> Stage | None:
    """Return the stage from which `KEY=VALUE` matters, or None if a run cannot have its own value."""
    key = override.partition("=")[0].strip().lower()
    groups = {**_EARLY_KEYS, **_SOLUTION_GROUPS, **_SERVICE_KEYS}
    return next((stage for name, stage in groups.items() if f"{key}.".startswith(f"{name}.")), None)


def snapshot(config: Config) -> Json:
    return config.model_dump(mode="json", include=set(_SOLUTION_GROUPS), round_trip=True)


def restored(config: Config, stored: Json | None, overrides: Sequence[str]) -> Config:
    """Return this machine's settings, with a run's own laid over them."""
    if stored is not None:
        try:
            solution = Config.model_validate(stored)
        except ValidationError as error:
            key = ".".join(map(str, error.errors()[0]["loc"]))
            raise ConfigError(
                f"the run's setting {key} does not suit this version: rerun from fetch"
            ) from None
        config = config.model_copy(update={name: getattr(solution, name) for name in stored})
    return with_overrides(config, overrides) if overrides else config


def config_of(config: Config, run: Run | None) -> Config:
    return config if run is None else restored(config, run.configuration, run.overrides)
