"""Uses everything that needs no service, in the same way for each version, and states what it gave."""

import gzip
import json
import re
import tomllib

from tests.conftest import SHARED_DATA
from tests.upgrade.asking import answers, outputs, probe
from tests.upgrade.facts import changed_values, json_facts
from tests.upgrade.releases import TODAY, UpgradeError
from tests.upgrade.world import DAY

GRACE = SHARED_DATA / "leo" / "gracea-2007-080" / "inputs"  # nothing simulates a low orbiter's data
_GRACE_LINES = 6000  # about two hours


def tour(version, release, world, out):
    """Return the facts. Which names are public is told by the release, whichever version is asked."""
    out.mkdir()
    site, day = f"--config={world.site}", f"--day={DAY}"
    solve = ["solve", day, "--mode=final", f"--data={world.inputs}", f"--out={out / 'solved'}", site]
    printed = answers(version, {"solve": solve})
    files = {
        kind: next((out / "solved").glob(f"*FIN_*_{kind}.*")) for kind in ("ORB", "CLK", "ERP", "TRO", "SOL")
    }
    files |= {
        "site": world.site,
        "inputs": world.inputs,
        "obs": next(world.inputs.glob("S001*")),
        "nav": next(world.inputs.glob("BRDC*")),
        "truth": next(world.truth.glob("*_ORB.SP3")),
        "faulty": world.faulty_orbits,
    }
    printed |= answers(version, _commands(world, files, out) | _low_orbit(out))
    documented = sorted(set(re.findall(r"[a-z]\w*", " ".join(_quoted(release.source / "docs" / "api.md")))))
    results = probe(version, "results", {"files": files, "out": out, "day": DAY, "documented": documented})
    facts = set(probe(version, "declared"))
    if unused := [name for name in _functions(facts) if name not in results and version is release]:
        raise UpgradeError(f"the probe does not call {', '.join(unused)} of {release.name}")
    for title, value in (printed | {f"result of {name}": value for name, value in results.items()}).items():
        facts |= json_facts(title, value)
    for path in out.rglob("*.json"):
        facts |= json_facts(f"file {path.relative_to(out)}", json.loads(path.read_text()))
    return facts | {f"file {path.relative_to(out)}" for path in out.rglob("*")}


def _quoted(page):
    return re.findall(r"`([^`\n]+)`", page.read_text())


def _functions(facts):
    return [match[1] for fact in facts if (match := re.fullmatch(r"polhode\.([a-z]\w*)", fact))]


def _commands(world, files, out):
    site, day = f"--config={world.site}", f"--day={DAY}"
    data = [f"--data={files[key]}" for key in ("inputs", "ORB", "CLK")]
    neighbour = _twin(files["obs"], out.parent)
    return {
        "anomalies": ["anomalies", files["faulty"], files["CLK"], f"--out={out / 'anomalies'}"],
        "baseline": ["baseline", files["obs"], neighbour, *data, f"--out={out / 'baseline'}"],
        "combine": [
            "combine",
            files["ORB"],
            files["CLK"],
            world.faulty_orbits.parent,
            f"--out={out / 'combine'}",
            site,
        ],
        **{
            f"compare {kind}": ["compare", files[kind], next(world.truth.glob(f"*_{kind}.*"))]
            for kind in ("ORB", "CLK", "ERP", "TRO")
        },
        "compare SOL": ["compare", files["SOL"], files["SOL"]],
        "config": ["config"],
        **{
            f"inspect {key}": ["inspect", files[key]]
            for key in ("obs", "nav", "ORB", "CLK", "ERP", "TRO", "SOL")
        },
        "plan": ["plan", "--site=50.8,4.36,158", day, f"--data={files['nav']}", f"--out={out / 'plan'}"],
        "ppp": ["ppp", files["obs"], *data, f"--out={out / 'ppp'}"],
        "qc": ["qc", files["obs"], data[0], f"--out={out / 'qc'}"],
        "simulate": ["simulate", day, "--stations=1", "--interval=900", f"--out={out / 'simulate'}"],
        "spp": ["spp", files["obs"], data[0], f"--out={out / 'spp'}"],
        "stack": ["stack", files["SOL"], f"--out={out / 'stack'}"],
        "strategy": ["strategy"],
    }


def _twin(observations, folder):
    """Return the same observations under another marker's name: a baseline of no length."""
    text = gzip.decompress(observations.read_bytes())
    (path := folder / f"{observations.name.replace('S001', 'TWIN')}").write_bytes(
        gzip.compress(text.replace(b"S001", b"TWIN"))
    )
    return path


def _low_orbit(out):
    if not GRACE.is_dir():
        return {}
    lines = gzip.decompress((GRACE / "graa0800.07o.gz").read_bytes()).splitlines(keepends=True)
    (start := out.parent / "graa0800.07o").write_bytes(b"".join(lines[:_GRACE_LINES]))
    return {"leo": ["leo", start, f"--data={GRACE}", "--spacecraft=grace-a", f"--out={out / 'leo'}"]}


def settings_faults(release, folder):
    """Give today's code every setting with the release's value, alone and under each of its recipes."""
    recipes = [path.stem for path in sorted((release.source / "config" / "recipes").glob("*.toml"))]
    faults = []
    for number, text in enumerate(
        outputs(release, ["config"], *(["config", f"--config={name}"] for name in recipes))
    ):
        (path := folder / f"settings-{number}.toml").write_text(text)
        (read,) = outputs(TODAY, ["config", f"--config={path}", "--json"])
        faults += changed_values("setting", tomllib.loads(text), json.loads(read))
    outputs(TODAY, *(["config", f"--config={name}"] for name in recipes))
    return faults
