"""Check that orders have their effect: heat when it is asked for, and none when it is not."""

import math

import numpy as np

from building import Home, Measurement
from building.signals import change_of
from building.symbolic import Array
from mpc.interface import ExpectedResponse
from mpc.ocp.parameters import TYPICAL_COP

SILENT_H = 2.25
"""Heat must be missing for this long, which outlasts a grid operator's block [h]."""
_FULL_LOAD_H = 0.5
"""Heat that is missing or unasked counts once the compressor would need this long for it [h]."""
_DELIVERED_SHARE = 0.2
_BLOCK_S, _METER_LAG_MINUTES = 900, 5
_DEGREE_MINUTES_RANGE = 2
"""A unit may have this multiple of its degree-minutes to make up before it stops."""
_FORGETTING_H = (6.0, 48.0)
"""Unasked heat is summed over about this much time in which it could show, and in all [h]."""
_PUMP_KW = 0.05
"""A circulation pump draws this without making any heat [kW]."""
_CHARGE_K = 0.4
_FLOW_TOLERANCE_K, _MAKING_UP_S = 3.0, 3600
"""A sound unit may have a wider hysteresis, and more degree-minutes, than the scenario says."""
_MIN_HOURS, _LOOSER, _FURTHER, _VARIED_SHARE, _BIAS = 18, 0.6, 2.2, 0.03, 0.2


def has_stopped_following(ordered_kw: Array, heat_kw: Array, home: Home) -> bool:
    """Whether the last day's heat is much less correlated with its orders, and much further off.

    Both are hourly, and are judged against the days before the last three. So no model is needed.
    Its sum must be off too, which cycling does not bring about. It may fall short behind a
    thermostat that no order reaches.
    """
    is_known, age_h = np.isfinite(ordered_kw + heat_kw), np.arange(len(heat_kw))[::-1]
    new, old = is_known & (age_h < 24), is_known & (age_h >= 72)
    stds_kw = (kw[rows].std() for rows in (new, old) for kw in (ordered_kw, heat_kw))
    if (
        min(new.sum(), old.sum() / 2) < _MIN_HOURS
        or min(stds_kw) < _VARIED_SHARE * home.heat_pump.rated_kw
    ):
        return False
    now, before = (np.corrcoef(ordered_kw[rows], heat_kw[rows])[0, 1] for rows in (new, old))
    off_kw, unit = heat_kw - ordered_kw - np.median((heat_kw - ordered_kw)[old]), home.unit
    may_close = unit.room_control != "none" and "zone_temp_c" not in unit.taken_fields
    bias_kw = off_kw[new].mean()
    is_off = (bias_kw if may_close else abs(bias_kw)) > _BIAS * heat_kw[new].mean()
    is_off &= abs(off_kw[new]).mean() > _FURTHER * abs(off_kw[old]).mean()
    return bool(is_off and now < _LOOSER * before)


