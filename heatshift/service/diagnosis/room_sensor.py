"""Check the room's reading against the house model, to ride out a jump and notice a stuck one."""

import math
from dataclasses import replace
from typing import Any

from building import Home, Measurement, Setpoint
from mpc.estimator import DisturbanceKalmanFilter

RIDE_OUT_S = 2 * 3600
"""A jump is ignored for this long, which outlasts an airing."""
STILL_S = 5 * 3600
"""A reading must stand still for this long to be stuck, or for `RIDE_OUT_S` after a jump."""
TOLERANCE_K = 0.6
"""How far the model may be from a sound reading, besides one step of the sensor [K]."""
_STEPS_K = (0.25, 0.5)
"""A sensor's step counts as at least the first [K], and as the second until one has been seen."""
_STILL_K = 0.15
"""A reading that stays within this of one value stands still, though its last digit may flicker."""
_OPEN_LOOP_S = 18 * 3600
"""Beyond this, an ordinary error in the heat loss would pass for a stuck sensor."""
_FROZEN_S = (10 * 3600, 24 * 3600)
"""A sensor with fine steps is stuck at thrice its longest repeat of a value, within these times."""
_UNSEEN_K = 0.3
"""Nor does any repeat one while the model moves by this [K] and two of its steps."""
_UPDATE_S = 900
"""The filter takes a reading only this often, so that it cannot follow an open window."""
_SUNNY_W_M2 = 100.0
_SUN_ERROR = 0.6
"""The share of the sun's effect by which a weather forecast may be off."""


