"""The likely cause for which a gate holds a run, judged from the run's own figures, and the rerun to try."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from polhode.catalogue.editions import Edition
from polhode.catalogue.views import Row
from polhode.core.names import satellite_id, station_id
from polhode.core.systems import letters_of, reference_system
from polhode.dashboard import commands
from polhode.dashboard.commands import Advice
from polhode.dashboard.gate_rows import GateRow, gate_rows
from polhode.processing.report.figures import (
    in_system_order,
    is_finite,
    joint_rms_m,
    median,
    millimetres,
    system_name,
)

# Times the median residual. The noisiest station of the sound days 2020-001 and 2020-002 has up to 1.8.
_STANDS_OUT = 2.0
_NAMED = 3  # in one sentence, and in one command
_SPELLINGS = {"station": station_id, "satellite": satellite_id}


@dataclass(frozen=True)
class Suspicion:
    culprit: str
    rerun: Advice
    is_targeted: bool = False  # whether the rerun leaves the culprit out


def diagnose(run: Row) -> Suspicion:
    """The run has its `gates`, `stations` and `satellites`."""
    failed = [gate for gate in gate_rows(run["gates"]) if gate.verdict == "failed" and gate.key in _JUDGES]
    if not failed:
        return _anew(run, "The run's figures point to none: read its warnings.")
    gate = min(failed, key=lambda gate: list(_JUDGES).index(gate.key))
    diagnosis = _JUDGES[gate.key](_of_system(run, gate.system), gate)
    failing = {gate.system for gate in failed}
    if diagnosis.is_targeted or failing & {"", reference_system().letter}:
        return diagnosis
    return Suspicion(diagnosis.culprit, _without_systems(run, failing), is_targeted=True)


def _of_system(run: Row, letter: str) -> Row:
    return run | {"satellites": [row for row in run["satellites"] if row["satellite"].startswith(letter)]}


def _without_systems(run: Row, letters: set[str]) -> Advice:
    solved = {row["satellite"][:1] for row in run["satellites"] if not row["left_out"]}
    setting = f"--set=network.{run['mode']}.systems={letters_of(solved - letters)}"
    names = " and ".join(map(system_name, in_system_order(letters)))
    return Advice(f"Solve it again without {names}:", commands.rerun(run, setting))


def weakness(run: Row, gate: GateRow) -> str:
    """Say why an accepted run has too few satellites of a gate's system."""
    if gate.key == "minimum_phase_biases":
        return "Too few ambiguities were fixed: the warnings say why each satellite has no phase bias."
    return _few_satellites(_of_system(run, gate.system), gate).culprit


def _anew(run: Row, culprit: str, when: str = "Mend the cause") -> Suspicion:
    return Suspicion(
        culprit, Advice(f"{when}, and solve the {Edition.of(run).noun} again:", commands.rerun(run))
    )


def _residuals(run: Row, gate: GateRow) -> Suspicion:
    none = f"No station or {system_name(gate.system)} satellite" if gate.system else "No station or satellite"
    culprit = f"{none} stands out, so suspect what all share: the tables, a setting, or the limit."
    return _noisy(run) or _anew(run, culprit)


