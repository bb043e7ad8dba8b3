"""The files of the window from 06:00 of 2020-01-01 to 06:00 of the next day."""

from datetime import timedelta

import pytest

from polhode.archive.fetch import Fetcher
from polhode.configuration.archives import ArchiveSettings
from tests.archive.samples import DAY, observations, orbit, packed, put_daily

NEXT_DAY = DAY + timedelta(days=1)


def window(cache, source, hour=6):
    settings = ArchiveSettings(order=(str(source),), offline=True, backoff_s=0.0)
    return Fetcher(settings, cache, systems="G", window_hour=hour)


def put_hours(archive, station, hours):
    """The hours count from the start of the first day."""
    for days, hour in (divmod(hour, 24) for hour in hours):
        day = DAY + timedelta(days=days)
        name = f"{day:%Y/%j}/{hour:02}/{station}00XXX_R_{day:%Y%j}{hour:02}00_01H_30S_MO.crx.gz"
        archive.put(f"data/hourly/{name}", packed(observations(station, day, hour)))


def spans(paths):
    """Return each file's day of the year, hour and length."""
    return [f"{path.name[16:21]} {path.name[24:27]}" for path in paths]


@pytest.mark.parametrize("kind", ["url", "root"])
def test_a_window_takes_its_own_hours_and_daily_files_for_those_it_lacks(archive, tmp_path, kind):
    put_hours(archive, "AAAA", range(36))
    put_hours(archive, "BBBB", range(24, 36))
    put_hours(archive, "CCCC", range(29))
    put_hours(archive, "DDDD", range(20))
    put_daily(archive, "AAAA", "BBBB")
    fetcher = window(tmp_path / "cache", getattr(archive, kind))
    assert fetcher.available_stations(DAY).stations == {"AAAA", "BBBB"}
    assert fetcher.available_stations(DAY, partial=True).stations == {"AAAA", "BBBB", "CCCC"}
    got = fetcher.observations(DAY, ["AAAA", "BBBB", "CCCC", "DDDD"], partial=True)
    morning = [f"002{hour:02} 01H" for hour in range(6)]
    assert spans(got.files["AAAA"]) == [f"001{hour:02} 01H" for hour in range(6, 24)] + morning
    assert spans(got.files["BBBB"]) == ["00100 01D", *morning]
    assert got.reaching_end == {"AAAA", "BBBB"} and list(got.missing) == ["DDDD"]
    assert "CCCC: only 23 of the window's hours have come" in got.warnings
    assert not [path for path in archive.requests if "/002/06" in path]


def test_the_next_window_downloads_only_its_six_new_hours(archive, tmp_path):
    put_hours(archive, "AAAA", range(36))
    window(tmp_path / "cache", archive.url).observations(DAY, ["AAAA"])
    put_daily(archive, "AAAA")
    archive.requests.clear()
    assert len(window(tmp_path / "cache", archive.url, 12).observations(DAY, ["AAAA"]).files["AAAA"]) == 24
    assert [path.split("/")[5] for path in archive.requests if path.endswith(".gz")] == [
        f"{hour:02}" for hour in range(6, 12)
    ]


def test_the_daily_file_makes_up_for_a_broken_hour(archive, tmp_path):
    put_hours(archive, "AAAA", range(30))
    archive.fail("half", match="20200011000")
    assert list(window(tmp_path / "cache", archive.url).observations(DAY, ["AAAA"]).failed) == ["AAAA"]
    put_daily(archive, "AAAA")
    got = window(tmp_path / "cache", archive.url).observations(DAY, ["AAAA"])
    assert spans(got.files["AAAA"])[:2] == ["00100 01D", "00200 01H"] and not got.failed


def test_the_orbits_of_others_stand_in_only_with_a_warning(archive, tmp_path):
    archive.put("products/2086/COD0OPSRAP_20200010000_01D_05M_ORB.SP3.gz", packed(orbit()))
    inputs = window(tmp_path / "cache", archive.url).inputs(DAY)
    assert inputs.days_without_orbits == (NEXT_DAY,)
    assert any(
        "ORB.SP3.gz stands in for broadcast ephemerides of 2020-01-01" in text for text in inputs.warnings
    )
