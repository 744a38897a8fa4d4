"""What a plan pays for electricity and discomfort, and what it gets for heat that is left."""

import numpy as np

from building import Home
from building.algebra import Array
from mpc.controller import Outlook
from mpc.horizon import Horizon
from mpc.settings import ControlSettings

_LEAST_PRICE_LEVEL = 1e-3
_BARRED_KH = 5.0
"""More cold than a kWh of the element could spare any house."""
_THRIFT = 1e-3
"""Added to every scaled price, so that even free electricity is not wasted."""
FULL_NEED_K = 2.0
"""Stored heat has its full value where the house would fall this far short without heating."""
USUAL_COP = 4.0


def own_share(home: Home, surplus_kw: Array) -> Array:
    """The part of the running compressor's power that PV's surplus covers."""
    return np.minimum(surplus_kw / (home.heat_pump.rated_kw / USUAL_COP), 1)


def marginal_price(home: Home, outlook: Outlook) -> Array:
    """What a kWh costs the running compressor: PV's surplus costs the feed-in that is given up."""
    if outlook.feed_in_per_kwh is None:
        return outlook.price_per_kwh
    own = own_share(home, outlook.surplus_kw)
    return np.asarray((1 - own) * outlook.price_per_kwh + own * outlook.feed_in_per_kwh)


def price_level(outlook: Outlook) -> float:
    """The unit of a plan's costs: a kWh at the period's mean absolute price."""
    return max(float(np.abs(outlook.price_per_kwh).mean()), _LEAST_PRICE_LEVEL)


def heat_value_per_kwh(home: Home, outlook: Outlook, cost_per_kwh: float | None = None) -> float:
    """What a stored kWh saves if the future is like this period: the mean cost of making one.

    It fades to nothing where the house needs no heat, and is never negative. `cost_per_kwh` takes
    the place of that mean.
    """
    need_kw = _need_kw(home, outlook).mean()
    needed = min(max(need_kw / (FULL_NEED_K * home.house.heat_loss_kw_k), 0), 1)
    if cost_per_kwh is not None:
        return float(needed * max(cost_per_kwh, 0))
    tank_temp_c = home.steady_tank_temp_c(outlook.zone_min_c.mean(), need_kw)
    # One more kWh also takes a warmer tank for all the others: d(Q / COP)/dQ.
    sink_c = tank_temp_c + max(need_kw, 0) * home.emitter.resistance_k_kw
    per_heat = home.heat_pump.electricity_per_heat(outlook.source_c, sink_c)
    return float(needed * max((marginal_price(home, outlook) * per_heat).mean(), 0))


def cost_inputs(
    home: Home, settings: ControlSettings, outlook: Outlook, horizon: Horizon, value_per_kwh: float
) -> dict[str, Array]:
    """The plan's prices and penalties, in units of the period's mean absolute price.

    So the problem is the same in any currency and at any price level, and the penalties neither
    vanish when prices do nor give way to a spike.
    """
    level = price_level(outlook)
    true_price = horizon.mean(outlook.price_per_kwh) / level
    sold = outlook.feed_in_per_kwh
    feed_in = true_price if sold is None else horizon.mean(sold) / level
    highest = np.full(len(horizon), max(float(np.abs([true_price, feed_in]).max()), 1.0))
    price = heater_price = true_price
    if min(price.min(), feed_in.min()) <= 0:
        # Being paid is no reason to make heat that nobody will need.
        needed = horizon.lowest(_needed_within_a_day(home, outlook, horizon.step_h)) > 0
        price = heater_price = np.where(needed | (price > 0), price, 1.0)
        feed_in = np.where(needed & settings.heater_at_negative_prices, feed_in, feed_in.clip(0))
        if not settings.heater_at_negative_prices:
            heater_price = np.where(price > 0, price, highest)
    if outlook.heater_barred is not None:
        barred = horizon.highest(outlook.heater_barred) * highest
        heater_price = heater_price + _BARRED_KH * settings.cold_penalty_kwh_per_kh * barred
    at_end = np.zeros(len(horizon))
    at_end[-1] = 1 / level
    inputs = {
        "price": price + _THRIFT,
        "heater_price": heater_price + _THRIFT,
        "cold_penalty": settings.cold_penalty_kwh_per_kh * highest,
        "warm_penalty": settings.warm_penalty_kwh_per_kh * highest,
        "stored_heat_value": value_per_kwh * at_end,
    }
    if home.has_hot_water:
        inputs["hot_water_price"] = true_price + _THRIFT
        inputs["hot_water_value"] = _hot_water_value_per_kwh(home, outlook) * at_end
    if sold is not None:
        inputs["own_use_gain"] = true_price - feed_in
    if outlook.peak_per_kw is not None:
        inputs["peak_price"] = outlook.peak_per_kw[0] * at_end
    return inputs


def _hot_water_value_per_kwh(home: Home, outlook: Outlook) -> float:
    """The cost of making it in the period's cheapest quarter, where it usually is made."""
    sink_c = home.hot_water.min_temp_c + home.hot_water.coil_k
    per_heat = home.heat_pump.electricity_per_heat(float(outlook.source_c.mean()), sink_c)
    prices = np.sort(marginal_price(home, outlook))
    return max(float(per_heat * prices[len(prices) // 4]), 0.0)


def _needed_within_a_day(home: Home, outlook: Outlook, step_h: float) -> Array:
    day, need_kw = np.ones(round(24 / step_h)), _need_kw(home, outlook)
    ahead_kw = np.convolve(need_kw, day)[len(day) - 1 :]
    ahead_kw[-len(day) :] = need_kw[-len(day) :].mean()
    return ahead_kw


def _need_kw(home: Home, outlook: Outlook) -> Array:
    need_kw: Array = home.house.steady_heat_kw(
        outlook.zone_min_c, outlook.outdoor_temp_c, outlook.ghi_w_m2
    )
    return need_kw
