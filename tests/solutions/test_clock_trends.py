import numpy as np

from polhode.core.time import epochs_at
from polhode.formats.sp3 import Sp3
from polhode.solutions.network.clock_trends import clock_trends_s


def test_clocks_go_on_with_their_periodic_term_and_from_their_last_jump():
    t_s = np.arange(0, 2 * 86_400, 300.0)
    steady_s = 1e-4 + 1e-11 * t_s
    swapped_s = np.where(t_s < 70_000, steady_s, -2e-5 - 3e-12 * t_s)
    true_s = np.column_stack([steady_s + 1e-9 * np.sin(2 * np.pi * t_s / 43_082), swapped_s, np.nan * t_s])
    position_m = np.full((288, 3, 3), 26_561_750 / np.sqrt(3))
    orbits = Sp3(epochs_at(58_849, t_s[:288]), "GPS", ("G01", "G02", "G03"), position_m, true_s[:288])
    np.testing.assert_allclose(clock_trends_s(orbits, 58_849, t_s[288:]), true_s[288:], rtol=0, atol=1e-11)
