"""Find the cheapest heating curve that keeps a house warm enough."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.optimize import minimize

from building import Comfort, Home
from building.heating_curve import HeatingCurve
from building.symbolic import Array
from mpc.baseline.controller import RuleInputs, RuleSettings

MAX_EVALUATIONS = 44
EVALUATIONS_PER_PARAMETER = 14
_LANDING_TRIALS = 5
_HOT_WATER_LIFTS_K = (0.0, 5.0, 10.0)
_ROOM_K_PER_UNIT = 0.3
_TILT_K_PER_UNIT = 2.0


@dataclass(frozen=True)
class Evaluation:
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
    programme: RuleSettings = field(default_factory=RuleSettings)


@dataclass(frozen=True)
class TunedParameter:
    """A setting of the programme, as a function of a number that the search moves by about 1."""

    value: Callable[[float], float]
    start: float
    bounds: tuple[float, float]


def tuned_parameters(installation: RuleInputs) -> dict[str, TunedParameter]:
    """The settings of the programme that matter in this home, by their names."""
    lift = TunedParameter(lambda x: 2 * x, 1.0, (0, 8))
    wanted = {
        "warm_up_k_per_h": installation.has_setbacks
        and TunedParameter(lambda x: 0.1 * 2**x, 0, (-4, 4)),
        "cheap_lift_k": bool(installation.favoured.any()) and lift,
        "solar_lift_k": installation.has_pv and lift,
    }
    return {name: knob for name, knob in wanted.items() if knob}


def tune_curve(
    home: Home,
    comfort: Comfort,
    limit_kh: float,
    try_curve: Callable[[HeatingCurve, RuleSettings], Evaluation],
    knobs: Mapping[str, TunedParameter] | None = None,
) -> Tuning:
    """Search the curve's level and slope, the thermostat's setting and the knobs, by COBYQA."""
    knobs, top_c, min_c = knobs or {}, home.tank.max_temp_c, comfort.highest_min_temp_c
    hottest = HeatingCurve(top_c, top_c, max(comfort.max_temp_c, min_c + 1))
    gentlest = RuleSettings(**{name: knob.value(knob.bounds[0]) for name, knob in knobs.items()})
    hottest_trial = try_curve(hottest, gentlest)
    if hottest_trial.too_cold_kh > limit_kh:
        limit_kh += hottest_trial.too_cold_kh
    good = [Tuning(hottest, hottest_trial.net_cost, limit_kh, gentlest)]
    exact = HeatingCurve.for_home(home, min_c, reserve_k=0.0)

    @cache
    def outcome(hot_water_lift_k: float, *x: float) -> tuple[float, float]:
        level_k, tilt, room, *turns = x
        curve = HeatingCurve(
            exact.cold_tank_temp_c + level_k + tilt * _TILT_K_PER_UNIT,
            exact.mild_tank_temp_c + level_k - tilt * _TILT_K_PER_UNIT,
            min_c + room * _ROOM_K_PER_UNIT,
        )
        values = {n: knob.value(turn) for (n, knob), turn in zip(knobs.items(), turns, strict=True)}
        programme = RuleSettings(hot_water_lift_k=hot_water_lift_k, **values)
        trial = try_curve(curve, programme)
        if trial.too_cold_kh <= limit_kh:
            good.append(Tuning(curve, trial.net_cost, limit_kh, programme))
        return trial.net_cost, trial.spare_k(limit_kh)

    start = (1.0, 0.0, 2.0, *(float(knob.start) for knob in knobs.values()))
    lifts_k = _HOT_WATER_LIFTS_K if home.has_hot_water else (0.0,)
    lift_k = min(lifts_k, key=lambda lift_k: outcome(lift_k, *start)[0])
    scale = max(abs(outcome(lift_k, *start)[0]) / 20, 1e-6)
    highest_room = (hottest.zone_temp_c - min_c) / _ROOM_K_PER_UNIT
    trials = MAX_EVALUATIONS + EVALUATIONS_PER_PARAMETER * len(knobs)
    found = minimize(
        lambda x: outcome(lift_k, *x.tolist())[0] / scale,
        start,
        method="COBYQA",
        bounds=[(-15, 40), (-10, 10), (-2, highest_room), *(k.bounds for k in knobs.values())],
        constraints={"type": "ineq", "fun": lambda x: outcome(lift_k, *x.tolist())[1]},
        options={"maxfev": trials, "final_tr_radius": 0.03, "feasibility_tol": 0.01},
    )
    level_k, *shape = found.x.tolist()
    _land(lambda level_k: outcome(lift_k, level_k, *shape)[1], level_k)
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
