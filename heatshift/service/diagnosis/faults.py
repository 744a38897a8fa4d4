"""Turn what the checks of sensor, energy balance and response find into alarms and hand-backs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from building import Home, Measurement, Setpoint
from building.signals import change_of
from forecast.series import HOUR_S
from heatshift.scenario.model import Scenario
from heatshift.service.context import ServiceContext
from heatshift.service.diagnosis.energy_balance import (
    CALIBRATION_H,
    SMOOTHING_H,
    WINDOW_H,
    Balance,
    HourlyRecord,
    energy_balance,
    heat_from_electricity_kw,
    sun_on_sensor_k,
)
from heatshift.service.diagnosis.failsafe import Failsafe
from heatshift.service.diagnosis.response import ResponseMonitor
from heatshift.service.diagnosis.room_sensor import RoomSensorMonitor
from heatshift.service.store.database import StateKey
from heatshift.service.store.history import HISTORY_S
from heatshift.service.store.metering import POWER_METERS, PROMPT_S, MeterLags
from mpc.interface import ExpectedResponse

NO_HEAT_S = 6 * HOUR_S
"""How long a unit that made no heat is left to its own control."""
BACKOFF_STDS, ALARM_STDS = 1.0, 4.0
"""By how many of its standard errors the balance must be below the reading, for each response.

What exceeds the first is added to the back-off. That costs little if the reading is right, and
keeps the house warm for the day that a drift takes to reach the second.
"""
AGREEMENT_H = 24
"""The balances' alarm ends once they have agreed for this long [h], since sun can hide an error."""
SUNLIT_K = 4.0
"""A reading that rises by more than this in full sun is not the room's [K per kW/m²]."""
_JUMP_NOTICE = (
    "The room's reading has jumped, as at an open window. The estimate stands in for it, for two "
    "hours at most."
)
_NO_TANK_NOTICE = (
    "The plant reports hot water, and the scenario has none, so the unit keeps it by itself. Set "
    "hot_water.volume_l to have it planned."
)
_HOT_WATER_NOTICE = (
    "The scenario has hot water, and the plant reports no temperature of it, so the unit keeps it "
    "by itself. Add hot_water_temp_c to the profile, or set hot_water.volume_l to 0."
)


