"""`manifest.json`: what made a published run."""

import json
from collections.abc import Mapping

from sqlalchemy import select
from sqlalchemy.orm import Session

from polhode.catalogue.jobs import jobs_of
from polhode.catalogue.tables import Json, Run, RunInput, Stage

_FIRST_KEYS = ("day", "mode", "revision", "reason", "code_version", "files", "inputs")


def manifest_of(session: Session, run_id: int, digests: Mapping[str, str], present: bytes) -> bytes:
    """Return the file's content. One that is `present` in the first layout stays: users hold its checksum."""
    run = session.get_one(Run, run_id)
    inputs = select(RunInput.name, RunInput.sha256).where(RunInput.run_id == run_id, ~RunInput.spare)
    network = (run.configuration or {}).get("network", {})
    record = {
        "day": run.day.isoformat(),
        "mode": run.mode,
        "revision": run.revision,
        "reason": run.reason,
        "code_version": run.code_version,
        "commit": run.commit,
        "from_stage": run.first_stage,
        "from_revision": run.parent_revision,
        "overrides": run.overrides,
        "without_stations": network.get("exclude_stations", []),
        "without_satellites": network.get("exclude_satellites", []),
        "files": dict(sorted(digests.items())),
        "inputs": {row.name: row.sha256 for row in session.execute(inputs.order_by(RunInput.name))},
    }
    if arc := session.scalar(select(Run.summary["arc"]).where(Run.id == run_id)):
        record |= _with_arc(session, run, arc, record["inputs"])
    if (edition := run.edition).is_window:
        record |= {"hour": edition.hour, "window_end": f"{edition.end:%Y-%m-%dT%H:%M:%S}"}
    if run.commit is None and present == _encoded({key: record[key] for key in _FIRST_KEYS}):
        return present
    return _encoded(record)


def _with_arc(session: Session, run: Run, arc: Json, own: Mapping[str, str]) -> Json:
    """Add the other days' inputs. One whose name is taken by another file has its day in front."""
    inputs, revisions = dict(own), {}
    for job in jobs_of(session, run, Stage.NEIGHBOUR):
        if job.result and arc["from"] <= job.subject <= arc["to"]:
            revisions[job.subject] = job.result.get("revision")
            for row in (row for row in job.result["inputs"] if not row["spare"]):
                if inputs.setdefault(row["name"], row["sha256"]) != row["sha256"]:
                    inputs[f"{job.subject}/{row['name']}"] = row["sha256"]
    return {"inputs": dict(sorted(inputs.items())), "arc": arc | {"revisions": revisions}}


def _encoded(record: Json) -> bytes:
    return (json.dumps(record, indent=1) + "\n").encode()
