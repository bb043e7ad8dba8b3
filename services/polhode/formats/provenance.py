"""What the comments of orbit and clock files say of the models and the code behind them.

The line of models follows Gendt, IGS Mail 5490.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, replace
from typing import TypeVar

from polhode.core.version import software
from polhode.formats.clock import Clocks
from polhode.formats.rows import field
from polhode.formats.sp3 import Sp3

NO_MODEL, UNKNOWN_MODEL = "NONE", "UNKNOWN"
_SEVERAL_MODELS = "COMBI"
_MODELS = re.compile(r"PCV: ?(\S+) +OL/AL: ?(\S+) +(\S+) +([YN])([YN]?)\b")
_Product = TypeVar("_Product", Sp3, Clocks)
SIGNATURE = "Made by polhode"  # how the comment of `signed` starts


@dataclass(frozen=True)
class AppliedModels:
    """The flags say whether each loading's motion of the centre of mass is modelled: Y, N, or blank."""

    antennas: str = UNKNOWN_MODEL
    ocean_loading: str = UNKNOWN_MODEL
    air_loading: str = UNKNOWN_MODEL
    ocean_flag: str = ""
    air_flag: str = ""

    def comment(self, origin: str) -> str:
        """`origin` is CoN (the network's centre), CoM (the centre of mass) or CMB (a combination)."""
        return (
            f"PCV:{field(self.antennas, 10)} OL/AL:{field(self.ocean_loading, 8)} {field(self.air_loading, 8)} "
            f"{self.ocean_flag:1}{self.air_flag:1} ORB:{origin} CLK:{origin}"
        )


def stated_models(comments: Iterable[str]) -> AppliedModels:
    found = next(filter(None, map(_MODELS.search, comments)), None)
    return AppliedModels(*found.groups()) if found else AppliedModels()


def common_model(names: Iterable[str], several: str = _SEVERAL_MODELS) -> str:
    """Return the one model that the names mean, however they are capitalised."""
    distinct = {name.upper(): name for name in sorted(names)}
    return several if len(distinct) > 1 else next(iter(distinct.values()), NO_MODEL)


def common_models(stated: Sequence[AppliedModels]) -> AppliedModels:
    """Return what a combination may state. Products that state nothing make a model count as mixed."""
    columns = list(zip(*map(astuple, stated or [AppliedModels()]), strict=True))
    return AppliedModels(*map(common_model, columns[:3]), *(common_model(flags, "") for flags in columns[3:]))


def signed(product: _Product, *notes: str) -> _Product:
    """Add the comment that names the program and its commit."""
    return replace(product, comments=(*product.comments, f"Made by {software()}", *notes))
