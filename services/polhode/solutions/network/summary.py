"""The figures of a solved day that `summary.json` and the catalogue hold."""

from typing import Any

import numpy as np

from polhode.signals.observations import CODE, PHASE
from polhode.signals.screening import ResidualSums
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.products import Publication
from polhode.solutions.parameters.earth_orientation import eop_summary


def summarise(adjustment: Adjustment, publication: Publication) -> dict[str, Any]:
    products, published = publication.products, publication.positions
    linear, obs, sums = adjustment.linear, adjustment.obs, adjustment.sums
    by_station, by_satellite = (
        sums.grouped(obs.pass_station, obs.stations),
        sums.grouped(obs.pass_satellite, obs.satellites),
    )
    stations = {
        linear.stations[k].name: _residuals(by_station, k)
        | {
            "position_m": published.position_m[k].round(4).tolist(),
            "in_datum": bool(published.in_datum[k]),
            "calibrated": linear.stations[k].calibrated,
            "slips": linear.stations[k].tracks.slips,
        }
        for k in np.flatnonzero(published.in_use)
    }
    assert products.orbits.accuracy_m is not None
    shares_fixed = _shares_fixed(adjustment)
    satellites = {
        name: _residuals(by_satellite, linear.states.satellites.index(name))
        | {"sigma_m": round(sigma_m, 4), "a_priori": linear.apriori.source(name).kind}
        | {"share_fixed": shares_fixed.get(name)}
        for name, sigma_m in zip(products.orbits.satellites, products.orbits.accuracy_m.tolist(), strict=True)
    }
    total = _residuals(sums.grouped(0 * obs.pass_station, 1), 0)
    return {
        "stations_used": list(stations),
        "satellites_used": list(satellites),
        "phase_rms_m": total["phase_rms_m"],
        "code_rms_m": total["code_rms_m"],
        "systems": _systems(adjustment, by_satellite),
        "ambiguities": _ambiguities(adjustment),
        "eop": eop_summary(products.eop, linear.apriori.pole),
        "clock_datum": linear.datum_source,
        "stations": stations,
        "satellites": satellites,
        **publication.estimates,
    }


def _residuals(sums: ResidualSums, row: int | np.integer[Any]) -> dict[str, Any]:
    return {
        "phase_rms_m": round(float(sums.rms_m[row, PHASE]), 5),
        "code_rms_m": round(float(sums.rms_m[row, CODE]), 3),
        "observations": int(sums.used[row, PHASE]),
        "rejected": int(sums.valid[row, PHASE] - sums.used[row, PHASE]),
    }


def _systems(adjustment: Adjustment, by_satellite: ResidualSums) -> dict[str, dict[str, int]]:
    """Count each system's observations: read, and why they were lost on the way to being used."""
    context, linear, obs = adjustment.context, adjustment.linear, adjustment.obs
    modelled, counts = np.bincount(obs.satellite, minlength=obs.satellites), {}
    for letter in context.mode.systems:
        own = np.array([name[0] == letter for name in linear.states.satellites])
        tracked = 0
        for tracks in (station.tracks for station in linear.stations):
            tracked += int(
                np.count_nonzero(
                    np.array([name[0] == letter for name in tracks.satellites])[tracks.satellite]
                )
            )
        read = sum(station.tracks.read[letter] for station in linear.stations)
        valid, used = int(by_satellite.valid[own, PHASE].sum()), int(by_satellite.used[own, PHASE].sum())
        counts[letter] = {
            "read": read,
            "incomplete_or_short": read - tracked,
            "low_or_without_orbit": tracked - int(modelled[own].sum()),
            "screened_out": int(modelled[own].sum()) - valid,
            "outliers": valid - used,
            "used": used,
        }
    return counts


def _shares_fixed(adjustment: Adjustment) -> dict[str, float]:
    """Return the share of each satellite's fixable passes that is fixed. One that has none is absent."""
    obs, result, in_use = adjustment.obs, adjustment.fixed, adjustment.sums.valid[:, PHASE] > 0
    if result is None:
        return {}
    is_fixed = np.isin(np.arange(len(in_use)), result.fixes.passes)
    fixable, fixed = (
        np.bincount(obs.pass_satellite, in_use & chosen, obs.satellites).tolist()
        for chosen in (result.eligible, is_fixed)
    )
    names = adjustment.linear.states.satellites
    return {name: round(fixed[k] / fixable[k], 4) for k, name in enumerate(names) if fixable[k]}


def _ambiguities(adjustment: Adjustment) -> dict[str, Any]:
    """A pass counts as fixed when it is part of a fixed double difference. Only fixable systems have any."""
    in_use, result = adjustment.sums.valid[:, PHASE] > 0, adjustment.fixed
    eligible = int((in_use & result.eligible).sum()) if result else 0
    fixed = int(in_use[np.unique(result.fixes.passes)].sum()) if result else 0
    return {
        "passes": int(in_use.sum()),
        "fixable": eligible,
        "fixed": fixed,
        "share_fixed": round(fixed / max(eligible, 1), 4),
    }
