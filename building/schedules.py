"""The limits that are known in advance: comfort band, hot-water minimum and power limit."""

from dataclasses import dataclass
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from building.comfort import Comfort
from building.home import Home
from building.hot_water import LEAD_H
from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, Flags, TimeGrid, forward_max, rate_limit_backward

TICKS_PER_HOUR = 3600 // TICK_S
LOOKAHEAD_S = 7 * DAY_S
"""Schedules extend this far past their period [s], so that preheating can begin early."""
OWN_WARM_UP_K_PER_H = 0.25
"""The rate at which the onboard control raises its setpoint after a setback [K/h]."""
WARM_UP_LEAD_H = 1.0
"""That ramp ends this long before the comfort band rises [h]."""


@dataclass(frozen=True)
class Schedules:
    """The scheduled limits, with one entry for each tick of five minutes.

    Attributes
    ----------
    time_grid
        The time grid of the entries.
    zone_min_c, zone_max_c
        The comfort band [°C].
    hot_water_min_c
        The hot water's minimum [°C]. In a holiday it is at least `HotWater.holiday_min_c`.
    unit_limit_kw
        The electric power that the grid operator allows the heating [kW].
    away
        Whether it is a holiday.
    """

    time_grid: TimeGrid
    zone_min_c: Array
    zone_max_c: Array
    hot_water_min_c: Array
    unit_limit_kw: Array
    away: Flags

    @classmethod
    def of(cls, home: Home, comfort: Comfort, zone: ZoneInfo, start_s: int, end_s: int) -> Self:
        """Evaluate the schedules of a home over a period, and `LOOKAHEAD_S` beyond it.

        Parameters
        ----------
        home, comfort
            The parameters that hold the time windows.
        zone
            The time zone of those windows.
        start_s, end_s
            The period, in UTC seconds since 1970.
        """
        time_grid = TimeGrid.of(zone, start_s, end_s + LOOKAHEAD_S)
        away, tank = comfort.away(time_grid), home.hot_water
        return cls(
            time_grid,
            *comfort.band_c(time_grid),
            np.maximum(tank.minimum_c(time_grid), away * tank.holiday_min_c),
            home.grid.unit_limit_kw(time_grid),
            away,
        )

    def warm_up_c(self, k_per_h: float = OWN_WARM_UP_K_PER_H) -> Array:
        """Return the band's lower edge with each rise turned into an early ramp [°C].

        Parameters
        ----------
        k_per_h
            The slope of the ramps [K/h].
        """
        early_c = forward_max(self.zone_min_c, round(WARM_UP_LEAD_H * TICKS_PER_HOUR))
        return rate_limit_backward(early_c, k_per_h / TICKS_PER_HOUR)

    def hot_water_early_min_c(self) -> Array:
        """Return the hot water's minimum with each rise brought forward by `LEAD_H` [°C]."""
        return forward_max(self.hot_water_min_c, round(LEAD_H * TICKS_PER_HOUR))
