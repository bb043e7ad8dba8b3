"""Observed less computed, for a receiver on the ground: tides, troposphere, code biases and its own clock."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from polhode.core.arrays import Floats, Ints
from polhode.core.constants import DAY_S, SPEED_OF_LIGHT_M_S
from polhode.core.errors import PolhodeError
from polhode.core.geometry import dot, east_north_up, geodetic
from polhode.core.robust import nan_median
from polhode.core.systems import bias_group_of, bias_groups_of, system_of
from polhode.orbits.frames import rotation_velocity_m_s
from polhode.signals import troposphere
from polhode.signals.antennas import Calibration
from polhode.signals.biases import CodeBiases, unbiased_code_warning
from polhode.signals.carry import at_reception
from polhode.signals.code_variations import code_variations_m, has_code_variations
from polhode.signals.combinations import ionosphere_free_m, narrow_lane_code_cycles, narrow_lane_wavelength_m
from polhode.signals.model import Ranges, Receiver, SatelliteStates, compute_ranges
from polhode.signals.preprocess import Tracks
from polhode.signals.second_order import PHASE_SHARE, SecondOrder
from polhode.signals.settings import ModelSettings

_LINEAR_CLOCK_S = 0.01  # up to this clock error the range rate alone corrects a range, to 0.01 mm
_LOWEST_SINE = 0.02  # mapping functions break down at the horizon


@dataclass(frozen=True)
class GroundSite:
    """A marker, its displacement (T, 3) at each epoch, and its antenna's calibration for each system.

    The horizon and the atmosphere of a site that `moves` follow the displacement.
    """

    position_m: Floats
    displacement_m: Floats
    calibrations: Mapping[str, Calibration | None]
    moves: bool = False

    @property
    def place_m(self) -> Floats:
        return self.position_m + self.displacement_m if self.moves else self.position_m


@dataclass(frozen=True)
class Modelled:
    """The observations of `Tracks` above the mask. `satellite` is an index into the satellites' states.

    `misclosure_m` (n, 2) is phase and code, observed less computed, with `clock_m` (T,) and each bias group's
    `system_bias_m` taken out; the phase keeps its ambiguity. `mapping` (n, 4) holds the partials by the
    hydrostatic and wet zenith delay and the north and east gradient. `end_wind_up_cycles` (2, S) is that of
    each satellite's first and last observation.
    """

    epoch: Ints
    satellite: Ints
    pass_index: Ints
    misclosure_m: Floats
    wide_lane_cycles: Floats
    line_of_sight: Floats
    sin_elevation: Floats
    mapping: Floats
    clock_m: Floats
    system_bias_m: dict[str, float]
    hydrostatic_m: float
    wet_m: float
    end_wind_up_cycles: Floats
    zenith_m: Floats  # their sum, for each epoch if the site moves
    warnings: tuple[str, ...]


def ground_receiver(site: GroundSite, eccentricity_enu_m: Floats, delay_s: Floats) -> Receiver:
    axes = east_north_up(site.place_m)
    position_m = site.position_m + eccentricity_enu_m @ axes + site.displacement_m
    every_epoch = np.broadcast_to(axes, (len(position_m), 3, 3))
    return Receiver(position_m, rotation_velocity_m_s(position_m), every_epoch, site.calibrations, delay_s)


def model_station(
    tracks: Tracks,
    states: SatelliteStates,
    site: GroundSite,
    biases: CodeBiases | None,
    settings: ModelSettings,
    mask_deg: float,
    second_order: SecondOrder | None = None,
) -> Modelled:
    """Model a station's tracks. The states and the site's displacement are on the tracks' grid of epochs."""
    columns = {name: column for column, name in enumerate(states.satellites)}
    satellite = np.array([columns.get(name, -1) for name in tracks.satellites], np.int32)[tracks.satellite]
    up = states.position_m[tracks.epoch, satellite] @ site.position_m > 0
    rows = np.flatnonzero((satellite >= 0) & states.usable[tracks.epoch, satellite] & up)
    epoch, satellite, own = tracks.epoch[rows], satellite[rows], tracks.satellite[rows]
    code_bias_m, wide_lane_bias_cycles, warnings = code_biases_of(
        tracks, biases if settings.code_biases else None
    )
    eccentricity_m = tracks.header.eccentricity_enu_m * settings.eccentricity

    assumed_m = np.zeros(len(tracks.t_s))
    for _ in range(2):
        seen, delay_s = at_reception(states, tracks, assumed_m)
        satellite_clock_m = SPEED_OF_LIGHT_M_S * seen.clock_s[epoch, satellite]
        receiver = ground_receiver(site, eccentricity_m, delay_s)
        ranges = compute_ranges(seen, receiver, epoch, satellite, settings)
        mapping, zenith_m = _troposphere(tracks, site, ranges, epoch, settings)
        slant_m = dot(mapping[:, :2], zenith_m.T[epoch] if site.moves else zenith_m)
        computed_m = ranges.total_m + slant_m - np.nan_to_num(satellite_clock_m)
        code_m = tracks.code_m[rows] - code_bias_m[own] - computed_m
        above = ranges.sin_elevation >= np.sin(np.radians(mask_deg))
        timing_m = np.where(above & np.isfinite(satellite_clock_m), code_m, np.nan)
        slope = ranges.rate_m_s / SPEED_OF_LIGHT_M_S
        clock_m, bias_m = _receiver_clock(
            timing_m - slope * assumed_m[epoch], slope, epoch, satellite, states
        )
        clock_part_m = clock_m[epoch] - slope * (clock_m - assumed_m)[epoch] + bias_m[satellite]
        if not (np.abs(clock_m - assumed_m) > _LINEAR_CLOCK_S * SPEED_OF_LIGHT_M_S).any():
            break
        assumed_m = np.nan_to_num(clock_m)

    wind_up_m = ranges.wind_up_cycles * narrow_lane_wavelength_m(*tracks.frequency_hz)[own]
    phase_m = tracks.phase_m[rows] - computed_m - wind_up_m - clock_part_m
    kept = np.flatnonzero(above & np.isfinite(phase_m))
    if not len(kept):
        raise PolhodeError("no observation above the mask has a satellite orbit and clock")
    misclosure_m = np.stack([phase_m[kept], (code_m - clock_part_m)[kept]], 1)
    wide_lane_cycles = tracks.wide_lane_cycles[rows[kept]] + wide_lane_bias_cycles[own[kept]]
    blocks = [calibration.block if calibration else "" for calibration in states.calibrations]
    if settings.code_variations and any(map(has_code_variations, blocks)):
        first_m, second_m = code_variations_m(blocks, satellite[kept], ranges.sin_elevation[kept])
        misclosure_m[:, 1] -= ionosphere_free_m(first_m, second_m, *tracks.frequency_hz[:, own[kept]])
        wide_lane_cycles += narrow_lane_code_cycles(first_m, second_m, *tracks.frequency_hz[:, own[kept]])
    if second_order and settings.second_order_ionosphere:
        place_m = site.place_m[epoch[kept]] if site.moves else site.place_m
        rays = ranges.line_of_sight.take(kept, 0), ranges.local.take(kept, 0)
        term_m = second_order.code_m(tracks, rows[kept], place_m, *rays, biases)
        misclosure_m -= np.nan_to_num(term_m)[:, None] * [PHASE_SHARE, 1]
        if np.isnan(term_m).any():
            warnings += (
                "the second-order ionosphere is left out where neither map nor tracks give its content",
            )
    return Modelled(
        epoch=epoch[kept],
        satellite=satellite[kept],
        pass_index=tracks.pass_index[rows[kept]],
        misclosure_m=misclosure_m,
        wide_lane_cycles=wide_lane_cycles,
        line_of_sight=ranges.line_of_sight.astype(np.float32).take(kept, 0),
        sin_elevation=ranges.sin_elevation[kept].astype(np.float32),
        mapping=mapping.astype(np.float32).take(kept, 0),
        clock_m=clock_m,
        system_bias_m=dict(zip(map(bias_group_of, states.satellites), bias_m.tolist(), strict=True)),
        hydrostatic_m=float(zenith_m[0].mean()),
        wet_m=float(zenith_m[1].mean()),
        end_wind_up_cycles=_first_and_last(ranges.wind_up_cycles, satellite, len(states.satellites)),
        zenith_m=zenith_m.sum(0),
        warnings=warnings,
    )


