"""The stages of a network day, on values in memory. `solve` chains them, and `stages` puts files between them."""

import filecmp
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from polhode.analysis.anomalies.findings import ProductAnomaly
from polhode.analysis.anomalies.screen import find_anomalies
from polhode.configuration.config import Config
from polhode.configuration.modes import BEST_FIRST, DAY_H, mode_named, mode_of_prediction
from polhode.core.arc import Arc
from polhode.core.constants import DAY_S
from polhode.core.errors import PolhodeError
from polhode.core.findings import Findings, satellites_left_out, warned
from polhode.core.time import epochs_at, iso_text, mjd_of, seconds_since
from polhode.core.timer import Timer
from polhode.core.version import code_version
from polhode.formats.detect import Kind
from polhode.formats.erp import Erp, read_erp
from polhode.formats.exclusions import EVERY_CENTRE, excluded_on, idle_lines, read_exclusions
from polhode.formats.nanu import outage_span, outages, read_nanu
from polhode.formats.rinex_nav import Ephemeris, read_nav
from polhode.formats.source import read_head
from polhode.formats.sp3 import Sp3, read_sp3
from polhode.inputs.hindsight import eop_known_at_end, sent_before_end
from polhode.inputs.ionosphere_maps import load_second_order
from polhode.inputs.leap_seconds import use_leap_seconds
from polhode.inputs.orbit_files import freshest_first, joined_over_midnight, own_earlier_orbits
from polhode.inputs.stations import EDGE_S, read_tracks
from polhode.inputs.table_reader import by_content
from polhode.inputs.tables import load_tables
from polhode.orbits.credible import credible_orbits
from polhode.processing.network.code_biases import with_measured_code_biases
from polhode.signals.preprocess import Channels, Tracks
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.apriori import APriori, fit_a_priori
from polhode.solutions.network.context import Context
from polhode.solutions.network.day import adjust_day
from polhode.solutions.network.products import PREDICTION_NOTE, Products, make_products
from polhode.solutions.network.size import require_memory
from polhode.solutions.network.soundness import require_fit, unused_systems
from polhode.solutions.network.summary import summarise
from polhode.solutions.settings import ModeSettings

Files = Mapping[Kind, Sequence[Path]]


@dataclass(frozen=True)
class DayJob:
    """The 24 hours that end `end_h` hours after the start of `day`. A daily mode has only the whole day."""

    day: date
    mode: str
    config: Config
    end_h: int = DAY_H

    def __post_init__(self) -> None:
        if self.end_h not in ([DAY_H] if mode_named(self.mode).is_daily else range(1, DAY_H + 1)):
            raise PolhodeError(f"the mode {self.mode} has no run that ends at {self.end_h} h")

    @property
    def end(self) -> datetime:
        """In GPS time."""
        return datetime.combine(self.day, time()) + timedelta(hours=self.end_h)

    @property
    def mjd(self) -> int:
        """The day that the arc's times count from, which for an early end is the one before `day`."""
        return mjd_of(self.day) - (self.end_h < DAY_H / 2)

    @property
    def arc(self) -> Arc:
        return mode_named(self.mode).arc.of_day(
            mjd_of(self.day), self.config.preprocess.interval_s, self.end_h
        )

    @property
    def is_window(self) -> bool:
        """Whether it is solved for real-time users, from nothing that was observed after its end."""
        return not mode_named(self.mode).is_daily

    @property
    def mode_settings(self) -> ModeSettings:
        return self.config.network.mode(self.mode)

    def require_memory(self, stations: int) -> str:
        return require_memory(stations, self.mode_settings, self.arc, self.config.network)

    def tracks(self, paths: Sequence[Path], channels: Channels | None = None) -> Tracks:
        systems, settings = self.mode_settings.systems, self.config.preprocess
        return read_tracks(paths, self.arc, systems, settings, channels, cut_at_end=self.is_window)

    def context(
        self, files: Files, timer: Timer, progress: Callable[[str], None] = lambda step: None
    ) -> tuple[Context, Findings]:
        config = self.config
        notes: list[str] = []
        use_leap_seconds(files.get(Kind.leap_seconds, ()), notes)
        tables = load_tables(files, self.arc, config.earth)
        if self.is_window:
            earth = replace(tables.earth, eop=eop_known_at_end(tables.earth.eop, self.arc))
            tables = replace(tables, earth=earth)
            files = {**files, Kind.ionex: ()}  # a map is made from later observations too
        second_order = load_second_order(files, self.mjd, config.model, notes)
        settings = (self.mode_settings, config.network, config.forces, config.preprocess, config.model)
        earlier = own_earlier_orbits(
            files.get(Kind.sp3, ()), self.arc, config.network, tables.frame_name, notes
        )
        context = Context(self.arc, tables, *settings, timer, progress, second_order, earlier)
        return context, warned(*notes, *tables.warnings)


