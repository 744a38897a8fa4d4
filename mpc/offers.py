"""The heat pump's output as slices, each with a fixed price for its heat."""

from dataclasses import dataclass

import numpy as np

from building import Home
from building.algebra import Array
from mpc.horizon import Horizon

SLICES = 4


@dataclass(frozen=True)
class Offers:
    """A row for each slice, from the first kW up, and a column for each step."""

    capacity_kw: Array
    heat_price: Array
    electricity_per_heat: Array
    """At the expected sink temperature."""
    per_k: Array
    """What a kelvin more adds to that."""


def swing_k_kw(home: Home, horizon: Horizon) -> Array:
    """How far a kW that the floor does not take raises the sink, as a mean over the step."""
    in_tank = horizon.hours / (2 * home.tank.capacity_kwh_k)
    limit = home.emitter.resistance_k_kw if home.has_buffer else home.emitter.water_resistance_k_kw
    return np.asarray(np.minimum(in_tank, limit) + home.heat_pump.rise_k_per_kw)


def offers(
    home: Home, source_c: Array, price: Array, sink_c: Array, at_kw: Array, slope_k_kw: Array
) -> Offers:
    """With the sink at `sink_c` for an output of `at_kw`, and warmer by a slope for more.

    A linear programme cannot see its own effect on the COP. Slices that cost more the more is
    taken give it that much, and keep it linear.
    """
    pump = home.heat_pump
    capacity_kw = pump.capacity_kw(source_c, sink_c)
    per_heat, warmer = pump.electricity_per_heat(source_c, sink_c + np.array([[0.0], [1.0]]))
    middles_kw = capacity_kw * (np.arange(SLICES)[:, None] + 0.5) / SLICES
    extra = (warmer - per_heat) * slope_k_kw * (middles_kw - at_kw)
    return Offers(
        capacity_kw, price * per_heat + np.abs(price) * extra, per_heat, warmer - per_heat
    )
