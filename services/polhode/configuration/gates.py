"""The limits of the quality gates. `config/service.toml` explains each one."""

from pydantic import Field, NonNegativeInt, PositiveFloat

from polhode.core.settings import Settings


class GateSettings(Settings):
    minimum_stations: NonNegativeInt = 25
    minimum_satellites: NonNegativeInt = 24
    largest_gap_deg: PositiveFloat = 75.0
    phase_rms_m: PositiveFloat = 0.02
    pole_sigma_mas: PositiveFloat = 0.3
    orbit_sigma_m: PositiveFloat = 0.15
    orbit_jump_m: PositiveFloat = 0.5
    pole_offset_mas: PositiveFloat = 3.0
    prediction_jump_m: PositiveFloat = 1.0
    minimum_last_hour_share: float = Field(0.5, ge=0, le=1)


class SystemGateSettings(Settings):
    """One system's own gates. The factors scale the common limits, and so follow a mode's or a site's."""

    minimum_satellites: NonNegativeInt = 1
    phase_factor: PositiveFloat = 1.0
    orbit_factor: PositiveFloat = 1.0


SYSTEM_GATES = {
    "G": SystemGateSettings(minimum_satellites=24),
    "R": SystemGateSettings(minimum_satellites=16, phase_factor=1.5, orbit_factor=3.0),
    "E": SystemGateSettings(minimum_satellites=16, orbit_factor=1.5),
    "C": SystemGateSettings(minimum_satellites=12, phase_factor=1.5, orbit_factor=4.0),
}
