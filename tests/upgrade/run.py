"""`make upgrade-check`: today's code takes over the home of each release, and offers all that it offered."""

import csv
import json
import re
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from polhode import compare_orbits, read_sp3
from tests.upgrade import tour
from tests.upgrade.asking import outputs
from tests.upgrade.facts import broken, changed_values, json_facts
from tests.upgrade.releases import CACHE, RELEASES, TODAY, UpgradeError, install, would_open_private_folders
from tests.upgrade.service import Service, webhook
from tests.upgrade.survey import Survey, addresses_of, folder_facts, hashes, survey
from tests.upgrade.world import DAY, NEXT_DAY, STATIONS, World

_HOLD = "--from=validate", f"--set=service.gates.minimum_stations={STATIONS + 1}"
_SAME_ORBITS_M = 0.05  # models may improve, but a misread work file gives far more
_STARTED = time.monotonic()


@dataclass(frozen=True)
class Legacy:
    """What a release leaves behind, and what it said of it."""

    addresses: list
    survey: Survey
    facts: set
    store: dict
    published: dict
    series: list
    products: Path


def say(text):
    print(f"{time.monotonic() - _STARTED:4.0f} s  {text}", flush=True)


def run_folder(world, mode, day=DAY):
    return world.home / "published" / "products" / f"{day:%Y/%j}" / mode


def series_rows(world):
    return list(csv.DictReader((world.home / "published/eop/polhode.csv").read_text().splitlines()))


def rerun(service, mode, *options, day=DAY):
    service.command("rerun", f"--day={day}", f"--mode={mode}", *options)


def hold(service, posts, revision):
    """Have a gate hold a new rapid revision, and return the facts of its alert."""
    posts.clear()
    rerun(service, "rapid", *_HOLD)
    service.ended(DAY, "rapid", revision, "held")
    alert = service.wait_for(
        "the alert", lambda: next((post for post in posts if post["kind"] == "held"), None)
    )
    return json_facts("webhook", alert)


def work_facts(service):
    return service.busy_facts.union(
        *(folder_facts(run_folder(service.world, mode)) for mode in ("rapid", "final"))
    )


def live_in(release, world, posts):
    """Leave published, held and unfinished runs, analyses and alerts."""
    with Service(release, world).up() as service:
        with service.worker():
            for mode in ("rapid", "final"):
                service.ended(DAY, mode, 1)
            facts = hold(service, posts, 2)
        rerun(service, "final", "--from=export", "--reason=left unfinished")
        addresses = addresses_of(service)
        seen, facts = survey(service, addresses), facts | work_facts(service)
    if refused := [fact for fact in seen.facts if re.match(r"GET \S+ answers (?!200)", fact)]:
        raise UpgradeError(f"{release.name} does not take the check's sample values: {refused}")
    products = shutil.copytree(run_folder(world, "final"), world.folder / "released")
    trees = hashes(world.home / "store"), hashes(world.home / "published")
    return Legacy(addresses, seen, facts, *trees, series_rows(world), products)


def take_over(world, legacy, posts):
    """Yield the faults that today's code shows in the release's home."""
    with Service(TODAY, world).up() as service:
        seen = survey(service, legacy.addresses)
        yield from broken(legacy.survey.facts, seen.facts) + legacy.survey.changes_in(seen)
        kept = {name: digest for name, digest in legacy.published.items() if not name.startswith("eop/")}
        yield from changed_values("published", kept, hashes(world.home / "published"))
        yield from changed_values("series", legacy.series, series_rows(world))
        say("today's code has opened the home")
        with service.worker():
            yield from rerun_old_work(service, legacy)
            rerun(service, "rapid", "--from=solve", f"--set=service.gates.minimum_stations={STATIONS - 3}")
            service.ended(DAY, "rapid", 3)
            yield from broken(legacy.facts, work_facts(service) | hold(service, posts, 4))
            service.command("release", f"--day={DAY}", "--mode=rapid", "--revision=2")
            service.ended(DAY, "rapid", 2)
            yield from go_on(service)
    yield from changed_values("store", legacy.store, hashes(world.home / "store"))


