"""The Earth of one run: its orientation, gravity field and tides, and the bodies around it.

Methods take a whole `mjd` and `t_s`, a vector of GPS seconds since that day's start, and return one row for
each epoch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import erfa
import numpy as np
from numpy.typing import ArrayLike

from polhode.core.arrays import Floats
from polhode.core.constants import DAY_S, EARTH_ROTATION_RAD_S, NOON_S
from polhode.core.timescales import gps_minus_utc_s
from polhode.earth import gravity, packaged
from polhode.earth.arguments import MJD_ZERO_JD, arguments_at, tt_days, utc_mjd
from polhode.earth.eop import (
    EopValues,
    LinearPole,
    interpolate_eop,
    libration_terms,
    mean_pole_rad,
    ocean_tide_terms,
    packaged_eop,
)
from polhode.earth.ephemeris import PlanetaryEphemeris
from polhode.earth.loading import centre_of_mass_m, ocean_loading_m, ocean_pole_loading_m
from polhode.earth.sampling import on_grid
from polhode.earth.settings import EarthSettings
from polhode.earth.solid_tide import pole_tide_m, solid_tide_m
from polhode.formats.blq import BlqSite
from polhode.formats.eop import EopTable
from polhode.formats.gravity import GravityField
from polhode.formats.ocean_pole_loading import OceanPoleGrid
from polhode.formats.ocean_tide import OceanTide
from polhode.formats.subdaily_eop import SubdailyEop

IGS20_START_MJD = 59_910  # 2022-11-27, when the IGS took up IGS20 and the secular pole
_TIDE_STEP_S = 900.0  # interpolation then misses a semidiurnal tide by 6e-6 of its size
_NUTATION_STEP_S = 7200.0  # and nutation by 0.01 µas


def _vector(t_s: ArrayLike) -> Floats:
    return np.atleast_1d(np.asarray(t_s, dtype=float))


@dataclass(frozen=True)
class EarthModel:
    """A table that is None has no effect, except `subdaily`, where the settings' model then applies."""

    eop: EopTable
    settings: EarthSettings = field(default_factory=EarthSettings)
    ephemeris: PlanetaryEphemeris = field(default_factory=PlanetaryEphemeris)
    gravity: GravityField = field(default_factory=packaged.egm2008)
    ocean_tide: OceanTide = field(default_factory=packaged.fes2004)
    cmc_terms_m: Floats | None = None
    subdaily: SubdailyEop | None = None
    ocean_pole_grid: OceanPoleGrid | None = None
    linear_pole: LinearPole | None = None

    @classmethod
    def default(cls, settings: EarthSettings | None = None, mjd: int | None = None) -> "EarthModel":
        """Build the model from packaged data. Naming the day may save reading the predicted EOP."""
        settings = settings or EarthSettings()
        ephemeris = (
            PlanetaryEphemeris(Path(settings.ephemeris_file))
            if settings.ephemeris_file
            else PlanetaryEphemeris()
        )
        earth, models = cls(packaged_eop(mjd), settings, ephemeris), packaged.centre_of_mass_models()
        usual = models[earth.usual_tide_model(IGS20_START_MJD if mjd is None else mjd)]
        return replace(earth, cmc_terms_m=models.get(settings.centre_of_mass_model.upper(), usual))

    def with_eop(self, eop: EopTable) -> "EarthModel":
        return replace(self, eop=eop, linear_pole=None)

    def with_linear_pole(
        self,
        mjd: int,
        xp_rad: float,
        yp_rad: float,
        xp_rate_rad_s: float,
        yp_rate_rad_s: float,
        extra_lod_s: float = 0.0,
        *,
        reference_s: float = NOON_S,
    ) -> "EarthModel":
        """Let the pole follow a line through `reference_s`. `extra_lod_s` counts from the table's LOD."""
        pole = LinearPole(mjd, xp_rad, yp_rad, xp_rate_rad_s, yp_rate_rad_s, extra_lod_s, reference_s)
        return replace(self, linear_pole=pole)

    def mean_pole_model(self, mjd: int) -> str:
        """Return the setting; if no frame has settled `auto`, the model that the IGS used on that day."""
        if self.settings.mean_pole != "auto":
            return self.settings.mean_pole
        return "secular" if mjd >= IGS20_START_MJD else "2010"

    def usual_tide_model(self, mjd: int) -> str:
        """Return the ocean tide model of the IGS's loading, which changed together with the mean pole."""
        return "FES2014B" if self.mean_pole_model(mjd) == "secular" else "FES2004"

    def subdaily_model(self, mjd: int) -> SubdailyEop | None:
        """Return the ocean tides' terms; None stands for IERS 2010. Desai and Sibois's go with ITRF2020."""
        asked = self.settings.subdaily_eop
        if asked == "auto" and (self.subdaily or self.mean_pole_model(mjd) != "secular"):
            return self.subdaily
        return packaged.desai_sibois() if asked in ("auto", "desai_sibois") else None

    def eop_at(self, mjd: int, t_s: ArrayLike) -> EopValues:
        values = interpolate_eop(self.eop, mjd, _vector(t_s))
        return self.linear_pole.apply(values, mjd, _vector(t_s)) if self.linear_pole else values

    def gcrs_from_itrs(self, mjd: int, t_s: ArrayLike) -> Floats:
        """Return (T, 3, 3), by IAU 2006/2000A with sub-daily terms. IERS Conventions (2010), equation 5.1."""
        t_s, day_jd = _vector(t_s), MJD_ZERO_JD + mjd
        eop = self.eop_at(mjd, t_s)
        fast_x, fast_y, fast_ut1_s = on_grid(lambda t: self._subdaily_terms(mjd, t), t_s, _TIDE_STEP_S).T
        x, y, s = on_grid(lambda t: np.stack(erfa.xys06a(day_jd, tt_days(t)), -1), t_s, _NUTATION_STEP_S).T
        if self.settings.celestial_pole_offsets:
            x, y = x + eop.dx_rad, y + eop.dy_rad
        ut1_s = t_s - gps_minus_utc_s(utc_mjd(mjd, t_s)) + eop.ut1_minus_utc_s + fast_ut1_s
        polar_motion = erfa.pom00(eop.xp_rad + fast_x, eop.yp_rad + fast_y, erfa.sp00(day_jd, tt_days(t_s)))
        itrs_from_gcrs = erfa.c2tcio(erfa.c2ixys(x, y, s), _rotation_angle(mjd, ut1_s), polar_motion)
        return np.ascontiguousarray(itrs_from_gcrs.swapaxes(1, 2))

    def _subdaily_terms(self, mjd: int, t_s: Floats) -> Floats:
        arguments, terms = arguments_at(mjd, t_s), np.zeros((len(t_s), 3))
        if self.settings.subdaily_eop != "none":
            terms += ocean_tide_terms(arguments, self.subdaily_model(mjd))
        if self.settings.libration:
            terms += libration_terms(arguments)
        return terms

    def body_gcrs_m(self, name: str, mjd: int, t_s: ArrayLike) -> Floats:
        """Return (T, 3) for a body named in `polhode.earth.ephemeris.GM_M3_S2`."""
        return self.ephemeris.position_m(name, mjd, _vector(t_s))

    def sun_moon_itrs_m(self, mjd: int, t_s: ArrayLike) -> tuple[Floats, Floats]:
        rotation = self.gcrs_from_itrs(mjd, t_s)
        sun, moon = (
            np.einsum("tji,tj->ti", rotation, self.body_gcrs_m(b, mjd, t_s)) for b in ("sun", "moon")
        )
        return sun, moon

    def _wobble_rad(self, mjd: int, t_s: Floats) -> Floats:
        """Return (T, [m1, m2]), the pole's offset from the mean pole. Equation 7.24."""
        eop = self.eop_at(mjd, t_s)
        mean_x, mean_y = mean_pole_rad(self.mean_pole_model(mjd), mjd + t_s / DAY_S)
        return np.column_stack([eop.xp_rad - mean_x, mean_y - eop.yp_rad])

    def static_coefficients(self, mjd: int, degree: int) -> tuple[Floats, Floats]:
        """Return C and S (n+1, n+1) at the day's noon, without tides. C00 is 1."""
        x, y = mean_pole_rad(self.mean_pole_model(mjd), np.array(mjd + 0.5))
        c, s = gravity.mean_field(
            self.gravity, degree, mjd + 0.5, (float(x), float(y)), self.settings.gravity_rates
        )
        return c, s

    def stokes_coefficients(self, mjd: int, t_s: ArrayLike, degree: int) -> tuple[Floats, Floats]:
        """Return C and S (T, n+1, n+1): `static_coefficients` and all tides.

        They are normalised, and go with `GM_EARTH_M3_S2` and `polhode.earth.packaged.GRAVITY_RADIUS_M`.
        """
        c, s = self.static_coefficients(mjd, degree)
        tides = on_grid(lambda t: self._gravity_tides(mjd, t, max(degree, 4)), _vector(t_s), _TIDE_STEP_S)
        return c + tides[:, 0, : degree + 1, : degree + 1], s + tides[:, 1, : degree + 1, : degree + 1]

    def _gravity_tides(self, mjd: int, t_s: Floats, degree: int) -> Floats:
        arguments, wobble_rad = arguments_at(mjd, t_s), self._wobble_rad(mjd, t_s)
        total = np.zeros((len(t_s), 2, degree + 1, degree + 1))
        if self.settings.gravity_solid_tide:
            total[..., :5, :5] += gravity.solid_tide(*self.sun_moon_itrs_m(mjd, t_s), arguments)
        if self.settings.gravity_ocean_tide:
            ocean = gravity.ocean_tide(self.ocean_tide, arguments, degree)
            total[..., : ocean.shape[-1], : ocean.shape[-1]] += ocean
        if self.settings.gravity_pole_tide:
            total[..., 2, 1] += gravity.pole_tide(wobble_rad)
        if self.settings.gravity_ocean_pole_tide:
            total[..., 2, 1] += gravity.ocean_pole_tide(wobble_rad)
        return total

    def centre_of_mass_m(self, mjd: int, t_s: ArrayLike) -> Floats:
        """Return (T, 3), such that inertial = gcrs_from_itrs @ (crust-fixed + this)."""
        t_s, terms_m = _vector(t_s), self.cmc_terms_m
        if terms_m is None or not self.settings.centre_of_mass:
            return np.zeros((len(t_s), 3))
        return on_grid(lambda t: centre_of_mass_m(terms_m, arguments_at(mjd, t)), t_s, _TIDE_STEP_S)

    def station_displacement_m(
        self, mjd: int, t_s: ArrayLike, positions_m: Floats, loading: Sequence[BlqSite | None]
    ) -> Floats:
        """Return (T, R, 3), in the crust-fixed frame. `loading` must leave out the centre-of-mass motion."""

        def displacement_m(t: Floats) -> Floats:
            arguments, wobble_rad = arguments_at(mjd, t), self._wobble_rad(mjd, t)
            total = np.zeros((len(t), len(positions_m), 3))
            if self.settings.solid_tide:
                total += solid_tide_m(positions_m, *self.sun_moon_itrs_m(mjd, t), arguments)
            if self.settings.ocean_loading and any(site is not None for site in loading):
                total += ocean_loading_m(positions_m, loading, arguments)
            if self.settings.pole_tide:
                total += pole_tide_m(positions_m, wobble_rad)
            if self.settings.ocean_pole_loading and self.ocean_pole_grid is not None:
                total += ocean_pole_loading_m(positions_m, wobble_rad, self.ocean_pole_grid)
            return total

        return on_grid(displacement_m, _vector(t_s), _TIDE_STEP_S)


def _rotation_angle(mjd: int, ut1_s: Floats) -> Floats:
    """Return the Earth rotation angle, equation 5.15, with whole days kept apart so that it stays smooth."""
    return np.asarray(erfa.era00(MJD_ZERO_JD + mjd, 0.0) + EARTH_ROTATION_RAD_S * ut1_s)
