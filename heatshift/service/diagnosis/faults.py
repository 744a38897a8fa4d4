"""Turn what the checks of sensor and unit find into alarms and hand-backs."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from building import Home, Measurement
from building.identification.dataset import Dataset
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.io.records_db import misread_spans_s
from heatshift.scenario.model import Scenario
from heatshift.service.alarms import Alarms
from heatshift.service.diagnosis import sensor_error as errors
from heatshift.service.diagnosis.failsafe import Failsafe
from heatshift.service.diagnosis.response import ResponseMonitor, has_stopped_following
from heatshift.service.diagnosis.room_sensor import RoomSensorMonitor
from heatshift.service.store.database import StateKey, Store
from heatshift.service.store.history import HISTORY_S, History
from heatshift.service.store.meter_lags import POWER_METERS, PROMPT_S, MeterLags
from mpc.interface import ExpectedResponse
from mpc.strategies.receding_horizon import RecedingHorizonController

NO_HEAT_S = 6 * HOUR_S
"""How long a unit that made no heat is left to its own control."""
AGREEMENT_H = 24
"""An alarm by the records ends once it has not shown for this long [h], as in a sunny day."""
ALARM_STDS = (3.5, 1.25)
"""A drift must have the first many standard errors, or the second beyond `service.balance_k`.

Where it is that uncertain, waiting for more would leave the room too cold.
"""
ASTRAY_H = 8
"""A unit must have seemed not to follow for this long [h]."""
SUNLIT_K = 5.0
"""A reading that rises by more than this in full sun is not the room's [K per kW/m²]."""
_JUMP_NOTICE = (
    "The room's reading has jumped, as at an open window. The estimate stands in for it, for two "
    "hours at most."
)
_NO_PV_NOTICE = "The home feeds the grid, and the scenario has no PV. Set pv.kwp to heat with it."
_NO_TANK_NOTICE = (
    "The plant reports hot water, and the scenario has none, so the unit keeps it by itself. Set "
    "hot_water.volume_l to have it planned."
)
_HOT_WATER_NOTICE = (
    "The scenario has hot water, and the plant reports no temperature of it, so the unit keeps it "
    "by itself. Add hot_water_temp_c to the profile, or set hot_water.volume_l to 0."
)


