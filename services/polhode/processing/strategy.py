"""The analysis strategy summary that the IGS asks of its centres, written from the settings in force."""

from polhode.configuration.config import Config
from polhode.core.systems import SYSTEMS, reference_system, systems_of
from polhode.core.version import VERSION
from polhode.signals.code_variations import has_code_variations

Rows = dict[str, str]
_DATUMS = {
    "frame": "each station that agrees with the frame is held to it by its sigma",
    "no_net_rotation": "no net rotation of the stations that agree with the frame",
    "no_net_rotation_translation": "no net rotation or translation of the stations that agree with the frame",
}


def strategy_summary(config: Config, mode: str) -> dict[str, Rows]:
    """Return the sections of the summary. Section and table numbers are the IERS Conventions' (2010)."""
    return {
        "Analysis centre": {
            "Code": config.network.centre,
            "Software": f"polhode {VERSION}",
            "Run": mode,
        },
        "Measurement models": _measurements(config, mode),
        "Reference frames": _frames(config, mode),
        "Orbit models": _orbits(config, mode),
        "Estimated parameters": _parameters(config, mode),
    }


def _when(used: bool, text: str) -> str:
    return text if used else "not applied"


def _listed(**parts: bool) -> str:
    return ", ".join(name.replace("_", " ") for name, used in parts.items() if used) or "not applied"


def _measurements(config: Config, mode: str) -> Rows:
    model, screening, weights = config.model, config.preprocess, config.network.weights
    growth = f"variance {weights.floor_share:g} + {1 - weights.floor_share:.3g} / sin²(elevation)"
    systems = systems_of(config.network.mode(mode).systems)
    codes = (f"{s.name} {' and '.join(band.reference_code for band in s.bands)}" for s in systems)
    blocks = {block for system in systems for shell in system.shells for block in shell.blocks}
    factors = "".join(
        f"; {system.name}'s phase sigma times {weights.phase_factor[system.letter]:g}"
        for system in systems
        if weights.by_station and system.letter in weights.phase_factor
    )
    variations = {"Code variations": _when(model.code_variations, "BeiDou-2 (Wanninger and Beer 2015)")}
    return {
        "Systems": ", ".join(system.name for system in systems),
        "Signals of the clocks": ", ".join(codes),
        "Observable": f"undifferenced ionosphere-free phase and code, every {screening.interval_s:g} s",
        "Elevation mask": f"{screening.elevation_mask_deg:g}°",
        "Preprocessing": f"Melbourne-Wübbena at {screening.melbourne_wubbena_sigmas:g} sigma (Blewitt 1990), "
        "geometry-free phase, and changes between epochs over the network",
        "Weights": f"{growth if weights.by_elevation else 'equal at all elevations'}; "
        f"{'by' if weights.by_station else 'equal for each'} station and satellite; code {weights.code:g} of phase"
        + factors,
        "Code biases": _when(model.code_biases, "referred to those signals by the DCB or Bias-SINEX input"),
        **(variations if any(map(has_code_variations, blocks)) else {}),
        "Satellite antennas (ANTEX)": _listed(offset=model.satellite_offset, pattern=model.satellite_pattern),
        "Ground antennas (ANTEX)": _listed(
            eccentricity=model.eccentricity, offset=model.receiver_offset, pattern=model.receiver_pattern
        ),
        "Bands without a ground calibration": "that of the nearest GPS frequency",
        "Phase wind-up": _when(model.wind_up, "Wu et al. (1993)"),
        "Attitude": "yaw turns by block (Kouba 2009, Dilssner et al. 2011, Kuang et al. 2017, the Galileo "
        "metadata, Wang et al. 2018, Lin et al. 2018)"
        if model.yaw_turns
        else "nominal yaw",
        "Relativity": _listed(Shapiro_delay=model.shapiro, periodic_clock_term=model.relativistic_clock),
        "A priori troposphere": _when(model.troposphere, "Saastamoinen (1972) with GPT (Boehm et al. 2007)"),
        "Mapping": "GMF (Boehm et al. 2006); gradients by Chen and Herring (1997)",
        "Higher-order ionosphere": _when(
            model.second_order_ionosphere,
            "second order (section 9.4), with the IGRF, and the IONEX input or else the observed content",
        ),
    }


