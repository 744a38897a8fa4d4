"""Tune the baseline: find the cheapest heating curve and rules that keep the comfort limit."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
from scipy.optimize import minimize

from building import Comfort, Home
from building.heating_curve import HeatingCurve
from building.symbolic import Array
from mpc.baseline.controller import RuleInputs, RuleSettings

MAX_EVALUATIONS = 44
EVALUATIONS_PER_PARAMETER = 14
_SECANT_STEPS = 5
_SCAN_POINTS = 11
_HOT_WATER_LIFTS_K = (0.0, 5.0, 10.0)
_ROOM_K_PER_UNIT = 0.3
_TILT_K_PER_UNIT = 2.0
INFLUENCE_EVALUATIONS = 36
"""Of the second search, which starts near its optimum."""
_INFLUENCES = (2.0, 5.0, 12.0)
"""The room's influences [K/K] from whose best the second search starts."""
_INFLUENCE_RANGE = (0.5, 20.0)


@dataclass(frozen=True)
class Evaluation:
    """The result of simulating one setting over the whole period.

    `shortfall_k` is T_min − T_z at each interval, or T_z − T_max for cooling. `other_kh` is the
    violation of the other edge.
    """

    net_cost: float
    shortfall_k: Array
    interval_h: float
    other_kh: float = 0.0

    @property
    def too_cold_kh(self) -> float:
        """The integral of the comfort violation [K·h]."""
        return float(np.maximum(self.shortfall_k, 0).sum() * self.interval_h)

    def spare_k(self, limit_kh: float) -> float:
        """Return how much colder the zone could have been throughout within `limit_kh` [K].

        The search uses this as its constraint. Unlike the violation itself, it has a slope on both
        sides of the limit.
        """
        worst_first = -np.sort(-self.shortfall_k)
        allowed = limit_kh / self.interval_h
        counts = np.arange(1, len(worst_first) + 1)
        return float(np.min((allowed - np.cumsum(worst_first)) / counts))


@dataclass(frozen=True)
class Tuning:
    """A tuned baseline.

    Its `limit_kh` is the one asked for, plus any cold that no setting avoids. `plain_net_cost` is
    that of the best curve without the room's influence.
    """

    curve: HeatingCurve
    net_cost: float
    limit_kh: float
    rules: RuleSettings = field(default_factory=RuleSettings)
    plain_net_cost: float | None = None


@dataclass(frozen=True)
class TunedParameter:
    """A field of `RuleSettings` as a function of a search coordinate with a scale of about 1."""

    value: Callable[[float], float]
    start: float
    bounds: tuple[float, float]


def tuned_parameters(inputs: RuleInputs) -> dict[str, TunedParameter]:
    """Return the fields of `RuleSettings` that have an effect in this home, by name."""
    lift = TunedParameter(lambda x: 2 * x, 1.0, (0, 8))
    by_price = TunedParameter(lambda x: x * (1 + x), 1.0, (0, 5))
    candidates = {
        "warm_up_k_per_h": inputs.has_setbacks and TunedParameter(lambda x: 0.1 * 2**x, 0, (-4, 4)),
        "cheap_lift_k": bool(inputs.favoured.any()) and by_price,
        "dear_drop_k": bool(inputs.dearness.any()) and by_price,
        "solar_lift_k": inputs.has_pv and lift,
    }
    for section, device in inputs.home.devices.items():
        for name, setting in device.baseline_settings().items():
            # The search takes the lower bound of a coordinate as its warmest end.
            start, high, low = (
                -v / setting.scale for v in (setting.start, setting.low, setting.high)
            )
            value = partial(operator.mul, -setting.scale)
            candidates[f"{section}.{name}"] = TunedParameter(value, start, (low, high))
    return {name: parameter for name, parameter in candidates.items() if parameter}


