"""The figures of docs/arcs.md: the two real days as one arc, and a simulated week of three-day arcs."""

import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np

from benchmarks.accuracy import print_table
from benchmarks.measures import SHARED_DATA, against_real_day, against_truth
from benchmarks.series import Series, midnight_figures
from benchmarks.trials import FIRST_DAY
from polhode.configuration.config import load_config
from polhode.solutions.simulation.day import simulate_day

WEEK = [FIRST_DAY + timedelta(number) for number in range(7)]
_JUDGED = ("G_orbit_mm", "R_orbit_mm", "G_over_code", "G_clock_ps", "xp_uas", "yp_uas", "lod_us")


def real_series(folder):
    def data(day):
        return [
            SHARED_DATA / "tables",
            *(SHARED_DATA / f"{day:%Y-%j}" / part for part in ("inputs", "a_priori")),
        ]

    return Series(folder, load_config(), data)


def real_days(folder):
    series, days = real_series(folder), WEEK[:2]
    runs = {"alone": [series.alone(day) for day in days], "arc": series.three_day_arcs(days)}
    print_table(
        {
            f"{day:%j} {name}": against_real_day(out, SHARED_DATA / f"{day:%Y-%j}" / "reference")
            for name, folders in runs.items()
            for day, out in zip(days, folders, strict=True)
        }
    )
    print_table({f"real, {name}": midnight_figures(folders) for name, folders in runs.items()})


def simulated_week(folder, stations=30, interval_s=120):
    for day in WEEK:
        if not (folder / "world" / str(day)).exists():
            simulate_day(day, stations, "GR", 1, folder / "world" / str(day), interval_s=interval_s)
    config = load_config([], [f"preprocess.interval_s={interval_s}"])
    series, columns = Series(folder, config, lambda day: [folder / "world" / str(day) / "inputs"]), {}
    for name, folders in (
        ("alone", [series.alone(day) for day in WEEK]),
        ("arc", series.three_day_arcs(WEEK)),
    ):
        days = [against_truth(out, folder / "world" / out.parent.name / "truth") for out in folders[1:-1]]
        rms = {key: np.sqrt(np.mean([figures[key] ** 2 for figures in days])) for key in _JUDGED}
        columns[f"week, {name}"] = rms | midnight_figures(folders)
    print_table(columns)


def main():
    with tempfile.TemporaryDirectory() as folder:
        if SHARED_DATA.is_dir():
            real_days(Path(folder) / "real")
        else:
            print(f"{SHARED_DATA} is absent, so only simulated days are judged")
        simulated_week(Path(folder))


if __name__ == "__main__":
    main()
