"""Settings of the force models."""

from typing import Annotated, Literal, get_args

from pydantic import Field, PositiveFloat

from polhode.core.settings import Settings

EcomTerm = Literal["D0", "D2C", "D2S", "D4C", "D4S", "Y0", "B0", "B1C", "B1S"]
ECOM_TERMS: tuple[EcomTerm, ...] = get_args(EcomTerm)
Body = Literal["sun", "moon", "mercury", "venus", "mars", "jupiter", "saturn"]
_SEVEN_TERMS: tuple[EcomTerm, ...] = ("D0", "D2C", "D2S", "Y0", "B0", "B1C", "B1S")
_ECOM_SIGMA_M_S2: dict[str, dict[EcomTerm, float]] = {
    "G": {
        "D2C": 1.5e-9,
        "D2S": 5e-10,
        "D4C": 1.5e-9,
        "D4S": 3e-10,
        "Y0": 6e-10,
        "B0": 1e-9,
        "B1C": 1.5e-9,
        "B1S": 6e-10,
    },
    "R": {
        "D2C": 1.5e-9,
        "D2S": 3e-10,
        "D4C": 1.5e-9,
        "D4S": 3e-10,
        "Y0": 1e-10,
        "B0": 2.5e-10,
        "B1C": 1.5e-9,
        "B1S": 3e-10,
    },
    "E": {
        "D2C": 7e-10,
        "D2S": 2.5e-10,
        "D4C": 1e-9,
        "D4S": 3e-10,
        "Y0": 2e-10,
        "B0": 2.5e-10,
        "B1C": 6e-10,
        "B1S": 3e-10,
    },
    "C": {
        "D0": 3e-9,
        "D2C": 2e-9,
        "D2S": 7e-10,
        "D4C": 1e-9,
        "D4S": 3e-10,
        "Y0": 2e-10,
        "B0": 8e-10,
        "B1C": 1.5e-9,
        "B1S": 3e-10,
    },
}

_Triple = tuple[PositiveFloat, PositiveFloat, PositiveFloat]
OTHER_BLOCKS = "other"
_SHADOW_SIGMA_M_S2 = {
    "BLOCK IIR": (1e-9, 5e-10, 3e-10),
    "BLOCK IIR-M": (1e-9, 5e-10, 3e-10),
    "BLOCK IIF": (1e-9, 5e-10, 3e-10),
    "BLOCK IIIA": (3e-9, 1e-9, 1e-9),
    "GALILEO-1": (1e-9, 1e-9, 5e-10),
    "GALILEO-2": (1e-9, 1e-9, 5e-10),
    OTHER_BLOCKS: (2e-9, 1e-9, 1e-9),
}


class GravitySettings(Settings):
    """The forces that do not depend on the spacecraft. Tides are switched in the `earth` settings."""

    degree: int = Field(default=12, ge=2, le=360)
    bodies: tuple[Body, ...] = ("sun", "moon", "venus", "mars", "jupiter")
    schwarzschild: bool = True
    lense_thirring: bool = True
    de_sitter: bool = True


class ForceSettings(GravitySettings):
    """The dynamics of navigation satellites. `config/forces.toml` explains each setting."""

    box_wing: bool = True
    earth_radiation: bool = True
    antenna_thrust: bool = True
    ecom: dict[str, tuple[EcomTerm, ...]] = Field(default=dict.fromkeys("GREC", _SEVEN_TERMS))
    ecom_in_shadow: tuple[EcomTerm, ...] = ()
    constrain_ecom: bool = True
    ecom_sigma_m_s2: dict[str, dict[EcomTerm, PositiveFloat]] = Field(default=_ECOM_SIGMA_M_S2)
    shadow_terms: bool = True
    shadow_sigma_m_s2: dict[str, _Triple] = Field(default=_SHADOW_SIGMA_M_S2)
    pulse_times_s: tuple[Annotated[float, Field(gt=0)], ...] = ()
    pulse_sigma_m_s: _Triple = (1e-6, 1e-5, 1e-8)
    step_s: float = Field(default=600.0, ge=10, le=1800)


class LowForceSettings(GravitySettings):
    """The dynamics of a low orbiter. `config/leo.toml` explains each setting."""

    degree: int = Field(default=120, ge=2, le=360)
    drag: bool = True
    solar_pressure: bool = True