def _first_and_last(values: Floats, satellite: Ints, satellites: int) -> Floats:
    ends = np.zeros((2, satellites))
    ends[0, satellite[::-1]], ends[1, satellite] = values[::-1], values
    return ends


def code_position_offset_m(modelled: Modelled, most_rows: int = 3000) -> Floats:
    """Return how far a sample of the code says that the receiver is from its assumed position."""
    step = max(1, len(modelled.epoch) // most_rows)
    rows = np.flatnonzero(modelled.epoch % step == modelled.epoch[0] % step)
    table = np.column_stack([-modelled.line_of_sight[rows], modelled.misclosure_m[rows, 1]])
    epoch = np.unique(modelled.epoch[rows], return_inverse=True)[1]
    offset_m: Floats = np.zeros(3)
    size_m = np.abs(table[:, 3])
    good = size_m <= max(100.0, 20 * float(nan_median(size_m)))
    for _ in range(6):
        if not good.any():
            break
        sums = np.stack([np.bincount(epoch[good], column, epoch.max() + 1) for column in table[good].T], 1)
        centred = (
            table - (sums / np.maximum(np.bincount(epoch[good], minlength=len(sums)), 1)[:, None])[epoch]
        )
        offset_m = np.linalg.lstsq(centred[good, :3], centred[good, 3])[0]
        left_m = table[:, 3] - table[:, :3] @ offset_m
        left_m = np.abs(left_m - _epoch_median(left_m, epoch)[epoch])
        good = left_m <= max(3.0, 5 * float(np.nanmedian(left_m)))
    return offset_m


def _epoch_median(values: Floats, epoch: Ints, epochs: int = 0) -> Floats:
    place = np.arange(len(epoch)) - np.searchsorted(epoch, np.arange(epoch[-1] + 1))[epoch]
    table = np.full((max(epochs, epoch[-1] + 1), place.max() + 1), np.nan)
    table[epoch, place] = values
    return nan_median(table, 1)


def _receiver_clock(
    code_m: Floats, slope: Floats, epoch: Ints, satellite: Ints, states: SatelliteStates
) -> tuple[Floats, Floats]:
    """Return the clock from code, and each satellite's group's bias against the first group with data.

    A clock that runs ahead makes the receiver sample early, so it enters a code with the factor 1 - `slope`.
    """
    epochs, bias_m = len(states.clock_s), np.zeros(len(states.satellites))
    clock_m, groups = np.full(epochs, np.nan), np.array([bias_group_of(name) for name in states.satellites])
    for group in bias_groups_of(states.satellites):
        rows = np.flatnonzero((groups == group)[satellite])
        if not len(rows):
            continue
        own_m = _epoch_median(code_m[rows] / (1 - slope[rows]), epoch[rows], epochs)
        both = np.isfinite(own_m - clock_m)
        offset_m = np.median((own_m - clock_m)[both]) if both.any() else 0.0
        bias_m[groups == group] = offset_m
        clock_m = np.where(np.isnan(clock_m), own_m - offset_m, clock_m)
    return clock_m, bias_m


def _troposphere(
    tracks: Tracks, site: GroundSite, ranges: Ranges, epoch: Ints, settings: ModelSettings
) -> tuple[Floats, Floats]:
    """Return the four mappings of each observation, and the a priori hydrostatic and wet zenith delay."""
    mjd, (latitude_rad, longitude_rad, height_m) = (
        tracks.mjd + tracks.t_s.mean() / DAY_S,
        geodetic(site.place_m),
    )
    weather = troposphere.gpt(mjd, latitude_rad, longitude_rad, height_m)
    hydrostatic_m = troposphere.zenith_hydrostatic_delay_m(weather.pressure_hpa, latitude_rad, height_m)
    zenith_m = np.array([hydrostatic_m, troposphere.zenith_wet_delay_m(weather.temperature_c)])
    gmf = troposphere.gmf(mjd, latitude_rad, longitude_rad, height_m)
    if site.moves:
        gmf = troposphere.Gmf(*(values[epoch] for values in vars(gmf).values()))
    sine = np.clip(ranges.sin_elevation, _LOWEST_SINE, 1 - 1e-12)
    tilt = troposphere.gradient_mapping(sine) / np.sqrt(1 - sine**2)
    columns = [gmf.hydrostatic(sine), gmf.wet(sine), tilt * ranges.local[:, 1], tilt * ranges.local[:, 0]]
    return np.stack(columns, 1), zenith_m * settings.troposphere


def code_biases_of(tracks: Tracks, biases: CodeBiases | None) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Return each satellite's bias in the ionosphere-free code and in the wide lane's code part."""
    bias_m, unknown = np.zeros((2, len(tracks.satellites))), set()
    for column, (satellite, codes) in enumerate(zip(tracks.satellites, tracks.codes, strict=True)):
        if biases is None or satellite[0] in tracks.header.code_biases_applied:
            continue
        for band, code in enumerate(codes):
            correction_m = biases.correction_m(satellite, code)
            bias_m[band, column] = correction_m or 0.0
            if correction_m is None and not system_of(satellite).has_channels:
                unknown.add(code)
    warnings = tuple(map(unbiased_code_warning, sorted(unknown)))
    arguments = (bias_m[0], bias_m[1], tracks.frequency_hz[0], tracks.frequency_hz[1])
    return ionosphere_free_m(*arguments), narrow_lane_code_cycles(*arguments), warnings