@dataclass(frozen=True)
class Solution:
    products: Products
    summary: dict[str, Any]


def a_priori_orbits(job: DayJob, context: Context, files: Files) -> tuple[APriori, Findings]:
    """Read the ephemerides that touch the arc, screen those of other centres, and fit orbits to them."""
    records, sp3s, findings = _ephemerides(job.arc, files)
    for name, sp3 in sp3s.items():
        if sp3.orbit_type != "EXT":
            findings += _faults(_anomalies(job, sp3), name)
    if job.is_window:
        records = sent_before_end(records, job.arc)
        sp3s = freshest_first(joined_over_midnight(sp3s, job.arc), job.arc)
    known = {record.satellite for record in records}.union(*(sp3.satellites for sp3 in sp3s.values()))
    excluded, of_list = _exclusion_list(job, known)
    predicted, of_prediction = _predicted_eop(job, files)
    apriori, of_fit = fit_a_priori(context, records, sp3s, predicted, excluded)
    announced, of_notices = _announced(job.arc, files)
    findings += of_list + of_prediction + of_fit + of_notices + satellites_left_out(excluded)
    return replace(apriori, announced=announced), findings


def _announced(arc: Arc, files: Files) -> tuple[dict[str, tuple[str, float, float]], Findings]:
    """Return the number and span of each satellite's latest notice of an outage within the arc."""
    notices, announced, findings = [], {}, Findings()
    for path in files.get(Kind.nanu, ()):
        try:
            notices += list(read_nanu(path).notices)
        except PolhodeError as error:
            findings += warned(f"{error}; the file is left out")
    for outage in sorted(outages(notices), key=lambda notice: notice.number):
        first_s, last_s = seconds_since(arc.mjd, np.array(outage_span(outage))).tolist()
        if outage.satellite and arc.overlaps(first_s, last_s):
            announced[outage.satellite] = outage.number, first_s, last_s
    return announced, findings


def _ephemerides(arc: Arc, files: Files) -> tuple[list[Ephemeris], dict[str, Sp3], Findings]:
    records: list[Ephemeris] = []
    sp3s: dict[str, Sp3] = {}
    findings = Findings()
    for path in (*by_content(files[Kind.navigation]), *_without_copies(files[Kind.sp3])):
        try:
            file = credible_orbits(read_sp3(path), path.name) if path in files[Kind.sp3] else read_nav(path)
        except PolhodeError as error:
            findings += warned(f"{error}; the file is left out")
            continue
        if not isinstance(file, Sp3):
            records += file.records
        elif (t_s := seconds_since(arc.mjd, file.epochs)).size and arc.overlaps(t_s[0], t_s.max(), EDGE_S):
            sp3s[path.name if path.name not in sp3s else str(path)] = file
        else:
            continue
        findings += warned(*file.warnings)
    return records, sp3s, findings


