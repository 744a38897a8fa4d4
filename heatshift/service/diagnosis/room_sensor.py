"""Check the room's reading against the controller's filter, for a jump and for a stuck sensor."""

import math
from collections.abc import Callable
from typing import Any

from building import House
from heatshift.service.diagnosis.sensor_error import TRIAL_H, SensorError
from mpc.estimator import DisturbanceKalmanFilter

REJECT_S = 2 * 3600
"""A jump is rejected for this long, which outlasts an airing."""
STILL_S, STUCK_STDS = 5 * 3600, (3.5, 2.5)
"""A reading must stand still for this long to be stuck, or for `REJECT_S` after a jump.

With records, its fitted error must have had so many standard errors for `REJECT_S` instead: the
second once it has stood still for longer than is usual.
"""
TOLERANCE_K = 0.6
"""How far the model may be from a sound reading, besides one step of the sensor [K]."""
_URGENT_K = 0.75
"""A room that seems this much colder still is not left for `REJECT_S` more [K]."""
_STEPS_K = (0.25, 0.5)
"""A sensor's step counts as at least the first [K], and as the second until one has been seen."""
_STILL_K, _SMOOTHING_S = 0.2, 3600
"""A reading stands still while its mean over about this time stays in so narrow a range."""
_PROBE_S, _LONGEST_STILL_S = 12 * 3600, 20 * 3600
"""A still room is made warmer after the first. At the second it is stuck, or is compared anew."""
_FROZEN_S = (10 * 3600, 24 * 3600)
"""A sensor with fine steps is stuck at thrice its longest repeat of a value, within these times."""
_SUNNY_W_M2, _SUN_ERROR = 100.0, 0.6
"""A weather forecast may be off by this share of the sun's effect."""


