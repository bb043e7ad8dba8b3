"""What the manual's examples fetch: simulated days, in the layout and under the names of the public archives."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np

from polhode.formats.sp3 import read_sp3, write_sp3

DAY = date(2026, 7, 1)  # the manual's 2026-182
STATIONS = 26  # the default gates hold a day of under 25
CENTRES = ("COD", "ESA", "GFZ")
CENTRE_ERROR_M = 0.01


def fill(archive, folder, shell):
    """Publish the day's inputs, and the final products of the IGS and of three centres for it and the next."""
    for day, stations in ((DAY, STATIONS), (DAY + timedelta(1), 1)):
        out = folder / str(day)
        shell(f"polhode simulate --day {day} --stations {stations} --out '{out}'")
        archive.add_inputs(day, [out / "inputs"] if day == DAY else [])
        archive.add_reference(day, [*out.glob("truth/*.SP3"), *out.glob("truth/*.CLK")])
        truth = read_sp3(*out.glob("truth/*.SP3"))
        for seed, centre in enumerate(CENTRES):
            errors_m = np.random.default_rng(seed).normal(0, CENTRE_ERROR_M, truth.position_m.shape[1:])
            write_sp3(out / centre, replace(truth, position_m=truth.position_m + errors_m))
            archive.add_centre(day, centre, out / centre)
    recent = datetime.now(UTC) - timedelta(2)  # `doctor --archives` wants a recent name in a listing
    archive.put(f"data/daily/{recent:%Y/%j/%y}d/S00100SIM_R_{recent:%Y%j}0000_01D_30S_GO.crx.gz", b"")
