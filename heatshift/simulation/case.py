"""A scenario together with its data: all that the runs of one comparison share."""

from dataclasses import dataclass
from functools import cached_property

from forecast.forecaster import PerfectForesight
from heatshift.control_step import outlook
from heatshift.data import files
from heatshift.data.inputs import Inputs
from heatshift.data.span import DAY_S, Span
from heatshift.scenario.model import Scenario
from mpc.controller import Outlook
from mpc.valuation import heat_value_per_kwh
from plant_sim.settings import PlantSpec, Weather

VALUATION_DAYS = 7


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    inputs: Inputs

    @property
    def span(self) -> Span:
        return self.inputs.span

    @property
    def limit_kh(self) -> float:
        return self.scenario.comfort.too_cold_limit_kh(self.span.hours)

    @cached_property
    def truth(self) -> Outlook:
        """The true prices and weather, and the comfort band, for each step of the run."""
        record, span = self.inputs.record, self.span
        known = record.known_at(span.start_s)
        forecast = PerfectForesight(record).forecast(known, span.step_s, span.steps)
        return outlook(self.scenario, forecast)

    @cached_property
    def stored_heat_per_kwh(self) -> float:
        """The price of a change in stored heat: the cost of making heat in the run's last week.

        It is the same for every strategy.
        """
        steps = VALUATION_DAYS * DAY_S // self.span.step_s
        return heat_value_per_kwh(self.scenario.home, self.truth[-steps:])

    @cached_property
    def plant_spec(self) -> PlantSpec:
        return plant_spec(self.scenario, self.inputs.weather, self.span.start_s, self.span.end_s)


def plant_spec(scenario: Scenario, weather: files.Weather, start_s: int, end_s: int) -> PlantSpec:
    # One reading past the end gives the last interval's temperature its slope.
    temp_c, ghi = (
        series.between(start_s, end_s + 1) for series in (weather.temp_c, weather.ghi_w_m2)
    )
    comfort, zone_temp_c = scenario.comfort, scenario.initial.zone_temp_c
    if zone_temp_c is None:
        zone_temp_c = (comfort.min_temp_c + comfort.max_temp_c) / 2
    return PlantSpec(
        home=scenario.home,
        settings=scenario.plant,
        seed=scenario.seed,
        start_s=start_s,
        zone_temp_c=zone_temp_c,
        tank_temp_c=scenario.initial.tank_temp_c,
        min_temp_c=comfort.min_temp_c,
        weather=Weather(
            start_s=temp_c.start_s,
            step_s=temp_c.step_s,
            temp_c=temp_c.values.tolist(),
            ghi_w_m2=ghi.values.tolist(),
        ),
    )
