"""What a user should be told of a valid scenario: idle keys, odd figures and foreign defaults."""

from pydantic import BaseModel

from building.devices import KINDS
from heatshift.io.bidding_zones import zone_code
from heatshift.scenario.heat_pump_models import model_notices
from heatshift.scenario.model import Scenario, Site
from heatshift.scenario.plausibility import unit_warnings
from heatshift.tariff import Tariff

_GERMAN_ZONES = ("Europe/Berlin", "Europe/Busingen")
_GERMANY_DEG = (47.2, 55.1), (5.8, 15.1)
_Case = tuple[object, str, str]
"""Whether it applies, the reason, and the sections or keys that then have no effect."""


def scenario_notices(scenario: Scenario) -> list[str]:
    """Return what was assumed about the heat pump, and the keys that have no effect."""
    pump = scenario.heat_pump
    return [*model_notices(pump), *pump.performance_map.notices, *_unused_keys(scenario)]


def scenario_warnings(scenario: Scenario) -> list[str]:
    """Return the figures that seem to be in a wrong unit, or to be meant for another place."""
    odd_units = unit_warnings(scenario, scenario.tariff.currency)
    return [*odd_units, *_german_defaults(scenario), *_pv_in_the_shade(scenario)]


def _pv_in_the_shade(scenario: Scenario) -> list[str]:
    pv, sunny_deg = scenario.pv, scenario.site.equator_azimuth_deg
    if pv.azimuth_deg is None or scenario.data.pv or not (pv.kwp and pv.tilt_deg):
        return []
    return [
        f"pv.azimuth_deg is {pv.azimuth_deg:g}, so at this site the PV faces away from the midday "
        f"sun. Unless it really does, leave the key out, or write {sunny_deg:g}."
    ] * (135 < abs(pv.azimuth_deg - sunny_deg) < 225)


def _german_defaults(scenario: Scenario) -> list[str]:
    site, tariff, zone = scenario.site, scenario.tariff, scenario.data.zone
    tariff = tariff.on_all_in_prices() if scenario.data.all_in else tariff
    place = zip((site.latitude_deg, site.longitude_deg), _GERMANY_DEG, strict=True)
    signs = {
        f"site.country is {site.country}": site.country not in ("DE", ""),
        f"site.timezone is {site.timezone}": site.timezone not in _GERMAN_ZONES,
        f"tariff.currency is {tariff.currency}": tariff.currency != "EUR",
        f"data.zone is {zone}": zone and not zone_code(zone).startswith("DE"),
        "the site is outside Germany": not all(low <= deg <= high for deg, (low, high) in place),
    }
    if not (sign := next((text for text, applies in signs.items() if applies), None)):
        return []
    is_spot = any(terms.kind == "spot" for _, terms in tariff.versions)
    is_taxed = is_spot or _has_grid_charges(tariff)
    used = {
        "tariff.fee_per_kwh": is_spot,
        "tariff.vat_pct": is_taxed,
        "tariff.feed_in_per_kwh": scenario.has_feed_in and not scenario.data.feed_in,
        "site.timezone": site.country not in ("DE", ""),
        "site.country": site.timezone not in _GERMAN_ZONES and site.timezone != "UTC",
        "site.latitude_deg": site.country not in ("DE", "") or site.timezone not in _GERMAN_ZONES,
    }
    values = {"tariff": (tariff, Tariff()), "site": (site, Site())}
    kept = [
        f"{key} = {getattr(values[section][0], name)}"
        for key, is_used in used.items()
        for section, name in [key.split(".")]
        if is_used and getattr(values[section][0], name) == getattr(values[section][1], name)
    ]
    advice = " If the prices include all fees and tax, set data.all_in = true."
    return [
        f"These are defaults for Germany, and {sign}: {', '.join(kept)}. Set your own."
        + advice * any(text.startswith("tariff.fee_") for text in kept)
    ] * bool(kept)


def _has_grid_charges(tariff: Tariff) -> bool:
    """These are stated before VAT, whatever the tariff's kind."""
    return bool(tariff.grid_fee_per_kwh or tariff.grid_fees) or tariff.has_peak_charge


def _unused_keys(scenario: Scenario) -> list[str]:
    """Return a notice for each group of keys that is set but has no effect.

    Such keys are no error, because a sweep may switch a device off and leave its keys.
    """
    notices, named = [], set[str]()
    for applies, reason, names in (*_home_cases(scenario), *_other_cases(scenario)):
        keys = [key for name in names.split() if applies for key in _changed(scenario, name)]
        if keys := [key for key in keys if key not in named]:
            named.update(keys)
            notices.append(f"No effect, because {reason}: {', '.join(keys)}.")
    return notices


def _changed(scenario: Scenario, name: str) -> list[str]:
    """The keys that differ from their defaults, of a section, a key, or keys that begin alike."""
    section, _, start = name.partition(".")
    part: BaseModel = getattr(scenario, section)
    return [
        f"{section}.{key}"
        for key, field in type(part).model_fields.items()
        if not start or key == start or (start.endswith("*") and key.startswith(start[:-1]))
        if getattr(part, key) != field.default
    ]


