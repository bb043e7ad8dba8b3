"""Takes out of a window's inputs what was not yet known at its end, so that a rerun is a true rehearsal."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from polhode.core.arc import Arc
from polhode.core.arrays import Floats
from polhode.core.constants import DAY_S
from polhode.core.time import gps_week_and_day, seconds_since
from polhode.core.timescales import tai_minus_utc_s
from polhode.earth.eop import selected, zonal_ut1_s
from polhode.formats.eop import EopTable
from polhode.formats.rinex_nav import Ephemeris

_WEEK_S = 7 * DAY_S
_CREDIBLE_S = (
    DAY_S / 2
)  # a record is sent within hours of its epoch, but some files put zero for an unknown time
_DAYS_AHEAD = 4  # cover the prediction, and the nodes of its cubics


def sent_before_end(records: Iterable[Ephemeris], arc: Arc) -> list[Ephemeris]:
    """A record that does not tell when it was sent counts as sent at its own epoch."""
    week_start_s, kept = -gps_week_and_day(arc.mjd)[1] * DAY_S, []
    for record in records:
        epoch_s = float(seconds_since(arc.mjd, record.epoch))
        ahead_s = week_start_s + record.values.get("transmission_time", np.nan) - epoch_s
        ahead_s = (ahead_s + _WEEK_S / 2) % _WEEK_S - _WEEK_S / 2
        if epoch_s + (ahead_s if abs(ahead_s) < _CREDIBLE_S else 0.0) < arc.end_s:
            kept.append(record)
    return kept


def eop_known_at_end(eop: EopTable, arc: Arc) -> EopTable:
    """If a table has observed values after the arc, continue the last two rows before its end in their place.

    The pole and UT1 go on in straight lines, UT1 with its zonal tides. The celestial pole offsets stay.
    """
    later = eop.mjd > arc.mjd + arc.end_s / DAY_S
    known = selected(eop, ~later & np.isfinite(eop.xp_rad + eop.yp_rad + eop.ut1_minus_utc_s))
    if eop.predicted[later].all() or len(known.mjd) < 2:
        return eop
    last_two = known.mjd[-2:]
    ahead = np.arange(1.0, np.ceil(arc.mjd + arc.end_s / DAY_S - last_two[1]) + _DAYS_AHEAD)
    days = last_two[1] + ahead

    def line(values: Floats) -> Floats:
        return np.asarray(values[-1] + ahead * (values[-1] - values[-2]) / np.ptp(last_two))

    def foreseen_s(mjd: Floats) -> Floats:
        return np.asarray(tai_minus_utc_s(mjd) + zonal_ut1_s(mjd))

    ut1_s = line(known.ut1_minus_utc_s[-2:] - foreseen_s(last_two)) + foreseen_s(days)
    return replace(
        known,
        mjd=np.append(known.mjd, days),
        xp_rad=np.append(known.xp_rad, line(known.xp_rad)),
        yp_rad=np.append(known.yp_rad, line(known.yp_rad)),
        ut1_minus_utc_s=np.append(known.ut1_minus_utc_s, ut1_s),
        lod_s=np.pad(known.lod_s, (0, len(days)), "edge"),
        dx_rad=np.pad(known.dx_rad, (0, len(days)), "edge"),
        dy_rad=np.pad(known.dy_rad, (0, len(days)), "edge"),
        predicted=np.append(known.predicted, np.ones(len(days), bool)),
    )
