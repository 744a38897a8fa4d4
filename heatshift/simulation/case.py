"""A scenario together with its data: all that the runs of one comparison share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from building.agenda import Agenda
from building.schedule import DAY_S
from forecast.forecaster import PerfectForesight
from heatshift.data import weather as real
from heatshift.data.inputs import Inputs
from heatshift.data.meters import Meters
from heatshift.data.span import Span
from heatshift.outlook import Outlooks
from heatshift.scenario.model import Scenario
from heatshift.simulation.bill import Bill
from mpc.controller import Outlook
from mpc.programme import Installation
from mpc.valuation import heat_value_per_kwh
from plant_sim.settings import PlantSpec, Profile, Weather

VALUATION_DAYS = 7


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    inputs: Inputs

    def __post_init__(self) -> None:
        object.__setattr__(self, "scenario", self.inputs.fitted(self.scenario))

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
        return Outlooks(self.scenario)(forecast, span.start_s)

    @cached_property
    def agenda(self) -> Agenda:
        scenario, span = self.scenario, self.span
        return Agenda.of(
            scenario.home, scenario.comfort, scenario.site.zone, span.start_s, span.end_s
        )

    @cached_property
    def bill(self) -> Bill:
        return Bill(
            self.scenario, self.span, self.inputs.record.price_per_kwh, self.inputs.meters.kw
        )

    @cached_property
    def installation(self) -> Installation:
        """An installer can set a time switch by a tariff's windows, but not by spot prices."""
        tariff, calendar = self.scenario.tariff, self.agenda.calendar
        price = tariff.buying_per_kwh(np.zeros(len(calendar)), tariff.rates(calendar))
        _, firsts, day = np.unique(calendar.day, return_index=True, return_inverse=True)
        lowest, highest = (how.reduceat(price, firsts)[day] for how in (np.minimum, np.maximum))
        cheap, has_pv = (price == lowest) & (lowest < highest), "pv" in self.inputs.meters.kw
        return Installation(self.scenario.home, self.agenda, cheap, has_pv, self.span.step_s)

    @cached_property
    def stored_heat_per_kwh(self) -> float:
        """The price of a change in stored heat: the cost of making heat in the run's last week.

        It is the same for every strategy.
        """
        steps = VALUATION_DAYS * DAY_S // self.span.step_s
        return heat_value_per_kwh(self.scenario.home, self.truth[-steps:])

    @cached_property
    def plant_spec(self) -> PlantSpec:
        inputs, span = self.inputs, self.span
        return plant_spec(self.scenario, inputs.weather, inputs.meters, span.start_s, span.end_s)


def plant_spec(
    scenario: Scenario, weather: real.Weather, meters: Meters, start_s: int, end_s: int
) -> PlantSpec:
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
            name: Profile(start_s=series.start_s, step_s=series.step_s, kw=series.values.tolist())
            for name, series in cut.items()
        },
        weather=Weather(
            start_s=temp_c.start_s,
            step_s=temp_c.step_s,
            temp_c=temp_c.values.tolist(),
            ghi_w_m2=ghi.values.tolist(),
        ),
    )
