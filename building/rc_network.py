"""A thermal resistance-capacitance (RC) network, its state-space form and its discretisation."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import casadi
import numpy as np

from building.symbolic import Array, Expr, exponential, matrix, product


class Link(NamedTuple):
    """A conductance [kW/K] from a node to another node, or to a boundary."""

    node: str
    other: str
    conductance_kw_k: Expr


@dataclass(frozen=True)
class RCNetwork:
    """Named nodes with heat capacities C_i, joined by conductances H_ij.

    The heat balance of each node, ::

        C_i dT_i/dt = Σ_j H_ij (T_j − T_i) + Q_i

    gives the linear system dT/dt = A T + B u. The input vector u holds the heat Q_i into each
    node [kW], and then the temperature of each boundary [°C]. Capacities and conductances may be
    CasADi symbols, for parameter identification.

    Attributes
    ----------
    capacities_kwh_k
        The heat capacity of each node [kWh/K], in the order of the state vector T.
    links
        The conductances. A name that a link uses and that has no capacity is a boundary.
    """

    capacities_kwh_k: Mapping[str, Expr]
    links: tuple[Link, ...]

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
        rows, size = matrix(self._system_rows()), len(self.nodes)
        return rows[:, :size], rows[:, size:]

    def _system_rows(self) -> list[list[Expr]]:
        """The rows of [A B]."""
        size = len(self.nodes)
        flows: list[list[Expr]] = [[0.0] * len(self.ports) for _ in self.ports]
        for node, other, conductance_kw_k in self.links:
            for i, j in permutations((self.index(node), self.index(other))):
                flows[i][i] -= conductance_kw_k
                flows[i][j] += conductance_kw_k
        return [
            [entry / capacity for entry in (*row[:size], *np.eye(size)[number], *row[size:])]
            for number, (row, capacity) in enumerate(
                zip(flows, self.capacities_kwh_k.values(), strict=False)
            )
        ]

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
        augmented = [[*row, *[0.0] * size] for row in self._system_rows()]
        augmented += (
            np.zeros((width - size, width + size)).tolist() + np.eye(size, width + size).tolist()
        )
        solution = exponential(matrix(augmented) * hours)[:, :width]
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
