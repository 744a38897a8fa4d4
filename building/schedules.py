"""All that is known beforehand by the clock."""

from dataclasses import dataclass
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from building.comfort import Comfort
from building.home import Home
from building.hot_water import COLD_WATER_C, LEAD_H
from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, TimeGrid, forward_max, rate_limit_backward

TICKS_PER_HOUR = 3600 // TICK_S
NOTICE_S = 7 * DAY_S
"""An agenda reaches this far past its span, for whatever must begin early."""
OWN_WARM_UP_K_PER_H = 0.25
WARM_UP_LEAD_H = 1.0
_HOT_WATER_BEFORE_RETURN_H = 2


@dataclass(frozen=True)
class Schedules:
    """An entry for every five minutes."""

    calendar: TimeGrid
    zone_min_c: Array
    zone_max_c: Array
    hot_water_min_c: Array
    unit_limit_kw: Array

    @classmethod
    def of(cls, home: Home, comfort: Comfort, zone: ZoneInfo, start_s: int, end_s: int) -> Self:
        calendar = TimeGrid.of(zone, start_s, end_s + NOTICE_S)
        present = forward_max(~comfort.away(calendar), _HOT_WATER_BEFORE_RETURN_H * TICKS_PER_HOUR)
        return cls(
            calendar,
            *comfort.band_c(calendar),
            np.where(present, home.hot_water.minimum_c(calendar), COLD_WATER_C),
            home.grid.unit_limit_kw(calendar),
        )

    def warm_up_c(self, k_per_h: float = OWN_WARM_UP_K_PER_H) -> Array:
        """The band's lower edge as a time switch follows it: each rise is an early ramp."""
        early_c = forward_max(self.zone_min_c, round(WARM_UP_LEAD_H * TICKS_PER_HOUR))
        return rate_limit_backward(early_c, k_per_h / TICKS_PER_HOUR)

    def hot_water_soon_c(self) -> Array:
        """The hot water's minimum as a time switch follows it."""
        return forward_max(self.hot_water_min_c, round(LEAD_H * TICKS_PER_HOUR))
