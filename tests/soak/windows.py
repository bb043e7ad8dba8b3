"""The ultra-rapid windows of the soak: what goes wrong with them, and what must hold of them at the end."""

import json
from datetime import timedelta

import numpy as np
from sqlalchemy import select

from polhode.catalogue.tables import Alert
from polhode.formats.sp3 import read_sp3
from polhode.service.publishing.layout import latest_folder, run_folder
from tests.soak.trial import until


def hold_until_overtaken(window, trial, title):
    """Nobody acts: the window is late, and the next one ends its alerts."""
    site = trial.site
    site.doubt(title)

    def open_alerts():
        named = select(Alert.kind).where(Alert.name.endswith(title), Alert.resolved_at.is_(None))
        return set(site.all(named))

    trial.stops.append(stop := window.end + timedelta(hours=site.settings.ultra.deadline_h, minutes=1))
    yield from until(lambda: open_alerts() == {"held", "late"})
    assert trial.dashboard.get("/healthz?strict=true").status_code == 503
    trial.stops.remove(stop)
    yield from until(lambda: not open_alerts())
    assert site.now > window.shifted(1).end


def check(trial):
    """Return the orbits of the published windows. Each other one is held, or is named as skipped."""
    site, root = trial.site, trial.site.settings.published_dir
    runs = {run.edition: run for run in site.runs(mode="ultra")}
    skipped = [window for window in trial.windows if window not in runs]
    alerts = site.all(select(Alert.message).filter_by(kind="skipped"))
    assert len(alerts) == bool(skipped) and set(runs) <= set(trial.windows)
    assert all(window.when in alerts[0] for window in skipped[:1] + skipped[-1:])
    orbits = {}
    for window, run in runs.items():
        assert run.state == ("held" if (site.faults / f"{run.title}.doubt").exists() else "accepted"), (
            run.message
        )
        if run.state == "accepted":
            (path,) = (root / run_folder(*window)).glob(f"PLH0OPSULT_{window.start:%Y%j%H}00_02D_*_ORB.SP3")
            orbits[window] = read_sp3(path)
            details = trial.dashboard.get(f"/api/runs/{run.id}").json()
            follows = any(window.shifted(-back) in orbits for back in (1, 2, 3))
            assert (details["gates"]["prediction_jump_m"]["value"] is not None) == follows
    latest = json.loads((root / latest_folder("ultra") / "manifest.json").read_text())
    assert latest["window_end"].startswith(trial.windows[-1].when)
    return orbits


def check_downloads(trial):
    """An archive that never errs is asked for no hourly file twice."""
    hourly = [path for path in trial.archive.requests if "_01H_" in path]
    assert hourly and len(hourly) == len(set(hourly))


def differences_m(windows, calm, rough):
    """Return the largest difference while both services had the same windows, and the largest RMS afterwards.

    From a gap on, a window starts from other orbits, and its prediction has another arc behind it. So those
    are compared only in their observed half.
    """
    gap = min(window for window in windows if window not in rough)
    before, after = [0.0], [0.0]
    for window, orbits in rough.items():
        assert orbits.satellites == calm[window].satellites
        apart_m = orbits.position_m - calm[window].position_m
        if window < gap:
            before.append(np.nanmax(np.abs(apart_m)))
        else:
            after.append(np.sqrt(np.nanmean(apart_m[: len(apart_m) // 2] ** 2)))
    return float(max(before)), float(max(after))