class Monitoring:
    """Watches for the faults that give no error: a sensor or a unit that does not tell the truth.

    Attributes
    ----------
    meters : MeterLags
        How late each meter counts.
    notices : list of str
        What the status page should say, short of an alarm.
    reading_error_k : float
        How much the room's sensor is suspected to read too high, short of an alarm [K].
    """

    def __init__(self, context: ServiceContext, failsafe: Failsafe):
        self._context, self._failsafe, self._model = context, failsafe, context.learner.scenario
        state = context.stored_state.get(StateKey.ROOM_SENSOR, {})
        self._room = RoomSensorMonitor(self._model.controller_home, state)
        self._unit, self._response = self._model.home.unit, ResponseMonitor(self._model.home)
        self.meters = MeterLags(context.stored_state.get(StateKey.METER_LAGS, {}))
        self._power_meters: list[str] = []
        self._last: Measurement | None = None
        self._suspect: dict[str, Any] = dict(
            context.stored_state.get(StateKey.SUSPECT_READINGS, {})
        )
        """The balance's alarm, and the hours since the epoch in which it first and last doubted the
        reading, and in which the unit was first and last driven."""
        self._hour, self._heat_kw, self.reading_error_k = 0, 0.0, 0.0
        self.notices: list[str] = []

    @property
    def is_sensor_stuck(self) -> bool:
        """Whether the room's sensor counts as stuck."""
        return self._room.fault is not None

    def checked(self, measurement: Measurement, held: Setpoint) -> Measurement:
        """The measurement, less what the controller must not go by. `held` is the unit's order.

        That is a room reading that is not believed, and the count of a meter that lags.
        """
        measurement = self.meters.prompt(measurement)
        context, hour_s = self._context, int(measurement.time.timestamp()) // HOUR_S * HOUR_S
        if self._model is not context.learner.scenario:
            self._model = context.learner.scenario
            self._room = RoomSensorMonitor(self._model.controller_home, self._room.state_dict())
        if held != Setpoint():
            if (hour := hour_s // HOUR_S) - self._suspect.get("driven_hour", 0) > WINDOW_H:
                self._suspect["taken_hour"] = hour
            self._suspect["driven_hour"] = hour
        self._room.knows_house = context.learner.knows_house
        ghi_w_m2 = float(np.nan_to_num(context.history.at("issued_ghi_w_m2", hour_s)))
        heat_kw = self._derived_kw(measurement)
        is_unmetered = self._model.burns_fuel or measurement.electricity_meter_kwh is None
        if is_unmetered and measurement.outdoor_temp_c is not None:
            need_kw = self._model.house.steady_heat_kw(20.0, measurement.outdoor_temp_c, ghi_w_m2)
            heat_kw = max(heat_kw, need_kw)  # only a first guess, which the flow's sensor corrects
        applied = Setpoint(hp_heat_kw=heat_kw, zone_temp_c=held.zone_temp_c)
        if (outdoor_c := measurement.outdoor_temp_c) is None:
            outdoor_c = context.forecasts.outdoor_temp_c(hour_s)
        zone_c = self._room.checked(
            replace(measurement, outdoor_temp_c=outdoor_c), applied, ghi_w_m2
        ).zone_temp_c
        self._failsafe.set("room_sensor", self._room.fault)
        context.store.save_state(StateKey.ROOM_SENSOR, self._room.state_dict())
        lacks_hot_water = self._model.home.has_hot_water and measurement.hot_water_temp_c is None
        self.notices = [_JUMP_NOTICE] * self._room.is_riding_out
        self.notices += [_HOT_WATER_NOTICE] * lacks_hot_water
        if measurement.hot_water_temp_c is not None and not self._model.home.has_hot_water:
            self.notices.append(_NO_TANK_NOTICE)
        self.notices += [
            f"The plant does not report {name}, so costs lack the fuel, and a trial gets no result."
            for device in self._model.devices.values()
            for name in device.sensors
            if device.burns_fuel and getattr(measurement, name) is None
        ]
        self.notices += [
            f"The {name.partition('_')[0]} meter moves only every "
            f"{self.meters.lag_s(name) / HOUR_S:.2g} h. Its energy is spread evenly over that "
            "time, so costs and savings are rough. A sensor of the power would make them exact."
            for name in POWER_METERS
            if self.meters.lags(name, PROMPT_S)
        ]
        return replace(measurement, zone_temp_c=zone_c)

    def _derived_kw(self, now: Measurement) -> float:
        """The heat that the last quarter hour's electricity stands for [kW]."""
        last = self._last = self._last or now
        if not 0 <= (hours := (now.time - last.time).total_seconds() / HOUR_S) < 0.25:
            self._last, kwh = now, change_of("electricity_meter_kwh", last, now)
            if not (kwh is None or now.outdoor_temp_c is None):
                values = kwh / hours, now.outdoor_temp_c, now.time.timestamp()
                heat_kw = heat_from_electricity_kw(self._model.home, *map(np.array, values))
                self._heat_kw = min(float(heat_kw), 2 * self._model.heat_pump.rated_kw)
        return self._heat_kw

    def drive(self, home: Home) -> None:
        """Check responses by this home from now on, whose unit is as agreed with the plant."""
        if home.unit != self._unit:
            self._unit, self._response = home.unit, ResponseMonitor(home)

    def check_response(self, measurement: Measurement, expected: ExpectedResponse) -> None:
        """Check the unit's response to its orders. See `ResponseMonitor.observe`."""
        response, missing_kwh = self._response, self._response.missing_kwh
        if is_cold := self._failsafe.holds("cold"):  # the unit's own control must heat such a room
            expected = ExpectedResponse(heat_kw=self._model.heat_pump.rated_kw / 2)
        elif self._unit.interface == "room" and self._room.is_coarse:
            expected = replace(expected, flow_c=math.inf)  # its thermostat may well be open
        self._power_meters = [n for n in POWER_METERS if getattr(measurement, n) is not None]
        if (lags_s := list(map(self.meters.lag_s, self._power_meters))) and min(lags_s) > PROMPT_S:
            response.observe(measurement, expected, lags_s[0] / HOUR_S)
        else:
            response.observe(self.meters.prompt(measurement), expected)
        if response.missing_kwh > missing_kwh and (is_cold or not response.is_heating_unasked):
            text = (
                f"the unit takes its orders and makes no heat ({response.missing_kwh:.0f} kWh are "
                "missing); look for a fault on its display, and check that it is set to heat, and "
                "to follow an outside control"
            )
            self._failsafe.report_fault(
                "no_heat", text, int(measurement.time.timestamp()), NO_HEAT_S
            )
        elif not (response.missing_kwh or self._failsafe.holds("no_heat")):
            self._failsafe.clear_alarm("no_heat")
        text = (
            "The unit takes its orders and heats more than they allow, so nothing is saved; "
            "check that it is set to follow an outside control, and that the profile fits it"
        )
        self._context.alarms.set("ignored", text if response.is_heating_unasked else None)

    def check_balance(self, scenario: Scenario, now_s: int) -> None:
        """Once an hour, set the reading against the heat. `scenario` has the present band."""
        if self._hour == (hour := now_s // HOUR_S):
            return
        self._hour, alarms, hours = hour, self._context.alarms, WINDOW_H + CALIBRATION_H
        first, last = self._suspect.get("first_hour", 0), self._suspect.get("last_hour", 0)
        if hour - last < hours:  # the calibration reaches back to before the suspect readings
            hours = min(hours + max(last - first, 0), HISTORY_S // HOUR_S)
        record, rows = (
            HourlyRecord.of(self._context.history, scenario, now_s, hours),
            np.arange(hour - hours, hour),
        )
        # The unit's own control throttles a hotter flow, so its hours calibrate no emitter of ours.
        record.flow_c[rows < self._suspect.get("taken_hour", 0)] = np.nan
        is_smeared = any(self.meters.lags(n, SMOOTHING_H * HOUR_S) for n in self._power_meters[:1])
        suspect = (first <= rows) & (rows <= last)
        self._judge(None if is_smeared else energy_balance(self._model.home, record, suspect), hour)
        self._context.store.save_state(StateKey.SUSPECT_READINGS, self._suspect)
        if sun_k := sun_on_sensor_k(record):
            is_sunlit = (max(sun_k) if "sunlit" in alarms else min(sun_k)) > SUNLIT_K
            text = "The room's reading rises with the sun at once; move its sensor into the shade"
            alarms.set("sunlit", text if is_sunlit else None)

    def _judge(self, balance: Balance | None, hour: int) -> None:
        """Raise the back-off for a reading that is somewhat high, and hand back for a worse one."""
        alarms, suspect = self._context.alarms, self._suspect
        if balance is None:  # nothing can be told, so an alarm stands
            self.reading_error_k = 0.0
            self._failsafe.set("balance", suspect.get("text"))
            return
        balance_k, text = self._context.scenario.service.balance_k, None
        limit_k = max(balance_k, ALARM_STDS * balance.std_k)
        claimed_c = balance.min_c if math.isnan(balance.read_c) else balance.read_c
        error_k = claimed_c - balance.zone_c
        doubted_k = min(error_k - max(BACKOFF_STDS * balance.std_k, balance_k / 3), limit_k)
        self.reading_error_k = max(doubted_k, 0.0)
        # The unit's own thermostat may throttle a hot flow, which then flatters one balance.
        agree = balance.read_c - balance.lowest_c < limit_k and error_k < limit_k / 2
        if error_k > limit_k or (suspect.get("text") and not agree):
            text = (
                f"the heat that it gets keeps the house at only about {balance.zone_c:.0f} °C"
                + f", while the room reads {claimed_c:.0f} °C" * (not math.isnan(balance.read_c))
                + "; compare the room's sensor with a thermometer, or raise service.balance_k if "
                "you have other heating"
            )
            if hour - suspect.get("last_hour", 0) > WINDOW_H:
                suspect["first_hour"] = hour - WINDOW_H
            suspect["last_hour"] = hour
        elif 0 <= hour - suspect.get("last_hour", 0) < AGREEMENT_H:
            text = suspect.get("text")
        suspect["text"] = text
        self._failsafe.set("balance", text)
        is_low = balance.zone_c - balance.read_c > limit_k * (1 if "reads_low" in alarms else 2)
        text = (
            "The room reads much colder than its heat explains; look for an open window, and "
            "compare its sensor with a thermometer"
        )
        alarms.set("reads_low", text if is_low else None)
