"""What a page says that a run rests on."""

from collections.abc import Sequence
from typing import Any

from building import HeatPump
from building.time_windows import Window
from heatshift.inputs.builtin_year import weather_source
from heatshift.io.keymark_names import find_entry
from heatshift.scenario.model import Scenario

_INTERFACES = {
    "power": "a power",
    "temperature": "temperatures",
    "curve_offset": "an offset of the unit's curve",
    "room": "a room setpoint",
    "sg_ready": "an SG-Ready state",
}


def assumptions(scenario: Scenario) -> list[tuple[str, str]]:
    """A term and its text. Whatever the home lacks is left out."""
    data, house = scenario.data, scenario.house
    errors = scenario.forecast_error.model_dump(exclude={"seed"}, exclude_defaults=True)
    rows = {
        "Prices": (_names(data.prices) or "synthetic") * scenario.tariff.needs_spot,
        "Weather": _names(data.weather) or weather_source(scenario.site),
        "Tariff": scenario.tariff.formula(),
        "House": f"loses {1000 * house.heat_loss_kw_k:.0f} W/K; rooms and {_emitter(scenario)} "
        f"store {house.mass_kwh_k + scenario.home.emitter.capacity_kwh_k:.1f} kWh/K; "
        f"{house.internal_gains_kw:g} kW of internal gains; {house.mean_aperture_m2:.3g} m² of "
        "solar aperture. " + _summer(scenario),
        "Heat pump": _heat_pump(scenario),
        "Tank": f"{scenario.tank.volume_l:g} l, at most {scenario.tank.max_temp_c:g} °C"
        if scenario.home.tank.volume_l
        else "none",
        **{device.title: device.description() for device in scenario.devices.values()},
        **({"PV": _names(data.pv)} if data.pv else {}),
        "Draws of hot water": _draws(scenario),
        "Export": _export(scenario),
        "Fuel": _fuel(scenario),
        "Household": _names(data.household)
        or f"{scenario.household.kwh_per_year:,.0f} kWh a year, made up from VDI 4655's typical "
        "days"
        * bool(scenario.household.kwh_per_year),
        "Grid": _grid(scenario),
        "Comfort": _comfort(scenario),
        "Plant": {
            "detailed": "simulated in more detail than the controller knows: occupants, wind, the "
            "sun by façade, a layered "
            f"tank, cycling, defrosting, parameters {scenario.plant.parameter_error:.0%} off and "
            f"noisy sensors (seed {scenario.seed})",
            "matched": "simulated with the controller's own model and clean sensors",
        }[scenario.plant.model],
        "Control": control(scenario),
        "Foresight": _foresight(scenario),
        "Forecasts replayed": _names(data.forecasts),
        "Errors on purpose": ", ".join(f"{key} = {value:g}" for key, value in errors.items()),
    }
    return [(term, text) for term, text in rows.items() if text]


def _names(files: Sequence[Any]) -> str:
    return ", ".join(file.name for file in files)


def control(scenario: Scenario) -> str:
    """How often it plans, and through which interface."""
    return (
        f"a new {scenario.control.horizon_h} h plan every {scenario.step_s // 60} minutes, "
        f"sent as {_INTERFACES[scenario.unit.interface]}"
    )


def _when(windows: Sequence[Window]) -> str:
    return " and ".join(window.when() for window in windows)


def _summer(scenario: Scenario) -> str:
    house = scenario.home.house
    if not (house.shading_share or house.airing_factor):
        return "Nobody shades or airs it, so it overheats in summer under any control."
    return (
        f"Above {house.shade_above_c:g} °C people keep out up to {house.shading_share:.0%} of the "
        "sun, and open the windows when it is cooler outside."
    )


def _emitter(scenario: Scenario) -> str:
    if scenario.heat_pump.sink == "air":
        return "the indoor unit"
    rated_kw = scenario.radiators.rated_kw
    return f"radiators ({rated_kw:g} kW at 75/65 °C)" if rated_kw else "floor"


