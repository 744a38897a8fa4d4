"""Estimate what metered days would have cost with the unit left alone.

The model of the house is simulated under the unit's own curve, in the weather of those days. An
error in its heat loss or its COP would pass for a saving, so both are first calibrated on the same
days. What remains is the effect of the room's temperature, of the flow's, and of the timing.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from building import Home, Setpoint
from building.hot_water import HotWater
from building.symbolic import Array
from forecast.load_and_pv import Priors
from forecast.series import HOUR_S, Series
from heatshift.inputs.load_and_pv import Meters
from heatshift.io.weather import Weather
from heatshift.scenario.model import Scenario
from heatshift.simulation.experiment import plant_spec
from plant_sim.plant import SimulatedPlant
from plant_sim.settings import PlantSettings

MIN_DAYS = 3
_ERRORS = {"saved": 0.0, "low": 0.09, "high": -0.03}
"""In four weeks of five, benchmarks/trial.py finds the estimate this much too high at most."""
_MIN_KNOWN_SHARE = 0.9
_MIN_HEATING_K = 2.0
"""With less heat than this many kelvins' heat loss, the gains' errors would decide the result."""
_WEATHER_AND_ROOM = ["price_per_kwh", "outdoor_temp_c", "ghi_w_m2", "zone_temp_c"]
_UNIT = ["electricity_kwh", "heat_kwh", "hot_water_kwh", "tank_temp_c"]


@dataclass(frozen=True)
class SavingEstimate:
    """The estimate for some days.

    Attributes
    ----------
    days
        Their number.
    cost, left_alone_cost
        The heating's metered electricity at the import price, and the model's [currency]. Both are
        corrected for the change in stored heat.
    mean_zone_c, left_alone_zone_c
        The room's mean reading, and the model's mean [°C].
    is_curve_assumed
        Whether `[unit]` leaves the unit's curve unstated.
    """

    days: int
    cost: float
    left_alone_cost: float
    mean_zone_c: float
    left_alone_zone_c: float
    is_curve_assumed: bool

    @property
    def saving_pct(self) -> float:
        """The saving against the model of the unit left alone [%]."""
        return 100 * (1 - self.cost / self.left_alone_cost)

    @property
    def sentence(self) -> str:
        """The result in words."""
        pct = round(self.saving_pct)
        than = f"{abs(pct)} % {'less' if pct > 0 else 'more'} than" if pct else "as much as"
        text = (
            f"An estimate, not a measurement: the last {self.days} days cost {than} in a model of "
            f"the unit left alone. The room was at {self.mean_zone_c:.1f} °C, and the model's at "
            f"{self.left_alone_zone_c:.1f} °C."
        )
        return text + self.is_curve_assumed * (
            " Your unit's curve is only assumed, so this may be far off. State it in "
            "unit.cold_tank_temp_c and unit.mild_tank_temp_c."
        )

    def to_json(self) -> dict[str, Any]:
        """The estimate under its keys in status.json."""
        saved = self.left_alone_cost - self.cost
        amounts = {
            n: round(saved - share * self.left_alone_cost, 2) for n, share in _ERRORS.items()
        }
        return (
            asdict(self)
            | amounts
            | {"saving_pct": round(self.saving_pct, 1), "text": self.sentence}
        )


def estimate_saving(scenario: Scenario, hours: pd.DataFrame) -> SavingEstimate | None:
    """Compare metered days with a model of the unit left alone.

    Hot water is taken to cost the same on both sides.

    Parameters
    ----------
    scenario
        Gives the model, with the unit's own settings.
    hours
        Whole days of hourly rows, indexed by their start in UTC, with NaN where a value is not
        known. The columns are those of a trace: `price_per_kwh`, `outdoor_temp_c`, `ghi_w_m2`,
        `zone_temp_c`, `tank_temp_c`, `electricity_kwh`, `heat_kwh` and `hot_water_kwh`.

    Returns
    -------
    SavingEstimate or None
        None for under `MIN_DAYS`, with too many gaps, or if the house was hardly heated.
    """
    if len(hours) < 24 * MIN_DAYS or hours["electricity_kwh"].isna().any():
        return None
    if hours[_WEATHER_AND_ROOM].notna().mean().min() < _MIN_KNOWN_SHARE:
        return None
    known = hours.filter([*_WEATHER_AND_ROOM, *_UNIT])
    known = known.loc[:, known.notna().mean() >= _MIN_KNOWN_SHARE]
    known = known.interpolate(limit_direction="both")
    series = {str(name): values.to_numpy() for name, values in known.items()}
    home, start_s = scenario.home, int(hours.index[0].timestamp())
    price, zone_c = series["price_per_kwh"], series["zone_temp_c"]
    outdoor_c, times_s = series["outdoor_temp_c"], start_s + HOUR_S * np.arange(len(hours))
    series["source_c"] = home.heat_pump.source_temp_c(outdoor_c, times_s)
    series["need_kw"] = home.house.steady_heat_kw(zone_c, outdoor_c)
    series.setdefault("tank_temp_c", home.steady_tank_temp_c(zone_c, series["need_kw"]))
    heat_kwh, hot_water_kwh, input_factor = _calibrated(home, series)
    if heat_kwh < _MIN_HEATING_K * home.house.heat_loss_kw_k * len(hours):
        return None
    stored_kwh = sum(home.network(False).capacities_kwh_k.values()) * (zone_c[-1] - zone_c[0])
    needed_kw = home.house.steady_heat_kw(zone_c, outdoor_c, series["ghi_w_m2"])
    needed_kw += home.tank_loss_kw_k * (series["tank_temp_c"] - home.tank.surroundings_temp_c)
    unknown_gains_kw = float(needed_kw.mean() - (heat_kwh - stored_kwh) / len(hours))
    alone_kwh, alone_c, alone_stored_kwh = _left_alone(scenario, series, start_s, unknown_gains_kw)
    cost, hot_water_cost = float(price @ series["electricity_kwh"]), hot_water_kwh * price.mean()
    per_heat = (cost - hot_water_cost) / heat_kwh
    alone_cost = input_factor * price @ alone_kwh + hot_water_cost - per_heat * alone_stored_kwh
    if alone_cost <= 0:
        return None
    return SavingEstimate(
        len(hours) // 24,
        round(float(cost - per_heat * stored_kwh), 2),
        max(round(float(alone_cost), 2), 0.01),
        round(float(zone_c.mean()), 2),
        round(alone_c, 2),
        home.unit.cold_tank_temp_c is None,
    )


def _calibrated(home: Home, series: dict[str, Array]) -> tuple[float, float, float]:
    """The house's heat and the hot water's electricity [kWh], and a factor on the model's input."""
    pump, tank = home.heat_pump, home.hot_water
    source_c, flow_c, need_kw = (series[name] for name in ("source_c", "tank_temp_c", "need_kw"))
    hot_c = tank.target_c(tank.min_temp_c) - tank.hysteresis_k / 2
    usual_kw = tank.kwh_per_day / 24 + tank.loss_kw_k * (hot_c - home.tank.surroundings_temp_c)
    hot_heat_kw = series.get("hot_water_kwh", np.full(len(flow_c), home.has_hot_water * usual_kw))
    hot_kw = hot_heat_kw * pump.input_above_standby(source_c, hot_c + tank.coil_k, min_load=1.0)
    house_kw = series["electricity_kwh"] - hot_kw
    if "heat_kwh" not in series:
        per_heat = pump.input_above_standby(source_c, flow_c, need_kw)
        heat_kw = (house_kw - pump.part_load_values.standby_kw) / per_heat
        return float(heat_kw.sum()), float(hot_kw.sum()), 1.0
    heat_kw = series["heat_kwh"] - hot_heat_kw
    by_model_kwh = float(pump.power_kw(source_c, flow_c, heat_kw).sum())
    return float(heat_kw.sum()), float(hot_kw.sum()), house_kw.sum() / max(by_model_kwh, 1e-9)