class RoomSensorMonitor:
    """Compares each reading with a prediction that has not seen it (analytical redundancy).

    One Kalman filter follows the readings. Whenever the reading moves, a second one starts from the
    first, and then runs on the heat, the flow and the weather alone. So while the reading stands
    still, the second shows where the room has gone meanwhile.

    Parameters
    ----------
    home
        The model.
    state
        An earlier `state_dict`.

    Attributes
    ----------
    fault : str or None
        Why the sensor counts as stuck. That lasts until its reading moves.
    is_riding_out : bool
        Whether the reading has jumped, and is ignored for now.
    knows_house : bool
        Clear it while the model is a guess. A sensor is then stuck only if it repeats one value.
    """

    def __init__(self, home: Home, state: dict[str, Any]):
        self._filter, self._open_loop = DisturbanceKalmanFilter(home), DisturbanceKalmanFilter(home)
        self._home, self._sun_k = home, 0.0
        self.fault: str | None = state.get("fault")
        self._still_c: float = state.get("still_c", -1000.0)
        self._step_k: float | None = state.get("step_k")
        self._longest_s: float = state.get("longest_s", 0.0)
        self._last_c: float | None = None
        self._still_s = self._changed_s = self._jumped_s = self._read_s = math.inf
        self._expected_c = math.inf, -math.inf
        """The lowest and the highest prediction since the reading last changed."""
        self.is_riding_out, self.knows_house = False, True

    @property
    def is_coarse(self) -> bool:
        """Whether the reading has so far moved only in wide steps."""
        return (self._step_k or _STEPS_K[1]) >= _STEPS_K[0]

    def state_dict(self) -> dict[str, Any]:
        """The state, in types that JSON can hold."""
        learnt = {"step_k": self._step_k, "longest_s": self._longest_s}
        return {"fault": self.fault, "still_c": self._still_c, **learnt}

    def checked(self, measurement: Measurement, applied: Setpoint, ghi_w_m2: float) -> Measurement:
        """The measurement, without the room's reading if that is not to be believed.

        `applied` and `ghi_w_m2` are as for `DisturbanceKalmanFilter.update`.
        """
        read_c, now_s = measurement.zone_temp_c, measurement.time.timestamp()
        blind = replace(measurement, zone_temp_c=None)
        is_due = not 0 <= self._filter.seconds_since(measurement) < _UPDATE_S
        if read_c is not None:
            self._follow(read_c, now_s)
        if is_due:
            hours = min(abs(self._open_loop.seconds_since(measurement)) / 3600, 1)
            house = self._home.house
            self._sun_k += _SUN_ERROR * house.mean_solar_kw(ghi_w_m2) * hours / house.mass_kwh_k
            self._open_loop.update(blind, applied, ghi_w_m2)
        if read_c is not None and self._open_loop.ready and not self.fault:
            self._judge(read_c, now_s, ghi_w_m2)
        self.is_riding_out &= 0 <= now_s - self._jumped_s < RIDE_OUT_S
        believed = blind if self.fault or self.is_riding_out else measurement
        if is_due:
            self._filter.update(believed, applied, ghi_w_m2)
            if self._filter.restarted:
                self._restart_open_loop(now_s)
        return believed

    def _follow(self, read_c: float, now_s: float) -> None:
        if (gap_s := now_s - self._read_s) > RIDE_OUT_S:  # nobody saw it stand still meanwhile
            self._changed_s, self._still_s = self._changed_s + gap_s, self._still_s + gap_s
        self._read_s = now_s
        if read_c != self._last_c:
            if self._last_c is not None:
                self._step_k = min(abs(read_c - self._last_c), self._step_k or 1.0)
                self._longest_s = max(self._longest_s, (now_s - self._changed_s) * (not self.fault))
            self._last_c, self._changed_s, self._expected_c = read_c, now_s, (math.inf, -math.inf)
        has_moved = abs(read_c - self._still_c) > _STILL_K
        if has_moved and self.fault:
            self.fault = None
            self._filter.reset()
        if has_moved or not 0 <= now_s - self._still_s < _OPEN_LOOP_S:
            self._still_c = self._still_c if self.fault else read_c
            self._restart_open_loop(now_s)

    def _restart_open_loop(self, now_s: float) -> None:
        self._open_loop.load_state_dict(self._filter.state_dict())
        self._still_s, self._sun_k, self._expected_c = now_s, 0.0, (math.inf, -math.inf)

    def _judge(self, read_c: float, now_s: float, ghi_w_m2: float) -> None:
        expected_c = self._open_loop.zone_temp_c + self._open_loop.sensor_error_k
        step_k, error_k = self._step_k or _STEPS_K[1], read_c - expected_c
        doubt_k = self._sun_k + _SUN_ERROR * self._open_loop.sensor_error_k + self._filter.rmse_k
        # The filter has taken a coarse sensor's steps for changes of the gains.
        doubt_k += step_k * self.is_coarse if self.knows_house else math.inf
        limit_k = TOLERANCE_K + max(step_k, _STEPS_K[0]) + doubt_k
        still_s, same_s = now_s - self._still_s, now_s - self._changed_s
        is_off = abs(error_k) > limit_k
        # A thermostat also holds a reading still, but then its last digit flickers.
        is_far = abs(error_k) > limit_k * (1 if same_s >= RIDE_OUT_S else 2)
        low_c, high_c = min(self._expected_c[0], expected_c), max(self._expected_c[1], expected_c)
        self._expected_c = low_c, high_c
        is_frozen = same_s >= STILL_S and high_c - low_c > _UNSEEN_K + 2 * step_k + doubt_k
        frozen_s = min(max(3 * self._longest_s, _FROZEN_S[0]), _FROZEN_S[1])
        is_frozen |= same_s >= frozen_s and not self.is_coarse
        if is_frozen or (is_far and still_s >= (RIDE_OUT_S if self.is_riding_out else STILL_S)):
            self.is_riding_out, self.fault = (
                False,
                f"the room sensor is stuck at {read_c:.1f} °C"
                + f", while heat and weather put the room near {expected_c:.1f} °C" * is_off
                + "; check its battery and its connection",
            )
        elif self.is_riding_out:
            self.is_riding_out = abs(error_k) > limit_k / 2
        elif (
            is_off
            and still_s < _UPDATE_S
            and not 0 <= now_s - self._jumped_s < RIDE_OUT_S + 2 * _UPDATE_S
        ):
            # The sun does warm a light room that fast.
            self.is_riding_out = error_k < 0 or ghi_w_m2 < _SUNNY_W_M2
            self._jumped_s = now_s if self.is_riding_out else self._jumped_s