def _noisy(run: Row) -> Suspicion | None:
    """Name the stations, or the satellites, that stand out. A bad one of either spoils some of the other kind."""
    suspects = []
    for kind in _SPELLINGS:
        used = [row for row in run[f"{kind}s"] if not row["left_out"] and is_finite(row["phase_rms_m"])]
        used.sort(key=lambda row: -row["phase_rms_m"])
        usual_m = median(row["phase_rms_m"] for row in used)
        if worst := [row for row in used[:_NAMED] if row["phase_rms_m"] > _STANDS_OUT * usual_m > 0]:
            suspects.append((worst[0]["phase_rms_m"] / usual_m, kind, worst, used[len(worst) :]))
    if not suspects:
        return None
    _, kind, worst, others = max(suspects, key=lambda suspect: suspect[0])
    figures = ", ".join(f"{row[kind]} ({millimetres(row['phase_rms_m'])} mm)" for row in worst)
    culprit = (
        f"The residuals of {kind}{'s' * (len(worst) > 1)} {figures} stand out. "
        f"The others have {millimetres(joint_rms_m(others))} mm."
    )
    names = [row[kind] for row in worst if _is_spelt(_SPELLINGS[kind], row[kind])]
    if not names:
        return _anew(run, culprit)
    flags = [word for name in names for word in (f"--without-{kind}", name)]
    step = Advice(f"Solve it again without {', '.join(names)}:", commands.rerun(run, *flags, from_solve=True))
    return Suspicion(culprit, step, is_targeted=True)


def _is_spelt(spelling: Callable[[str], str], name: str) -> bool:
    """A station is called what its file says, and `rerun` takes only a proper id."""
    try:
        return spelling(name) == name
    except ValueError:
        return False


def _left_out(rows: Sequence[Row], kind: str) -> str:
    lost = [row for row in rows if row["left_out"]]
    if not lost:
        return f"The solution left out no {kind}."
    reasons = [row["left_out"] for row in lost]
    reason = max(reasons, key=reasons.count)
    names = [row[kind] for row in lost if row["left_out"] == reason]
    among = ", among them" if len(lost) > len(names[:_NAMED]) else ":"
    return f"It left out {len(lost)}{among} {', '.join(names[:_NAMED])} ({reason})."


def _few_stations(run: Row, gate: GateRow) -> Suspicion:
    where = " from one region" if gate.key == "largest_gap_deg" else ""
    culprit = f"Too few usable stations came{where}. {_left_out(run['stations'], 'station')}"
    return _anew(run, culprit, "Wait for more data")


def _last_hour(run: Row, gate: GateRow) -> Suspicion:
    culprit = "The archives lacked most stations' last hour, so the prediction starts from old observations."
    return _anew(run, culprit, "Wait for more data")


def _few_satellites(run: Row, gate: GateRow) -> Suspicion:
    system = f"{system_name(gate.system)} " if gate.system else ""
    return _anew(run, f"Too few {system}satellites were solved. {_left_out(run['satellites'], 'satellite')}")


def _weak(run: Row, gate: GateRow) -> Suspicion:
    used = sum(not row["left_out"] for row in run["stations"])
    culprit = (
        f"Too few of the {used} stations track {system_name(gate.system)}, or they lie too unevenly."
        if gate.system
        else f"The network of {used} stations is too small or too uneven."
    )
    return _noisy(run) or _anew(run, culprit, "Wait for more data")


def _pole(run: Row, gate: GateRow) -> Suspicion:
    culprit = "The network fits well, so suspect the prediction: the Earth orientation file may be old."
    return _noisy(run) or _anew(run, culprit, "Check the tables with polhode doctor")


def _jump(run: Row, gate: GateRow) -> Suspicion:
    system = f"{system_name(gate.system)} " if gate.system else ""
    noun = Edition.of(run).noun
    culprit = (
        f"Half the {system}satellites jump although the network fits well, so suspect the {noun} before's orbits, "
        f"or a table that changed between the {noun}s."
    )
    return _noisy(run) or _anew(run, culprit)


# A gate early in this table often makes later ones fail too, so the first that fails tells the cause.
_JUDGES: dict[str, Callable[[Row, GateRow], Suspicion]] = {
    "phase_rms_m": _residuals,
    "minimum_stations": _few_stations,
    "largest_gap_deg": _few_stations,
    "minimum_last_hour_share": _last_hour,
    "minimum_satellites": _few_satellites,
    "pole_sigma_mas": _weak,
    "orbit_sigma_m": _weak,
    "pole_offset_mas": _pole,
    "orbit_jump_m": _jump,
    "prediction_jump_m": _jump,
}