class ResponseMonitor:
    """Sets the metered heat against what the controller expects of its orders.

    A unit heats only while its flow is below the target, give or take its hysteresis. So any heat
    is unasked while the flow stays above any that the order can mean, by the controller's
    learnt curve and its uncertainty. So it is under an order to rest.

    Attributes
    ----------
    missing_kwh : float
        The heat that was ordered since the unit last made any, once that shows a fault. Else 0.
    is_heating_unasked : bool
        Whether the unit heats through the times in which its orders mean rest.
    """

    def __init__(self, home: Home):
        self.home, self._limit_kwh = home, _FULL_LOAD_H * home.heat_pump.rated_kw
        self._tolerance_k, unit = home.hysteresis_k + _FLOW_TOLERANCE_K, home.unit
        minutes = unit.delay_minutes + home.heat_pump.min_run_minutes + _METER_LAG_MINUTES
        self._grace_s = 60 * minutes
        making_up_s = 60 * _DEGREE_MINUTES_RANGE * (unit.degree_minutes or 0) / self._tolerance_k
        self._making_up_s = max(making_up_s, _MAKING_UP_S)
        self._first: Measurement | None = None
        self._last: Measurement | None = None
        self._may_heat_until_s, self._last_kw = math.inf, 0.0
        self._due = np.zeros(2)
        """The heat that has been due since `_first` [kWh], and for how long [h]."""
        self._ordered_kwh = self._ordered_h = self._delivered_kwh = self._unasked_kwh = 0.0
        self.missing_kwh, self.is_heating_unasked = 0.0, False

    def observe(
        self, measurement: Measurement, expected: ExpectedResponse, lag_h: float = 0.0
    ) -> None:
        """Take in validated readings, with what the orders since the last call must have done.

        A meter that lags by `lag_h` shows missing heat that much later, and unasked heat never.
        """
        now_s, first, last = measurement.time.timestamp(), self._first, self._last
        hours = (now_s - last.time.timestamp()) / 3600 if last else math.inf
        self._last = measurement
        if first is None or last is None or not 0 <= hours <= SILENT_H:
            self._first, self._may_heat_until_s = measurement, now_s + self._grace_s
            return
        self._due += hours * np.array([expected.heat_kw, expected.heat_kw > 0])
        above_k = min(m.tank_temp_c or -math.inf for m in (last, measurement))
        above_k = math.inf if expected.flow_c == -math.inf else above_k - expected.flow_c
        if above_k <= self._tolerance_k:
            is_by_flow = math.isfinite(expected.flow_c)
            self._may_heat_until_s = now_s + self._grace_s + is_by_flow * self._making_up_s
        if (hours := (now_s - first.time.timestamp()) / 3600) < _BLOCK_S / 3600:
            return
        self._first, rest_h = measurement, min((now_s - self._may_heat_until_s) / 3600, hours)
        heat_kwh, may_be_hot_water = self._heat_kwh(first, measurement, hours, lag_h)
        (due_kwh, due_h), self._due = self._due.tolist(), np.zeros(2)
        if heat_kwh is None or (may_be_hot_water and heat_kwh):
            return
        self._check_delivery(heat_kwh, due_kwh, due_h, lag_h)
        if lag_h:
            return
        if heat_kwh and above_k < 0:  # it heats as it is told
            self._unasked_kwh *= math.exp(-hours / _FORGETTING_H[0])
        self._check_rest(heat_kwh, hours, max(rest_h, 0))

    def _check_delivery(self, heat_kwh: float, due_kwh: float, due_h: float, lag_h: float) -> None:
        self._delivered_kwh += heat_kwh
        self._ordered_kwh, self._ordered_h = self._ordered_kwh + due_kwh, self._ordered_h + due_h
        if self._delivered_kwh > _DELIVERED_SHARE * min(self._ordered_kwh, self._limit_kwh):
            self._ordered_kwh = self._ordered_h = self._delivered_kwh = self.missing_kwh = 0.0
        elif self._ordered_h >= SILENT_H + lag_h and self._ordered_kwh >= self._limit_kwh:
            self.missing_kwh = self._ordered_kwh

    def _check_rest(self, heat_kwh: float, hours: float, rest_h: float) -> None:
        """Count the heat of a time [h] whose last `rest_h` should have been without any."""
        unasked_kwh = max(heat_kwh - self._last_kw * (hours - rest_h), 0) * (rest_h > 0)
        self._last_kw = heat_kwh / hours
        self._unasked_kwh *= math.exp(-rest_h / _FORGETTING_H[0] - hours / _FORGETTING_H[1])
        self._unasked_kwh += min(unasked_kwh, 0.45 * self._limit_kwh)  # so it takes three
        self._unasked_kwh = min(self._unasked_kwh, 1.5 * self._limit_kwh)
        limit_kwh = self._limit_kwh / (3 if self.is_heating_unasked else 1)
        self.is_heating_unasked = self._unasked_kwh > limit_kwh

    def _heat_kwh(
        self, before: Measurement, after: Measurement, hours: float, lag_h: float
    ) -> tuple[float | None, bool]:
        """The house's heat, or None without a meter, and whether hot water may be part of it."""
        heat_kwh, hot_water_kwh, electricity_kwh, hot_water_k = (
            change_of(name, before, after)
            for name in (
                *("heat_meter_kwh", "hot_water_meter_kwh"),
                *("electricity_meter_kwh", "hot_water_temp_c"),
            )
        )
        if heat_kwh is None:
            if electricity_kwh is None or self.home.burns_fuel:
                return None, False
            idle_kw = self.home.heat_pump.part_load_values.standby_kw + _PUMP_KW
            heat_kwh, hot_water_kwh = TYPICAL_COP * (electricity_kwh - idle_kw * hours), None
        if not 0 < heat_kwh < 10 * self.home.heat_pump.rated_kw * (hours + lag_h):  # or a reset
            return 0.0, False
        if lag_h:  # it cannot be told when that was made, or what for
            return heat_kwh, False
        if hot_water_kwh is not None:
            return max(heat_kwh - hot_water_kwh, 0), False
        if hot_water_k is None:
            return heat_kwh, self.home.has_hot_water
        return heat_kwh, abs(hot_water_k) > _CHARGE_K
