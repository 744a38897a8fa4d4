"""What every controller is given, and what it gives back."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from building import Measurement, Setpoint
from building.symbolic import Array

Fallback = Literal["second_solver", "last_plan", "heating_curve"]


@dataclass(frozen=True, kw_only=True)
class HorizonData:
    """What is expected for each step of the horizon, from now on."""

    price_per_kwh: Array
    outdoor_temp_c: Array
    ghi_w_m2: Array
    zone_min_c: Array
    zone_max_c: Array
    spot_per_kwh: Array | None = None
    """The wholesale price, where the tariff follows one."""
    outdoor_low_c: Array | None = None
    ghi_low_w_m2: Array | None = None
    """The 10 % quantiles of the weather, where it is uncertain."""
    source_temp_c: Array | None = None
    """The brine's, where the source is not the outdoor air."""
    zone_ramp_c: Array | None = None
    """The lower edge as the unit's own time switch follows it."""
    zone_ready_c: Array | None = None
    """How warm a plan must leave the room, for a rise of the band that lies beyond its end."""
    zone_early_c: Array | None = None
    """The lower edge with each return from a holiday brought forward."""
    heater_barred: Array | None = None
    """1 where the element is not to run, whatever that costs in warmth."""
    hot_water_min_c: Array | None = None
    hot_water_kw: Array | None = None
    """The heat drawn at the taps."""
    pv_kw: Array | None = None
    household_kw: Array | None = None
    feed_in_per_kwh: Array | None = None
    """Given wherever there is PV."""
    unit_limit_kw: Array | None = None
    """What the grid operator leaves the heating. Given wherever any limit on power exists."""
    peak_per_kw: Array | None = None
    """The day's share in the cost of raising this month's peak."""
    day: Array | None = None
    month: Array | None = None
    """Numbers that change with the local day and month."""

    @property
    def source_c(self) -> Array:
        return self.outdoor_temp_c if self.source_temp_c is None else self.source_temp_c

    @cached_property
    def others_kw(self) -> Array:
        """What the home would import without its heating; negative for an export."""
        others_kw = np.zeros(len(self.price_per_kwh))
        others_kw += 0 if self.household_kw is None else self.household_kw
        return others_kw if self.pv_kw is None else others_kw - self.pv_kw

    @cached_property
    def surplus_kw(self) -> Array:
        return np.maximum(-self.others_kw, 0)

    def at_one_price(self) -> "HorizonData":
        """As if every kWh cost the same, whenever it is used and wherever it comes from."""
        price = np.full(len(self.price_per_kwh), np.abs(self.price_per_kwh).mean() or 1.0)
        feed_in = None if self.feed_in_per_kwh is None else price
        return replace(self, price_per_kwh=price, feed_in_per_kwh=feed_in, peak_per_kw=None)

    def __getitem__(self, steps: slice) -> "HorizonData":
        series: dict[str, Any] = {
            f.name: v[steps] for f in fields(self) if (v := getattr(self, f.name)) is not None
        }
        return HorizonData(**series)


@dataclass(frozen=True)
class Decision:
    setpoint: Setpoint
    fallback: Fallback | None = None


class Controller(Protocol):
    @property
    def horizon_steps(self) -> int:
        """How many steps of outlook the next decision needs. With 0 it is given none."""

    def decide(
        self,
        measurement: Measurement,
        outlook: HorizonData | None,
        past_ghi_w_m2: float | None = None,
    ) -> Decision:
        """`past_ghi_w_m2` is the irradiance over the last step, where it has been measured."""
