"""A plan as people and the records see it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from building.algebra import Array
from mpc.controller import Outlook
from mpc.planner import Schedule
from mpc.sg_ready import STATES


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Each list has an entry for each of the plan's steps, but those of instants have one more."""

    times_s: list[int]
    zone_temp_c: list[float]
    zone_min_c: list[float]
    price_per_kwh: list[float]
    is_published: list[bool]
    """False where the price is a forecast."""
    outdoor_temp_c: list[float]
    heat_kw: list[float]
    heater_kw: list[float]
    hot_water_kw: list[float]
    surplus_kw: list[float]
    sg_ready: list[str] | None

    @classmethod
    def of(
        cls, schedule: Schedule, outlook: Outlook, published: Array, now_s: int, zone_c: float
    ) -> Self:
        horizon, step_s = schedule.horizon, round(3600 * schedule.horizon.step_h)
        ends_s = now_s // step_s * step_s + step_s * np.cumsum(horizon.lengths)

        def listed(values: Array, decimals: int = 2) -> list[float]:
            return list((values.round(decimals) + 0.0).tolist())

        def power_kw(name: str) -> list[float]:
            return listed(np.maximum(schedule.series.get(name, np.zeros(len(horizon))), 0))

        states = schedule.series.get("state")
        return cls(
            times_s=[now_s, *ends_s.tolist()],
            zone_temp_c=listed(np.append(zone_c, schedule["zone_temp_c"])),
            zone_min_c=listed(horizon.highest(outlook.zone_min_c)),
            price_per_kwh=listed(horizon.mean(outlook.price_per_kwh), 4),
            is_published=np.isfinite(horizon.mean(published)).tolist(),
            outdoor_temp_c=listed(horizon.mean(outlook.outdoor_temp_c), 1),
            heat_kw=power_kw("hp_heat_kw"),
            heater_kw=power_kw("heater_kw"),
            hot_water_kw=power_kw("hot_water_heat_kw"),
            surplus_kw=listed(horizon.mean(outlook.surplus_kw)),
            sg_ready=None if states is None else [STATES[int(state)] for state in states],
        )

    def step_at(self, time_s: float) -> int | None:
        step = int(np.searchsorted(self.times_s, time_s, "right")) - 1
        return step if 0 <= step < len(self.heat_kw) else None

    def zone_temp_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times_s, self.zone_temp_c))
