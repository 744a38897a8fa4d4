"""A home battery behind the same meter as the heat pump."""

import math
from itertools import accumulate
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from building.device import Device, Flows, Line, Order, Period, Sensor, Total
from building.symbolic import Array, Expr

_NO_BOUND_KW = 1e6
_PRICES = "Mean price paid"


class Battery(Device):
    """A battery, with its inverter.

        dE/dt = η max(P, 0) − max(−P, 0) / η,  E_reserve ≤ E ≤ E_max,  |P| ≤ P_max

    P is its power at the home's meter, so it never charges and discharges at once. η is the root of
    the round trip's efficiency. By its inverter's own rule, P is the home's surplus, so that the
    meter stands still. An order gives bounds within which that rule acts.
    """

    capacity_kwh: float = Field(0.0, ge=0, le=2000, description="Usable capacity; 0 for none.")
    power_kw: float = Field(5.0, gt=0, le=1000, description="For charging and for discharging.")
    efficiency: float = Field(
        0.9, ge=0.3, le=1, description="Of a round trip, with the inverter's losses."
    )
    reserve_pct: float = Field(
        5.0, ge=0, le=90, description="It keeps this share for a power cut, and starts there."
    )
    wear_per_kwh: float = Field(
        0.03, ge=0, le=1e5, description="The cost of wear, for each kWh that it delivers."
    )
    takes_orders: bool = Field(
        False, description="Whether it is planned. If not, it follows its inverter's own rule."
    )
    charges_from_grid: bool = Field(False, description="Whether an order may charge it from there.")
    exports: bool = Field(False, description="Whether an order may feed the grid from it.")

    title: ClassVar = "Battery"
    size_key: ClassVar = "capacity_kwh"
    sensors: ClassVar = {
        "battery_soc_pct": Sensor(
            "battery_soc_pct", "battery's charge", "It follows its own rule meanwhile", high=100
        ),
        "battery_charge_meter_kwh": Sensor("battery_charge_kwh", grid_sign=1),
        "battery_discharge_meter_kwh": Sensor("battery_discharge_kwh", grid_sign=-1),
    }
    orders: ClassVar = {
        "battery_min_kw": Order(-_NO_BOUND_KW, is_signed=True),
        "battery_max_kw": Order(_NO_BOUND_KW, is_signed=True),
    }
    scores: ClassVar = {
        "battery_saving": Total("Saved by the battery, after wear", "", _PRICES),
        "battery_cycles": Total("Full cycles of the battery", "{:,.1f}", _PRICES),
    }
    lines: ClassVar = (Line("battery_soc_pct", "Battery, %"),)

    @model_validator(mode="after")
    def _can_be_told(self) -> Self:
        if (self.charges_from_grid or self.exports) and not self.takes_orders:
            raise ValueError(
                "by its own rule it neither charges from the grid nor exports; set "
                "takes_orders = true if its inverter can be told to"
            )
        return self

    @property
    def one_way_efficiency(self) -> float:
        """The efficiency η of charging, and of discharging."""
        return math.sqrt(self.efficiency)

    @property
    def reserve_kwh(self) -> float:
        """The energy that it keeps [kWh]."""
        return self.reserve_pct / 100 * self.capacity_kwh

    @property
    def can_export(self) -> bool:
        """Whether it may feed the grid."""
        return self.exports

    def offered_orders(self) -> tuple[str, ...]:
        """Return its orders, if it takes any."""
        return tuple(self.orders) * self.takes_orders

    def description(self) -> str:
        """Return its parameters in words."""
        allowed = ["charge from the grid"] * self.charges_from_grid + ["export"] * self.exports
        control = "planned" + f", and may {' and '.join(allowed)}" * bool(allowed)
        return (
            f"{self.capacity_kwh:g} kWh and {self.power_kw:g} kW, {self.efficiency:.0%} over a "
            f"round trip, with wear at {self.wear_per_kwh:g} a kWh; "
            + (control if self.takes_orders else "it follows its own rule of self-consumption")
        )

    def self_consumption_kwh(self, net_kw: Array, hours: float, start_kwh: float) -> Array:
        """Return the energy that it holds by its own rule, at the start and after each interval.

        `net_kw` is the home's load less its generation [kW], in intervals of `hours`.
        """
        power_kw, eta = np.clip(-net_kw, -self.power_kw, self.power_kw), self.one_way_efficiency
        changes_kwh = hours * np.where(power_kw > 0, eta * power_kw, power_kw / eta)
        low, high = min(self.reserve_kwh, start_kwh), self.capacity_kwh
        held = accumulate(
            changes_kwh.tolist(), lambda e, more: min(max(e + more, low), high), initial=start_kwh
        )
        return np.fromiter(held, float)

    def own_flows(self, net_kw: Array, hours: float) -> Flows:
        """Return what it does by its own rule, from its reserve on."""
        changes_kwh = np.diff(self.self_consumption_kwh(net_kw, hours, self.reserve_kwh))
        return {
            "battery_charge_kwh": np.maximum(changes_kwh, 0) / self.one_way_efficiency,
            "battery_discharge_kwh": np.maximum(-changes_kwh, 0) * self.one_way_efficiency,
        }

    def value_per_kwh(self, future: Period) -> float:
        """Return the value of a kWh that it holds [currency/kWh].

        It is worth no more than the import that it saves, and no less than what refilling costs.
        The value is midway between the two.
        """
        eta, price, feed_in = self.one_way_efficiency, future.price_per_kwh, future.feed_in_per_kwh
        use = max(eta * (float(price.mean()) - self.wear_per_kwh), 0)
        sources = [price] * self.charges_from_grid
        sources += [] if feed_in is None else [feed_in[future.residual_load_kw < 0]]
        refill = float(np.concatenate([*sources, [use * eta]]).min()) / eta
        return (use + max(refill, 0)) / 2

    def credit(self, flows: Flows, future: Period) -> Expr:
        """Return the value of what `flows` add to its charge [currency]."""
        eta = self.one_way_efficiency
        stored_kwh = eta * flows["battery_charge_kwh"] - flows["battery_discharge_kwh"] / eta
        return self.value_per_kwh(future) * stored_kwh

    def accounts(self, flows: Flows, fuel_per_kwh: Array | None) -> dict[str, Array]:
        """Return its cycles, and their wear."""
        delivered_kwh = flows["battery_discharge_kwh"]
        return {
            "battery_cycles": delivered_kwh / self.one_way_efficiency / self.capacity_kwh,
            "wear_cost": delivered_kwh * self.wear_per_kwh,
        }
