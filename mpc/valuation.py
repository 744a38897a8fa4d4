"""What a plan pays for electricity and discomfort, and what it gets for heat that is left."""

import numpy as np

from building import Home
from building.algebra import Array
from mpc.controller import Outlook
from mpc.settings import ControlSettings

_LEAST_PRICE_LEVEL = 1e-3
_THRIFT = 1e-3
"""Added to every scaled price, so that even free electricity is not wasted."""
FULL_NEED_K = 2.0
"""Stored heat has its full value where the house would fall this far short without heating."""


def heat_value_per_kwh(home: Home, outlook: Outlook) -> float:
    """What a stored kWh saves if the future is like this period: the mean cost of making one.

    It fades to nothing where the house needs no heat, and is never negative.
    """
    need_kw = _need_kw(home, outlook).mean()
    tank_temp_c = home.steady_tank_temp_c(outlook.zone_min_c.mean(), need_kw)
    # One more kWh also takes a warmer tank for all the others: d(Q / COP)/dQ.
    sink_c = tank_temp_c + max(need_kw, 0) * home.emitter.resistance_k_kw
    per_heat = home.heat_pump.electricity_per_heat(outlook.outdoor_temp_c, sink_c)
    needed = min(max(need_kw / (FULL_NEED_K * home.house.heat_loss_kw_k), 0), 1)
    return float(needed * max((outlook.price_per_kwh * per_heat).mean(), 0))


def cost_inputs(
    home: Home, settings: ControlSettings, outlook: Outlook, step_h: float, value_per_kwh: float
) -> dict[str, Array]:
    """The plan's prices and penalties, in units of the period's mean absolute price.

    So the problem is the same in any currency and at any price level, and the penalties neither
    vanish when prices do nor give way to a spike.
    """
    level = max(float(np.abs(outlook.price_per_kwh).mean()), _LEAST_PRICE_LEVEL)
    price = outlook.price_per_kwh / level
    highest = np.full(len(price), max(float(np.abs(price).max()), 1.0))
    heater_price = price
    if price.min() <= 0:
        # Being paid is no reason to make heat that nobody will need.
        day = np.ones(round(24 / step_h))
        needed = np.convolve(_need_kw(home, outlook), day)[len(day) - 1 :] > 0
        needed[-len(day) :] = _need_kw(home, outlook)[-len(day) :].mean() > 0
        price = np.where(needed | (price > 0), price, 1.0)
        heater_price = price
        if not settings.heater_at_negative_prices:
            heater_price = np.where(price > 0, price, highest)
    value = np.zeros(len(price))
    value[-1] = value_per_kwh / level
    return {
        "price": price + _THRIFT,
        "heater_price": heater_price + _THRIFT,
        "cold_penalty": settings.cold_penalty_kwh_per_kh * highest,
        "warm_penalty": settings.warm_penalty_kwh_per_kh * highest,
        "stored_heat_value": value,
    }


def _need_kw(home: Home, outlook: Outlook) -> Array:
    need_kw: Array = home.house.steady_heat_kw(
        outlook.zone_min_c, outlook.outdoor_temp_c, outlook.ghi_w_m2
    )
    return need_kw
