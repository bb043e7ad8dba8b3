"""What a stage stores for the next, and the keys under which work files hold its parts."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from polhode.core.findings import Findings, satellites_left_out, stations_left_out, warned
from polhode.core.timer import Timer
from polhode.estimation.constraints import Constraint
from polhode.formats import sinex_records as snx
from polhode.formats.bias import Bias, BiasFile
from polhode.formats.clock import Clocks
from polhode.formats.erp import Erp
from polhode.formats.orbex import Orbex
from polhode.formats.rinex_obs import ObsHeader
from polhode.formats.sp3 import Sp3
from polhode.formats.tro import StationSetup, Troposphere
from polhode.orbits.dynamics import SHADOW, parameter_names
from polhode.orbits.manoeuvres import Manoeuvre
from polhode.processing.network import workfiles
from polhode.processing.network.day import DayJob, Solution
from polhode.signals.preprocess import Tracks
from polhode.solutions.ambiguities.fixer import Fixes
from polhode.solutions.ambiguities.wide_lanes import WideLaneBiases, WideLanes
from polhode.solutions.network.apriori import APriori, Source
from polhode.solutions.network.arcs.ends import DayEnds, End
from polhode.solutions.network.arcs.own_day import OwnDay
from polhode.solutions.network.datum import FrameTie
from polhode.solutions.network.products import Products
from polhode.solutions.network.settled import FixedAmbiguities, Screened, Settled


@dataclass(frozen=True)
class StageResult:
    value: Any
    findings: Findings
    timer: Timer


@dataclass(frozen=True)
class _StoredFindings:
    stations_rejected: dict[str, str]
    satellites_rejected: dict[str, str]
    warnings: list[str]


@dataclass(frozen=True)
class _StoredResult:
    value: Any
    report: _StoredFindings
    timer: Timer


# Stored files hold these keys and the classes' field names. A class may be renamed or moved, but no key or field
# may change, and a new field needs a default.
KEYS: dict[str, type] = {
    "_Result": _StoredResult,
    "Report": _StoredFindings,
    "Timer": Timer,
    "Tracks": Tracks,
    "ObsHeader": ObsHeader,
    "APriori": APriori,
    "Source": Source,
    "Manoeuvre": Manoeuvre,
    "Solution": Solution,
    "Products": Products,
    "Sp3": Sp3,
    "Clocks": Clocks,
    "Erp": Erp,
    "Troposphere": Troposphere,
    "StationSetup": StationSetup,
    "Sinex": snx.Sinex,
    "Site": snx.SinexSite,
    "Equipment": snx.SinexEquipment,
    "Period": snx.Period,
    "Parameter": snx.Parameter,
    "NormalEquations": snx.NormalEquations,
    "PhaseCentreOffsets": snx.PhaseCentreOffsets,
    "SatelliteMetadata": snx.SatelliteMetadata,
    "SatelliteAntenna": snx.SatelliteAntenna,
    "BiasFile": BiasFile,
    "Bias": Bias,
    "Orbex": Orbex,
    "OwnDay": OwnDay,
    "DayEnds": DayEnds,
    "End": End,
    "Settled": Settled,
    "Screened": Screened,
    "FrameTie": FrameTie,
    "FixedAmbiguities": FixedAmbiguities,
    "WideLanes": WideLanes,
    "WideLaneBiases": WideLaneBiases,
    "Fixes": Fixes,
    "Constraint": Constraint,
}


def save_result(path: Path, result: StageResult) -> None:
    found = result.findings
    report = _StoredFindings(found.stations_rejected, found.satellites_rejected, found.warnings)
    workfiles.save(path, _StoredResult(result.value, report, result.timer), KEYS)


def load_result(path: Path, job: DayJob) -> StageResult:
    stored = workfiles.load(path, _StoredResult, KEYS)
    report, value = stored.report, stored.value
    findings = stations_left_out(report.stations_rejected) + satellites_left_out(report.satellites_rejected)
    if isinstance(value, APriori):
        value = _with_shadow_terms(value, job)
    return StageResult(value, findings + warned(*report.warnings), stored.timer)


def _with_shadow_terms(apriori: APriori, job: DayJob) -> APriori:
    """Complete the a priori orbits of release a914404, which has no such terms."""
    if apriori.parameters.shape[1] >= len(parameter_names(job.config.forces, job.arc)):
        return apriori
    columns = [SHADOW.start] * (SHADOW.stop - SHADOW.start)
    return replace(apriori, parameters=np.insert(apriori.parameters, columns, 0.0, axis=1))
