"""The numerical parameters of the OCP: forecasts, limits, prices and penalties.

Each is an array with an entry for each OCP step, except ``start_c``. Prices and penalties are
scaled: they are divided by `price_level`. These are the parameters of `mpc.ocp.components`.

The controller adds ``start_c``, the zone's ``gains_kw``, and those of `mpc.constraint_tightening`,
its actuator, its devices and `mpc.ocp.peak`. ``stored_heat_value`` and ``peak_price`` are zero
before the last step. ``self_consumption_gain`` is the price less the feed-in price. ``powered`` is
0 in a block, and ``limit_kw`` may be exceeded by ``max_excess_kw``.
"""

from collections import deque

import numpy as np

from building import Home, Measurement
from building.grid_limits import NO_LIMIT_KW
from building.symbolic import Array
from mpc import constants
from mpc.interface import HorizonData
from mpc.ocp.horizon import Horizon
from mpc.settings import ControlSettings
from mpc.state_io import Stateful

OcpParameters = dict[str, Array]
"""Values by the parameter's name. The names are open, since any component may declare more."""

_MIN_PRICE_LEVEL = 1e-3
_BARRED_KH = 5.0
"""The penalty on a kWh of a barred element [K·h of cold]: more than it could spare any house."""
PRICE_REGULARISATION = 1e-3
"""Added to every scaled price, so that even free electricity is not wasted."""
FULL_DEMAND_K = 2.0
"""Stored heat has its full value where the unheated house would fall this far short [K]."""
TYPICAL_COP = 4.0
"""Used where a calculation needs one COP for all conditions."""
_MIN_USEFUL_KW = 0.05
_MIN_HEAT_KWH = 1.0


def ocp_parameters(
    home: Home,
    settings: ControlSettings,
    ahead: HorizonData,
    horizon: Horizon,
    value_per_kwh: float,
) -> OcpParameters:
    """Return the parameters that follow from the forecasts alone.

    `value_per_kwh` is that of the heat left at the horizon's end, as from `heat_value_per_kwh`.
    """
    early_c = ahead.zone_early_c
    zone_min_c = horizon.lower_bound_at_ends(ahead.zone_min_c if early_c is None else early_c)
    if ahead.zone_ready_c is not None:
        zone_min_c[-1] = max(zone_min_c[-1], ahead.zone_ready_c[len(horizon.index) - 1])
    parameters = {
        "outdoor_temp_c": horizon.mean(ahead.outdoor_temp_c),
        "source_temp_c": horizon.mean(ahead.source_c),
        "zone_min_c": zone_min_c,
        **dict.fromkeys(("backoff_k", "reserve_k", "reserve_weight"), 0 * zone_min_c),
        "zone_max_c": np.maximum(horizon.lowest(ahead.zone_max_c), zone_min_c),
        **cost_parameters(home, settings, ahead, horizon, value_per_kwh),
    }
    if settings.strategy == "price-threshold":
        spot = ahead.spot_per_kwh
        parameters["price_signal"] = horizon.mean(ahead.price_per_kwh if spot is None else spot)
    if ahead.feed_in_per_kwh is not None:
        parameters["surplus_kw"] = horizon.mean(ahead.surplus_kw)
    if ahead.peak_per_kw is not None:
        parameters["residual_load_kw"] = horizon.highest(ahead.residual_load_kw)
        weight = np.ones(len(ahead.peak_per_kw)) if ahead.peak_weight is None else ahead.peak_weight
        parameters["peak_weight"] = horizon.highest(weight)
    if ahead.unit_limit_kw is not None:
        parameters |= _power_limits(home, ahead.unit_limit_kw, ahead.residual_load_kw, horizon)
    return parameters


def net_gains_kw(
    home: Home, ahead: HorizonData, zone_c: float, gains_kw: Array, step_h: float
) -> Array:
    """Return the zone's gains less what the occupants will shade and air away [kW].

    They do so only above the comfort band, where no plan heats. So it is predicted beforehand, for
    a house of one mass that is heated no more than the band requires, and enters the OCP as a
    known disturbance.
    """
    house, outdoor_c = home.house, ahead.outdoor_temp_c
    k_per_kw = step_h / (house.mass_kwh_k + home.emitter.capacity_kwh_k)
    surplus_kw = gains_kw - house.heat_loss_kw_k * (ahead.zone_min_c - outdoor_c)
    warmest_c = max(zone_c, ahead.zone_min_c.max()) + k_per_kw * np.maximum(surplus_kw, 0).sum()
    if not warmest_c > house.shade_above_c:
        return gains_kw
    net_kw, solar_kw = gains_kw.copy(), house.mean_solar_kw(ahead.ghi_w_m2)
    for step, (air_c, min_c) in enumerate(zip(outdoor_c, ahead.zone_min_c, strict=True)):
        if zone_c > house.shade_above_c:
            net_kw[step] -= sum(house.shading_and_airing_kw(zone_c, air_c, solar_kw[step], step_h))
        zone_c += k_per_kw * (net_kw[step] - house.heat_loss_kw_k * (zone_c - air_c))
        zone_c = max(zone_c, min_c)
    return net_kw


