"""Find the cheapest heating curve that keeps a house warm enough."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import minimize

from building import Comfort, Home
from building.algebra import Array
from building.heating_curve import HeatingCurve

MAX_TRIALS = 44
_LANDING_TRIALS = 5
_ROOM_K_PER_UNIT = 0.3
_TILT_K_PER_UNIT = 2.0


@dataclass(frozen=True)
class Trial:
    """How a curve did over the whole period."""

    net_cost: float
    shortfall_k: Array
    """T_min − T_z at equal intervals."""
    interval_h: float

    @property
    def too_cold_kh(self) -> float:
        return float(np.maximum(self.shortfall_k, 0).sum() * self.interval_h)

    def spare_k(self, limit_kh: float) -> float:
        """How much colder the room could have been throughout, and still kept the limit.

        Unlike the kelvin-hours, this is smooth and has a slope on both sides of the limit.
        """
        worst_first = -np.sort(-self.shortfall_k)
        allowed = limit_kh / self.interval_h
        counts = np.arange(1, len(worst_first) + 1)
        return float(np.min((allowed - np.cumsum(worst_first)) / counts))


@dataclass(frozen=True)
class Tuning:
    curve: HeatingCurve
    net_cost: float
    limit_kh: float
    """The limit that it keeps: the one asked for, plus any cold that no setting avoids."""


def tune_curve(
    home: Home, comfort: Comfort, limit_kh: float, try_curve: Callable[[HeatingCurve], Trial]
) -> Tuning:
    """Search the curve's level, its slope and the thermostat's setting, by COBYQA."""
    top_c = home.tank.max_temp_c
    hottest = HeatingCurve(top_c, top_c, max(comfort.max_temp_c, comfort.min_temp_c + 1))
    hottest_trial = try_curve(hottest)
    if hottest_trial.too_cold_kh > limit_kh:
        limit_kh += hottest_trial.too_cold_kh
    good = [Tuning(hottest, hottest_trial.net_cost, limit_kh)]
    exact = HeatingCurve.for_home(home, comfort.min_temp_c, reserve_k=0.0)

    @cache
    def outcome(level_k: float, tilt: float, room: float) -> tuple[float, float]:
        curve = HeatingCurve(
            exact.cold_tank_temp_c + level_k + tilt * _TILT_K_PER_UNIT,
            exact.mild_tank_temp_c + level_k - tilt * _TILT_K_PER_UNIT,
            comfort.min_temp_c + room * _ROOM_K_PER_UNIT,
        )
        trial = try_curve(curve)
        if trial.too_cold_kh <= limit_kh:
            good.append(Tuning(curve, trial.net_cost, limit_kh))
        return trial.net_cost, trial.spare_k(limit_kh)

    start = (1.0, 0.0, 2.0)
    scale = max(abs(outcome(*start)[0]) / 20, 1e-6)
    highest_room = (hottest.zone_temp_c - comfort.min_temp_c) / _ROOM_K_PER_UNIT
    found = minimize(
        lambda x: outcome(*x.tolist())[0] / scale,
        start,
        method="COBYQA",
        bounds=[(-15, 40), (-10, 10), (-2, highest_room)],
        constraints={"type": "ineq", "fun": lambda x: outcome(*x.tolist())[1]},
        options={"maxfev": MAX_TRIALS, "final_tr_radius": 0.03, "feasibility_tol": 0.01},
    )
    level_k, *shape = found.x.tolist()
    _land(lambda level_k: outcome(level_k, *shape)[1], level_k)
    return min(good, key=lambda tuning: tuning.net_cost)


def _land(spare_k: Callable[[float], float], level_k: float) -> None:
    """Try levels until one is just inside the limit, which the search only comes close to."""
    slope, aim_k = 0.3, 0.002
    for trial in range(_LANDING_TRIALS + 10):
        now_k = spare_k(level_k)
        if 0 <= now_k <= 2 * aim_k or (now_k >= 0 and trial >= _LANDING_TRIALS):
            return
        change_k = float(np.clip((aim_k - now_k) / slope, -3, 3))
        slope = float(np.clip((spare_k(level_k + change_k) - now_k) / change_k, 0.03, 1))
        level_k += change_k
