"""A thermal resistance-capacitance (RC) network, its state-space form and its discretisation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import casadi
import numpy as np
import scipy.linalg

from building.symbolic import Array, Expr, product


class Link(NamedTuple):
    """A conductance [kW/K] from a node to another node, or to a boundary."""

    node: str
    other: str
    conductance_kw_k: float


class Roles(NamedTuple):
    """The nodes that have a part to play in heating, by name. Without a heating all are the zone.

    Attributes
    ----------
    zone
        The node that the room's sensor reads, and that the gains enter.
    emitter
        The node that gives the zone its heat.
    supply
        The water that the pump carries heat to.
    sink
        The node that the heat pump heats, and that the flow's sensor reads.
    """

    zone: str = "zone"
    emitter: str = "zone"
    supply: str = "zone"
    sink: str = "zone"


@dataclass(frozen=True)
class RCNetwork:
    """Named nodes with heat capacities C_i, joined by conductances H_ij.

    The heat balance of each node, ::

        C_i dT_i/dt = Σ_j H_ij (T_j − T_i) + Q_i

    gives the linear system dT/dt = A T + B u. The input vector u holds the heat Q_i into each
    node [kW], and then the temperature of each boundary [°C].

    Attributes
    ----------
    capacities_kwh_k
        The heat capacity of each node [kWh/K], in the order of the state vector T.
    links
        The conductances. A name that a link uses and that has no capacity is a boundary.
    roles
        Which node is what. Nothing relies on the nodes' order.
    """

    capacities_kwh_k: Mapping[str, float]
    links: tuple[Link, ...]
    roles: Roles = field(default_factory=Roles)

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """The names of the entries of T."""
        return tuple(self.capacities_kwh_k)

    @cached_property
    def ports(self) -> tuple[str, ...]:
        """The names of the entries of u: the nodes, then the boundaries."""
        return tuple(dict.fromkeys([*self.nodes, *(link.other for link in self.links)]))

    def index(self, name: str) -> int:
        """Return the position of a node in T and in u, or of a boundary in u."""
        return self.ports.index(name)

    def state(self, temps_c: Mapping[str, float]) -> Array:
        """Build the state vector T from temperatures by name, which may include others.

        Raises
        ------
        ValueError
            If a node has none.
        """
        if missing := [node for node in self.nodes if node not in temps_c]:
            raise ValueError(
                f"the node {missing[0]!r} has no initial temperature; "
                "add one to Home.settled_temps_c"
            )
        return np.array([temps_c[node] for node in self.nodes], dtype=float)

    def inputs(self, **by_port: Expr) -> Expr:
        """Build the input vector u from named entries. The others are zero."""
        values: list[Expr] = [0.0] * len(self.ports)
        for name, value in by_port.items():
            values[self.index(name)] = value
        if casadi.SX in map(type, by_port.values()):
            return casadi.vertcat(*values)
        return np.array(values, dtype=float)

    def stored_kwh(self, temps_c: Expr) -> Expr:
        """Return the heat stored in all nodes, Σ C_i T_i, counted from 0 °C [kWh]."""
        return product(np.array(list(self.capacities_kwh_k.values())), temps_c)

    def loss_kw(self, temps_c: Expr, inputs: Expr) -> Expr:
        """Return the heat flow into the boundaries, for a state T and an input vector u [kW]."""
        return sum(
            conductance_kw_k * (temps_c[self.index(node)] - inputs[self.index(other)])
            for node, other, conductance_kw_k in self.links
            if other not in self.nodes
        )

    def state_space(self) -> tuple[Array, Array]:
        """Return the continuous-time matrices A and B, with time in hours."""
        size, flows_kw_k = len(self.nodes), np.zeros((len(self.ports),) * 2)
        for node, other, conductance_kw_k in self.links:
            i, j = self.index(node), self.index(other)
            flows_kw_k[[i, j, i, j], [j, i, i, j]] += np.multiply(conductance_kw_k, [1, 1, -1, -1])
        capacities_kwh_k = np.array(list(self.capacities_kwh_k.values()))[:, None]
        to_inputs = np.hstack([np.eye(size), flows_kw_k[:size, size:]])
        return flows_kw_k[:size, :size] / capacities_kwh_k, to_inputs / capacities_kwh_k

    def discretise(self, hours: float) -> "DiscreteModel":
        """Discretise exactly, for inputs that are constant over a step (zero-order hold).

        The state is augmented with the input and with its own integral z::

                 ⎡T⎤   ⎡A B 0⎤ ⎡T⎤
            d/dt ⎢u⎥ = ⎢0 0 0⎥ ⎢u⎥
                 ⎣z⎦   ⎣I 0 0⎦ ⎣z⎦

        One matrix exponential then gives both the temperatures at the end of the step and their
        means z / Δt. It needs no inverse of A, which is singular if a node is insulated.

        Parameters
        ----------
        hours
            The length of the step, Δt [h].
        """
        size, width = len(self.nodes), len(self.nodes) + len(self.ports)
        augmented = np.zeros((width + size,) * 2)
        augmented[:size, :width] = np.hstack(self.state_space())
        augmented[width:, :size] = np.eye(size)
        solution = scipy.linalg.expm(augmented * hours)[:, :width]
        solution[np.abs(solution) < 1e-15] = 0.0  # so that symbolic products stay sparse
        return DiscreteModel(
            self,
            hours,
            end=AffineMap(solution[:size, :size], solution[:size, size:]),
            mean=AffineMap(solution[width:, :size] / hours, solution[width:, size:] / hours),
        )


@dataclass(frozen=True)
class AffineMap:
    """Temperatures as a function of the state T at the start of a step and of the input u.

    Attributes
    ----------
    to_temps, to_inputs
        The matrices F and G in F T + G u.
    """

    to_temps: Array
    to_inputs: Array

    def __call__(self, temps_c: Expr, inputs: Expr) -> Expr:
        """Evaluate F T + G u."""
        if type(temps_c) is type(inputs) is np.ndarray:
            return self.to_temps.dot(temps_c) + self.to_inputs.dot(inputs)
        return product(self.to_temps, temps_c) + product(self.to_inputs, inputs)


@dataclass(frozen=True)
class DiscreteModel:
    """A network over one time step with constant inputs.

    Attributes
    ----------
    network
        The continuous-time network.
    hours
        The length of the step [h].
    end
        The node temperatures at the end of the step.
    mean
        Their means over the step.
    """

    network: RCNetwork
    hours: float
    end: AffineMap
    mean: AffineMap
