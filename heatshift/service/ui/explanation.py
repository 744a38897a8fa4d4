"""What the service is doing and why, in one sentence that is derived from the plan."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from building import Setpoint
from building.devices import KINDS
from heatshift.report.wording import money
from heatshift.scenario.model import Scenario
from heatshift.service.loop.controller import PlanRecord

_HEATING_KW = 0.1
_PRICE_DIFFERENCE_SHARE = 0.08
"""A price counts as higher than another if it exceeds it by this share."""
_PREHEAT_K = 0.3
_SG_READY_PHRASES = {
    "blocked": "Blocking the heat pump",
    "recommended": "Raising the heat pump's targets",
    "forced": "Running the heat pump at its most",
}


@dataclass(frozen=True)
class PlanExplanation:
    """Explains one step of a plan, given by its index, to the household."""

    scenario: Scenario
    plan: PlanRecord
    step: int

    def sentence(self, setpoint: Setpoint, overrides: Collection[str]) -> str:
        """The action and its likely reason.

        Parameters
        ----------
        setpoint
            The setpoint that was decided for the step.
        overrides
            The kinds of override that are in force.
        """
        plan, step = self.plan, self.step
        heat_kw = plan.heat_kw[step] if setpoint.hp_heat_kw is None else setpoint.hp_heat_kw
        for section, other_kw in plan.devices_kw.items():
            if other_kw[step] > _HEATING_KW:
                return (
                    f"{KINDS[section].title}: heating with {other_kw[step]:.1f} kW. "
                    f"With electricity at {self._price(step)}, more heat from the heat pump would "
                    "cost more, or is not to be had."
                )
        if setpoint.sg_ready == "blocked":
            return f"{_SG_READY_PHRASES['blocked']}{self._idle_reason()}"
        if setpoint.sg_ready == "normal":
            return f"Leaving the heat pump to its own curve, at {self._price(step)}."
        if setpoint.sg_ready:
            return f"{_SG_READY_PHRASES[setpoint.sg_ready]}{self._heating_reason(overrides)}"
        if setpoint == Setpoint():
            return "Leaving the heat pump alone, because a plan would not beat its own control."
        if heat_kw > _HEATING_KW:
            element = " and the element" if (setpoint.heater_kw or 0) > _HEATING_KW else ""
            return f"Heating with {heat_kw:.1f} kW{element}{self._heating_reason(overrides)}"
        if plan.hot_water_kw[step] > _HEATING_KW:
            return f"Heating only the hot water, at {self._price(step)}."
        return f"Resting{' for the holiday' * ('holiday' in overrides)}{self._idle_reason()}"

    def _heating_reason(self, overrides: Collection[str]) -> str:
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
                f" while electricity costs {self._price(step)}, ahead of "
                f"{self._price(peak)} at {self._local_time(peak)}."
            )
        if plan.zone_temp_c[step + 1] > lowest_c + _PREHEAT_K and (
            plan.outdoor_temp_c[step] > np.median(plan.outdoor_temp_c) + 1
        ):
            return " while it is mild outside, which makes the heat pump more efficient."
        return (
            f", to keep the room above {max(plan.zone_min_c[step:]):g} °C, at {self._price(step)}."
        )

    def _idle_reason(self) -> str:
        plan, step = self.plan, self.step
        heat_kw = np.sum([plan.heat_kw, *plan.devices_kw.values()], axis=0)
        later = [n for n in range(step + 1, len(heat_kw)) if heat_kw[n] > _HEATING_KW]
        if not later:
            return f": the house needs no heat before {self._local_time(len(plan.heat_kw))}."
        if self._costs_more(step, later[0]):
            return (
                f" while electricity costs {self._price(step)}; stored heat lasts until "
                f"{self._local_time(later[0])}, when it costs {self._price(later[0])}."
            )
        return f": stored heat lasts until {self._local_time(later[0])}."

    def _costs_more(self, step: int, other: int) -> bool:
        prices = self.plan.price_per_kwh
        return prices[step] - prices[other] > _PRICE_DIFFERENCE_SHARE * abs(prices[other])

    def _price(self, step: int) -> str:
        amount = money(self.plan.price_per_kwh[step], self.scenario.tariff.currency)
        return f"{amount}/kWh{'' if self.plan.is_published[step] else ' (forecast)'}"

    def _local_time(self, step: int) -> str:
        times_s, zone = self.plan.times_s, self.scenario.site.zone
        then, now = (datetime.fromtimestamp(times_s[n], zone) for n in (step, self.step))
        return f"{then:%H:%M}" if then.date() == now.date() else f"{then:%H:%M on %A}"
