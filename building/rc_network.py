"""A thermal network of named nodes, and its exact state-space form."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import casadi
import numpy as np

from building.symbolic import Array, Expr, exponential, matrix, product


class Link(NamedTuple):
    """A conductance from a node to another node, or to a boundary."""

    node: str
    other: str
    conductance_kw_k: Expr


@dataclass(frozen=True)
class RCNetwork:
    """C_i dT_i/dt = Σ_j H_ij (T_j − T_i) + Q_i, or dT/dt = A T + B u.

    A name that a link uses and that has no capacity is a boundary, whose temperature is given.
    The input u holds the heat into each node, in kW, and then each boundary's temperature.
    Capacities and conductances may be symbols, for a fit.
    """

    capacities_kwh_k: Mapping[str, Expr]
    links: tuple[Link, ...]

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        return tuple(self.capacities_kwh_k)

    @cached_property
    def ports(self) -> tuple[str, ...]:
        """The names of the entries of u: the nodes, then the boundaries."""
        return tuple(dict.fromkeys([*self.nodes, *(link.other for link in self.links)]))

    def index(self, name: str) -> int:
        """Where a node stands in T and in u, or a boundary in u."""
        return self.ports.index(name)

    def inputs(self, **by_port: Expr) -> Expr:
        """The vector u from named entries. The rest are zero."""
        values: list[Expr] = [0.0] * len(self.ports)
        for name, value in by_port.items():
            values[self.index(name)] = value
        if any(isinstance(value, casadi.SX) for value in values):
            return casadi.vertcat(*values)
        return np.array(values, dtype=float)

    def stored_kwh(self, temps_c: Expr) -> Expr:
        """Heat in all nodes, counted from 0 °C."""
        return product(np.array(list(self.capacities_kwh_k.values())), temps_c)

    def loss_kw(self, temps_c: Expr, inputs: Expr) -> Expr:
        """Heat that leaves through the boundaries."""
        return sum(
            conductance_kw_k * (temps_c[self.index(node)] - inputs[self.index(other)])
            for node, other, conductance_kw_k in self.links
            if other not in self.nodes
        )

    def state_space(self) -> tuple[Array, Array]:
        """A and B, per hour."""
        rows, size = matrix(self._rates()), len(self.nodes)
        return rows[:, :size], rows[:, size:]

    def _rates(self) -> list[list[Expr]]:
        """The rows of [A B]."""
        size = len(self.nodes)
        flows: list[list[Expr]] = [[0.0] * len(self.ports) for _ in self.ports]
        for node, other, conductance_kw_k in self.links:
            for here, there in permutations((self.index(node), self.index(other))):
                flows[here][here] -= conductance_kw_k
                flows[here][there] += conductance_kw_k
        return [
            [entry / capacity for entry in (*row[:size], *np.eye(size)[number], *row[size:])]
            for number, (row, capacity) in enumerate(
                zip(flows, self.capacities_kwh_k.values(), strict=False)
            )
        ]

    def discretise(self, hours: float) -> "DiscreteModel":
        """The exact solution over a step with constant inputs.

        One matrix exponential of [T, u, ∫T] gives both the end and the mean of the step, and
        needs no inverse of A, which an insulated node would make singular.
        """
        size, width = len(self.nodes), len(self.nodes) + len(self.ports)
        joint = [[*row, *[0.0] * size] for row in self._rates()]
        joint += (
            np.zeros((width - size, width + size)).tolist() + np.eye(size, width + size).tolist()
        )
        solution = exponential(matrix(joint) * hours)[:, :width]
        return DiscreteModel(
            self,
            hours,
            end=AffineMap(solution[:size, :size], solution[:size, size:]),
            mean=AffineMap(solution[width:, :size] / hours, solution[width:, size:] / hours),
        )


@dataclass(frozen=True)
class AffineMap:
    """Temperatures as a linear function of those at a step's start and of its inputs."""

    to_temps: Array
    to_inputs: Array

    def __call__(self, temps_c: Expr, inputs: Expr) -> Expr:
        return product(self.to_temps, temps_c) + product(self.to_inputs, inputs)


@dataclass(frozen=True)
class DiscreteModel:
    """A network over one step of time: its temperatures at the end, and their means."""

    network: RCNetwork
    hours: float
    end: AffineMap
    mean: AffineMap