def _exclusion_list(job: DayJob, known: set[str]) -> tuple[dict[str, str], Findings]:
    """Return the satellites that the list leaves out, with the reason, and warn of lines that do nothing."""
    exclusions, systems = read_exclusions(job.config.anomalies.exclusion_file), job.mode_settings.systems
    first, last = epochs_at(job.mjd, [job.arc.start_s, job.arc.end_s - 1])
    excluded = {
        satellite: f"in the exclusion list: {reason}"
        for satellite, reason in excluded_on(exclusions, job.arc, EVERY_CENTRE).items()
        if satellite[0] in systems and satellite in known
    }
    return excluded, warned(*idle_lines(exclusions, first, last, known, (), systems))


def _without_copies(paths: Sequence[Path]) -> list[Path]:
    """Put the best mode's prediction first, and keep one file of those that have the same bytes."""
    kept: list[Path] = []
    for path in sorted(paths, key=lambda path: (*BEST_FIRST, None).index(mode_of_prediction(path.name))):
        if not any(filecmp.cmp(path, other, shallow=False) for other in kept):
            kept.append(path)
    return kept


def _predicted_eop(job: DayJob, files: Files) -> tuple[Erp | None, Findings]:
    """Return our own prediction for the day. Other ERP files are products to compare with, not inputs."""
    findings = Findings()
    for path in _without_copies(files[Kind.erp]):
        try:
            erp = read_erp(path) if PREDICTION_NOTE.encode() in read_head(path, 200) else None
        except PolhodeError as error:
            findings += warned(f"{error}; the file is left out")
            continue
        if erp is not None and erp.mjd.tolist() == [job.mjd + job.arc.reference_s / DAY_S]:
            return erp, findings
    return None, findings


def adjusted(
    context: Context,
    apriori: APriori,
    tracks: Sequence[Tracks],
    earlier: Findings,
    typed: Collection[str] = (),
) -> Adjustment:
    """Its findings go on from the `earlier` stages'. `typed` are the settings that were given as flags."""
    context, of_codes = with_measured_code_biases(context, tracks)
    return adjust_day(context, apriori, tracks, earlier + of_codes, typed)


def solution_of(job: DayJob, adjustment: Adjustment) -> Solution:
    context = adjustment.context
    with context.timer.stage("products"):
        publication = make_products(adjustment)
        products, figures = publication.products, summarise(adjustment, publication)
    assert products.orbits.accuracy_m is not None
    findings = adjustment.findings + publication.findings + unused_systems(figures["systems"])
    findings += require_fit(context, figures["phase_rms_m"], products.orbits.accuracy_m)
    anomalies = _anomalies(job, products.orbits)
    findings += _faults([one for one in anomalies if not one.is_flagged_manoeuvre], "the solved orbits")
    summary = {
        "day": job.day.isoformat(),
        "mode": job.mode,
        **({"end": job.end.isoformat()} if job.is_window else {}),
        "solved_by": code_version(),
        "stations_rejected": dict(sorted(findings.stations_rejected.items())),
        "satellites_rejected": dict(sorted(findings.satellites_rejected.items())),
        "warnings": findings.warnings,
        **figures,
        "anomalies": [anomaly.as_json() for anomaly in anomalies],
    }
    return Solution(products, summary)


def _anomalies(job: DayJob, sp3: Sp3) -> list[ProductAnomaly]:
    found = find_anomalies([sp3], job.config.anomalies).findings
    return [anomaly for anomaly in found if anomaly.satellite[0] in job.mode_settings.systems]


def _faults(anomalies: Sequence[ProductAnomaly], product: str) -> Findings:
    """Warn of the faults of an orbit product. Only the observations decide whether a satellite is dropped."""
    findings = Findings()
    for anomaly in anomalies:
        if anomaly.kind not in ("eclipse", "clock_jump"):
            text = f"{anomaly.kind} of {anomaly.size_m:.2f} m at {iso_text(anomaly.epoch)} in {product}"
            findings += warned(text, about=anomaly.satellite)
    return findings
