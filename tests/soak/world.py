"""The world outside the service: simulated days, and when their files reach the archive."""

from datetime import date, timedelta
from functools import partial
from pathlib import Path

import astropy_iers_data

from polhode.catalogue.editions import Edition
from polhode.service.workflow import end_of
from polhode.solutions.simulation.day import simulate_day
from polhode.solutions.simulation.hourly import write_hourly

FIRST_DAY = date(2020, 1, 1)
STATIONS = 14
INTERVAL_S = 600
DAILY_NAMES = ["?????????_R_{T}_01D_10M_?O.crx"]
# What an operator would set for so small and coarse a network.
SETTINGS = {
    "archive.daily_names": DAILY_NAMES,
    "archive.hourly_names": ["?????????_R_{Y}{DDD}{HH}00_01H_10M_?O.crx"],
    "service.schedule.poll_minutes": 60.0,
    "network.final.systems": "G",
    "network.exclude_stations": ["ZZZZ"],  # these two match nothing, which must only warn
    "network.exclude_satellites": ["G40"],
    "preprocess.interval_s": INTERVAL_S,
    "service.rapid.stations": STATIONS,
    "service.final.stations": STATIONS,
    "service.ultra.stations": STATIONS,
    "service.gates.minimum_stations": STATIONS - 2,
    "service.gates.pole_sigma_mas": 2.0,
    "service.gates.pole_offset_mas": 6.0,
    "service.gates.orbit_sigma_m": 1.0,
    "service.gates.orbit_jump_m": 3.0,
    "service.gates.prediction_jump_m": 6.0,
    "service.follow_up.quality": False,
    "service.follow_up.ppp_stations": 0,
    "service.follow_up.combine": False,
    "service.follow_up.screen": False,
    "service.follow_up.references_after_days": 10.0,
}


def simulate(folder, count, stations=STATIONS):
    days = [FIRST_DAY + timedelta(days=offset) for offset in range(count)]
    return {
        day: simulate_day(day, stations, "G", 1, folder / str(day), INTERVAL_S, since=FIRST_DAY, ideal=True)
        for day in days
    }


def windows_within(days):
    return list(Edition(days[0], "ultra").through(Edition(days[-1], "ultra")))


def hourly_files(folder, simulated_days, days):
    """Return each day's folder of each hour."""
    return {day: write_hourly(simulated_days[day].inputs, day, folder) for day in days}


def inputs_of(simulated):
    """Leave out the day's own EOP file: an archive has one for all days, and the packaged one serves."""
    return sorted(path for path in simulated.inputs.iterdir() if not path.name.startswith("eop"))


def _is_silent(day):
    return (day - FIRST_DAY).days % 5 == 1


def arrivals(simulated_days, hourly, archive):
    """Return (time, publishing function, day, files) in order.

    One station is always two hours late. Every fifth day another misses the rapid run altogether, and sends no
    hourly files. Those take ten minutes, but the late station's last one before noon misses the first look.
    """
    coming = [(end_of(FIRST_DAY), archive.add_reference, FIRST_DAY, [Path(astropy_iers_data.IERS_B_FILE)])]
    for day, simulated in simulated_days.items():
        delays_h = {"S005": 2.5, "S009": 100.0 if _is_silent(day) else 0.5}
        for path in inputs_of(simulated):
            time = end_of(day) + timedelta(hours=delays_h.get(path.name[:4], 0.5))
            coming.append((time, archive.add_inputs, day, [path]))
        references = [*simulated.truth.glob("*_ORB.*"), *simulated.truth.glob("*_CLK.*")]
        coming.append((end_of(day) + timedelta(days=10.5), archive.add_reference, day, references))
    for day, folders in hourly.items():
        for hour, folder in folders.items():
            for path in sorted(folder.iterdir()):
                if path.name.startswith("S009") and _is_silent(day):
                    continue
                minutes = 40 if (path.name[:4], hour) == ("S005", 11) else 10
                time = end_of(day) + timedelta(hours=hour - 23, minutes=minutes)
                coming.append((time, partial(archive.add_hourly, hour), day, [path]))
    tables = [
        path
        for path in inputs_of(simulated_days[FIRST_DAY])
        if not path.name.endswith(("O.crx.gz", "N.rnx.gz"))
    ]
    coming.append((end_of(FIRST_DAY), archive.add_inputs, FIRST_DAY, tables))
    return sorted(coming, key=lambda arrival: arrival[0])