def _home_cases(scenario: Scenario) -> list[_Case]:
    data, unit, pump = scenario.data, scenario.unit, scenario.heat_pump
    interface = f"the unit's interface is {unit.interface}"
    return [
        (not scenario.hot_water.volume_l, "hot_water.volume_l is 0", "hot_water data.hot_water*"),
        (not scenario.hot_water.volume_l, "hot_water.volume_l is 0", "boiler.hot_water"),
        *(
            (section not in scenario.devices, f"{section}.{kind.size_key} is 0", section)
            for section, kind in KINDS.items()
            if not (section == "pv" and data.pv) and section != "cooling"
        ),
        (not pump.cools, "heat_pump.cools is off", "cooling comfort.too_warm_kh_per_year"),
        (pump.sink == "air", "the unit heats air", "tank emitter radiators initial.tank_temp_c"),
        (pump.sink != "air", "the unit heats water", "plant.unit_sensor_k"),
        (not scenario.burns_fuel, "nothing burns fuel", "data.fuel* tariff.co2_kg_per_kwh"),
        (data.fuel, "data.fuel is given", "boiler.fuel_per_kwh"),
        (not scenario.hot_water.volume_l, "hot_water.volume_l is 0", "initial.hot_water_temp_c"),
        (
            not scenario.hot_water.legionella_days,
            "there is no disinfection",
            "hot_water.legionella_temp_c",
        ),
        (data.pv, "data.pv is given", "pv.tilt_deg pv.azimuth_deg pv.losses_pct"),
        (not scenario.radiators.rated_kw, "radiators.rated_kw is 0", "radiators"),
        (scenario.radiators.rated_kw, "there are radiators", "emitter"),
        (not scenario.tank.volume_l, "tank.volume_l is 0", "tank.connection"),
        (not scenario.home.has_buffer, "there is no buffer in parallel", "plant.buffer_mixing"),
        (
            not scenario.heater.power_kw,
            "heater.power_kw is 0",
            "heater.efficiency unit.heater_room_gap_k control.heater_at_negative_prices",
        ),
        (pump.source == "air", 'heat_pump.source is "air"', "heat_pump.brine_*"),
        (pump.compressor == "on-off", "the compressor is on-off", "heat_pump.min_modulation"),
        (not scenario.grid.dimmed, "grid.dimmed is empty", "grid.dimmed_kw"),
        (unit.interface != "sg_ready", interface, "unit.sg_*"),
        (
            "curve_offset" not in unit.accepts,
            "the unit takes no curve offset",
            "unit.offset_range_k",
        ),
        (
            "temperature" not in unit.accepts,
            "the unit takes no flow temperature",
            "unit.tank_range_c",
        ),
        (unit.room_control != "valves", "there are no thermostatic valves", "unit.valve_temp_c"),
        (unit.room_control == "thermostat", "there is a room thermostat", "unit.heating_limit_c"),
    ]


def _other_cases(scenario: Scenario) -> list[_Case]:
    tariff, data, strategy = scenario.tariff, scenario.data, scenario.control.strategy
    kinds = {terms.kind for _, terms in tariff.versions}
    kind = f'tariff.kind is "{tariff.kind}"'
    spot_keys = "tariff.spot_factor tariff.fee_per_kwh tariff.levies_per_kwh tariff.subsidy_*"
    has_windows = any(
        t.periods or t.grid_fees or t.feed_in_periods or t.peak_windows for _, t in tariff.versions
    )
    return [
        ("spot" not in kinds, kind, f"{spot_keys} tariff.vat_on_negative"),
        (not kinds & {"fixed", "time-of-use"}, kind, "tariff.price_per_kwh"),
        ("time-of-use" not in kinds, kind, "tariff.periods"),
        (not tariff.needs_spot, kind, "tariff.billing tariff.pricing tariff.publication_time"),
        (not tariff.needs_spot, kind, "data.all_in service.price_source"),
        (
            not ("spot" in kinds or _has_grid_charges(tariff) or tariff.changes),
            "the prices include it",
            "tariff.vat_pct",
        ),
        (tariff.pricing == "real-time", "prices are real-time", "tariff.publication_time"),
        (not (tariff.subsidy_pct or tariff.changes), "tariff.subsidy_pct is 0", "tariff.subsidy_*"),
        (not tariff.has_peak_charge, "there is no peak charge", "tariff.peak_*"),
        (not scenario.has_feed_in, "there is no PV", "tariff.feed_in_* data.feed_in*"),
        (data.feed_in, "data.feed_in is given", "tariff.feed_in_*"),
        (
            not tariff.day_kinds,
            "no window has a day_kind",
            "data.day_kinds tariff.day_kind_time tariff.coldest_days",
        ),
        (data.day_kinds, "data.day_kinds is given", "tariff.coldest_days"),
        (not has_windows, "the tariff has no windows", "tariff.holidays_as_sunday"),
        (not scenario.site.country, "site.country is empty", "tariff.holidays_as_sunday"),
        *(
            (not getattr(data, name), f"data.{name} is not given", f"data.{name}_*")
            for name in ("weather", "pv", "household", "hot_water", "feed_in", "fuel")
        ),
        (scenario.forecast.foresight == "perfect", "foresight is perfect", "data.forecasts"),
        (not data.weather, "data.weather is not given", "data.ghi_column"),
        (not data.prices, "data.prices is not given", "data.column data.stamps"),
        (not scenario.learning.refit_days, "learning.refit_days is 0", "learning"),
        (
            strategy != "price-threshold",
            f"the strategy is {strategy}",
            "control.price_threshold control.surplus_threshold",
        ),
        (
            scenario.forecast.weather_model != "service",
            "there is no weather service",
            "forecast.service_error",
        ),
        (
            scenario.forecast.foresight == "perfect",
            "foresight is perfect",
            "forecast.price_model forecast.weather_model forecast.varma_fit forecast.refit_days",
        ),
        (
            scenario.plant.model == "matched",
            "the plant is matched",
            "plant.parameter_error plant.sensor_* plant.room_* plant.buffer_mixing",
        ),
    ]