def _power_limits(
    home: Home, unit_limit_kw: Array, residual_load_kw: Array, horizon: Horizon
) -> OcpParameters:
    ample_kw = 2 * home.heat_pump.rated_kw + home.heater.power_kw
    unit_kw = np.minimum(horizon.lowest(unit_limit_kw), ample_kw)
    spare_kw = (home.grid.import_limit_kw or NO_LIMIT_KW) - horizon.highest(residual_load_kw)
    limit_kw = np.clip(spare_kw, _MIN_USEFUL_KW, np.maximum(unit_kw, _MIN_USEFUL_KW))
    return {
        "powered": 1.0 * (unit_kw > _MIN_USEFUL_KW),
        "limit_kw": limit_kw,
        "max_excess_kw": np.maximum(unit_kw - limit_kw, 0),
    }


def cost_parameters(
    home: Home,
    settings: ControlSettings,
    ahead: HorizonData,
    horizon: Horizon,
    value_per_kwh: float,
) -> OcpParameters:
    """Return the prices, penalties and terminal weights, divided by `price_level`.

    So the OCP is the same in any currency and at any price level. Penalties are multiples of the
    horizon's highest price, so that they neither vanish with the prices nor give way to a spike.
    """
    level = price_level(ahead)
    true_price = horizon.mean(ahead.price_per_kwh) / level
    feed_in_per_kwh = ahead.feed_in_per_kwh
    feed_in = true_price if feed_in_per_kwh is None else horizon.mean(feed_in_per_kwh) / level
    highest = np.full(len(horizon), max(float(np.abs([true_price, feed_in]).max()), 1.0))
    price = heater_price = true_price
    if min(price.min(), feed_in.min()) <= 0:
        # Being paid is no reason to make heat that nobody will need.
        needed = horizon.lowest(_needed_within_a_day(home, ahead, horizon.step_h)) > 0
        price = heater_price = np.where(needed | (price > 0), price, 1.0)
        feed_in = np.where(needed & settings.heater_at_negative_prices, feed_in, feed_in.clip(0))
        if not settings.heater_at_negative_prices:
            heater_price = np.where(price > 0, price, highest)
    if ahead.heater_barred is not None:
        barred = horizon.highest(ahead.heater_barred) * highest
        heater_price = heater_price + _BARRED_KH * settings.cold_penalty_kwh_per_kh * barred
    terminal = np.zeros(len(horizon))
    terminal[-1] = 1 / level
    parameters = {
        "price": price + PRICE_REGULARISATION,
        "heater_price": heater_price + PRICE_REGULARISATION,
        "cold_penalty": settings.cold_penalty_kwh_per_kh * highest,
        "warm_penalty": settings.warm_penalty_kwh_per_kh * highest,
        "stored_heat_value": value_per_kwh * terminal,
    }
    if feed_in_per_kwh is not None:
        parameters["self_consumption_gain"] = true_price - feed_in
    if ahead.peak_per_kw is not None:
        parameters["peak_price"] = ahead.peak_per_kw[0] * terminal
    return parameters


def self_consumption_share(home: Home, surplus_kw: Array) -> Array:
    """Return the share of the running compressor's power that a PV surplus [kW] covers."""
    return np.minimum(surplus_kw / (home.heat_pump.rated_kw / TYPICAL_COP), 1)


def marginal_price(home: Home, ahead: HorizonData) -> Array:
    """Return the price of electricity for the running compressor [currency/kWh].

    The share that PV covers costs the feed-in payment that is given up.
    """
    if ahead.feed_in_per_kwh is None:
        return ahead.price_per_kwh
    share = self_consumption_share(home, ahead.surplus_kw)
    return np.asarray((1 - share) * ahead.price_per_kwh + share * ahead.feed_in_per_kwh)


