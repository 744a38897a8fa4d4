"""A scenario together with its data: all that the runs of one comparison share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from building.device import Flows
from building.schedules import Schedules
from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, blocks_s
from forecast.forecaster import PerfectForesight
from forecast.sequence import ForecastSequence
from heatshift.control.billing import Bill, billed_meters
from heatshift.control.step import HorizonDataBuilder
from heatshift.inputs.load_and_pv import Meters
from heatshift.inputs.loading import InputData
from heatshift.inputs.period import TimeRange
from heatshift.io import weather as real
from heatshift.scenario.model import Scenario
from mpc.baseline.controller import RuleInputs, dearness_of
from mpc.interface import HorizonData
from mpc.ocp.parameters import heat_value_per_kwh
from plant_sim.settings import PlantSpec, PowerProfile, WeatherSpec

VALUATION_DAYS = 7


@dataclass(frozen=True)
class Experiment:
    """A scenario and its input data, with what can be derived from them before any run.

    Attributes
    ----------
    scenario
        Its tariff is adjusted if the prices already include fees and tax.
    inputs
        Prices, weather and loads.
    """

    scenario: Scenario
    inputs: InputData

    def __post_init__(self) -> None:
        object.__setattr__(self, "scenario", self.inputs.adjust_tariff(self.scenario))

    @property
    def span(self) -> TimeRange:
        """The simulated period."""
        return self.inputs.span

    @property
    def limit_kh(self) -> float:
        """The comfort violation that is allowed over the period [K·h]."""
        return self.scenario.comfort.too_cold_limit_kh(self.span.hours)

    @cached_property
    def truth(self) -> HorizonData:
        """The true prices and weather, and the comfort band, for each step of the run."""
        record, span = self.inputs.truth, self.span
        build = HorizonDataBuilder(self.scenario, self.inputs.tariff_data, with_hindsight=True)
        parts = []
        for start_s, end_s in blocks_s(span.start_s, span.end_s):
            info, steps = record.known_at(start_s), (end_s - start_s) // span.step_s
            parts.append(
                build(PerfectForesight(record).forecast(info, span.step_s, steps), start_s)
            )
        series: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name, values in vars(parts[0]).items()
            if isinstance(values, np.ndarray)
        }
        return replace(parts[0], **series)

    def schedule_blocks(self) -> Iterator[tuple[slice, Schedules]]:
        """Yield the steps of each block of the period, with their schedules."""
        scenario, span = self.scenario, self.span
        for start_s, end_s in blocks_s(span.start_s, span.end_s):
            steps = slice(*((time_s - span.start_s) // span.step_s for time_s in (start_s, end_s)))
            zone = scenario.site.zone
            yield steps, Schedules.of(scenario.home, scenario.comfort, zone, start_s, end_s)

    @cached_property
    def schedules(self) -> Schedules:
        """Comfort band, hot-water limits and grid limits in each tick of the period."""
        scenario, span = self.scenario, self.span
        return Schedules.of(
            scenario.home, scenario.comfort, scenario.site.zone, span.start_s, span.end_s
        )

    @property
    def forecasts(self) -> ForecastSequence:
        """The models' forecasts for each step of the run."""
        scenario, span = self.scenario, self.span
        return ForecastSequence(
            scenario.forecast,
            self.inputs.truth,
            scenario.forecast_error.seed,
            scenario.control.horizon_h,
            range(span.start_s, span.end_s, span.step_s),
        )

    @cached_property
    def bill(self) -> Bill:
        """Prices a run's electricity."""
        inputs = self.inputs
        spot = inputs.truth.price_per_kwh
        return Bill(self.scenario, self.span, spot, inputs.meters.kw, inputs.tariff_data)

    @cached_property
    def rule_inputs(self) -> RuleInputs:
        """What the baseline's rules may use: the day's prices, and a peak charge's windows."""
        calendar, tariff = self.schedules.time_grid, self.scenario.tariff
        price = np.repeat(self.truth.price_per_kwh, self.span.step_s // TICK_S)
        if tariff.has_peak_charge:
            schedule = self.scenario.tariff_schedule(self.inputs.tariff_data)
            price += 1e-6 * schedule.peak_weights(calendar)[: len(price)]
        is_known = tariff.pricing == "day-ahead" or not tariff.needs_spot
        dearness = dearness_of(price, calendar.day[: len(price)], is_known)
        dearness = np.pad(dearness, (0, len(calendar) - len(price)))
        has_pv = "pv" in self.inputs.meters.kw
        return RuleInputs(self.scenario.home, self.schedules, dearness, has_pv, self.span.step_s)

    @cached_property
    def stored_heat_per_kwh(self) -> float:
        """The value of a change in stored heat [currency/kWh].

        It is the cost of making heat in the run's last week, and the same for every strategy.
        """
        return heat_value_per_kwh(self.scenario.home, self._last_week)

    @cached_property
    def _last_week(self) -> HorizonData:
        return self.truth[-(VALUATION_DAYS * DAY_S // self.span.step_s) :]

    @cached_property
    def device_meters(self) -> list[str]:
        """The columns of the devices' meters that the bill needs."""
        return [name for d in self.scenario.devices.values() for name in billed_meters(d)]

    def accounts(self, heating_kwh: Array, flows: Flows) -> dict[str, Array]:
        """The bill's columns, with the credit for what the devices have stored.

        The arguments are those of `Bill.columns`.
        """
        columns = self.bill.columns(heating_kwh, flows)
        for device in self.scenario.devices.values():
            is_metered = flows.keys() >= set(billed_meters(device))
            if is_metered and np.ndim(credit := device.credit(flows, self._last_week)):
                by_step = credit.reshape(self.span.steps, -1).sum(axis=1)
                columns["device_credit"] = columns.get("device_credit", 0) + by_step
        return columns

    def savings(self, heating_kwh: Array, flows: Flows) -> dict[str, Array]:
        """Columns that say what stores of electricity save, with the heating as it was.

        ``<section>_saving`` is against a home without that store. ``order_saving`` is against the
        same stores under their own rules.
        """
        if not (own := self.bill.own_flows(heating_kwh)):
            return {}
        actual = net_costs(self.accounts(heating_kwh, flows))
        others = {"order_saving": {**flows, **own}}
        for section, device in self.scenario.devices.items():
            if own.keys() & (meters := set(billed_meters(device))):
                others[f"{section}_saving"] = {n: v for n, v in flows.items() if n not in meters}
        return {n: net_costs(self.accounts(heating_kwh, f)) - actual for n, f in others.items()}

    @cached_property
    def plant_spec(self) -> PlantSpec:
        """The simulated plant for the period."""
        inputs, span = self.inputs, self.span
        return plant_spec(self.scenario, inputs.weather, inputs.meters, span.start_s, span.end_s)

    @cached_property
    def panel_plant_spec(self) -> PlantSpec:
        """The same plant as an installer at its panel has it, free of its interfaces' limits."""
        spec = self.plant_spec
        return spec.model_copy(update={"home": spec.home.at_the_panel()})


def net_costs(columns: Mapping[str, Array] | pd.DataFrame) -> Array:
    """Each step's bill with the devices' wear, less their credit. Stored heat is not counted."""
    cost = columns["cost"] + columns.get("wear_cost", 0) - columns.get("device_credit", 0)
    return np.asarray(cost)


def plant_spec(
    scenario: Scenario, weather: real.Weather, meters: Meters, start_s: int, end_s: int
) -> PlantSpec:
    """The simulated plant of a scenario, with its weather and loads from `start_s` to `end_s`."""
    # One reading past the end gives the last interval's temperature its slope.
    temp_c, ghi = (
        series.between(start_s, end_s + 1) for series in (weather.temp_c, weather.ghi_w_m2)
    )
    comfort, zone_temp_c = scenario.comfort, scenario.initial.zone_temp_c
    if zone_temp_c is None:
        lowest_c = comfort.highest_min_temp_c
        zone_temp_c = (lowest_c + max(comfort.max_temp_c, lowest_c)) / 2
    cut = {name: series.between(start_s, end_s + 1) for name, series in meters.kw.items()}
    return PlantSpec(
        home=scenario.home,
        settings=scenario.plant,
        seed=scenario.seed,
        start_s=start_s,
        zone_temp_c=zone_temp_c,
        tank_temp_c=scenario.initial.tank_temp_c,
        hot_water_temp_c=scenario.initial.hot_water_temp_c,
        comfort=comfort,
        timezone=scenario.site.timezone,
        profiles={
            name: PowerProfile(
                start_s=series.start_s, step_s=series.step_s, kw=series.values.tolist()
            )
            for name, series in cut.items()
        },
        weather=WeatherSpec(
            start_s=temp_c.start_s,
            step_s=temp_c.step_s,
            temp_c=temp_c.values.tolist(),
            ghi_w_m2=ghi.values.tolist(),
        ),
    )
