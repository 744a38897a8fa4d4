"""Turn what the checks of sensor, energy balance and response find into alarms and hand-backs."""

import math
from dataclasses import replace

import numpy as np

from building import Measurement, Setpoint
from forecast.series import HOUR_S
from heatshift.scenario.model import Scenario
from heatshift.service.context import ServiceContext
from heatshift.service.energy_balance import (
    Balance,
    HourlyRecord,
    energy_balance,
    heat_from_electricity_kw,
    sun_on_sensor_k,
)
from heatshift.service.failsafe import Failsafe
from heatshift.service.journal import StateKey
from heatshift.service.response import ResponseMonitor
from heatshift.service.room_sensor import RoomSensorMonitor

NO_HEAT_S, IMBALANCE_S = 6 * HOUR_S, 24 * HOUR_S
"""How long the unit is left to its own control after each of these faults."""
SUNLIT_K = 4.0
"""A reading that rises by more than this in full sun is not the room's [K per kW/m²]."""
_JUMP_NOTICE = (
    "The room's reading has jumped, as at an open window. The estimate stands in for it, for two "
    "hours at most."
)
_HOT_WATER_NOTICE = (
    "The scenario has hot water, and the plant reports no temperature of it, so the unit keeps it "
    "by itself. Add hot_water_temp_c to the profile, or set hot_water.volume_l to 0."
)


class Monitoring:
    """Watches for the faults that give no error: a sensor or a unit that does not tell the truth.

    Attributes
    ----------
    notices : list of str
        What the status page should say, short of an alarm.
    """

    def __init__(self, context: ServiceContext, failsafe: Failsafe):
        self._context, self._failsafe, self._model = context, failsafe, context.learner.scenario
        state = context.stored_state.get(StateKey.ROOM_SENSOR, {})
        self._room = RoomSensorMonitor(self._model.home, state)
        self._response = ResponseMonitor(self._model.home)
        self._last: Measurement | None = None
        self._hour, self._heat_kw, self._missing_kwh = 0, 0.0, 0.0
        self.notices: list[str] = []

    @property
    def is_sensor_stuck(self) -> bool:
        """Whether the room's sensor counts as stuck."""
        return self._room.fault is not None

    def checked(self, measurement: Measurement, held: Setpoint) -> Measurement:
        """The measurement, less a room reading that is not believed. `held` is the unit's order."""
        context, hour_s = self._context, int(measurement.time.timestamp()) // HOUR_S * HOUR_S
        if self._model is not context.learner.scenario:
            self._model = context.learner.scenario
            self._room = RoomSensorMonitor(self._model.home, self._room.state_dict())
        ghi_w_m2 = float(np.nan_to_num(context.history.at("issued_ghi_w_m2", hour_s)))
        applied = Setpoint(hp_heat_kw=self._derived_kw(measurement), zone_temp_c=held.zone_temp_c)
        if (outdoor_c := measurement.outdoor_temp_c) is None:
            outdoor_c = context.forecasts.outdoor_temp_c(hour_s)
        zone_c = self._room.checked(
            replace(measurement, outdoor_temp_c=outdoor_c), applied, ghi_w_m2
        ).zone_temp_c
        self._failsafe.set("room_sensor", self._room.fault)
        context.journal.save_state(StateKey.ROOM_SENSOR, self._room.state_dict())
        lacks_hot_water = self._model.home.has_hot_water and measurement.hot_water_temp_c is None
        self.notices = [_JUMP_NOTICE] * self._room.is_riding_out
        self.notices += [_HOT_WATER_NOTICE] * lacks_hot_water
        return replace(measurement, zone_temp_c=zone_c)

    def _derived_kw(self, now: Measurement) -> float:
        """The heat that the last quarter hour's electricity stands for [kW]."""
        last = self._last = self._last or now
        if not 0 <= (hours := (now.time - last.time).total_seconds() / HOUR_S) < 0.25:
            self._last, before, after = now, last.electricity_meter_kwh, now.electricity_meter_kwh
            if not (before is None or after is None or now.outdoor_temp_c is None):
                values = (after - before) / hours, now.outdoor_temp_c, now.time.timestamp()
                heat_kw = heat_from_electricity_kw(self._model.home, *map(np.array, values))
                self._heat_kw = min(float(heat_kw), 2 * self._model.heat_pump.rated_kw)
        return self._heat_kw

    def check_response(self, measurement: Measurement, expected_kw: float, rests: bool) -> None:
        """Check the unit's response to its orders. See `ResponseMonitor.observe`."""
        response = self._response
        response.observe(measurement, expected_kw, rests)
        if response.missing_kwh > self._missing_kwh and not response.is_heating_unasked:
            text = (
                f"the unit takes its orders and makes no heat ({response.missing_kwh:.0f} kWh are "
                "missing); look for a fault on its display, and check that it is set to heat, and "
                "to follow an outside control"
            )
            self._failsafe.report_fault(
                "no_heat", text, int(measurement.time.timestamp()), NO_HEAT_S
            )
        elif not response.missing_kwh:
            self._failsafe.clear_alarm("no_heat")
        self._missing_kwh = response.missing_kwh
        text = (
            "The unit takes its orders and heats when it is told to rest, so nothing is saved; "
            "check that it is set to follow an outside control, and that the profile fits it"
        )
        self._context.alarms.set("ignored", text if response.is_heating_unasked else None)

    def check_balance(self, scenario: Scenario, now_s: int) -> None:
        """Once an hour, set the heat against the weather. `scenario` has the present band."""
        if self._hour == (hour := now_s // HOUR_S):
            return
        self._hour, alarms = hour, self._context.alarms
        record = HourlyRecord.of(self._context.history, scenario, now_s)
        self._judge(energy_balance(self._model.home, record), now_s)
        if sun_k := sun_on_sensor_k(record):
            is_sunlit = (max(sun_k) if "sunlit" in alarms else min(sun_k)) > SUNLIT_K
            text = "The room's reading rises with the sun at once; move its sensor into the shade"
            alarms.set("sunlit", text if is_sunlit else None)

    def _judge(self, balance: Balance | None, now_s: int) -> None:
        alarms, failsafe = self._context.alarms, self._failsafe
        is_cold = is_warm = False
        if balance:
            limit_k = self._context.scenario.service.balance_k + balance.margin_k
            claimed_c = balance.min_c if math.isnan(balance.read_c) else balance.read_c
            is_cold = balance.zone_c < min(claimed_c - limit_k, balance.min_c - limit_k / 2)
            is_warm = balance.zone_c - balance.read_c > limit_k * (
                2 if "reads_low" in alarms else 3
            )
            is_warm &= balance.margin_k < limit_k / 4
        if balance and is_cold:
            text = (
                f"the last days' heat keeps the house at only about {balance.zone_c:.0f} °C in "
                "this weather; compare the room's sensor with a thermometer, or raise "
                "service.balance_k if you have other heating"
            )
            failsafe.report_fault("balance", text, now_s, IMBALANCE_S)
        elif not failsafe.holds("balance"):
            failsafe.clear_alarm("balance")
        text = (
            "The room reads much colder than the last days' heat explains; look for an open "
            "window, and compare its sensor with a thermometer"
        )
        alarms.set("reads_low", text if is_warm else None)