def rerun_old_work(service, legacy):
    """The unfinished run exports the release's solution, and the next one solves from its earlier files."""
    faults, folder = [], run_folder(service.world, "final")
    (released,) = map(read_sp3, legacy.products.glob("*FIN_*_ORB.SP3"))
    for revision, stage, limit_m in ((2, None, 1e-6), (3, "export", 1e-6), (4, "solve", _SAME_ORBITS_M)):
        if stage:
            rerun(service, "final", f"--from={stage}")
        service.ended(DAY, "final", revision)
        (orbits,) = map(read_sp3, folder.glob("*FIN_*_ORB.SP3"))
        apart_m = compare_orbits(orbits, released).systems["G"].rms_1d_m
        say(
            f"final revision {revision} ({stage or 'left unfinished'}) is {apart_m * 1e3:.1f} mm from the release's"
        )
        manifest = json.loads((folder / "manifest.json").read_text())
        if manifest["revision"] != revision:
            faults.append(f"final revision {revision} is not in the published tree")
        if stage == "solve" and manifest.get("arc", {}).get("to") != str(NEXT_DAY):
            faults.append(f"final revision {revision} is not joined to the next day: {manifest.get('arc')}")
        if not apart_m < limit_m or orbits.satellites != released.satellites:
            faults.append(f"final revision {revision} has other orbits than the release's")
    outputs(TODAY, ["stack", *legacy.products.glob("*_SOL.SNX")])
    return faults


def go_on(service):
    """The next day starts from the prediction that the release made, and the doctor finds nothing."""
    rerun(service, "rapid", day=NEXT_DAY)
    service.ended(NEXT_DAY, "rapid", 1)
    summary = json.loads((run_folder(service.world, "rapid", NEXT_DAY) / "summary.json").read_text())
    sources = {satellite["a_priori"] for satellite in summary["satellites"].values()}
    faults = [] if "prediction" in sources else ["the next day does not start from the release's prediction"]
    findings = json.loads(service.command("doctor", "--json"))
    return faults + [f"doctor: {finding['text']}" for finding in findings if not finding["ok"]]


def untried_commands(facts):
    """Return the release's commands with `--json` whose keys the check has not seen."""
    commands = {match[1] for fact in facts if (match := re.fullmatch(r"command (\S+) --json", fact))}
    return sorted(commands - {fact.split()[0] for fact in facts if " --json" in fact})


def tours(release, world, facts):
    """Yield faults, and add the release's facts. Today's code goes first, while the service runs the release."""
    today = tour.tour(TODAY, release, world, world.folder / "by-today")
    released = tour.tour(release, release, world, world.folder / "by-release")
    say("both versions have run every command and function that needs no service")
    facts |= released
    yield from broken(released, today)
    yield from tour.settings_faults(release, world.folder)


def until_stopped(faults):
    """Return the faults that were found, with the error that ended the search, if one did."""
    found = []
    try:
        found.extend(faults)
    except UpgradeError as error:
        found.append(str(error))
    return found


def check(release, folder):
    with webhook() as (url, posts), ThreadPoolExecutor(1) as pool:
        world, facts = World(release, folder, url), set()
        toured = pool.submit(until_stopped, tours(release, world, facts))
        legacy = live_in(release, world, posts)
        say(f"{release.name} has run the service for a day")
        faults = until_stopped(take_over(world, legacy, posts)) + toured.result()
    facts |= legacy.facts | legacy.survey.facts
    untried = untried_commands(facts)
    if untried == ["leo"] and not tour.GRACE.is_dir():
        say("NOT CHECKED: the JSON keys of `leo`, which need the real data in ../shared/data")
    elif untried:
        faults.append(f"the check does not run {', '.join(untried)}")
    say(
        f"{len(facts)} facts, {len(legacy.addresses)} addresses and {len(legacy.store)} stored files were compared"
    )
    return faults


def main():
    for commit in RELEASES:
        say(f"installing the release {commit}")
        folder = Path(tempfile.mkdtemp(prefix="polhode-upgrade-"))
        folder.chmod(0o711)  # under root, PostgreSQL runs as another user
        release = install(commit, cache=folder / "releases" if would_open_private_folders() else CACHE)
        try:
            if faults := check(release, folder):
                raise UpgradeError("\n".join([f"today's code breaks {release.name}:", *faults]))
        except UpgradeError as error:
            raise UpgradeError(f"{error}\nThe home and the outputs are kept in {folder}") from None
        shutil.rmtree(folder)
        say(f"today's code keeps all that {release.name} offered")


if __name__ == "__main__":
    try:
        main()
    except UpgradeError as error:
        sys.exit(str(error))
