"""A plan as the service stores and shows it."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from building import Home
from building.devices import KINDS
from building.signals import SG_STATES
from building.symbolic import Array
from mpc.interface import HorizonData
from mpc.ocp.plan import Plan


@dataclass(frozen=True, kw_only=True)
class PlanRecord:
    """A plan with its inputs, rounded, as it is stored and shown.

    `times_s` has the time of planning and then the end of each step, and `zone_temp_c` the room at
    those times. The other lists have an entry for each step. `is_published` is false where the
    all-in price is a forecast. `heater_kw` and `electricity_kw` are electric powers, `surplus_kw`
    is the PV's, and the others are heats. `devices_kw` has each further source, and any cooling, by
    its section.
    """

    times_s: list[int]
    zone_temp_c: list[float]
    zone_min_c: list[float]
    price_per_kwh: list[float]
    is_published: list[bool]
    outdoor_temp_c: list[float]
    heat_kw: list[float]
    heater_kw: list[float]
    hot_water_kw: list[float]
    surplus_kw: list[float]
    sg_ready: list[str] | None
    devices_kw: dict[str, list[float]] = field(default_factory=dict)
    spot_per_kwh: list[float] | None = None
    ghi_w_m2: list[float] | None = None
    electricity_kw: list[float] | None = None

    @classmethod
    def from_plan(
        cls, plan: Plan, ahead: HorizonData, home: Home, published: Array, now_s: int, zone_c: float
    ) -> Self:
        """Record a plan that starts from `zone_c`. `published` is NaN where a price is forecast."""
        horizon, step_s = plan.horizon, round(3600 * plan.horizon.step_h)
        ends_s = now_s // step_s * step_s + (3600 * np.cumsum(horizon.hours)).astype(int)

        def rounded(values: Array, decimals: int = 2) -> list[float]:
            return list((values.round(decimals) + 0.0).tolist())

        def power_kw(name: str) -> list[float]:
            return rounded(np.maximum(plan.series.get(name, np.zeros(len(horizon))), 0))

        states, spot = plan.series.get("state"), ahead.spot_per_kwh
        return cls(
            times_s=[now_s, *ends_s.clip(now_s + 1).tolist()],  # a half step may have passed
            zone_temp_c=rounded(np.append(zone_c, plan["zone_temp_c"])),
            zone_min_c=rounded(horizon.highest(ahead.zone_min_c)),
            price_per_kwh=rounded(horizon.mean(ahead.price_per_kwh), 4),
            is_published=np.isfinite(horizon.mean(published)).tolist(),
            outdoor_temp_c=rounded(horizon.mean(ahead.outdoor_temp_c), 1),
            spot_per_kwh=None if spot is None else rounded(horizon.mean(spot), 5),
            ghi_w_m2=rounded(horizon.mean(ahead.ghi_w_m2), 0),
            electricity_kw=rounded(_electricity_kw(plan, ahead, home), 3),
            heat_kw=power_kw("hp_heat_kw"),
            heater_kw=power_kw("heater_kw"),
            hot_water_kw=power_kw("hot_water_heat_kw"),
            surplus_kw=rounded(horizon.mean(ahead.surplus_kw)),
            sg_ready=None if states is None else [SG_STATES[int(state)] for state in states],
            devices_kw={
                name: power_kw(f"{name}_kw") for name in KINDS if f"{name}_kw" in plan.series
            },
        )

    def to_json(self) -> dict[str, Any]:
        """The record as the database and status.json hold it."""
        return asdict(self)

    def step_at(self, time_s: float) -> int | None:
        """The index of the step that contains a time, or None outside the plan."""
        step = int(np.searchsorted(self.times_s, time_s, "right")) - 1
        return step if 0 <= step < len(self.heat_kw) else None

    def zone_temp_at(self, time_s: float) -> float:
        """The predicted zone temperature at a time, interpolated linearly [°C]."""
        return float(np.interp(time_s, self.times_s, self.zone_temp_c))


def _electricity_kw(plan: Plan, ahead: HorizonData, home: Home) -> Array:
    """The unit's mean electric power in each step: for house, hot water and standby."""
    pump, series = home.heat_pump, plan.series
    power_kw = series.get("power_kw")
    if power_kw is None:
        power_kw = plan["hp_heat_kw"] * plan["electricity_per_heat"] + plan["heater_kw"]
        power_kw = power_kw + series.get("cooling_kw", 0) * series.get("electricity_per_cooling", 0)
        if "hot_water_temp_c" in series:
            sink_c = plan["hot_water_temp_c"] + home.hot_water.coil_k
            per_heat = pump.input_above_standby(
                plan.horizon.mean(ahead.source_c), sink_c, min_load=1.0
            )
            power_kw = power_kw + plan["hot_water_heat_kw"] * per_heat
    return np.maximum(power_kw, 0) + pump.part_load_values.standby_kw
