"""The figures of docs/accuracy.md. The real days are left out where ../shared/data is absent."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import trials
from benchmarks.measures import SHARED_DATA, against_real_day, against_truth, product
from polhode.analysis.normal_equations import solve_normal_equations
from polhode.analysis.stack import stack_solutions
from polhode.configuration.config import load_config
from polhode.formats.sinex import read_sinex
from polhode.processing.network.solve import solve_day
from polhode.solutions.simulation.day import simulate_day


def print_table(columns):
    rows = dict.fromkeys(row for figures in columns.values() for row in figures)
    print(f"\n{'':18}", *(f"{name:>16}" for name in columns))
    for row in rows:
        print(
            f"{row:18}", *(f"{c[row]:16.2f}" if row in c else " " * 16 for c in columns.values()), flush=True
        )


def summary(out):
    return json.loads((out / "summary.json").read_text())


def real_days(folder):
    days = trials.RealDays(folder)
    runs = {f"00{n} {mode}": (days.solved(n, mode), n) for n in (1, 2) for mode in ("rapid", "final")}
    runs |= {
        "002 predicted": (days.from_prediction(), 2),
        "001 paper": (days.by_the_paper(), 1),
        "001 paper, 0.005": (days.by_the_paper("network.weights.code=0.005"), 1),
    }
    print_table({name: against_real_day(out, days.day(n) / "reference") for name, (out, n) in runs.items()})
    first = days.solved(1, "rapid")
    print(
        f"\nstarting from SP3, not broadcast: {1e3 * trials.orbit_change_m(first, days.from_other_centre()):.1f} mm"
    )
    poles = [
        [summary(out)["eop"][key] for key in ("xp_mas", "yp_mas")] for out in (first, days.with_moved_pole())
    ]
    print(f"a priori pole moved by 2 mas: {1e3 * np.abs(np.subtract(*poles)).max():.1f} µas")
    print(f"ppp with our final products less that with Wuhan's: {np.round(1e3 * days.user_shift_m(), 1)} mm")
    files = {f"day {n}": read_sinex(product(days.solved(n, "final"), "SOL")) for n in (1, 2)}
    again = solve_normal_equations(files["day 1"]).estimates
    worst = max(abs(a.value - b.value) for a, b in zip(again, files["day 1"].estimates, strict=True))
    print(f"SINEX solved again: {1e3 * worst:.3f} mm or µas at most")
    for name, sinex in (files | {"stack": stack_solutions(files).solution}).items():
        print(
            f"{name}: median coordinate sigma {1e3 * np.median([s.sigma_m for s in sinex.stations]):.2f} mm"
        )
        geocentre = (
            f"{1e3 * p.value:.1f} ± {1e3 * p.sigma:.1f}" for p in sinex.estimates if p.type[1:] == "GC"
        )
        print("  geocentre (mm):", *geocentre, sep="  ")


def simulated_days(folder):
    config = load_config([], ["model.wind_up=false"])
    for name, faults in (("clean", None), ("faults", trials.FAULTS)):
        day = simulate_day(trials.FIRST_DAY, 70, "G", 1, folder / name, faults=faults)
        solve_day(trials.FIRST_DAY, "rapid", [day.inputs], folder / name / "out")
    print_table({"70 simulated": against_truth(folder / "clean" / "out", folder / "clean" / "truth")})
    found = summary(folder / "faults" / "out")
    print(
        "\nwith faults:",
        found["satellites_rejected"],
        found["stations_rejected"],
        *found["warnings"],
        sep="\n  ",
    )
    change_m = trials.orbit_change_m(folder / "clean/out", folder / "faults/out", but="G05")
    print(f"the other orbits change by {1e3 * change_m:.1f} mm")
    for stations in (20, 70):
        out = folder / f"fixes{stations}"
        simulate_day(trials.FIRST_DAY, stations, "G", 2, out, model=config.model)
        print(f"passes of {stations} stations:", trials.count_fixes(out, trials.adjusted(out, config)))


def main():
    with tempfile.TemporaryDirectory() as folder:
        if SHARED_DATA.is_dir():
            real_days(Path(folder))
        else:
            print(f"{SHARED_DATA} is absent, so only simulated days are judged")
        simulated_days(Path(folder))


if __name__ == "__main__":
    main()
