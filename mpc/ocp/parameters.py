"""What heat has lately cost.

The month's highest import so far, which a peak charge has been incurred for already.

An outlook as the named series that a plan takes.

What a plan pays for electricity and discomfort, and what it gets for heat that is left.
"""

from collections import deque
from typing import ClassVar

import numpy as np

from building import Home, Measurement
from building.grid_limits import NO_LIMIT_KW
from building.symbolic import Array
from mpc.interface import HorizonData
from mpc.ocp.horizon import Horizon
from mpc.settings import ControlSettings
from mpc.state_io import Stateful

_LEAST_PRICE_LEVEL = 1e-3
_BARRED_KH = 5.0
"""More cold than a kWh of the element could spare any house."""
PRICE_REGULARISATION = 1e-3
"""Added to every scaled price, so that even free electricity is not wasted."""
FULL_NEED_K = 2.0
"""Stored heat has its full value where the house would fall this far short without heating."""
USUAL_COP = 4.0


def own_share(home: Home, surplus_kw: Array) -> Array:
    """The part of the running compressor's power that PV's surplus covers."""
    return np.minimum(surplus_kw / (home.heat_pump.rated_kw / USUAL_COP), 1)


def marginal_price(home: Home, outlook: HorizonData) -> Array:
    """What a kWh costs the running compressor: PV's surplus costs the feed-in that is given up."""
    if outlook.feed_in_per_kwh is None:
        return outlook.price_per_kwh
    own = own_share(home, outlook.surplus_kw)
    return np.asarray((1 - own) * outlook.price_per_kwh + own * outlook.feed_in_per_kwh)


def price_level(outlook: HorizonData) -> float:
    """The unit of a plan's costs: a kWh at the period's mean absolute price."""
    return max(float(np.abs(outlook.price_per_kwh).mean()), _LEAST_PRICE_LEVEL)


def heat_value_per_kwh(
    home: Home, outlook: HorizonData, cost_per_kwh: float | None = None
) -> float:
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


def cost_parameters(
    home: Home,
    settings: ControlSettings,
    outlook: HorizonData,
    horizon: Horizon,
    value_per_kwh: float,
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
        "price": price + PRICE_REGULARISATION,
        "heater_price": heater_price + PRICE_REGULARISATION,
        "cold_penalty": settings.cold_penalty_kwh_per_kh * highest,
        "warm_penalty": settings.warm_penalty_kwh_per_kh * highest,
        "stored_heat_value": value_per_kwh * at_end,
    }
    if home.has_hot_water:
        inputs["hot_water_price"] = true_price + PRICE_REGULARISATION
        inputs["hot_water_value"] = _hot_water_value_per_kwh(home, outlook) * at_end
    if sold is not None:
        inputs["own_use_gain"] = true_price - feed_in
    if outlook.peak_per_kw is not None:
        inputs["peak_price"] = outlook.peak_per_kw[0] * at_end
    return inputs


