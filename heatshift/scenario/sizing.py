"""Size a house and its heating system from its floor area and its yearly heat use."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from building import Emitter, HeatPump, House
from building.house import STANDARD_AREA_M2
from heatshift.errors import HeatshiftError
from heatshift.io.weather import Weather
from heatshift.scenario.model import Scenario

AREAS_M2 = (20.0, 2000.0)
USES_KWH_M2 = (5.0, 400.0)
DEFAULT_KWH_M2 = 60.0
"""About the Standard House's heat use [kWh/m² a year]."""
DESIGN_OUTDOOR_C = -10.0
_PUMP_OVER_DESIGN_LOAD = 1.25
_DESIGN_FLOW_C = 50.0
_SMOOTHING_H = 72
"""The building carries a sunny day's surplus for about this long."""


def sized(
    scenario: Scenario, area_m2: float | None, use_kwh: float | None, weather: Weather
) -> dict[str, Any]:
    """Return the settings for `load_scenario` that give a house this size and heat use.

    Heat capacities, gains and the emitter scale with the area. The heat loss coefficient is fitted
    to the heat use. The heat pump, the backup heater and any radiators scale with the design load
    at -10 °C.

    Parameters
    ----------
    scenario
        Supplies the room temperature and the kind of heat pump and emitter.
    area_m2
        Heated floor area [m²]. By default 150.
    use_kwh
        Space heating in a year [kWh]. By default 60 for each m².
    weather
        At least one year, of which the last is used.
    """
    area_m2 = STANDARD_AREA_M2 if area_m2 is None else area_m2
    use_kwh = DEFAULT_KWH_M2 * area_m2 if use_kwh is None else use_kwh
    _check(area_m2, use_kwh)
    size, room_c = area_m2 / STANDARD_AREA_M2, scenario.comfort.highest_min_temp_c
    by_area = {
        "house": (
            House(),
            ("capacity_kwh_k", "wall_capacity_kwh_k", "internal_gains_kw", "solar_aperture_m2"),
        ),
        "emitter": (Emitter(), tuple(name for name in Emitter.model_fields if name != "exponent")),
    }
    if scenario.radiators.rated_kw:
        del by_area["emitter"]
    settings = {
        f"{section}.{name}": size * getattr(standard, name)
        for section, (standard, names) in by_area.items()
        for name in names
    }
    gains_kw = size * House().mean_gains_kw(weather.ghi_w_m2.values)
    loss_kw_k = _heat_loss_kw_k(use_kwh, room_c - weather.temp_c.values, gains_kw, weather)
    load_kw = loss_kw_k * (room_c - DESIGN_OUTDOOR_C)
    pump: HeatPump = scenario.heat_pump
    source_c = DESIGN_OUTDOOR_C if pump.source == "air" else 0.0
    unscaled_kw = pump.full_load_kw(source_c, 35.0) / pump.scale
    settings |= {
        "house.heat_loss_kw_k": loss_kw_k,
        "house.floor_area_m2": area_m2,
        "heat_pump.scale": _PUMP_OVER_DESIGN_LOAD * load_kw / unscaled_kw,
        "heater.power_kw": 3 * np.ceil(load_kw / 3),
    }
    if scenario.radiators.rated_kw:
        exponent = scenario.radiators.exponent
        settings["radiators.rated_kw"] = radiators_kw(load_kw, _DESIGN_FLOW_C, room_c, exponent)
    return {key: float(f"{value:.3g}") for key, value in settings.items()}


def radiators_kw(load_kw: float, flow_c: float, room_c: float, exponent: float) -> float:
    """Return the rating at 75/65/20 °C [kW] of radiators that give a load at a flow temperature.

    Their water is taken to cool by 5 K.
    """
    excess = (flow_c - 2.5 - room_c) / 50
    return float(max(load_kw / excess**exponent, 1))


def _check(area_m2: float, use_kwh: float) -> None:
    if not AREAS_M2[0] <= area_m2 <= AREAS_M2[1]:
        raise HeatshiftError(
            f"--floor-area {area_m2:g}: give the heated area in m², from {AREAS_M2[0]:g} to "
            f"{AREAS_M2[1]:g}"
        )
    if not USES_KWH_M2[0] <= use_kwh / area_m2 <= USES_KWH_M2[1]:
        raise HeatshiftError(
            f"--heat-use {use_kwh:g} is {use_kwh / area_m2:.3g} kWh a m², and houses need "
            f"{USES_KWH_M2[0]:g} to {USES_KWH_M2[1]:g}; give the whole house's kWh a year. "
            "A m³ of gas or a litre of oil gives about 9 kWh of heat"
        )


def _heat_loss_kw_k(use_kwh: float, difference_k: Any, gains_kw: Any, weather: Weather) -> float:
    """Solve mean(max(H · difference − gains, 0)) · 8760 h = use for H, on smoothed weather."""
    per_hour = 3600 // weather.temp_c.step_s
    if len(difference_k) < 364 * 24 * per_hour:
        raise HeatshiftError(
            "sizing needs a whole year of weather; give that, or leave out --weather for a "
            "typical German year"
        )
    kernel = np.full(_SMOOTHING_H * per_hour, 1 / (_SMOOTHING_H * per_hour))
    year = slice(-8760 * per_hour, None)
    difference_k, gains_kw = (
        np.convolve(v[year], kernel, "same") for v in (difference_k, gains_kw)
    )

    def excess_kwh(loss_kw_k: float) -> float:
        return float(8760 * np.maximum(loss_kw_k * difference_k - gains_kw, 0).mean() - use_kwh)

    if excess_kwh(20.0) < 0:
        raise HeatshiftError(
            f"no house needs {use_kwh:g} kWh in this weather; check --heat-use and the weather"
        )
    return float(brentq(excess_kwh, 0.0, 20.0))
