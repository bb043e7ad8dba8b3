"""Checks that Orekit and gnssanalysis find the same values in a product file as polhode does."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from gnssanalysis import gn_io
from numpy.testing import assert_allclose, assert_array_equal

from polhode.core.constants import ARCSEC_RAD, MAS_RAD, SPEED_OF_LIGHT_M_S
from polhode.core.timescales import to_gps
from polhode.core.version import VERSION
from polhode.formats.bias import read_bias
from polhode.formats.clock import read_clock
from polhode.formats.erp import read_erp
from polhode.formats.orbex import read_orbex
from polhode.formats.sinex import read_sinex
from polhode.formats.sp3 import read_sp3
from polhode.formats.tro import read_tro

J2000 = np.datetime64("2000-01-01T12:00")
GPS_START = np.datetime64("1980-01-06")


def read_by_orekit(*paths):
    command = [sys.executable, Path(__file__).with_name("orekit_reader.py"), *paths]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return {Path(path): content for path, content in json.loads(result.stdout).items()}


def assert_others_read_the_same(*paths, signed=True):
    """Orekit has no reader for ERP, troposphere and attitude files. Return what it read of the others."""
    checks = {".SP3": _orbits, ".CLK": _clocks, ".SNX": _solution, ".BIA": _biases}
    orekit = read_by_orekit(*(path for path in paths if path.suffix.upper() in checks))
    checks |= {".ERP": _erp, ".TRO": _troposphere, ".OBX": _attitude}
    for path in paths:
        assert not signed or f"polhode {VERSION}+g" in path.read_text()[:4000], path
        with warnings.catch_warnings(action="ignore"):
            checks[path.suffix.upper()](path, orekit.get(path))
    return orekit


def _gps_s(product):
    return (to_gps(product.epochs, product.time_system) - GPS_START) / np.timedelta64(1, "s")


def _orbits(path, theirs):
    sp3 = read_sp3(path)
    assert not sp3.warnings and set(theirs["satellites"]) == set(sp3.satellites)
    assert (theirs["frame"], theirs["agency"]) == (sp3.frame, sp3.agency)
    for column, name in enumerate(sp3.satellites):
        records, held = (
            np.array(theirs["satellites"][name]["records"]),
            ~np.isnan(sp3.position_m[:, column, 0]),
        )
        assert_array_equal(records[:, 0], _gps_s(sp3)[held], err_msg=path.name)
        assert_allclose(records[:, 1:4], sp3.position_m[held, column], rtol=0, atol=1e-6)
        assert_allclose(records[:, 4], sp3.clock_s[held, column], rtol=1e-12)
        if sp3.velocity_m_s is not None:
            assert_allclose(records[:, 5:], sp3.velocity_m_s[held, column], rtol=1e-12)
        if np.isfinite(sp3.accuracy_m[column]):
            assert_allclose(theirs["satellites"][name]["accuracy_m"], sp3.accuracy_m[column])
    assert_same_orbits(path, sp3)


def _clocks(path, theirs):
    clocks = read_clock(path)
    names = (*clocks.satellites, *clocks.stations)
    assert not clocks.warnings and set(theirs["clocks"]) == set(names)
    values_s = np.hstack([clocks.satellite_s, clocks.station_s])
    sigmas_s = np.nan_to_num(np.hstack([clocks.satellite_sigma_s, clocks.station_sigma_s]))
    for name, value_s, sigma_s in zip(names, values_s.T, sigmas_s.T, strict=True):
        ours = np.column_stack([_gps_s(clocks), value_s, sigma_s])[~np.isnan(value_s)]
        assert_allclose(theirs["clocks"][name], ours, rtol=1e-14, err_msg=path.name)
    for name, position_m in clocks.station_position_m.items():
        assert_allclose(theirs["stations"][name], position_m, rtol=0, atol=1e-6)
    assert_same_clocks(path, clocks)


def _solution(path, theirs):
    sinex = read_sinex(path)
    assert not sinex.warnings and max(map(len, path.read_text().splitlines())) <= 80
    assert set(theirs["stations"]) == {station.code for station in sinex.stations}
    antennas = {period.code: period.value.type for period in sinex.antennas}
    eccentricities_m = {period.code: period.value for period in sinex.eccentricities_m}
    offsets_m = {centre.antenna_type: centre.up_north_east_m for centre in sinex.phase_centres}
    for station in sinex.stations:
        site, antenna = theirs["stations"][station.code], antennas[station.code]
        assert_array_equal(site["position_m"], station.position_m)
        assert_array_equal(site["eccentricity_m"], eccentricities_m[station.code])
        assert (site["domes"].strip("-"), site["antenna"]) == (station.domes, antenna[:16].strip())
        if offsets_m:
            assert_array_equal([site["offsets_m"][signal] for signal in ("G01", "G02")], offsets_m[antenna])
    assert len(theirs["satellites"]) == len(sinex.satellite_antennas)
    for period in sinex.satellite_antennas:
        ours = {
            f"{period.code[0]}0{band}": list(offset_m) for band, offset_m in period.value.offsets_m.items()
        }
        assert theirs["satellites"][f"{period.code[0]}{period.code[1:]:0>3}"] == ours
    for column, (kind, unit) in enumerate({"XPO": MAS_RAD, "YPO": MAS_RAD, "UT": 1e-3, "LOD": 1e-3}.items()):
        for row in (row for row in sinex.estimates if row.type == kind):
            assert np.isclose(np.array(theirs["eop"])[:, column], row.value * unit, rtol=1e-12, atol=0).any()
    vector = gn_io.sinex._get_snx_vector(str(path), stypes={"EST"}, format="raw", verbose=False)
    assert_allclose(vector["VAL", "EST"], [row.value for row in sinex.estimates], rtol=1e-14)
    if sinex.covariance is not None:
        assert_allclose(
            gn_io.sinex._get_snx_matrix(str(path), ("EST",), verbose=False)[0][0], sinex.covariance
        )


def _erp(path, _):
    assert_same_erp(path, read_erp(path))


def _troposphere(path, _):
    tro, theirs = read_tro(path), gn_io.trop.read_tro_solution(str(path), trop_mode="Bernese")
    held = ~np.isnan(tro.total_m.T)
    assert [name[:4] for name in theirs.index.get_level_values("CODE").unique()] == list(tro.stations)
    for name, values_m in (
        ("TROTOT", tro.total_m),
        ("TGNTOT", tro.north_gradient_m),
        ("TGETOT", tro.east_gradient_m),
    ):
        assert_allclose(theirs[name, "VAL"], values_m.T[held] * 1e3, rtol=1e-6)


def _biases(path, theirs):
    """PRIDE PPP-AR takes any line with `OSB` for a record, and reads the fixed columns that are used here."""
    file, text = read_bias(path), path.read_text()
    ours_m = {(bias.satellite, bias.first): bias.value_m for bias in file.biases}
    assert not file.warnings and text.endswith("%=ENDBIA\n")
    rows = [line for line in text.partition("+BIAS/SOLUTION")[2].splitlines() if "OSB" in line]
    per_ns_m = SPEED_OF_LIGHT_M_S * 1e-9
    by_columns_m = {
        (row[11:14], row[25:28]): float(row[70:91]) * per_ns_m for row in rows if not row[15:24].strip()
    }
    by_orekit_m = {
        (name, signal): value * (SPEED_OF_LIGHT_M_S if signal[0] == "L" else 1)
        for name, signals in theirs.items()
        for signal, value in signals.items()
    }
    for read_m in (by_columns_m, by_orekit_m):
        assert read_m.keys() == ours_m.keys()
        assert_allclose([read_m[key] for key in ours_m], list(ours_m.values()), rtol=0, atol=1e-9)
    assert_allclose(gn_io.bia.read_bia(str(path))["VAL"] * per_ns_m, list(ours_m.values()), atol=1e-9)


def _attitude(path, _):
    """Neither library reads ORBEX. The columns are those of CODE's files and of GROOPS's writer."""
    orbex, lines = read_orbex(path), path.read_text().splitlines()
    rows = [line for line in lines if line.startswith(" ATT ")]
    known = np.isfinite(orbex.quaternions[..., 0])
    assert [row[5:23] for row in rows] == [f"{orbex.satellites[k]}{4:15}" for k in np.nonzero(known)[1]]
    parts = [[float(row[start : start + 20]) for start in range(23, 103, 20)] for row in rows]
    assert_array_equal(parts, orbex.quaternions[known])
    assert [int(line[36:39]) for line in lines if line.startswith("## ")] == known.sum(1).tolist()


def assert_same_orbits(path, sp3):
    theirs = gn_io.sp3.read_sp3(str(path))["EST"]
    seconds = ((sp3.epochs - J2000) / np.timedelta64(1, "s")).astype(int)
    theirs = theirs.loc[[(second, name) for second in seconds for name in sp3.satellites]]
    assert_allclose(theirs[["X", "Y", "Z"]] * 1e3, sp3.position_m.reshape(-1, 3), rtol=0, atol=5.01e-4)
    assert_allclose(theirs["CLK"] * 1e-6, sp3.clock_s.ravel(), rtol=0, atol=5.01e-13)


def assert_same_clocks(path, clocks):
    theirs = gn_io.clk.read_clk(path)["EST"]
    for kind, names, values_s in (
        ("AS", clocks.satellites, clocks.satellite_s),
        ("AR", clocks.stations, clocks.station_s),
    ):
        if names:
            table, held = theirs.loc[kind].unstack()[list(names)], np.isfinite(values_s).any(1)
            assert_allclose(table, values_s[held], rtol=1e-12)
            assert_array_equal(J2000 + table.index.to_numpy().astype("timedelta64[s]"), clocks.epochs[held])


def assert_same_erp(path, erp):
    theirs = gn_io.erp.read_erp(path, convert_units=False).rename(columns={"YRsig": "Yrtsig"})
    angle = 1e-6 * ARCSEC_RAD
    for heading, values in {
        "MJD": erp.mjd,
        "Xpole": erp.xp_rad / angle,
        "Ypole": erp.yp_rad / angle,
        "UT1-UTC": erp.ut1_minus_utc_s * 1e7,
        "LOD": erp.lod_s * 1e7,
        "Ysig": erp.yp_sigma_rad / angle,
        "LODsig": erp.lod_sigma_s * 1e7,
        "Xrt": erp.xp_rate_rad_s / angle * 86_400,
        "Yrtsig": erp.yp_rate_sigma_rad_s / angle * 86_400,
        "Nt": erp.counts[:, 2],
    }.items():
        assert_allclose(theirs[heading], values, rtol=1e-12, err_msg=heading)