def _left_alone(
    scenario: Scenario, series: dict[str, Array], start_s: int, gains_kw: float
) -> tuple[Array, float, float]:
    """The model's electricity in each hour [kWh], its mean room [°C], and the heat it stores [kWh].

    It goes through the days twice, so that the second time starts from a state of its own.
    """
    seconds, house = HOUR_S * len(series["zone_temp_c"]), scenario.house
    first_s, end_s = start_s - seconds, start_s + seconds
    changes = {
        "house": house.model_copy(update={"internal_gains_kw": house.internal_gains_kw + gains_kw}),
        "hot_water": HotWater(),
        "plant": PlantSettings(model="matched"),
    }
    temp_c, ghi = (
        Series(first_s, HOUR_S, np.tile(series[name], 2)) for name in ("outdoor_temp_c", "ghi_w_m2")
    )
    spec = plant_spec(
        scenario.model_copy(update=changes),
        Weather(temp_c, ghi),
        Meters({}, Priors({})),
        first_s,
        end_s,
    )
    plant, count = SimulatedPlant(spec), seconds // HOUR_S
    plant.apply(Setpoint(), seconds)
    truths = [plant.measure().truth] + [plant.apply(Setpoint(), HOUR_S).truth for _ in range(count)]
    states = pd.DataFrame(truths)
    heat_kw, heater_kw = (np.diff(states[name]) for name in ("heat_kwh", "heater_kwh"))
    flow_c = states["tank_temp_c"].rolling(2).mean().to_numpy()[1:]
    # By the same formula as the calibration, so that its factor fits.
    pump_kw = heat_kw - scenario.heater.efficiency * heater_kw
    power_kw = scenario.heat_pump.power_kw(series["source_c"], flow_c, pump_kw) + heater_kw
    return power_kw, float(states["zone_temp_c"].mean()), np.diff(states["stored_kwh"]).sum()
