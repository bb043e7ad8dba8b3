"""The first screen answers: is today's product out, is it good, and what must I do?"""

import socket
import threading

import pytest
import uvicorn

from polhode.catalogue.editions import Edition
from polhode.catalogue.tables import Run
from polhode.dashboard.app import create_app
from tests.dashboard.conftest import TODAY
from tests.dashboard.history import after, end_present, gates

pytestmark = pytest.mark.parametrize("screen", [(390, 844), (1280, 720)], ids=["phone", "desk"])


@pytest.fixture
def address(filled, settings):
    server = uvicorn.Server(uvicorn.Config(create_app(filled, settings), log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        server.should_exit = True
        thread.join()


def first_screen(page, screen):
    """Return the text of the verdict and of the three answers, which must all be seen without scrolling."""
    width, height = screen
    page.set_viewport_size({"width": width, "height": height})
    page.route("**/*.svg?*", lambda route: route.fulfill(status=204))  # the plots lie below, and take time
    page.goto("/")
    assert page.locator("main section").first.get_attribute("id") == "verdict"
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    parts = [page.locator(f"#{name}") for name in ("verdict", "out", "good", "todo")]
    for part in parts:
        box = part.bounding_box()
        assert box["y"] + box["height"] <= height
        assert part.evaluate("part => part.scrollWidth <= part.clientWidth")
    return [" ".join(part.inner_text().split()) for part in parts]


def copied(page, command):
    """Return what one click on a command selects."""
    command.click()
    return page.evaluate("getSelection().toString()").strip()


def test_a_healthy_day(filled, page, screen):
    end_present(filled, "accepted", published_at=after(TODAY, 2.1))
    verdict, out, good, todo = first_screen(page, screen)
    assert verdict.startswith("All is well")
    assert "yes 2020-04-10 rapid came out at 02:06 UTC" in out
    assert "yes 2020-04-10 rapid passed its gates: 12 stations, 32 satellites, residuals of 8.1 mm" in good
    assert "nothing" in todo and page.locator(".command, [role=alert]").count() == 0


def test_a_held_day(filled, page, screen):
    run_id = end_present(filled, "held", {"S007": 0.104}, gates=gates(phase_rms_m=0.031))
    verdict, out, good, todo = first_screen(page, screen)
    assert verdict == "2020-04-10 rapid is held, and is due in 5 h 50 min."
    assert "no 2020-04-10 rapid is held" in out and "The newest is 2020-04-09" in out
    assert "doubtful 2020-04-10 rapid fails 1 of 4 gates. Phase residuals: 31.0 mm, limit 20.0 mm" in good
    assert "station S007 (104.0 mm) stand out. The others have 8.0 mm" in todo
    assert [copied(page, command) for command in page.locator("#todo .command").all()] == [
        "polhode rerun --day 2020-04-10 --mode rapid --from solve --without-station S007",
        "polhode release --day 2020-04-10 --mode rapid --revision 1",
    ]
    page.click("#verdict a")
    page.wait_for_url(f"**/runs/{run_id}")
    assert [" ".join(row.split()) for row in page.locator("#advice tr").all_inner_texts()[1:3]] == [
        "Phase residuals 31.0 mm max 20.0 mm failed",
        "Stations 33 min 25 passed",
    ]
    assert page.locator("#stations td").first.inner_text() == "S007"


def test_a_late_day(settings, page, screen):
    settings.clock_file.write_text(after(TODAY, 9).isoformat())
    verdict, out, good, todo = first_screen(page, screen)
    assert verdict == "2020-04-10 rapid is 1 h 00 min late, and is still running."
    assert "late 2020-04-10 rapid is running. It is not expected before 09:00 UTC, 1 h 00 min after" in out
    assert "yes 2020-04-09 rapid passed its gates" in good
    assert "goes on by itself" in todo
    assert copied(page, page.locator("#todo .command")) == "polhode logs --day 2020-04-10 --mode rapid"


def test_a_held_window_beside_the_daily_modes(filled, page, screen):
    end_present(filled, "accepted", published_at=after(TODAY, 2.1))
    common = {"mode": "ultra", "station_count": 70, "satellite_count": 32, "phase_rms_m": 0.008}
    with filled.transaction() as session:
        for end_h, state, limits in ((-6, "accepted", gates()), (0, "held", gates(phase_rms_m=0.031))):
            window = Edition.last_ended("ultra", after(TODAY, end_h))
            times = {"created_at": window.end, "deadline_at": after(TODAY, end_h + 2)}
            times["published_at"] = after(TODAY, end_h + 1) if state == "accepted" else None
            session.add(Run(day=window.day, hour=window.hour, state=state, gates=limits, **times, **common))
    verdict, out, good, todo = first_screen(page, screen)
    assert verdict == "2020-04-11T00:00 ultra is 10 min late, and is held."
    assert "yes 2020-04-10 rapid came out" in out and "The newest is 2020-04-10T18:00" in out
    assert "doubtful 2020-04-11T00:00 ultra fails 1 of 4 gates" in good
    assert "polhode release --end 2020-04-11T00:00 --mode ultra --revision 1" in todo
