"""The water loop from the tank to the floor, over one step of time."""

import math

from building.home import Home
from building.rc_network import AffineMap, DiscreteModel
from building.symbolic import Expr


class EmitterLoop:
    """Q_floor = ṁ c_w (T_tes − T_w), as one constant heat flow for the whole step.

    A constant flow moves the tank along a straight line, where the real one settles along an
    exponential with the time constant τ. Taking the temperatures at the share
    θ = 1 / (1 − e^(−Δt/τ)) − τ/Δt of the step moves the same heat, so the result hardly depends
    on the step's length and no step is too long for a small tank.

    In a layered tank the water leaves from `supply` and comes back to `drain`.
    """

    def __init__(self, home: Home, step: DiscreteModel, supply: str = "tank", drain: str = "tank"):
        network, emitter = step.network, home.emitter
        settling_h = home.tank.capacity_kwh_k * emitter.water_resistance_k_kw
        length = step.hours / settling_h
        towards_end = 2 * (-1 / math.expm1(-length) - 1 / length) - 1
        self.step = step
        self.typical = AffineMap(
            (1 - towards_end) * step.mean.to_temps + towards_end * step.end.to_temps,
            (1 - towards_end) * step.mean.to_inputs + towards_end * step.end.to_inputs,
        )
        """The temperatures that stand for the step in heat flows and in the COP."""
        self.per_kw = network.inputs(**{drain: -1.0, "water": 1.0})
        """The network's input for 1 kW sent to the floor."""
        difference = network.inputs(**{supply: 1.0, "water": -1.0})[: len(network.nodes)]
        self._sag_k_kw = -float(difference @ self.typical.to_inputs @ self.per_kw)
        self._rows = AffineMap(
            difference @ self.typical.to_temps, difference @ self.typical.to_inputs
        )

    def heat_kw(self, temps_c: Expr, inputs: Expr, flow_kw_k: Expr) -> Expr:
        """The heat that a flow ṁ c_w carries, given the step's other inputs."""
        return flow_kw_k * self._rows(temps_c, inputs) / (1 + flow_kw_k * self._sag_k_kw)

    def spread_k(self, temps_c: Expr, inputs: Expr, heat_kw: Expr) -> Expr:
        """T_tes − T_w while the loop carries a given heat."""
        return self._rows(temps_c, inputs) - heat_kw * self._sag_k_kw

    def with_heat(self, inputs: Expr, heat_kw: Expr) -> Expr:
        """The step's inputs with the loop's heat added."""
        return inputs + heat_kw * self.per_kw
