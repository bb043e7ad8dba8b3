"""Orbits that are split: the model, the flags, and the fit to positions."""

from datetime import datetime

import numpy as np
import pytest

from benchmarks import accuracy_manoeuvres as trials
from polhode.core.arc import Arc
from polhode.earth.model import EarthModel
from polhode.orbits.dynamics import PULSES, OrbitModel
from polhode.orbits.frames import to_itrs
from polhode.orbits.manoeuvres import Manoeuvre, flagged_epochs
from polhode.orbits.settings import ForceSettings
from polhode.orbits.split_fit import fit_split_orbits
from polhode.orbits.vehicles import Vehicle

MJD, T_S = 58_849, np.arange(0, 86_400, 900.0)
VEHICLES = [Vehicle("G01", block="BLOCK IIF")]
STATE = [26_560e3, 0, 0, 0, 2222.0, 3173.4]


@pytest.fixture(scope="module")
def model():
    return OrbitModel(EarthModel.default(mjd=MJD), Arc(MJD), VEHICLES, ForceSettings())


def parameters_of(model):
    parameters = np.zeros(model.estimated.shape)
    parameters[:, :6] = STATE
    return parameters


def test_flags_follow_the_example_of_the_format():
    """SP3-d: a manoeuvre from 11:14 to 12:04 flags 11:15, 11:30, 11:45, 12:00 and 12:15."""
    flagged = flagged_epochs((11 * 3600 + 14 * 60, 12 * 3600 + 4 * 60), T_S)
    assert (T_S[flagged] / 3600).tolist() == [11.25, 11.5, 11.75, 12.0, 12.25]


def test_the_partials_of_a_manoeuvre_predict_one_at_another_time(model):
    split = model.split_at([Manoeuvre("G01", 40_000.0, (0.1, -0.1, 0.05), 60.0)])
    parameters, step = parameters_of(split), np.array([1e-4, 2e-4, -1e-4, 3.0, 0.2, -0.1])
    path, (columns,) = split.propagate(parameters, T_S), split.manoeuvre_columns
    moved, parameters[0, columns] = split.manoeuvres[0].corrected(step)
    assert moved.t_s == pytest.approx(40_000 - 3.0 / 0.15, abs=0.1)
    change_m = model.split_at([moved]).propagate(parameters, T_S).position_m - path.position_m
    assert np.abs(change_m).max() > 10
    assert np.abs(change_m - path.partials[..., columns] @ step).max() < 0.02
    assert np.abs(change_m[T_S < 39_900]).max() < 1e-4


def test_a_burn_is_found_in_spite_of_a_gross_outlier(model):
    pulsed = OrbitModel(model.earth, model.arc, VEHICLES, ForceSettings(pulse_times_s=(30_123.0,)))
    parameters = parameters_of(pulsed)
    parameters[0, PULSES] = 0.01, -0.05, 0.02
    position_m = to_itrs(model.earth, MJD, T_S, pulsed.propagate(parameters, T_S).position_m)
    position_m[70] += 5e4
    fit, (found,) = fit_split_orbits(model, T_S, position_m, 0.5, 3e-4)
    assert found.t_s == pytest.approx(30_123, abs=1)
    assert found.size_m_s == pytest.approx(np.linalg.norm(parameters[0, PULSES]), rel=1e-3)
    assert fit.rms_m[0] < 0.01 and np.flatnonzero(fit.rejected).tolist() == [70]


@pytest.mark.parametrize("rows", [slice(50, None), slice(94, None), slice(10, 14)])
def test_a_jump_or_a_run_of_outliers_is_no_manoeuvre(model, rows):
    position_m = to_itrs(model.earth, MJD, T_S, model.propagate(parameters_of(model), T_S).position_m)
    position_m[rows] += 60.0
    assert fit_split_orbits(model, T_S, position_m, 0.5, 3e-4)[1] == ()


@pytest.mark.slow
def test_the_real_manoeuvres_are_split(shared_data):
    events = trials.real_manoeuvres()
    assert len(events) == 6
    for event in events:
        fit, (found,) = trials.fit_real(event)
        time = datetime.fromisoformat(event["time"])
        assert found.t_s == pytest.approx(3600 * time.hour + 60 * time.minute, abs=90)
        assert fit.rms_m[0] < 0.1 and not fit.rejected.any()
