"""What every step of a network solution is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from polhode.core.arc import Arc
from polhode.core.arrays import Floats, Ints
from polhode.core.timer import Timer
from polhode.earth.model import EarthModel
from polhode.earth.stations import FramePosition
from polhode.formats.blq import BlqSite
from polhode.formats.sp3 import Sp3
from polhode.orbits.settings import ForceSettings
from polhode.orbits.vehicles import Vehicle
from polhode.signals.antennas import AntennaCatalogue
from polhode.signals.biases import CodeBiases
from polhode.signals.second_order import SecondOrder
from polhode.signals.settings import ModelSettings, PreprocessSettings
from polhode.solutions.settings import ModeSettings, NetworkSettings


class DayTables(Protocol):
    """The tables that are valid on the day."""

    @property
    def earth(self) -> EarthModel: ...
    @property
    def frame_name(self) -> str: ...
    @property
    def antennas(self) -> AntennaCatalogue: ...
    @property
    def code_biases(self) -> CodeBiases: ...
    def position(self, station: str, near_m: Floats | None = None) -> FramePosition | None: ...
    def loading(self, station: str, position_m: Floats) -> BlqSite | None: ...
    def vehicle(self, prn: str) -> Vehicle: ...


@dataclass(frozen=True)
class Context:
    arc: Arc
    tables: DayTables
    mode: ModeSettings
    network: NetworkSettings
    forces: ForceSettings
    preprocess: PreprocessSettings
    model: ModelSettings
    timer: Timer = field(default_factory=Timer)
    progress: Callable[[str], None] = lambda step: None
    second_order: SecondOrder | None = None
    earlier_orbits: Mapping[str, Sp3] = field(default_factory=dict)  # our own, for the prediction: best first

    @property
    def mjd(self) -> int:
        return self.arc.mjd

    @property
    def t_s(self) -> Floats:
        return self.arc.t_s

    @property
    def published_epochs(self) -> Ints:
        """The indices in `t_s` that the products cover, from their start to their end."""
        span, t_s = self.arc.published, self.t_s
        return np.flatnonzero((t_s >= span.start_s) & (t_s <= span.end_s))