class RoomSensorMonitor:
    """Compares the reading with the room that heat and weather alone would have given.

    That is the filter's estimate, less what the readings have added to it since they last moved. A
    `fault` lasts until the reading moves again. While it `rejects` a jump, the filter gets none.
    `error_of` fits the reading's error over so many last hours. Where it can, that decides.
    `must_move` says that nothing would hold a sound reading still for a day.
    """

    def __init__(self, state: dict[str, Any], error_of: Callable[[int], SensorError | None]):
        self._error_of = error_of
        self.fault: str | None = state.get("fault")
        self._still_c: float = state.get("still_c", -1000.0)
        self._step_k: float | None = state.get("step_k")
        self._longest_s: float = state.get("longest_s", 0.0)
        self._last_c: float | None = None
        self._mean_c = self._low_c = self._high_c = self._still_c
        self._still_s = self._changed_s = self._jumped_s = self._read_s = math.inf
        self._sun_k, self._fitting_s, self.rejects = 0.0, 0.0, False
        self.must_move = False

    @property
    def is_coarse(self) -> bool:
        """Whether the reading has so far moved only in wide steps."""
        return (self._step_k or _STEPS_K[1]) >= _STEPS_K[0]

    @property
    def is_still(self) -> bool:
        """Whether a reading with fine steps has stood still for long enough to be stuck."""
        return self._read_s - self._still_s >= STILL_S and not self.is_coarse

    @property
    def probe_k(self) -> float:
        """How much warmer the room is to be, so that good control does not pass for a fault [K]."""
        is_due = self._read_s - self._still_s >= _PROBE_S and self.must_move and not self.is_coarse
        return 3 * _STILL_K * is_due

    def state_dict(self) -> dict[str, Any]:
        """The state, in types that JSON can hold."""
        learnt = {"step_k": self._step_k, "longest_s": self._longest_s}
        return {"fault": self.fault, "still_c": self._still_c, **learnt}

    def observe(
        self,
        read_c: float,
        now_s: float,
        ghi_w_m2: float,
        house: House,
        estimator: DisturbanceKalmanFilter | None,
    ) -> None:
        """Take in a reading. Without an estimator, only a value that repeats shows a fault."""
        seconds, self._read_s = now_s - self._read_s, now_s
        if not 0 <= seconds <= REJECT_S:  # nobody saw it stand still meanwhile
            self._changed_s, self._still_s, seconds = self._changed_s + seconds, math.inf, 0
        if read_c != self._last_c:
            if self._last_c is not None:
                self._step_k = min(abs(read_c - self._last_c), self._step_k or 1.0)
                self._longest_s = max(self._longest_s, (now_s - self._changed_s) * (not self.fault))
            self._last_c, self._changed_s = read_c, now_s
        has_stepped = abs(read_c - self._mean_c) > 2 * _STILL_K
        weight = has_stepped or -math.expm1(-seconds / _SMOOTHING_S)
        self._mean_c += weight * (read_c - self._mean_c)
        self._low_c, self._high_c = min(self._low_c, self._mean_c), max(self._high_c, self._mean_c)
        sun_kwh = house.mean_solar_kw(ghi_w_m2) * seconds / 3600
        self._sun_k += _SUN_ERROR * sun_kwh / house.mass_kwh_k
        if self.fault and abs(self._mean_c - self._still_c) <= _STILL_K:
            return
        has_moved = self.fault or self._high_c - self._low_c > _STILL_K
        is_overdue = not has_moved and now_s - self._still_s >= _LONGEST_STILL_S
        if is_overdue and self.must_move and not self.is_coarse and self._error_of(TRIAL_H):
            self._set_stuck(read_c, None)
            return
        if has_moved or is_overdue or now_s < self._still_s:
            self._still_c = self._low_c = self._high_c = self._mean_c
            self._still_s, self._sun_k, self._fitting_s, self.fault = now_s, 0.0, 0.0, None
            if estimator:
                estimator.unexplained[:] = 0
        frozen_s = min(max(3 * self._longest_s, _FROZEN_S[0]), _FROZEN_S[1])
        if now_s - self._changed_s >= frozen_s and not self.is_coarse:
            self._set_stuck(read_c, None)
        elif estimator and estimator.ready:
            self._judge(read_c, now_s, ghi_w_m2, estimator)
        self.rejects &= not self.fault and 0 <= now_s - self._jumped_s < REJECT_S

    def _judge(
        self, read_c: float, now_s: float, ghi_w_m2: float, estimator: DisturbanceKalmanFilter
    ) -> None:
        estimate_c = estimator.zone_temp_c + estimator.sensor_error_k
        step_k, still_s = self._step_k or _STEPS_K[1], now_s - self._still_s
        # The filter takes a coarse sensor's steps for changes of the gains.
        limit_k = TOLERANCE_K + max(step_k, _STEPS_K[0]) + step_k * self.is_coarse
        limit_k += self._sun_k + _SUN_ERROR * estimator.sensor_error_k + estimator.rmse_k
        is_fitted = still_s >= REJECT_S and not self.rejects
        hours = math.ceil(still_s / 3600) + 1 if still_s < _FROZEN_S[0] else TRIAL_H
        if error := is_fitted and self._error_of(hours):
            allowed_k = STUCK_STDS[hours == TRIAL_H] * error.drift_std_k + max(step_k, _STEPS_K[0])
            is_off = abs(error.drift_k) > allowed_k
            self._fitting_s = max(self._fitting_s, self._still_s + REJECT_S) if is_off else now_s
            if now_s - self._fitting_s >= REJECT_S or error.drift_k > allowed_k + _URGENT_K:
                self._set_stuck(read_c, read_c - error.drift_k)
        elif still_s >= (REJECT_S if self.rejects else STILL_S):
            # Good control also holds a reading still, against gains that the fitted noise tells.
            is_repeated = now_s - self._changed_s >= REJECT_S
            noise_k = estimator.room_outlook(1.0, 3)[1][-1] * (not is_repeated) * math.sqrt(2)
            alone_c = estimate_c - estimator.unexplained_k
            if abs(self._mean_c - alone_c) > limit_k + 2 * noise_k:
                self._set_stuck(read_c, alone_c)
        jump_k, is_recent = read_c - estimate_c, 0 <= now_s - self._jumped_s < 1.25 * REJECT_S
        if self.rejects:
            self.rejects = bool(abs(jump_k) > limit_k / 2)
        elif abs(jump_k) > limit_k and not (still_s or is_recent):
            self.rejects = bool(jump_k < 0 or ghi_w_m2 < _SUNNY_W_M2)  # sun can warm a room so fast
            self._jumped_s = now_s if self.rejects else self._jumped_s

    def _set_stuck(self, read_c: float, alone_c: float | None) -> None:
        model = "" if alone_c is None else f", while the room should be near {alone_c:.1f} °C"
        self._still_c = self._mean_c
        self.fault = (
            f"the room sensor is stuck at {read_c:.1f} °C{model}. The heat pump now runs by "
            "its own settings; check the sensor's battery and its connection"
        )
