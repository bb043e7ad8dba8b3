"""Stations: where they are, what equipment they should have, and how they have done lately."""

import math
from collections.abc import Iterable, Sequence
from datetime import date, timedelta

from sqlalchemy import Double, cast, func, or_, select
from sqlalchemy.orm import Session

from polhode.catalogue.database import lock
from polhode.catalogue.selection import is_daily
from polhode.catalogue.tables import Equipment, Json, Run, Station, StationStatistic

FROM_HEADER = "RINEX header"
_RECENT = timedelta(days=30)  # one bad day does not decide a station's merit, and a mended station comes back
_ECCENTRICITY_TOLERANCE_M = 0.001  # passes rounding in the files, which state it to 0.1 mm
_POSITION_TOLERANCE_M = 1000.0  # a header's position is rough; beyond this it is another site


def lock_stations(session: Session) -> None:
    lock(session, "stations")


def positions_m(session: Session) -> dict[str, tuple[float, float, float]]:
    rows = session.execute(select(Station.id, Station.x_m, Station.y_m, Station.z_m))
    return {name: (x, y, z) for name, x, y, z in rows}


def recent_record(session: Session, day: date) -> tuple[dict[str, float | None], dict[str, float]]:
    """Return each station's mean phase residual, and the share of runs that could use it, before a day."""
    used = cast(func.count().filter(StationStatistic.left_out == ""), Double) / func.count()
    rows = session.execute(
        select(StationStatistic.station, func.avg(StationStatistic.phase_rms_m), used)
        .join(Run)
        .where(Run.day >= day - _RECENT, Run.day < day, is_daily())
        .group_by(StationStatistic.station)
    ).all()
    return {name: rms for name, rms, _ in rows}, {name: float(share) for name, _, share in rows}


def equipment_on(session: Session, day: date) -> dict[str, list[Equipment]]:
    """Return what each station had at any time of a day. On the day of a change that is two of a kind."""
    found: dict[str, list[Equipment]] = {}
    valid = (Equipment.first_day <= day) & or_(Equipment.last_day.is_(None), Equipment.last_day >= day)
    for item in session.scalars(select(Equipment).where(valid).order_by(Equipment.first_day)):
        found.setdefault(item.station, []).append(item)
    return found


def eccentricity_text(east_north_up_m: Iterable[float]) -> str:
    return " ".join(f"{value:.4f}" for value in east_north_up_m)


def header_flag(header: Json, station: Station | None, equipment: Sequence[Equipment]) -> str:
    """Say how a RINEX header disagrees with the catalogue. An empty text means that it does not."""
    stated = {
        "receiver": header["receiver"],
        "antenna": header["antenna"],
        "eccentricity": eccentricity_text(header["eccentricity_enu_m"]),
    }
    flags = []
    for kind, value in stated.items():
        known = [item.value for item in equipment if item.kind == kind]
        if known and not any(_agree(kind, value, other) for other in known):
            flags.append(f"{kind} is {value.strip()!r} in RINEX and {known[-1].strip()!r} in SINEX")
    position_m = header.get("approx_position_m")
    if station and station.source != FROM_HEADER and position_m and all(position_m):
        distance_m = math.dist(position_m, (station.x_m, station.y_m, station.z_m))
        if distance_m > _POSITION_TOLERANCE_M:
            flags.append(f"the position in RINEX is {distance_m / 1000:.1f} km from that in SINEX")
    return "; ".join(flags)


def _agree(kind: str, one: str, other: str) -> bool:
    if kind == "eccentricity":
        first, second = ([float(value) for value in text.split()] for text in (one, other))
        return math.dist(first, second) <= _ECCENTRICITY_TOLERANCE_M
    words = ([word for word in text.upper().split() if word not in ("NONE", "----")] for text in (one, other))
    return next(words) == next(words)  # a blank radome means none