def _hot_water_value_per_kwh(home: Home, outlook: HorizonData) -> float:
    """The cost of making it in the period's cheapest quarter, where it usually is made."""
    sink_c = home.hot_water.min_temp_c + home.hot_water.coil_k
    per_heat = home.heat_pump.electricity_per_heat(float(outlook.source_c.mean()), sink_c)
    prices = np.sort(marginal_price(home, outlook))
    return max(float(per_heat * prices[len(prices) // 4]), 0.0)


def _needed_within_a_day(home: Home, outlook: HorizonData, step_h: float) -> Array:
    day, need_kw = np.ones(round(24 / step_h)), _need_kw(home, outlook)
    ahead_kw = np.convolve(need_kw, day)[len(day) - 1 :]
    ahead_kw[-len(day) :] = need_kw[-len(day) :].mean()
    return ahead_kw


def _need_kw(home: Home, outlook: HorizonData) -> Array:
    need_kw: Array = home.house.steady_heat_kw(
        outlook.zone_min_c, outlook.outdoor_temp_c, outlook.ghi_w_m2
    )
    return need_kw


OcpParameters = dict[str, Array]
_LEAST_USEFUL_KW = 0.05


def ocp_parameters(
    home: Home,
    settings: ControlSettings,
    outlook: HorizonData,
    horizon: Horizon,
    value_per_kwh: float,
) -> OcpParameters:
    """All that follows from the outlook alone. A device that the home lacks has no entries."""
    early_c = outlook.zone_early_c
    zone_min_c = horizon.at_ends(outlook.zone_min_c if early_c is None else early_c)
    if outlook.zone_ready_c is not None:
        zone_min_c[-1] = max(zone_min_c[-1], outlook.zone_ready_c[len(horizon.index) - 1])
    inputs = {
        "outdoor_temp_c": horizon.mean(outlook.outdoor_temp_c),
        "source_temp_c": horizon.mean(outlook.source_c),
        "zone_min_c": zone_min_c,
        "zone_max_c": np.maximum(horizon.lowest(outlook.zone_max_c), zone_min_c),
        **cost_parameters(home, settings, outlook, horizon, value_per_kwh),
    }
    if settings.strategy == "price-threshold":
        spot = outlook.spot_per_kwh
        inputs["signal"] = horizon.mean(outlook.price_per_kwh if spot is None else spot)
    if outlook.feed_in_per_kwh is not None:
        inputs["surplus_kw"] = horizon.mean(outlook.surplus_kw)
    if outlook.peak_per_kw is not None:
        inputs["others_kw"] = horizon.highest(outlook.others_kw)
    if outlook.unit_limit_kw is not None:
        inputs |= _limits(home, outlook.unit_limit_kw, outlook.others_kw, horizon)
    return inputs


def _limits(home: Home, unit_limit_kw: Array, others_kw: Array, horizon: Horizon) -> OcpParameters:
    ample_kw = 2 * home.heat_pump.rated_kw + home.heater.power_kw
    unit_kw = np.minimum(horizon.lowest(unit_limit_kw), ample_kw)
    spare_kw = (home.grid.import_limit_kw or NO_LIMIT_KW) - horizon.highest(others_kw)
    limit_kw = np.clip(spare_kw, _LEAST_USEFUL_KW, np.maximum(unit_kw, _LEAST_USEFUL_KW))
    return {
        "powered": 1.0 * (unit_kw > _LEAST_USEFUL_KW),
        "limit_kw": limit_kw,
        "overdraw_kw": np.maximum(unit_kw - limit_kw, 0),
    }


_LAST_MONTH_SHARE = 0.7
"""A new month is expected to reach this share of the last one's peak in any case."""
_SIGNS = {"electricity_meter_kwh": 1, "household_meter_kwh": 1, "pv_meter_kwh": -1}


class MonthlyPeakTracker(Stateful):
    """It reads the meters once a step, so at steps above 15 minutes it errs on the low side."""

    stored_attributes: ClassVar = {
        "last": "_last",
        "month": "_month",
        "peak_kw": "_peak_kw",
        "expected_kw": "_expected_kw",
    }

    def __init__(self, step_h: float):
        self._step_h = step_h
        self._last: Measurement | None = None
        self._month: float | None = None
        self._peak_kw = self._expected_kw = 0.0

    @property
    def free_kw(self) -> float:
        return max(self._peak_kw, self._expected_kw)

    def observe(self, measurement: Measurement, outlook: HorizonData) -> None:
        if outlook.month is None:
            return
        before, self._last = self._last, measurement
        if before and (measurement.time - before.time).total_seconds() == 3600 * self._step_h:
            pairs = [(s, getattr(before, n), getattr(measurement, n)) for n, s in _SIGNS.items()]
            kwh = sum(sign * (b - a) for sign, a, b in pairs if a is not None and b is not None)
            self._peak_kw = max(self._peak_kw, kwh / self._step_h)
        if outlook.month[0] != self._month:
            self._month = outlook.month[0]
            self._peak_kw, self._expected_kw = 0.0, _LAST_MONTH_SHARE * self._peak_kw


_LEAST_HEAT_KWH = 1.0


class HeatPriceTracker(Stateful):
    """p_th,24h = Σ price · electricity / Σ heat, by the meters, over the last 24 hours."""

    stored_attributes: ClassVar = {"steps": "_steps", "last": "_last"}

    def __init__(self, step_h: float):
        self._steps: deque[tuple[float, float]] = deque(maxlen=round(24 / step_h))
        self._last: tuple[float, float, float] | None = None

    def observe(self, measurement: Measurement, price_per_kwh: float) -> None:
        """`price_per_kwh` is that of the step which begins now."""
        electricity_kwh, heat_kwh = measurement.electricity_meter_kwh, measurement.heat_meter_kwh
        last, self._last, step = self._last, None, (0.0, 0.0)
        if electricity_kwh is not None and heat_kwh is not None:
            self._last = electricity_kwh, heat_kwh, price_per_kwh
            if last and electricity_kwh >= last[0]:  # a meter that falls has been reset
                step = last[2] * (electricity_kwh - last[0]), heat_kwh - last[1]
        self._steps.append(step)

    @property
    def per_kwh(self) -> float | None:
        """None after a day without heat."""
        cost, heat_kwh = (sum(step[part] for step in self._steps) for part in (0, 1))
        return cost / heat_kwh if heat_kwh > _LEAST_HEAT_KWH else None
