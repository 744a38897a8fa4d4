"""What the unit is doing by its meters, why, and when it heats next."""

from dataclasses import dataclass

import numpy as np

from building import Home, Measurement, Setpoint
from building.devices import KINDS
from building.hot_water import MIN_CHARGE_K
from building.signals import change_of
from heatshift.report.wording import money
from heatshift.scenario.model import Scenario
from heatshift.service.loop.plan_record import PlanRecord
from heatshift.service.wording import time_text

_HEATING_KW, _IDLE_KW = 0.1, 0.15
"""A planned heat counts as heating above the first, and a power above standby plus the second."""
_PRICE_DIFFERENCE_SHARE = 0.08
"""A price counts as higher than another if it exceeds it by this share."""
_PREHEAT_K = 0.3


@dataclass(frozen=True)
class Activity:
    """What the meters show. `is_for_hot_water` and `has_heater` are inferred."""

    electricity_kw: float
    is_running: bool
    is_for_hot_water: bool
    has_heater: bool
    may_cool: bool = False

    @classmethod
    def between(cls, before: Measurement, now: Measurement, home: Home) -> "Activity":
        """The activity between two readings of the electricity meter."""
        pump, hours = home.heat_pump, (now.time - before.time).total_seconds() / 3600
        power_kw = (change_of("electricity_meter_kwh", before, now) or 0) / hours
        is_charging = (change_of("hot_water_meter_kwh", before, now) or 0) > _HEATING_KW * hours
        is_charging |= (change_of("hot_water_temp_c", before, now) or 0) > MIN_CHARGE_K
        source_c = pump.source_temp_c(now.outdoor_temp_c or 0.0, now.time.timestamp())
        sink_c = 55.0 if is_charging else (now.tank_temp_c or 45.0) + pump.spread_k
        sink_c = 21.0 if home.heats_air else sink_c
        most_kw = pump.power_kw(source_c, sink_c, pump.full_load_kw(source_c, sink_c))
        idle_kw = pump.part_load_values.standby_kw + _IDLE_KW
        is_off = bool(now.compressor_off_s and now.compressor_off_s >= 3600 * hours)
        has_heater = bool(power_kw > (1 + idle_kw if is_off else 1.3 * most_kw))
        return cls(round(power_kw, 2), power_kw > idle_kw, is_charging, has_heater, pump.cools)

    @property
    def sentence(self) -> str:
        """The activity in words."""
        if not self.is_running:
            return "Resting."
        what = "Heating the hot water" if self.is_for_hot_water else "Heating"
        what = "Running" if self.may_cool and not self.is_for_hot_water else what
        heater = ", probably by its backup heater too" * self.has_heater
        return f"{what} with {self.electricity_kw:.1f} kW of electricity{heater}."


