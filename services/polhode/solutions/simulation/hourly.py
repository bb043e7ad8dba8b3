"""A simulated day as an archive holds it hour by hour."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from polhode.core.systems import system_of
from polhode.core.time import mjd_of, seconds_since
from polhode.formats.rinex_nav import Ephemeris, read_nav, write_nav
from polhode.formats.rinex_obs import read_obs, write_obs
from polhode.solutions.simulation.broadcast import reference_time_s

_HOUR_S = 3600.0


def write_hourly(inputs: Path, day: date, out: Path, hours: range = range(24)) -> dict[int, Path]:
    """Cut the day's files in `inputs`, and return the folder `out/YYYY/DDD/HH` of each hour.

    It holds that hour's observations, and the day's navigation file as it stands when the hour ends.
    """
    mjd, daily = mjd_of(day), f"_{day:%Y%j}0000_01D_"
    folders = {hour: out / f"{day:%Y/%j}/{hour:02}" for hour in hours}
    for path in sorted(inputs.glob(f"*{daily}*O.crx.gz")):
        file = read_obs(path)
        hour_of = seconds_since(mjd, file.epochs) // _HOUR_S
        for hour, folder in folders.items():
            part = file.at(hour_of == hour)
            name = path.name.replace(daily, f"_{day:%Y%j}{hour:02}00_01H_")
            write_obs(folder / name, replace(part, header=replace(part.header, first_epoch=part.epochs[0])))
    for path in inputs.glob(f"*{daily}MN.rnx.gz"):
        nav = read_nav(path)
        sent = [(_first_sent_s(record, mjd), record) for record in nav.records]
        for hour, folder in folders.items():
            records = [record for sent_s, record in sent if sent_s < (hour + 1) * _HOUR_S]
            write_nav(folder / path.name, replace(nav, records=records))
    return folders


def _first_sent_s(record: Ephemeris, mjd: int) -> float:
    """A record goes on the air when it becomes valid, and at most one interval before its reference time."""
    message = system_of(record.satellite).message
    return reference_time_s(record, mjd) - min(message.interval_s, message.reach_before_s)
