"""Cooling by a reversible heat pump: its capacity, its input, and the dew point."""

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from building.device import Device, Line, Order, Sensor, Total
from building.symbolic import Expr, clip, maximum

if TYPE_CHECKING:
    from building.heat_pump import HeatPump

SEASON_H = 24.0
"""The mode changes at most once in this time [h]."""
_RATED_OUTDOOR_C, _RATED_SINK_C = 35.0, {"air": 27.0, "water": 18.0}
_RATED_LIFT_K, _MIN_LIFT_K = 35.0, 12.0
_PER_OUTDOOR_K, _PER_SINK_K = 0.008, 0.02
_TYPICAL_EER = 3.5
_SEASON_HOURS = np.array([
    205, 227, 225, 225, 216, 215, 218, 197, 178, 158, 137, 109,
    88, 63, 39, 31, 24, 17, 13, 9, 4, 3, 1,
])  # fmt: skip
"""EN 14825's hours of the cooling season, at 17 to 39 °C outdoors."""


class Cooling(Device):
    """Cooling, if heat_pump.cools is set.

    The rating is at 35 °C outdoors, with a room at 27 °C or water at 18 °C. From there the input
    goes with the temperature lift, as Carnot's does. The slopes are assumptions::

        Q_max = Q_rated (1 − 0.008 (T_amb − 35 °C) + 0.02 (T_sink − T_sink,rated))
        P / Q = max(35 K + (T_amb − 35 °C) − (T_sink − T_sink,rated), 12 K) / (35 K · EER)

    Q is the sensible heat that is taken away. Drying the air is not modelled. A unit that reports
    `cooling_mode`, as 1 or 0, has its mode chosen by its owner.
    """

    power_kw: float | None = Field(
        None, gt=0, le=1000, description="Its rated cooling. Unset: as much as it heats."
    )
    eer: float | None = Field(
        None, ge=1, le=10, description="Cooling over electricity at that rating. Typical: 3.5."
    )
    seer: float | None = Field(
        None,
        ge=1.5,
        le=12,
        description="The label's seasonal figure, in place of eer. Divide an American one by 3.41.",
    )
    min_flow_c: float = Field(
        18.0, ge=5, le=25, description="The coolest flow, unless a humidity sensor tells more."
    )
    dew_point_margin_k: float = Field(
        2.0, ge=0, le=10, description="With that sensor, the flow stays this far above dew."
    )
    zone_temp_c: float | None = Field(
        None, ge=16, le=35, description="Left alone, it cools to this. Unset: 1 K inside the band."
    )
    above_c: float = Field(
        17.0, ge=0, le=40, description="Left alone, it cools when the day's mean is warmer."
    )

    title: ClassVar = "Cooling"
    size_key: ClassVar = "power_kw"
    sensors: ClassVar = {
        "cooling_meter_kwh": Sensor("cooling_kwh"),
        "humidity_pct": Sensor("humidity_pct", low=5, high=100),
        "cooling_mode": Sensor("cooling_mode", high=1),
    }
    orders: ClassVar = {"cooling_temp_c": Order(), "cooling_flow_c": Order()}
    scores: ClassVar = {"cooling_kwh": Total("Cooling")}
    lines: ClassVar = (Line("cooling_kwh", "Cooling, kW"),)

    def is_in(self, home: Any) -> bool:
        """Return whether the home's heat pump cools."""
        return bool(home.heat_pump.cools)

    def description(self) -> str:
        """Return its parameters in words."""
        size = f"{self.power_kw:g} kW" if self.power_kw else "as much as it heats"
        return f"{size}, at 35 °C outdoors; the air's moisture is left out"

    def capacity_kw(self, pump: "HeatPump", source_c: Expr, sink_c: Expr) -> Expr:
        """Return Q_max for the outdoor air or brine, and the room or flow [kW]."""
        share = _PER_SINK_K * (sink_c - _RATED_SINK_C[pump.sink])
        share = 1 + share - _PER_OUTDOOR_K * (source_c - _RATED_OUTDOOR_C)
        return (self.power_kw or pump.rated_kw) * clip(share, 0.5, 1.2)

    def electricity_per_kw(self, pump: "HeatPump", source_c: Expr, sink_c: Expr) -> Expr:
        """Return P / Q for the outdoor air or brine, and the room or flow."""
        eer = self.eer or (self.seer * _SEASONAL_LIFT if self.seer else _TYPICAL_EER)
        return _relative_lift(source_c, sink_c - _RATED_SINK_C[pump.sink]) / eer

    def lowest_flow_c(self, zone_temp_c: float, humidity_pct: float | None) -> float:
        """Return the coolest flow that keeps a floor dry [°C]."""
        if humidity_pct is None:
            return self.min_flow_c
        return dew_point_c(zone_temp_c, humidity_pct) + self.dew_point_margin_k


def dew_point_c(temp_c: float, humidity_pct: float) -> float:
    """Return the dew point of air by the Magnus formula [°C]."""
    gamma = math.log(humidity_pct / 100) + 17.62 * temp_c / (243.12 + temp_c)
    return 243.12 * gamma / (17.62 - gamma)


def _relative_lift(source_c: Expr, warmer_sink_k: Expr) -> Expr:
    lift_k = _RATED_LIFT_K + source_c - _RATED_OUTDOOR_C - warmer_sink_k
    return maximum(lift_k, _MIN_LIFT_K) / _RATED_LIFT_K


_BINS_C = 17.0 + np.arange(len(_SEASON_HOURS))
_SEASONAL_LIFT = float(
    np.average(_relative_lift(_BINS_C, 0.0), weights=(_BINS_C - 16) * _SEASON_HOURS)
)
"""EER over SEER: the mean relative lift, with a load that starts at 16 °C."""