def tune_curve(
    home: Home,
    comfort: Comfort,
    limit_kh: float,
    evaluate: Callable[[HeatingCurve, RuleSettings], Evaluation],
    parameters: Mapping[str, TunedParameter] | None = None,
    with_room_influence: bool = True,
) -> Tuning:
    """Minimise cost subject to the comfort limit, by the derivative-free method COBYQA.

    It searches the curve's level and slope, the thermostat's setting and the rules' settings.
    `evaluate` simulates the period. A second search, from the first one's result, may add the
    room's influence. The cheapest of all evaluated settings that keep the limit is returned.
    """
    parameters, top_c, min_c = parameters or {}, home.tank.max_temp_c, comfort.highest_min_temp_c
    hottest = HeatingCurve(top_c, top_c, max(comfort.max_temp_c, min_c + 1))
    mildest = RuleSettings.of(
        **{name: parameter.value(parameter.bounds[0]) for name, parameter in parameters.items()}
    )
    hottest_result = evaluate(hottest, mildest)
    if hottest_result.too_cold_kh > limit_kh:
        limit_kh += hottest_result.too_cold_kh
    feasible = [Tuning(hottest, hottest_result.net_cost, limit_kh, mildest)]
    exact = HeatingCurve.for_home(home, min_c, reserve_k=0.0)

    @cache
    def outcome(hot_water_lift_k: float, influence: float, *x: float) -> tuple[float, float]:
        level_k, tilt, room, *coordinates = x
        # The level is that with the room at the band's edge, so the influence does not shift it.
        level_k -= influence * room * _ROOM_K_PER_UNIT
        curve = HeatingCurve(
            exact.cold_tank_temp_c + level_k + tilt * _TILT_K_PER_UNIT,
            exact.mild_tank_temp_c + level_k - tilt * _TILT_K_PER_UNIT,
            min_c + room * _ROOM_K_PER_UNIT,
        )
        values = {
            n: parameter.value(coordinate)
            for (n, parameter), coordinate in zip(parameters.items(), coordinates, strict=True)
        }
        rules = RuleSettings.of(
            hot_water_lift_k=hot_water_lift_k, room_influence=influence, **values
        )
        result = evaluate(curve, rules)
        if result.too_cold_kh <= limit_kh:
            feasible.append(Tuning(curve, result.net_cost, limit_kh, rules))
        return result.net_cost, result.spare_k(limit_kh)

    start = [1.0, 0.0, 2.0, *(float(parameter.start) for parameter in parameters.values())]
    lifts_k = _HOT_WATER_LIFTS_K if home.has_hot_water else (0.0,)
    lift_k = min(lifts_k, key=lambda lift_k: outcome(lift_k, 0.0, *start)[0])
    # A device's setting has no slope where it never acts, so its whole range is tried first.
    for place, (name, parameter) in enumerate(parameters.items(), start=3):
        if "." in name:
            trials = (
                [*start[:place], x, *start[place + 1 :]]
                for x in np.linspace(*parameter.bounds, _SCAN_POINTS).tolist()
            )
            start = min(trials, key=lambda x: _merit(*outcome(lift_k, 0.0, *x)))
    scale = max(abs(outcome(lift_k, 0.0, *start)[0]) / 20, 1e-6)
    highest_room = (hottest.zone_temp_c - min_c) / _ROOM_K_PER_UNIT
    bounds = [(-15, 40), (-10, 10), (-2, highest_room), *(k.bounds for k in parameters.values())]
    more = EVALUATIONS_PER_PARAMETER * len(parameters)
    plain_x = _search(partial(outcome, lift_k, 0.0), start, bounds, scale, MAX_EVALUATIONS + more)
    plain = min(feasible, key=lambda tuning: tuning.net_cost)
    if with_room_influence:

        def merit(influence: float) -> float:
            net_cost, spare_k = outcome(lift_k, influence, *plain_x)
            return net_cost / scale - spare_k  # a kelvin costs about a twentieth

        _search(
            lambda *x: outcome(lift_k, 2 ** x[-1], *x[:-1]),
            [*plain_x, math.log2(min(_INFLUENCES, key=merit))],
            [*bounds, (math.log2(_INFLUENCE_RANGE[0]), math.log2(_INFLUENCE_RANGE[1]))],
            scale,
            INFLUENCE_EVALUATIONS + more // 2,
        )
    return replace(min(feasible, key=lambda tuning: tuning.net_cost), plain_net_cost=plain.net_cost)


def _merit(net_cost: float, spare_k: float) -> float:
    """Return the cost as it would be at the comfort limit. A kelvin costs about a twentieth."""
    return net_cost - abs(net_cost) / 20 * spare_k


def _search(
    outcome: Callable[..., tuple[float, float]],
    start: list[float],
    bounds: list[tuple[float, float]],
    scale: float,
    max_evaluations: int,
) -> list[float]:
    """Minimise the first result while the second is not negative. The level is the first input."""
    found = minimize(
        lambda x: outcome(*x.tolist())[0] / scale,
        start,
        method="COBYQA",
        bounds=bounds,
        constraints={"type": "ineq", "fun": lambda x: outcome(*x.tolist())[1]},
        options={"maxfev": max_evaluations, "final_tr_radius": 0.03, "feasibility_tol": 0.01},
    )
    level_k, *shape = found.x.tolist()
    _approach_limit(lambda level_k: outcome(level_k, *shape)[1], level_k)
    return [level_k, *shape]


def _approach_limit(spare_k: Callable[[float], float], level_k: float) -> None:
    """Evaluate levels by the secant method until one is just inside the comfort limit."""
    slope, aim_k = 0.3, 0.002
    for iteration in range(_SECANT_STEPS + 10):
        now_k = spare_k(level_k)
        if 0 <= now_k <= 2 * aim_k or (now_k >= 0 and iteration >= _SECANT_STEPS):
            return
        change_k = float(np.clip((aim_k - now_k) / slope, -3, 3))
        slope = float(np.clip((spare_k(level_k + change_k) - now_k) / change_k, 0.03, 1))
        level_k += change_k