@dataclass(frozen=True)
class PlanExplanation:
    """Explains a plan to the household, at a time that lies in its step number `step`."""

    scenario: Scenario
    plan: PlanRecord
    step: int
    now_s: int

    def reason(self, setpoint: Setpoint, overrides: list[str], activity: Activity | None) -> str:
        """What heatshift asks for and its likely reason, and where the meters show otherwise."""
        plan, step = self.plan, self.step
        if setpoint == Setpoint():
            return "heatshift leaves it alone, because a plan would not beat its own control."
        if self._cools:
            return self._cooling_reason()
        for section, other_kw in plan.devices_kw.items():
            if other_kw[step] > _HEATING_KW:
                return (
                    f"{KINDS[section].title}: the plan is {other_kw[step]:.1f} kW, since at "
                    f"{self._price(step)} the heat pump would cost more, or has no more to give."
                )
        if max(plan.heat_kw[step], setpoint.hp_heat_kw or 0) > _HEATING_KW:
            pause = ", in runs with pauses" * bool(activity and not activity.is_running)
            return f"The plan is to heat{pause}{self._heating_reason(overrides)}"
        if plan.hot_water_kw[step] > _HEATING_KW:
            return f"The plan is to heat only the hot water, at {self._price(step)}."
        if activity and activity.is_running and not activity.is_for_hot_water:
            return "The plan was to rest. It may be ending a run, or making up for a cool room."
        later = self._first(step, is_heating=True)
        if later is not None and self._costs_more(step, later):
            return f"Stored heat is used while a kWh costs {self._price(step)}."
        return f"The house needs no heat now{' in the holiday' * ('holiday' in overrides)}."

    @property
    def next_heating(self) -> str:
        """When the plan heats, or cools."""
        text = self._next_run()
        return (
            text.replace("Heating", "Cooling").replace("heating", "cooling")
            if self._cools
            else text
        )

    @property
    def _cools(self) -> bool:
        return "cooling" in self.plan.devices_kw

    def _cooling_reason(self) -> str:
        step, cooling_kw = self.step, self.plan.devices_kw["cooling"]
        if cooling_kw[step] <= _HEATING_KW:
            return "The house needs no cooling now."
        peak = step + int(np.argmax(self.plan.price_per_kwh[step:]))
        if self._costs_more(peak, step) and cooling_kw[peak] < cooling_kw[step]:
            return (
                f"The plan is to cool, while a kWh costs {self._price(step)}, ahead of "
                f"{self._price(peak)} at {self._time(peak)}."
            )
        return "The plan is to cool, to keep the room within its band."

    def _next_run(self) -> str:
        if (start := self._first(self.step, is_heating=True)) is None:
            return f"No heating is planned before {self._time(len(self.plan.heat_kw))}."
        if (end := self._first(start, is_heating=False)) is None:
            since = "from now" if start == self.step else f"from {self._time(start)}"
            return f"Heating is planned {since} on, for as far as the plan reaches."
        if start > self.step:
            return f"Heating is planned from {self._time(start)} to {self._time(end)}."
        again = self._first(end, is_heating=True)
        later = f", and again from {self._time(again)}" if again else ""
        return f"Heating is planned until {self._time(end)}{later}."

    def _first(self, start: int, is_heating: bool) -> int | None:
        heat_kw = np.sum([self.plan.heat_kw, *self.plan.devices_kw.values()], axis=0)
        steps = range(start, len(heat_kw))
        return next((n for n in steps if (heat_kw[n] > _HEATING_KW) == is_heating), None)

    def _heating_reason(self, overrides: list[str]) -> str:
        plan, step = self.plan, self.step
        prices, lowest_c = np.array(plan.price_per_kwh), plan.zone_min_c[step]
        peak = step + int(prices[step:].argmax())
        if "boost" in overrides:
            return ", because a boost was asked for."
        if plan.surplus_kw[step] > 0.5:
            return ", to use the PV's surplus."
        if plan.zone_temp_c[step] < lowest_c:
            return f", to bring the room up to {lowest_c:g} °C."
        is_cheap = prices[step] <= np.median(prices) and self._costs_more(peak, step)
        if is_cheap and plan.heat_kw[peak] < plan.heat_kw[step]:
            return (
                f", while a kWh costs {self._price(step)}, ahead of "
                f"{self._price(peak)} at {self._time(peak)}."
            )
        if plan.zone_temp_c[step + 1] > lowest_c + _PREHEAT_K and (
            plan.outdoor_temp_c[step] > np.median(plan.outdoor_temp_c) + 1
        ):
            return ", while mild weather makes the heat pump more efficient."
        return f", to keep the room above {max(plan.zone_min_c[step:]):g} °C."

    def _costs_more(self, step: int, other: int) -> bool:
        prices = self.plan.price_per_kwh
        return prices[step] - prices[other] > _PRICE_DIFFERENCE_SHARE * abs(prices[other])

    def _price(self, step: int) -> str:
        amount = money(self.plan.price_per_kwh[step], self.scenario.tariff.currency)
        return amount + " (forecast)" * (not self.plan.is_published[step])

    def _time(self, step: int) -> str:
        return time_text(self.plan.times_s[step], self.now_s, self.scenario.site.zone)
