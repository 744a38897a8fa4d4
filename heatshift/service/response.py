"""Check that orders have their effect: heat when it is asked for, and none when it is not."""

import math

from building import Home, Measurement
from mpc.ocp.parameters import TYPICAL_COP

SILENT_H = 2.25
"""Heat must be missing for this long, which outlasts a grid operator's block [h]."""
_FULL_LOAD_H = 0.5
"""Heat that is missing or unasked counts once the compressor would need this long for it [h]."""
_DELIVERED_SHARE = 0.2
_BLOCK_S = 900
_RESTS_H = 6.0
"""Unasked heat is summed over about this much time of rest [h]."""
_PUMP_KW = 0.05
"""A circulation pump draws this without making any heat [kW]."""
_CHARGE_K = 0.4


class ResponseMonitor:
    """Sets the metered heat against the heat that the controller expects of its orders.

    Attributes
    ----------
    missing_kwh : float
        The heat that was ordered since the unit last made any, once that shows a fault. Else 0.
    is_heating_unasked : bool
        Whether the unit heats through the times in which its orders mean rest.
    """

    def __init__(self, home: Home):
        self._home, self._limit_kwh = home, _FULL_LOAD_H * home.heat_pump.rated_kw
        self._grace_s = 60 * (home.unit.delay_minutes + home.heat_pump.min_run_minutes) + _BLOCK_S
        self._first: Measurement | None = None
        self._last_s, self._rests_from_s = math.inf, math.inf
        self._ordered_kwh = self._ordered_h = self._delivered_kwh = self._unasked_kwh = 0.0
        self.missing_kwh, self.is_heating_unasked = 0.0, False

    def observe(self, measurement: Measurement, expected_kw: float, rests: bool) -> None:
        """Take in the meters.

        Parameters
        ----------
        measurement
            The validated readings.
        expected_kw
            The heat that the orders since the last call must have yielded [kW].
        rests
            Whether they should have stopped the compressor.
        """
        now_s, first = measurement.time.timestamp(), self._first
        hours, self._last_s = (now_s - self._last_s) / 3600, now_s
        if first is None or not 0 <= hours <= SILENT_H:
            self._first, self._rests_from_s = measurement, math.inf
            return
        self._ordered_kwh += expected_kw * hours
        self._ordered_h += (expected_kw > 0) * hours
        self._rests_from_s = min(self._rests_from_s, now_s - 3600 * hours) if rests else math.inf
        if now_s - (start_s := first.time.timestamp()) < _BLOCK_S:
            return
        self._first, hours = measurement, (now_s - start_s) / 3600
        heat_kwh, may_be_hot_water = self._heat_kwh(first, measurement, hours)
        self._check_delivery(heat_kwh)
        if start_s - self._rests_from_s >= self._grace_s and not may_be_hot_water:
            self._unasked_kwh *= math.exp(-hours / _RESTS_H)
            self._unasked_kwh += min(heat_kwh or 0, 0.45 * self._limit_kwh)  # so it takes three
            limit_kwh = self._limit_kwh / (3 if self.is_heating_unasked else 1)
            self.is_heating_unasked = self._unasked_kwh > limit_kwh

    def _check_delivery(self, heat_kwh: float | None) -> None:
        self._delivered_kwh += math.inf if heat_kwh is None else heat_kwh
        if self._delivered_kwh > _DELIVERED_SHARE * min(self._ordered_kwh, self._limit_kwh):
            self._ordered_kwh = self._ordered_h = self._delivered_kwh = self.missing_kwh = 0.0
        elif self._ordered_h >= SILENT_H and self._ordered_kwh >= self._limit_kwh:
            self.missing_kwh = self._ordered_kwh

    def _heat_kwh(
        self, before: Measurement, after: Measurement, hours: float
    ) -> tuple[float | None, bool]:
        """The house's heat, or None without a meter, and whether hot water may be part of it."""

        def rise(name: str) -> float | None:
            first, last = getattr(before, name), getattr(after, name)
            return None if first is None or last is None else last - first

        heat_kwh, hot_water_kwh = rise("heat_meter_kwh"), rise("hot_water_meter_kwh")
        if heat_kwh is None:
            if (kwh := rise("electricity_meter_kwh")) is None:
                return None, False
            idle_kw = self._home.heat_pump.part_load_values.standby_kw + _PUMP_KW
            heat_kwh, hot_water_kwh = TYPICAL_COP * (kwh - idle_kw * hours), None
        if not 0 < heat_kwh < 10 * self._home.heat_pump.rated_kw * hours:  # or a meter was reset
            return 0.0, False
        if hot_water_kwh is not None:
            return max(heat_kwh - hot_water_kwh, 0), False
        change_k = rise("hot_water_temp_c")
        if change_k is None:
            return heat_kwh, self._home.has_hot_water
        return heat_kwh, abs(change_k) > _CHARGE_K
