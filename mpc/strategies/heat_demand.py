"""The heat pump's output as slices, each with a fixed price for its heat.

The house over a horizon as T = f + Θ Q_floor, and the pump's control that holds the room.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from building import Home
from building.symbolic import Array
from building.time_windows import rate_limit_backward
from mpc.ocp.horizon import Horizon

LAG_SHARE = 0.8
DIP_K = 0.04
"""Nearer than this share of the emitter's time constant the room may dip, or the pump would fight
that lag with bursts of heat."""
LEAST_MARGIN_K = 0.02
RAMP_K_PER_H = 0.08
_MOST_OVER_RATED = 1.2


@dataclass(frozen=True)
class DemandTrajectory:
    """The house while the pump holds the room at its set temperature."""

    set_temp_c: Array
    emitter_kw: Array
    zone_temp_c: Array
    needed_tank_c: Array
    """The coolest tank that gives this heat: T_w + Q_floor / ṁ_max c_w."""


class FreeResponse:
    """With Q_floor as an input the tank plays no part, so the house can be worked out first."""

    def __init__(self, home: Home, horizon: Horizon):
        network, count = home.network(), len(horizon)
        self._home, self._hours, size = home, horizon.hours, len(network.nodes)
        ports = [network.index(name) for name in ("outdoor", "zone", "water")]
        # Each temperature as a row over: the start, then every step's outdoor air, gains and heat.
        temps, zone_rows, water_rows = np.eye(size, size + 3 * count), [], []
        steps = {hours: network.discretise(hours) for hours in set(horizon.hours.tolist())}
        for index, hours in enumerate(horizon.hours.tolist()):
            inputs = np.zeros((len(network.ports), size + 3 * count))
            inputs[ports, size + index + count * np.arange(3)] = 1
            temps = steps[hours].end(temps, inputs)
            zone_rows.append(temps[network.index("zone")])
            water_rows.append(temps[network.index("water")])
        self._zone_free, self._zone_k_kw = np.hsplit(np.array(zone_rows), [-count])
        self._water_free, self._water_k_kw = np.hsplit(np.array(water_rows), [-count])

        emitter, ends_h = home.emitter, np.cumsum(horizon.hours)
        lag_h = min(LAG_SHARE * emitter.capacity_kwh_k / emitter.to_zone_kw_k, ends_h[-1] / 4)
        self._windows = []
        """For each step: the later ones that it looks at, the dip allowed, and kW for a kelvin."""
        for index, start_h in enumerate(ends_h - horizon.hours):
            lead_h = ends_h - start_h
            first, sure, last = np.searchsorted(lead_h, [lag_h / 2, lag_h, 2 * lag_h + 1], "right")
            window = slice(min(max(first - 1, index), count - 1), max(last, index + 1))
            dip_k = DIP_K * (np.arange(count) < sure - 1)[window]
            self._windows.append((window, dip_k, 1 / self._zone_k_kw[window, index:].sum(axis=1)))
        self._steady_from = int(np.searchsorted(ends_h, ends_h[-1] - lag_h + 1, "right"))

    def holding(self, inputs: Mapping[str, Array]) -> DemandTrajectory:
        """Each step sends the least heat that, kept up, would hold the room in the hours ahead."""
        given = np.concatenate([inputs[name] for name in ("start_c", "outdoor_temp_c", "gains_kw")])
        # Where the band rises by the clock, a gentle ramp leads up to it.
        fixed_c = rate_limit_backward(inputs["zone_min_c"], RAMP_K_PER_H * self._hours)
        set_c = fixed_c + np.maximum(inputs["margin_k"], LEAST_MARGIN_K)
        short_k, heat_kw = set_c - self._zone_free @ given, np.zeros(len(set_c))
        most_kw = _MOST_OVER_RATED * self._home.heat_pump.rated_kw + self._home.heater.power_kw
        for index, (window, dip_k, kw_per_k) in enumerate(self._windows):
            if index < max(self._steady_from, 1):
                wanted_kw = float(((short_k[window] - dip_k) * kw_per_k).max())
            heat_kw[index] = kw = min(max(wanted_kw, 0), most_kw)
            short_k -= kw * self._zone_k_kw[:, index]
        water_c = self._water_free @ given + self._water_k_kw @ heat_kw
        needed_c = water_c + heat_kw / self._home.emitter.max_flow_kw_k
        return DemandTrajectory(fixed_c, heat_kw, set_c - short_k, needed_c)


SLICES = 4


@dataclass(frozen=True)
class CostSegments:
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


def cost_segments(
    home: Home, source_c: Array, price: Array, sink_c: Array, at_kw: Array, slope_k_kw: Array
) -> CostSegments:
    """With the sink at `sink_c` for an output of `at_kw`, and warmer by a slope for more.

    A linear programme cannot see its own effect on the COP. Slices that cost more the more is
    taken give it that much, and keep it linear.
    """
    pump = home.heat_pump
    capacity_kw = pump.capacity_kw(source_c, sink_c)
    per_heat, warmer = pump.electricity_per_heat(source_c, sink_c + np.array([[0.0], [1.0]]))
    middles_kw = capacity_kw * (np.arange(SLICES)[:, None] + 0.5) / SLICES
    extra = (warmer - per_heat) * slope_k_kw * (middles_kw - at_kw)
    return CostSegments(
        capacity_kw, price * per_heat + np.abs(price) * extra, per_heat, warmer - per_heat
    )
