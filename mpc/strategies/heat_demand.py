"""The linear model of the simpler strategies: the demand for heat, and its piecewise-linear cost.

`mpc.strategies.linear` and `mpc.strategies.tank_charging` both plan on it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from building import Home
from building.home import ROLES
from building.symbolic import Array
from building.time_windows import rate_limit_backward
from mpc.ocp.horizon import Horizon

LAG_SHARE = 0.8
"""The emitter's lag, as a share of its time constant."""
DIP_K = 0.04
"""The zone may dip this far within the emitter's lag [K], which avoids bursts of heat."""
MIN_BACKOFF_K = 0.02
RAMP_K_PER_H = 0.08
"""Slope of the zone's setpoint before a scheduled rise [K/h]."""
_MAX_OVER_RATED = 1.2
SEGMENTS = 4
"""The number of equal segments into which the heat pump's capacity is divided."""


@dataclass(frozen=True)
class DemandTrajectory:
    """The house over the horizon, while the circulation pump holds the zone at its setpoint.

    `set_temp_c` is without the back-off. `needed_tank_c` is the coolest tank that delivers the
    heat, T_w + Q_floor / (ṁ_max c_w).
    """

    set_temp_c: Array
    emitter_kw: Array
    zone_temp_c: Array
    needed_tank_c: Array


class FreeResponse:
    """The house in condensed form, T = f + Θ Q_floor: free response plus forced response.

    With the emitter's heat Q_floor as the input the tank plays no part, so the demand can be
    computed before the heat pump is planned.
    """

    def __init__(self, home: Home, horizon: Horizon):
        network, count = home.network(), len(horizon)
        self._home, self._hours, size = home, horizon.hours, len(network.nodes)
        ports = [network.index(name) for name in ("outdoor", ROLES.zone, ROLES.supply)]
        # Each temperature as a row over: the start, then every step's outdoor air, gains and heat.
        temps, zone_rows, water_rows = np.eye(size, size + 3 * count), [], []
        steps = {hours: network.discretise(hours) for hours in set(horizon.hours.tolist())}
        for index, hours in enumerate(horizon.hours.tolist()):
            inputs = np.zeros((len(network.ports), size + 3 * count))
            inputs[ports, size + index + count * np.arange(3)] = 1
            temps = steps[hours].end(temps, inputs)
            zone_rows.append(temps[network.index(ROLES.zone)])
            water_rows.append(temps[network.index(ROLES.supply)])
        self._zone_free, self._zone_k_kw = np.hsplit(np.array(zone_rows), [-count])
        self._water_free, self._water_k_kw = np.hsplit(np.array(water_rows), [-count])

        emitter, ends_h = home.emitter, np.cumsum(horizon.hours)
        lag_h = min(LAG_SHARE * emitter.capacity_kwh_k / emitter.to_zone_kw_k, ends_h[-1] / 4)
        self._windows = []
        """For each step: the later steps that it considers, their allowed dip [K], and kW per K."""
        for index, start_h in enumerate(ends_h - horizon.hours):
            lead_h = ends_h - start_h
            first, sure, last = np.searchsorted(lead_h, [lag_h / 2, lag_h, 2 * lag_h + 1], "right")
            window = slice(min(max(first - 1, index), count - 1), max(last, index + 1))
            dip_k = DIP_K * (np.arange(count) < sure - 1)[window]
            self._windows.append((window, dip_k, 1 / self._zone_k_kw[window, index:].sum(axis=1)))
        self._steady_from = int(np.searchsorted(ends_h, ends_h[-1] - lag_h + 1, "right"))

    def demand(self, parameters: Mapping[str, Array]) -> DemandTrajectory:
        """Return the demand: in each step, the least heat that holds the zone if it is kept up."""
        given = np.concatenate([parameters[n] for n in ("start_c", "outdoor_temp_c", "gains_kw")])
        # Where the band rises by the clock, a gentle ramp leads up to it.
        fixed_c = rate_limit_backward(parameters["zone_min_c"], RAMP_K_PER_H * self._hours)
        set_c = fixed_c + np.maximum(parameters["backoff_k"], MIN_BACKOFF_K)
        short_k, heat_kw = set_c - self._zone_free @ given, np.zeros(len(set_c))
        max_kw = _MAX_OVER_RATED * self._home.heat_pump.rated_kw + self._home.heater.power_kw
        for index, (window, dip_k, kw_per_k) in enumerate(self._windows):
            if index < max(self._steady_from, 1):
                required_kw = float(((short_k[window] - dip_k) * kw_per_k).max())
            heat_kw[index] = kw = min(max(required_kw, 0), max_kw)
            short_k -= kw * self._zone_k_kw[:, index]
        water_c = self._water_free @ given + self._water_k_kw @ heat_kw
        needed_c = water_c + heat_kw / self._home.emitter.max_flow_kw_k
        return DemandTrajectory(fixed_c, heat_kw, set_c - short_k, needed_c)


@dataclass(frozen=True)
class CostSegments:
    """The piecewise-linear cost of the heat pump's heat, with a column for each OCP step.

    `heat_price` has a row for each segment, from the lowest output up. `per_k` is the rise of
    `electricity_per_heat`, which is 1 / COP, with the sink's temperature [1/K].
    """

    capacity_kw: Array
    heat_price: Array
    electricity_per_heat: Array
    per_k: Array


def swing_k_kw(home: Home, horizon: Horizon) -> Array:
    """Return the sink's mean rise over a step for each kW that the emitter does not take [K/kW]."""
    in_tank = horizon.hours / (2 * home.tank.capacity_kwh_k)
    limit = home.emitter.resistance_k_kw if home.has_buffer else home.emitter.water_resistance_k_kw
    return np.asarray(np.minimum(in_tank, limit) + home.heat_pump.rise_k_per_kw)


def cost_segments(
    home: Home, source_c: Array, price: Array, sink_c: Array, at_kw: Array, slope_k_kw: Array
) -> CostSegments:
    """Linearise the cost of heat about an operating point.

    A linear programme cannot see its own effect on the COP. Segments with rising prices approximate
    that effect, and keep the problem linear. The point is `sink_c` and `at_kw`, and the sink rises
    with the output by `slope_k_kw`.
    """
    pump = home.heat_pump
    capacity_kw = pump.full_load_kw(source_c, sink_c)
    per_heat, warmer = pump.input_above_standby(source_c, sink_c + np.array([[0.0], [1.0]]))
    middles_kw = capacity_kw * (np.arange(SEGMENTS)[:, None] + 0.5) / SEGMENTS
    extra = (warmer - per_heat) * slope_k_kw * (middles_kw - at_kw)
    heat_price = price * per_heat + np.abs(price) * extra
    return CostSegments(capacity_kw, heat_price, per_heat, warmer - per_heat)