class FaultDiagnosis:
    """Watches for the faults that give no error: a sensor or a unit that does not tell the truth.

    `notices` and `reading_error_k`, by which the room's sensor may read too high, are what it
    finds short of an alarm.
    """

    def __init__(
        self, store: Store, history: History, alarms: Alarms, failsafe: Failsafe, lags: MeterLags
    ):
        self._store, self._history, self._lags = store, history, lags
        self._alarms, self._failsafe = alarms, failsafe
        self._error_of = cache(self._sensor_error)
        self._room = RoomSensorMonitor(store.stored(StateKey.ROOM_SENSOR), self._error_of)
        self._home, self._now_s = Home(), 0
        self._response: ResponseMonitor | None = None
        self._power_meters: list[str] = []
        self._suspect: dict[str, Any] = dict(store.stored(StateKey.SUSPECT_READINGS))
        """A drift's alarm, and the hours since the epoch in which it or an ignored order showed."""
        self._hour = self._sound_hour = self._astray_h = 0
        self.reading_error_k, self._is_drifting = 0.0, False
        self.notices: list[str] = []

    @property
    def is_sensor_stuck(self) -> bool:
        """Whether the room's sensor counts as stuck."""
        return self._room.fault is not None

    def checked(
        self,
        measurement: Measurement,
        model: Scenario,
        mpc: RecedingHorizonController | None,
        is_held: bool,
        knows_house: bool,
        min_c: float,
    ) -> Measurement:
        """Check unit and sensor, and leave out a room reading that is not to be believed.

        The controller's last setpoint `is_held` by the unit, or else not. `min_c` is the
        band's lower edge.
        """
        expected = mpc.expected_response if mpc and is_held else ExpectedResponse()
        self._check_response(measurement, model.home, expected)
        room, now_s = self._room, int(measurement.time.timestamp())
        self._home, self._now_s = model.home, now_s
        if measurement.zone_temp_c is not None:
            ghi_w_m2 = np.nan_to_num(self._history.at("issued_ghi_w_m2", now_s // HOUR_S * HOUR_S))
            estimator = mpc.estimator if mpc and knows_house else None
            # A unit's own thermostat can hold a room still, but has no cause to hold it too cold.
            is_cold = measurement.zone_temp_c < min_c
            room.must_move = is_held and (is_cold or model.unit.room_control == "none")
            room.observe(measurement.zone_temp_c, now_s, ghi_w_m2, model.house, estimator)
        if mpc and room.fault:  # its estimate has taken the fault in
            mpc.reset_estimate()
        self._failsafe.set("room_sensor", room.fault)
        self._store.save_state(StateKey.ROOM_SENSOR, room.state_dict())
        self.notices = [_JUMP_NOTICE] * room.rejects + self._lacking(measurement, model)
        if mode := mpc and mpc.advised_mode:
            self.notices.append(f"The house will leave its band unless you set the unit to {mode}.")
        return replace(measurement, zone_temp_c=None) if room.fault or room.rejects else measurement

    def _lacking(self, measurement: Measurement, model: Scenario) -> list[str]:
        """Notices of what the plant reports otherwise than the scenario needs it."""
        has_tank, is_read = model.home.has_hot_water, measurement.hot_water_temp_c is not None
        notices = [] if has_tank == is_read else [_NO_TANK_NOTICE if is_read else _HOT_WATER_NOTICE]
        notices += [_NO_PV_NOTICE] * bool(measurement.export_meter_kwh and not model.pv.kwp)
        notices += [
            f"The plant does not report {name}, so costs lack the fuel, and a trial gets no result."
            for device in model.devices.values()
            for name in device.sensors
            if device.burns_fuel and getattr(measurement, name) is None
        ]
        return notices + [
            f"The {name.partition('_')[0]} meter moves only every "
            f"{self._lags.lag_s(name) / HOUR_S:.2g} h. Its energy is spread evenly over that "
            "time, so costs and savings are rough. A sensor of the power would make them exact."
            for name in POWER_METERS
            if self._lags.lags(name, PROMPT_S)
        ]

    def _check_response(
        self, measurement: Measurement, home: Home, expected: ExpectedResponse
    ) -> None:
        if not (self._response and self._response.home.unit == home.unit):
            self._response = ResponseMonitor(home)
        response, missing_kwh = self._response, self._response.missing_kwh
        if is_cold := self._failsafe.holds("cold"):  # the unit's own control must heat such a room
            expected = ExpectedResponse(heat_kw=home.heat_pump.rated_kw / 2)
        elif home.unit.interface == "room" and self._room.is_coarse:
            expected = replace(expected, flow_c=math.inf)  # its thermostat may well be open
        if measurement.power_limit_kw is not None:  # the unit may know of it, and not run at all
            expected = replace(expected, heat_kw=0.0)
        self._power_meters = [n for n in POWER_METERS if getattr(measurement, n) is not None]
        if (lags_s := list(map(self._lags.lag_s, self._power_meters))) and min(lags_s) > PROMPT_S:
            response.observe(measurement, expected, lags_s[0] / HOUR_S)
        else:
            response.observe(self._lags.prompt(measurement), expected)
        if response.missing_kwh > missing_kwh and (is_cold or not response.is_heating_unasked):
            text = (
                f"the heat pump makes no heat ({response.missing_kwh:.0f} kWh are missing), so the "
                "house will cool. Look for a fault on its display, and check that it is set to "
                "heat, and to follow an outside control"
            )
            now_s = int(measurement.time.timestamp())
            self._failsafe.report_fault("no_heat", text, now_s, NO_HEAT_S)
        elif not (response.missing_kwh or self._failsafe.holds("no_heat")):
            self._alarms.set("no_heat", None)
        hour = int(measurement.time.timestamp()) // HOUR_S
        if response.is_heating_unasked:
            self._suspect["ignored_hour"] = hour
        text = (
            "The heat pump does not follow what it is sent. The house stays warm, but nothing is "
            "saved. Check that it is set to follow an outside control, and that the profile fits it"
        )
        ignored_h = hour - self._suspect.get("ignored_hour", 0)
        self._alarms.set("ignored", text * (0 <= ignored_h < AGREEMENT_H))

    def check_records(self, balance_k: float) -> None:
        """Once an hour, set the heat against the room's reading, and against its orders."""
        suspect, hour = self._suspect, self._now_s // HOUR_S
        if self._hour == hour:
            return
        self._hour, self.reading_error_k = hour, 0.0
        self._error_of.cache_clear()
        if not (suspect.get("text") or self._is_drifting):  # or the calibration stays before it
            suspect["first_hour"] = hour - errors.TRIAL_H
        trial_h = min(max(hour - suspect["first_hour"], errors.TRIAL_H), HISTORY_S // HOUR_S)
        self._is_drifting = False
        if error := not self._room.fault and self._error_of(trial_h):  # or an alarm stands
            self._judge(error, hour, balance_k)
        if (error or self._room.fault) and abs(hour - suspect.get("last_hour", 0)) >= AGREEMENT_H:
            suspect["text"] = None
        self._failsafe.set("balance", suspect.get("text"))
        self._sound_hour = hour if self._failsafe.reason else self._sound_hour
        if abs(hour - self._sound_hour) > AGREEMENT_H and (
            dataset := self._dataset(errors.TRIAL_H)
        ):
            times_s = dataset.times_s.astype(int)[:, None] + np.arange(0, HOUR_S, QUARTER_S)
            ordered_kw = self._history.get("ordered_kwh", times_s).sum(axis=1)
            is_astray = has_stopped_following(ordered_kw, dataset.heat_kw, self._home)
            self._astray_h = (self._astray_h + 1) * is_astray
            if self._astray_h >= ASTRAY_H:
                suspect["ignored_hour"] = hour
        self._store.save_state(StateKey.SUSPECT_READINGS, suspect)

    def _dataset(self, trial_h: int) -> Dataset | None:
        if any(self._lags.lags(name, errors.LAG_H * HOUR_S) for name in self._power_meters[:1]):
            return None
        return errors.hourly_dataset(self._history, self._home, self._now_s, trial_h)

    def _sensor_error(self, trial_h: int) -> errors.SensorError | None:
        dataset = self._dataset(trial_h)
        if not dataset:
            return None
        for start_s, end_s in misread_spans_s(self._store.rows):
            if end_s <= self._now_s:  # a fault that is over must not calibrate
                dataset.zone_temp_c[(start_s <= dataset.times_s) & (dataset.times_s < end_s)] = (
                    np.nan
                )
        return errors.sensor_error(dataset, self._home, trial_h)

    def _judge(self, error: errors.SensorError, hour: int, balance_k: float) -> None:
        """Raise the back-off for a reading that is somewhat high, and hand back for a worse one.

        The first costs little if the reading is right, and keeps the house warm until the second.
        """
        suspect, std_k = self._suspect, error.drift_std_k
        limit_k = max(balance_k, min(ALARM_STDS[0] * std_k, balance_k + ALARM_STDS[1] * std_k))
        ghi_w_m2 = np.nan_to_num(self._history.at("issued_ghi_w_m2", hour * HOUR_S))
        drift_k = _beyond_doubt(error.drift_k, max(0.6 * std_k, balance_k / 3))
        self._is_drifting = drift_k > limit_k / 2
        sun_k = _beyond_doubt(error.today_k, max(error.today_std_k, SUNLIT_K / 2))
        doubted_k = min(drift_k, limit_k) + sun_k * ghi_w_m2 / 1000
        self.reading_error_k = max(doubted_k, self._room.probe_k)
        if suspect.get("text"):
            limit_k /= 2
        elif self._room.is_still:  # then it is named as stuck
            limit_k = math.inf
        if error.drift_k > limit_k:
            suspect["last_hour"] = hour
            suspect["text"] = (
                f"by the heat that the house gets, it is about {error.drift_k:.0f} °C colder than "
                "its sensor reads. The heat pump now runs by its own settings; compare the room's "
                "sensor with a thermometer, or raise service.balance_k if you have other heating"
            )
        sun_k = error.sun_k + 2 * error.sun_std_k * (1 if "sunlit" in self._alarms else -1)
        text = (
            "The sun shines on the room's sensor, so the house may get too little heat on bright "
            "days. Move the sensor into the shade"
        )
        if not suspect.get("text"):
            self._alarms.set("sunlit", text * (sun_k > SUNLIT_K))


def _beyond_doubt(size: float, doubt: float) -> float:
    """Return nothing of an estimate up to `doubt`, and all of it from twice that."""
    return max(min(2 * (size - doubt), size), 0.0)