def price_level(ahead: HorizonData) -> float:
    """Return the mean absolute price [currency/kWh], by which the OCP's costs are scaled."""
    return max(ahead.mean_abs_price_per_kwh, _MIN_PRICE_LEVEL)


def heat_cost_per_kwh(home: Home, ahead: HorizonData) -> Array:
    """Return what one more kWh of heat costs in each step, at the mean load [currency/kWh]."""
    demand_kw = max(_steady_demand_kw(home, ahead).mean(), 0)
    # One more kWh also takes a warmer tank for all the others: d(Q / COP)/dQ.
    sink_c = home.steady_tank_temp_c(ahead.zone_min_c.mean(), demand_kw)
    sink_c += demand_kw * home.emitter.resistance_k_kw
    per_heat = home.heat_pump.input_above_standby(ahead.source_c, sink_c, demand_kw)
    cost = marginal_price(home, ahead) * per_heat
    for device in home.devices.values():
        if (other := device.heat_per_kwh(ahead.fuel_per_kwh)) is not None:
            cost = np.where(home.heat_pump.can_run(ahead.source_c), np.minimum(cost, other), other)
    return np.asarray(cost)


def replacement_cost_per_kwh(home: Home, ahead: HorizonData, cost_per_kwh: Array) -> float:
    """Return the cost of heat in the dearest step that a plan needs [currency/kWh].

    A plan fills the cheapest steps first, so that is the quantile of the heat pump's mean load,
    but no more than the median.
    """
    capacity_kw = constants.NEAR_CAPACITY * home.heat_pump.rated_kw
    load = np.clip(_steady_demand_kw(home, ahead).mean() / capacity_kw, 0.1, 0.5)
    return float(np.sort(cost_per_kwh)[int(load * len(cost_per_kwh))])


def heat_value_per_kwh(home: Home, ahead: HorizonData, cost_per_kwh: float | None = None) -> float:
    """Return the value of stored heat [currency/kWh], which weights the terminal cost.

    It is a cost of heat, by default the mean of `heat_cost_per_kwh`. It fades to zero where the
    house needs no heat over `ahead`, and is never negative.
    """
    if cost_per_kwh is None:
        cost_per_kwh = heat_cost_per_kwh(home, ahead).mean()
    demand_k = _steady_demand_kw(home, ahead).mean() / home.house.heat_loss_kw_k
    return float(min(max(demand_k / FULL_DEMAND_K, 0), 1) * max(cost_per_kwh, 0))


def _needed_within_a_day(home: Home, ahead: HorizonData, step_h: float) -> Array:
    day, demand_kw = np.ones(round(24 / step_h)), _steady_demand_kw(home, ahead)
    next_day_kw = np.convolve(demand_kw, day)[len(day) - 1 :]
    next_day_kw[-len(day) :] = demand_kw[-len(day) :].mean()
    return next_day_kw


def _steady_demand_kw(home: Home, ahead: HorizonData) -> Array:
    demand_kw: Array = home.house.steady_heat_kw(
        ahead.zone_min_c, ahead.outdoor_temp_c, ahead.ghi_w_m2
    )
    return demand_kw


class HeatPriceTracker(Stateful):
    """Tracks the realised cost of heat over the last 24 hours, from the meters.

    It is p_th = Σ price · electricity / Σ heat, over control steps of `step_h` [h].
    """

    stored_attributes = ("_steps", "_last")

    def __init__(self, step_h: float):
        self._steps: deque[tuple[float, float]] = deque(maxlen=round(24 / step_h))
        self._last: tuple[float, float, float] | None = None

    def observe(self, measurement: Measurement, price_per_kwh: float) -> None:
        """Read the meters, given the price of the step that starts now [currency/kWh]."""
        electricity_kwh, heat_kwh = measurement.electricity_meter_kwh, measurement.heat_meter_kwh
        last, self._last, step = self._last, None, (0.0, 0.0)
        if electricity_kwh is not None and heat_kwh is not None:
            self._last = electricity_kwh, heat_kwh, price_per_kwh
            if last and electricity_kwh >= last[0]:  # a meter that falls has been reset
                step = last[2] * (electricity_kwh - last[0]), heat_kwh - last[1]
        self._steps.append(step)

    @property
    def per_kwh(self) -> float | None:
        """The cost of heat [currency/kWh], or None after a day with next to no heat."""
        cost, heat_kwh = (sum(step[part] for step in self._steps) for part in (0, 1))
        return cost / heat_kwh if heat_kwh > _MIN_HEAT_KWH else None
