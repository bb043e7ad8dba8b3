"""The troposphere's delay above a station. Reference: IERS Conventions (2010), section 9.2."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from pydantic import NonNegativeFloat

from polhode.core.arrays import Floats
from polhode.estimation.settings import BasisKind
from polhode.solutions.parameters.framework.quantity import Blocks, Quantity

if TYPE_CHECKING:
    from polhode.formats.tro import Troposphere
    from polhode.solutions.parameters.framework.result import NetworkResult
    from polhode.solutions.parameters.framework.unknowns import Scene, Unknowns


class ZenithDelay(Quantity):
    """The correction of the total delay. With `WetMinusDry`, it has the mean of both mappings, and not `mapping`."""

    kind: BasisKind = "piecewise_linear"
    random_walk: NonNegativeFloat | None = 0.01
    mapping: Literal["wet", "hydrostatic"] = "wet"
    in_summary = False

    def declare(self, unknowns: Unknowns) -> Blocks:
        dry, wet = unknowns.scene.observations.mapping[:, :2].T
        alone = wet if self.mapping == "wet" else dry
        return (unknowns.of_stations(self, (wet + dry) / 2 if unknowns.estimates(WetMinusDry) else alone),)

    def describe(self) -> str:
        return super().describe() + (", mapped as a hydrostatic delay" if self.mapping != "wet" else "")

    def into_troposphere(self, troposphere: Troposphere, result: NetworkResult) -> Troposphere:
        """The wet delay is the total less Saastamoinen's dry delay."""
        change_m, sigma_m = result.station_series(result.blocks[0])
        wet_m = change_m + result.wet_m[result.listed]
        total_m = wet_m + result.hydrostatic_m[result.listed]
        return replace(troposphere, total_m=total_m, sigma_m=sigma_m, wet_m=wet_m, wet_sigma_m=sigma_m)


class WetMinusDry(Quantity):
    """Frees the dry delay too. Its partial nearly equals the wet one's, so their sum and difference are used."""

    kind: BasisKind = "fixed"
    in_summary = False

    def partials(self, scene: Scene) -> Iterable[Floats]:
        dry, wet = scene.observations.mapping[:, :2].T
        return [(wet - dry) / 2]
