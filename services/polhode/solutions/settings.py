"""Settings of the network solution. `config/solution.toml` explains each one."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PositiveFloat, field_validator

from polhode.core.names import satellite_ids, station_ids
from polhode.core.settings import Settings
from polhode.core.systems import SYSTEMS, letters_of, reference_system
from polhode.solutions.ambiguities.settings import FixingSettings
from polhode.solutions.parameters.settings import Quantities


class ModeSettings(Settings):
    """What differs from mode to mode. `config/modes.toml` has the defaults."""

    systems: str
    datum: Literal["frame", "no_net_rotation", "no_net_rotation_translation"]
    sinex: bool

    @field_validator("systems")
    @classmethod
    def _known(cls, systems: str) -> str:
        first = reference_system().letter
        if first not in systems or not set(systems) <= set(SYSTEMS):
            raise ValueError(
                f"give letters out of {''.join(SYSTEMS)}, with {first}, which carries the time scale"
            )
        return letters_of(systems)


class WeightSettings(Settings):
    by_elevation: bool = True
    by_station: bool = True
    floor_share: float = Field(0.8, ge=0, le=1)
    code: float = Field(2e-5, gt=0, le=1)
    phase_factor: dict[str, PositiveFloat] = Field(default={"E": 1.2, "C": 1.6})
    outlier_sigmas: float = Field(5.0, ge=2)


class ArcSettings(Settings):
    pulse_sigma_m_s: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (5e-7, 2e-7, 1e-6)
    force_sigma_m_s2: PositiveFloat = 5e-12
    position_sigma_m: PositiveFloat = 0.001


class ManoeuvreSettings(Settings):
    split: bool = True
    smallest_m_s: float = Field(3e-4, gt=0)
    largest_sigma_m: float = Field(0.3, gt=0)


class NetworkSettings(Settings):
    centre: str = Field("PLH", pattern=r"^[A-Z0-9]{3}$")
    minimum_stations: int = Field(10, ge=3)
    minimum_satellites: int = Field(12, ge=4)
    minimum_coverage: float = Field(0.9, gt=0, le=1)
    largest_phase_rms_m: float = Field(0.05, gt=0)
    largest_clock_sigma_s: float = Field(1e-9, gt=0)
    largest_orbit_sigma_m: dict[str, PositiveFloat] = Field(default={"G": 2.0, "R": 2.0, "E": 0.4, "C": 0.4})
    exclude_stations: Annotated[tuple[str, ...], AfterValidator(station_ids)] = ()
    exclude_satellites: Annotated[tuple[str, ...], AfterValidator(satellite_ids)] = ()
    uncalibrated_antenna: Literal["use", "reject"] = "use"
    a_priori: tuple[Literal["prediction", "sp3", "broadcast"], ...] = Field(
        ("prediction", "sp3", "broadcast"), min_length=1
    )
    fit_a_priori_eop: bool = False
    prediction_earlier_h: float = Field(24.0, ge=0, le=72)
    memory_limit_gb: float = Field(0.0, ge=0)
    weights: WeightSettings = WeightSettings()
    manoeuvres: ManoeuvreSettings = ManoeuvreSettings()
    fixing: FixingSettings = FixingSettings()
    arc: ArcSettings = ArcSettings()
    estimate: Quantities = Quantities()