def _frames(config: Config, mode: str) -> Rows:
    earth, reference = config.earth, reference_system()
    subdaily = {
        "auto": "the input table, else Desai and Sibois (2016) with ITRF2020, else tables 8.2 and 8.3",
        "desai_sibois": "Desai and Sibois (2016)",
        "iers2010": "tables 8.2 and 8.3",
        "none": "not applied",
    }
    return {
        "Time": f"{reference.time_scale} time, by the mean of the a priori {reference.name} satellite clocks",
        "Inertial": "GCRS, IAU 2006/2000A"
        + (", with the IERS pole offsets" if earth.celestial_pole_offsets else ""),
        "Terrestrial": _DATUMS[config.network.mode(mode).datum],
        "Sub-daily EOP": subdaily[earth.subdaily_eop],
        "Libration": _when(earth.libration, "tables 5.1a and 5.1b"),
        "Mean pole": "that of the frame" if earth.mean_pole == "auto" else earth.mean_pole,
        "Solid Earth tide": _when(earth.solid_tide, "section 7.1.1"),
        "Pole tide": _when(earth.pole_tide, "section 7.1.4"),
        "Ocean loading": _when(earth.ocean_loading, "the BLQ inputs, as HARDISP"),
        "Ocean pole loading": _when(earth.ocean_pole_loading, "section 7.1.5, if the grid is an input"),
        "Centre-of-mass tide": _when(earth.centre_of_mass, "equation 7.17, for the ocean loading's model"),
        "Atmospheric loading": "not applied",
    }


def _orbits(config: Config, mode: str) -> Rows:
    earth, forces = config.earth, config.forces
    terms = {
        f"ECOM2 terms, {SYSTEMS[letter].name}": " ".join(forces.ecom.get(letter, ("all",)))
        + " (Arnold et al. 2015)"
        for letter in config.network.mode(mode).systems
    }
    return {
        "Geopotential": f"the input, else EGM2008, to degree {forces.degree}"
        + ", with rates" * earth.gravity_rates,
        "Tides": _listed(
            solid=earth.gravity_solid_tide,
            ocean=earth.gravity_ocean_tide,
            pole=earth.gravity_pole_tide,
            ocean_pole=earth.gravity_ocean_pole_tide,
        ),
        "Third bodies": ", ".join(body.title() for body in forces.bodies) or "not applied",
        "Relativity": _listed(
            Schwarzschild=forces.schwarzschild,
            Lense_Thirring=forces.lense_thirring,
            de_Sitter=forces.de_sitter,
        ),
        "A priori radiation": _listed(
            box_wing=forces.box_wing,
            Earth_radiation=forces.earth_radiation,
            antenna_thrust=forces.antenna_thrust,
        ),
        **terms,
        "ECOM constraints": _when(forces.constrain_ecom and forces.box_wing, "toward the box-wing model"),
        "Shadow": "conical, of the Earth and the Moon",
        "Force in eclipse": _when(forces.shadow_terms, "radial, along-track and cross-track, held by block"),
        "Pulses": ", ".join(f"{t_s / 3600:g} h" for t_s in forces.pulse_times_s) or "not applied",
        "Integration": f"Gauss-Legendre collocation, {forces.step_s:g} s steps, 24 h arcs",
    }


def _parameters(config: Config, mode: str) -> Rows:
    network = config.network
    rows = {
        quantity.title or name.replace("_", " ").capitalize(): quantity.describe()
        for name, quantity in network.estimate.by_name().items()
    }
    ambiguities = (
        f"{system.name} {'fixed in double differences' if system.fixable else 'float'}"
        for system in systems_of(network.mode(mode).systems)
    )
    return {
        "Adjustment": "two-group least squares, with the clocks eliminated epoch by epoch",
        **rows,
        "Ambiguities": ", ".join(ambiguities) if network.fixing.enabled else "float",
    }