def _heat_pump(scenario: Scenario) -> str:
    pump = scenario.home.heat_pump
    source_c, point = (0, "B0/W35") if pump.source == "ground" else (2, "A2/W35")
    sink_c, point = (20, "A2/A20") if pump.sink == "air" else (35, point)
    text = (
        f"{pump.source} source, {pump.compressor}, {pump.full_load_kw(source_c, sink_c):.1f} kW "
        f"and a COP of {pump.cop(source_c, sink_c):.1f} at {point}, with a "
        f"{scenario.heater.power_kw:g} kW element"
    )
    if pump.min_run_minutes or pump.min_rest_minutes:
        text += f"; runs at least {pump.min_run_minutes} minutes and rests {pump.min_rest_minutes}"
    if pump.min_source_c is not None:
        text += f"; stops with its source below {pump.min_source_c:g} °C"
    name = f"{find_entry(pump.model).name}: " if pump.model else ""
    return f"{name}{text}. {_part_load(pump)}"


def _part_load(pump: HeatPump) -> str:
    gain, running_kw, standby_kw, start_up_s = pump.part_load_values
    if not any(pump.part_load_values):
        return (
            'Its COP is taken as the same at any load; heat_pump.part_load = "typical" '
            "changes that."
        )
    return (
        f"Its part-load gain is {gain:.2g}. Auxiliaries draw {1000 * running_kw:.0f} W while it "
        f"runs and {1000 * standby_kw:.0f} W while it rests"
        + f", and a start gives no heat for {start_up_s:g} s" * bool(start_up_s)
        + "."
    )


def _draws(scenario: Scenario) -> str:
    made_up = f"{scenario.hot_water.kwh_per_day:g} kWh a day, made up from VDI 4655's typical days"
    return (_names(scenario.data.hot_water) or made_up) * ("hot_water" in scenario.devices)


def _fuel(scenario: Scenario) -> str:
    prices = [d.heat_per_kwh(None) for d in scenario.devices.values() if d.burns_fuel]
    if not prices:
        return ""
    tariff, files = scenario.tariff, _names(scenario.data.fuel)
    fixed = f"heat from it costs {min(prices):.3g} {tariff.currency}/kWh"
    return (
        f"{f'at the prices in {files}' if files else fixed}; beside it, a kWh of electricity "
        f"counts as {tariff.co2_kg_per_kwh:g} kg of CO₂ at any time"
    )


def _export(scenario: Scenario) -> str:
    tariff = scenario.tariff
    if not scenario.has_feed_in:
        return ""
    linked = f" + {tariff.feed_in_spot_factor:g} × spot" * bool(tariff.feed_in_spot_factor)
    windows = "".join(f", {w.price_per_kwh:g} {w.when()}" for w in tariff.feed_in_periods)
    earns = f"{tariff.feed_in_per_kwh:g} {tariff.currency}/kWh{windows}{linked}"
    if scenario.data.feed_in:
        earns = f"the prices in {_names(scenario.data.feed_in)}"
    return f"feed-in earns {earns}; import and export are netted over each quarter hour"


def _grid(scenario: Scenario) -> str:
    grid = scenario.grid
    parts = [
        f"at most {grid.import_limit_kw or 0:g} kW of import" * bool(grid.import_limit_kw),
        f"blocked {_when(grid.blocked)}" * bool(grid.blocked),
        f"dimmed to {grid.dimmed_kw:g} kW {_when(grid.dimmed)}" * bool(grid.dimmed),
    ]
    return "; ".join(filter(None, parts))


def _comfort(scenario: Scenario) -> str:
    comfort = scenario.comfort
    parts = [f"{comfort.min_temp_c:g} to {comfort.max_temp_c:g} °C"]
    parts += [
        f"{w.min_temp_c or comfort.min_temp_c:g} to {w.max_temp_c or comfort.max_temp_c:g} °C "
        + w.when()
        for w in comfort.schedule
    ]
    parts += [
        f"{comfort.away_temp_c:g} °C from {away.start:%Y-%m-%d %H:%M} to {away.end:%Y-%m-%d %H:%M}"
        for away in comfort.holidays
    ]
    return f"{'; '.join(parts)}; and at most {comfort.too_cold_kh_per_year:g} K·h a year below that"


def _foresight(scenario: Scenario) -> str:
    forecast, tariff = scenario.forecast, scenario.tariff
    if forecast.foresight == "perfect":
        return "perfect: the true prices and weather, which no real controller has"
    weather = (
        f"weather: {forecast.weather_model}{', simulated' * (forecast.weather_model == 'service')}"
    )
    if not tariff.needs_spot:
        return f"forecasts ({weather})"
    known = {
        "day-ahead": f"prices known from {tariff.publication_time:%H:%M} the day before",
        "real-time": "only the current price known",
    }[tariff.pricing]
    return f"forecasts (price: {forecast.price_model}; {weather}), with {known}"
