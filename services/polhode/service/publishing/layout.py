"""Where things lie in the published tree."""

from datetime import date

from polhode.catalogue.editions import WINDOW_MODES

CHECKSUMS = "SHA256SUMS"
MANIFEST = "manifest.json"
SERIES_FOLDER = "eop"


def run_folder(day: date, mode: str, hour: int = 0) -> str:
    """A window's folder tells its start, as its files' names do."""
    return f"products/{day:%Y/%j}/{mode}" + (f"/{hour:02d}" if mode in WINDOW_MODES else "")


def latest_folder(mode: str) -> str:
    """Return where a copy of the mode's newest window lies."""
    return f"latest/{mode}"


def analysis_folder(day: date, kind: str) -> str:
    return f"analyses/{day:%Y/%j}/{kind}"
