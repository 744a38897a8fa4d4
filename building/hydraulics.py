"""The water loop from the tank to the emitter, over one time step."""

import math

from building.home import Home
from building.rc_network import AffineMap, DiscreteModel
from building.symbolic import Expr


class EmitterLoop:
    """The pumped heat Q_floor = ṁ c_w (T_tes − T_w), as a constant input over a step.

    A constant heat flow moves the tank's temperature along a straight line. The true temperature
    settles exponentially, with the time constant τ = C_tes R_w at full flow. Both move the same
    heat if the temperatures are taken at the collocation point ::

        θ = 1 / (1 − e^(−Δt/τ)) − τ/Δt

    of the step. θ runs from 1/2 (the midpoint rule) for short steps to 1 (implicit Euler) for long
    ones. The result therefore hardly depends on Δt, and no step is too long for a small tank.

    Parameters
    ----------
    home
        The home.
    step
        Its network, discretised for the step Δt.
    top, bottom
        In a stratified tank, the nodes from which the water leaves and to which it returns.

    Attributes
    ----------
    collocation
        The node temperatures at the collocation point, for heat flows and for the COP.
    per_kw
        The network's input vector for 1 kW of Q_floor.
    """

    def __init__(self, home: Home, step: DiscreteModel, top: str = "", bottom: str = ""):
        network, emitter, roles = step.network, home.emitter, step.network.roles
        time_constant_h = home.tank.capacity_kwh_k * emitter.water_resistance_k_kw
        relative_step = step.hours / time_constant_h
        end_weight = 2 * (-1 / math.expm1(-relative_step) - 1 / relative_step) - 1
        self.step, self._emitter = step, emitter
        self.collocation = AffineMap(
            (1 - end_weight) * step.mean.to_temps + end_weight * step.end.to_temps,
            (1 - end_weight) * step.mean.to_inputs + end_weight * step.end.to_inputs,
        )
        self.per_kw = (supply := network.inputs(**{roles.supply: 1.0})).copy()
        self.per_kw[network.index(bottom or roles.sink)] -= 1  # without water, the two cancel
        difference = network.inputs(**{top or roles.sink: 1.0}) - supply
        difference = difference[: len(network.nodes)]
        self._drop_k_kw = -float(difference @ self.collocation.to_inputs @ self.per_kw)
        self._no_flow_spread_k = AffineMap(
            difference @ self.collocation.to_temps, difference @ self.collocation.to_inputs
        )

    def heat_kw(self, temps_c: Expr, inputs: Expr, flow_kw_k: Expr) -> Expr:
        """Return the heat Q_floor that a water flow carries [kW].

        Q_floor itself narrows the difference that drives it, T_tes − T_w = ΔT_0 − r Q_floor, so ::

            Q_floor = ṁ c_w ΔT_0 / (1 + ṁ c_w r)

        Parameters
        ----------
        temps_c
            Node temperatures at the start of the step [°C].
        inputs
            The network's input vector, without Q_floor.
        flow_kw_k
            Heat capacity rate of the flow, ṁ c_w [kW/K].
        """
        return (
            flow_kw_k * self._no_flow_spread_k(temps_c, inputs) / (1 + flow_kw_k * self._drop_k_kw)
        )

    def pumped(self, flow_kw_k: float) -> AffineMap:
        """Return the temperatures at the step's end, with the heat that this flow carries."""
        end, spread = self.step.end, self._no_flow_spread_k
        per_k = end.to_inputs @ self.per_kw * flow_kw_k / (1 + flow_kw_k * self._drop_k_kw)
        return AffineMap(
            end.to_temps + per_k[:, None] * spread.to_temps,
            end.to_inputs + per_k[:, None] * spread.to_inputs,
        )

    def spread_k(self, temps_c: Expr, inputs: Expr, heat_kw: Expr) -> Expr:
        """Return T_tes − T_w at the collocation point while the loop carries `heat_kw` [K]."""
        return self._no_flow_spread_k(temps_c, inputs) - heat_kw * self._drop_k_kw

    def power_law_inputs(self, temps_c: Expr) -> Expr:
        """Return what the emitter's exponent adds to the linear network's inputs.

        Parameters
        ----------
        temps_c
            The temperatures of all nodes [°C] at which the power law is evaluated.
        """
        network = self.step.network
        emitter, zone = network.roles.emitter, network.roles.zone
        excess_k = temps_c[network.index(emitter)] - temps_c[network.index(zone)]
        return self._emitter.beyond_linear_kw(excess_k) * network.inputs(**{emitter: -1, zone: 1})

    def with_heat(self, inputs: Expr, heat_kw: Expr) -> Expr:
        """Return the network's input vector with a pumped heat of `heat_kw` added."""
        return inputs + heat_kw * self.per_kw
