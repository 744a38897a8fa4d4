"""The battery in the plan: under its inverter's own rule, or planned together with the heat."""

from dataclasses import replace
from typing import Any, ClassVar

import casadi
import numpy as np

from building import Home, Measurement, Setpoint
from building.grid_limits import NO_LIMIT_KW
from building.symbolic import Array
from building.time_windows import Flags
from mpc.interface import HorizonData
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.device_control import DeviceControl, Following
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import PRICE_REGULARISATION, OcpParameters, price_level
from mpc.ocp.plan import Plan

_DELAY_PRICE_PER_H = 5e-4
"""Forecasts worsen with their lead, so of two equal plans the one that acts sooner is better."""
_BALANCED_KW = 0.05
"""With less planned import or export than this, the inverter's own rule does what is planned."""


class Control(DeviceControl):
    """Plans the battery's charge, and bounds its own rule where the plan departs from that.

    The rule of self-consumption is no optimum, so a battery that takes no orders is planned on
    other prices. The rule is simulated on the last plan's load. While the battery has charge, one
    more kWh is bought only when it next runs empty, and one kWh less is sold only when it is next
    full. So each step gets the prices of those two times, and holding charge back gains nothing.
    """

    key_parameter: ClassVar = "battery_start_kwh"

    def __init__(self, home: Home, step_h: float):
        super().__init__(home, step_h)
        self._battery, self._held_kwh, self._is_read = home.battery, home.battery.reserve_kwh, False
        self._is_told = set(home.battery.orders) <= set(home.taken_fields)
        self._is_empty: Flags | None = None

    @staticmethod
    def component(ocp: OcpBuilder) -> None:
        """Add E' = E + Δt (η P_c − P_d / η), with the wear on P_d and a value on the last E."""
        battery, eta = ocp.home.battery, ocp.home.battery.one_way_efficiency
        charge_kw = ocp.variable("battery_charge_kw", upper=ocp.parameter("battery_most_in_kw"))
        out_kw = ocp.variable("battery_discharge_kw", upper=ocp.parameter("battery_most_out_kw"))
        start_kwh = ocp.parameter("battery_start_kwh")
        least_kwh = casadi.fmin(start_kwh, battery.reserve_kwh) - 1e-4
        held_kwh = ocp.variable("battery_kwh", least_kwh, battery.capacity_kwh + 1e-4)
        change_kwh = held_kwh - casadi.vertcat(start_kwh[0], held_kwh[:-1])
        ocp.subject_to_zero(change_kwh - ocp.step_h * (eta * charge_kw - out_kw / eta))
        ocp.add_output("battery_load_kw", ocp.power_kw())
        if not battery.exports:
            ocp.subject_to(out_kw <= ocp.power_kw() + ocp.parameter("deficit_kw") + 1e-3)
        ocp.add_storage(charge_kw - out_kw, ocp.parameter("battery_price"), battery.power_kw)
        ocp.add_cost(ocp.parameter("battery_delay_price") * (charge_kw + out_kw))
        ocp.add_cost(ocp.parameter("battery_wear_price") * out_kw)
        ocp.add_cost(-ocp.parameter("battery_value") * held_kwh / ocp.step_h)

    def read(self, measurement: Measurement) -> None:
        """Read its charge. Without a reading the last one stands, and it gets no orders."""
        soc_pct = vars(measurement)["battery_soc_pct"]
        self._is_read = soc_pct is not None and 0 <= soc_pct <= 100
        if self._is_read:
            self._held_kwh = soc_pct / 100 * self._battery.capacity_kwh

    def foreseen(self, ahead: HorizonData, last: Plan | None, elapsed: int) -> HorizonData:
        """Return the prices at which the home trades in the end, under the battery's own rule."""
        if self._is_told or ahead.feed_in_per_kwh is None:
            return ahead
        battery, net_kw = self._battery, ahead.residual_load_kw
        if last and "battery_load_kw" in last.series:
            net_kw = net_kw + last.window("battery_load_kw", elapsed, len(net_kw))
        held_kwh = battery.self_consumption_kwh(net_kw, self.step_h, self._held_kwh)
        is_empty, is_full = held_kwh <= battery.reserve_kwh + 1e-3, held_kwh >= battery.capacity_kwh
        self._is_empty = is_empty[:-1] & is_empty[1:]
        price, feed_in = ahead.price_per_kwh, ahead.feed_in_per_kwh
        is_beyond = np.abs(net_kw) > battery.power_kw
        return replace(
            ahead,
            price_per_kwh=np.where(is_beyond & (net_kw > 0), price, _at_next(is_empty[1:], price)),
            feed_in_per_kwh=np.where(is_beyond, feed_in, _at_next(is_full[1:], feed_in)),
        )

    def parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        """Return its charge, its limits and its prices."""
        battery, level, is_told = self._battery, price_level(ahead), self._is_told
        residual_kw, price = horizon.mean(ahead.residual_load_kw), horizon.mean(ahead.price_per_kwh)
        in_kw, out_kw = horizon.mean(ahead.surplus_kw), np.full(len(horizon), battery.power_kw)
        if is_told and battery.charges_from_grid:
            in_kw = (self.home.grid.import_limit_kw or NO_LIMIT_KW) - residual_kw
        if self._is_empty is not None:
            out_kw *= horizon.lowest(self._is_empty.astype(float)) == 0
        # At a negative price, charging and discharging at once would earn the losses.
        feed_in = ahead.feed_in_per_kwh
        lowest = price if feed_in is None else np.minimum(price, horizon.mean(feed_in))
        wear = battery.wear_per_kwh + np.maximum(-lowest, 0) * (1 / battery.efficiency - 1)
        value = np.zeros(len(horizon))
        value[-1] = battery.value_per_kwh(ahead)
        lead_h = np.minimum(horizon.starts * horizon.step_h, 24)
        return {
            "battery_start_kwh": np.full(len(horizon), self._held_kwh),
            "battery_most_in_kw": np.clip(in_kw, 1e-6, battery.power_kw),
            "battery_most_out_kw": np.maximum(out_kw, 1e-6),
            "battery_price": price / level,
            "battery_delay_price": PRICE_REGULARISATION + _DELAY_PRICE_PER_H * lead_h,
            "battery_wear_price": wear / level,
            "battery_value": value / level,
            "deficit_kw": horizon.mean(np.maximum(ahead.residual_load_kw, 0)),
            "storage_exports": np.full(len(horizon), float(is_told and battery.exports)),
        }

    def orders(self, setpoint: Setpoint, now: Following) -> Setpoint:
        """Bound its power from below where the plan imports, and from above where it exports.

        So an error of the forecast goes to the battery only where the plan has no other use for it.
        """
        plan, step = now.plan, now.step
        if not (self._is_told and self._is_read and "battery_kwh" in plan.series):
            return setpoint
        power_kw = plan.at("battery_charge_kw", step) - plan.at("battery_discharge_kw", step)
        grid_kw = now.ahead.residual_load_kw[0] + plan.at("battery_load_kw", step) + power_kw
        if abs(grid_kw) < _BALANCED_KW:
            return setpoint
        name = "battery_min_kw" if grid_kw > 0 else "battery_max_kw"
        bound: dict[str, Any] = {name: round(power_kw, 2) + 0.0}
        return setpoint.changed(**bound)


def _at_next(is_due: Flags, values: Array) -> Array:
    """Return for each step the value at the next one that is due, or else the mean."""
    due = np.flatnonzero(is_due)
    return np.append(values[due], values.mean())[np.searchsorted(due, np.arange(len(values)))]
