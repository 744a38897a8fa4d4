"""The baseline of a unit that heats air or cools: a thermostat with a tuned time switch."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from building.symbolic import Array

LEADS_H = (1.5, 3.0, 6.0)
_LIFT_SHARES, _DEARER, _RAMP_K_PER_H = (0.5, 1.0), 0.3, 1.0
_PLAIN_MARGINS_K = (-0.5, 0.5, 1.5, 2.5)
_MAX_MARGIN_K, _STEPS, _AIM_K = 4.0, 7, 0.01


@dataclass(frozen=True)
class TimeSwitch:
    """One mode's setpoint, by how far it lies inside the band's edge.

    That is `margin_k`. It ramps up by `lift_k` from `lead_h` before a rise of the price, and is
    lifted while PV has a surplus.
    """

    margin_k: float = 1.0
    lift_k: float = 0.0
    lead_h: float = 0.0

    def inside_k(self, to_rise_h: Any, sunny: Any) -> Any:
        """Return the setpoint's distance from the edge [K]."""
        ramp_k = (to_rise_h <= self.lead_h) * (1 + _RAMP_K_PER_H * (self.lead_h - to_rise_h))
        return self.margin_k + np.minimum(np.maximum(ramp_k, sunny * self.lift_k), self.lift_k)


def hours_to_rise(dearness: Array, step_h: float) -> Array:
    """Return the time from each step to the next that is much dearer, or 24 if that is far [h]."""
    hours = np.full(len(dearness), 24.0)
    for steps in range(round(LEADS_H[-1] / step_h), 0, -1):
        hours[:-steps][dearness[steps:] > dearness[:-steps] + _DEARER] = steps * step_h
    return hours


class Outcome(NamedTuple):
    """A run's cost, and its violations of this mode's edge and of the other one [K·h].

    The room could have been `spare_k` further out within the limit.
    """

    cost: float
    outside_kh: float
    other_kh: float
    spare_k: float


def tune_switch(
    outcome: Callable[[TimeSwitch, float], Outcome],
    limit_kh: float,
    band_k: float,
    has_cheap_hours: bool,
) -> tuple[TimeSwitch, float]:
    """Return the cheapest switch that keeps a comfort limit, and that limit.

    The limit grows by what even the most comfortable plain setting leaves. The other edge must not
    suffer for a switch either.
    """
    plain = {each: outcome(each, limit_kh) for each in map(TimeSwitch, _PLAIN_MARGINS_K)}
    safe = min(plain, key=lambda each: plain[each].outside_kh + plain[each].other_kh)
    other_kh, limit_kh = limit_kh + plain[safe].other_kh, limit_kh + plain[safe].outside_kh
    found, margin_k = [(plain[safe].cost, safe)], safe.margin_k
    lifts = product(_LIFT_SHARES, LEADS_H) if has_cheap_hours else ()
    for share, lead_h in [(0.0, 0.0), *lifts]:
        low_k, high_k, slope = -_MAX_MARGIN_K, _MAX_MARGIN_K, 1.0
        for _ in range(_STEPS):
            each = TimeSwitch(round(margin_k, 3), share * band_k, lead_h)
            run = outcome(each, limit_kh)
            found += [(run.cost, each)] * bool(run.spare_k >= 0 and run.other_kh <= other_kh)
            if 0 <= run.spare_k < 3 * _AIM_K:
                break
            # The room follows the setpoint, except where the unit rests or is at its limit.
            low_k, high_k = (low_k, margin_k) if run.spare_k > 0 else (margin_k, high_k)
            margin_k, slope = margin_k + (_AIM_K - run.spare_k) / slope, slope / 2
            margin_k = margin_k if low_k < margin_k < high_k else (low_k + high_k) / 2
    return min(found, key=lambda pair: pair[0])[1], limit_kh
