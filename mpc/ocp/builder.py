"""Build the optimal-control problem (OCP) from components, as a nonlinear programme (NLP).

The transcription is direct multiple shooting. The temperatures at each step's end are decision
variables, and equality constraints tie them to the exact discretisation of the RC network.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX

from building import Home
from building.hydraulics import EmitterLoop
from building.rc_network import AffineMap
from building.symbolic import Array, Expr, clip
from mpc.ocp.horizon import Horizon


@dataclass(frozen=True)
class Nlp:
    """A parametric NLP in CasADi symbols, which must stay on the CasADi thread.

    ::

        minimise    cost(x, p)
        subject to  lower(p) ≤ x ≤ upper(p),  constraint_lower ≤ constraints(x, p) ≤ 0

    `constraint_lower` is 0 for the dynamics, which come first, and −∞ for the inequalities. The
    SQP's Hessian is Jᵀ diag(w) J, where J is the Jacobian of `hessian_quantities`. The problem
    `is_degenerate` if many plans are nearly as good as the best, as with a store of electricity.
    """

    steps: int
    variables: SX
    lower: SX
    upper: SX
    parameters: SX
    cost: SX
    constraints: SX
    constraint_lower: Array
    hessian_quantities: SX
    hessian_weights: SX
    outputs: dict[str, SX]
    variable_slices: dict[str, slice]
    parameter_slices: dict[str, slice]
    is_degenerate: bool = False
    inequality_counts: tuple[int, ...] = ()


class _Variable(NamedTuple):
    symbol: SX
    lower: SX
    upper: SX
    best: Expr


class OcpBuilder:
    """Collects the variables, heat flows, constraints and costs of an OCP.

    The builder supplies the dynamics, and a variable ``<node>_temp_c`` for each node. Components
    (`mpc.ocp.components`) add the rest. Every expression is a column with one entry for each OCP
    step. Costs are in kWh of electricity at the horizon's mean absolute price.

    Use it only on the CasADi thread (`building.casadi_thread`), as `Planner` does. A method that is
    given an unknown node or variable raises a ValueError.
    """

    def __init__(self, home: Home, horizon: Horizon):
        self.home, self.network = home, home.network()
        self.roles = self.network.roles
        self.steps = steps = len(horizon)
        self.step_h: Expr = casadi.DM(horizon.hours)
        hours = horizon.hours.tolist()
        loops = {h: EmitterLoop(home, self.network.discretise(h)) for h in set(hours)}
        self._loops = [loops[h] for h in hours]
        self._variables: dict[str, _Variable] = {}
        self._parameters: dict[str, SX] = {}
        self._disturbances: dict[str, Expr] = defaultdict(lambda: SX.zeros(steps))
        self._heats: dict[str, Expr] = defaultdict(lambda: SX.zeros(steps))
        self._powers: dict[str, SX] = {}
        self.storage_kw: Expr = None
        """The power into stores of electricity, if there are any."""
        self.storage_rated_kw = 0.0
        self.burst_shares: dict[str, SX] = {}
        """For a device that draws its power in a burst, the share of each step that it takes."""
        self.blockable: list[str] = []
        """The devices' variables that are zero while the grid operator blocks the heating."""
        self._compressor_share: Expr = SX.zeros(steps)
        self._equalities: list[SX] = []
        self._inequalities: list[SX] = []
        self._inequality_counts: list[int] = []
        self._hessian_terms: list[tuple[SX, SX]] = []
        self._outputs: dict[str, SX] = {}
        self._cost: Expr = SX(0)

        nodes = self.network.nodes
        self.start_c = self._parameters["start_c"] = SX.sym("start_c", len(nodes))
        self._ends_c = casadi.horzcat(*(self.variable(f"{n}_temp_c", -np.inf) for n in nodes)).T
        self._starts_c = casadi.horzcat(self.start_c, self._ends_c[:, :-1])
        # Placeholders, for which `build` substitutes the sums of all that the components add.
        self._inputs = SX.sym("u", len(self.network.ports), steps)
        self._collocation_c = self._each_step(lambda loop: loop.collocation)
        self._mean_c = self._each_step(lambda loop: loop.step.mean)

    def _each_step(self, response: Callable[[EmitterLoop], AffineMap]) -> SX:
        columns = (
            response(loop)(self._starts_c[:, step], self._inputs[:, step])
            for step, loop in enumerate(self._loops)
        )
        return SX(casadi.horzcat(*columns))

    def parameter(self, name: str) -> SX:
        """Return a time-varying parameter, whose values every solve must give under this name."""
        if name not in self._parameters:
            self._parameters[name] = SX.sym(name, self.steps)
        return self._parameters[name]

    def variable(self, name: str, lower: Expr = 0.0, upper: Expr = np.inf, best: Expr = None) -> SX:
        """Add a decision variable, with bounds that may depend on parameters.

        `best` is its optimum given the earlier variables, for one that only helps to state a cost.
        """
        if name in self._variables:
            raise ValueError(f"the OCP has a variable {name!r} already; choose another name")
        ones, symbol = SX.ones(self.steps), SX.sym(name, self.steps)
        self._variables[name] = _Variable(symbol, lower * ones, upper * ones, best)
        return self._variables[name].symbol

    def get_variable(self, name: str) -> SX:
        """Return a variable that an earlier component has added."""
        _require("variable", name, self._variables)
        return self._variables[name].symbol

    def tighten_upper_bound(self, name: str, upper: Expr) -> None:
        """Lower the upper bound of a variable that an earlier component has added."""
        _require("variable", name, self._variables)
        variable = self._variables[name]
        self._variables[name] = variable._replace(upper=casadi.fmin(variable.upper, upper))

    def relax(
        self, name: str, excess: Expr, price: Expr = 0.0, weight: Expr = None, upper: Expr = np.inf
    ) -> SX:
        """Return a constraint's excess less a slack s ≥ 0, which costs price s + weight s² / 2."""
        slack = self.variable(name, upper=upper, best=clip(excess, 0, upper))
        self.add_cost(price * slack)
        if weight is not None:
            self.add_cost(weight * slack**2 / 2)
            self.add_hessian_term(slack, weight)
        return SX(excess - slack)

    def temp_c(self, node: str) -> SX:
        """Return a node's temperature at the end of each step [°C]."""
        _require("node", node, self.network.nodes)
        return self._ends_c[self.network.index(node), :].T

    def collocation_temp_c(self, node: str) -> SX:
        """Return a node's temperature within each step, at which flows are evaluated [°C]."""
        _require("node", node, self.network.nodes)
        return SX(self._collocation_c[self.network.index(node), :].T)

    def flow_temp_c(self) -> SX:
        """Return the tank's mean temperature over each step [°C].

        A small tank follows the emitter's water within minutes, so it is that water's mean, plus
        the difference that drives the flow.
        """
        sink, supply = map(self.network.index, (self.roles.sink, self.roles.supply))
        spread_k = self._collocation_c[sink, :] - self._collocation_c[supply, :]
        return SX((self._mean_c[supply, :] + spread_k).T)

    def stored_kwh(self) -> SX:
        """Return the heat Σ C_i T_i in all nodes at the end of each step [kWh]."""
        return SX(self.network.stored_kwh(self._ends_c).T)

    def add_disturbance(self, port: str, value: Expr) -> None:
        """Add an uncontrolled input: a boundary's temperature [°C] or a node's gains [kW]."""
        _require("node or boundary", port, self.network.ports)
        self._disturbances[port] = self._disturbances[port] + value

    def add_heat(self, node: str, heat_kw: Expr) -> None:
        """Add a controlled heat flow into a node [kW]."""
        _require("node", node, self.network.nodes)
        self._heats[node] = self._heats[node] + heat_kw

    def add_power(self, device: str, power_kw: SX, price: Expr) -> None:
        """Add a device's electric power [kW] to the total, and price · power to the stage cost."""
        self._powers[device] = power_kw
        self.add_cost(price * power_kw)

    def add_storage(self, power_kw: SX, price: Expr, rated_kw: float) -> None:
        """Add the power into a store of electricity [kW], which the heating's limits leave out.

        A solve must then give ``deficit_kw``, the household's load beyond the PV, and
        ``storage_exports``, which is 1 if a store may feed the grid.
        """
        self.storage_rated_kw += rated_kw
        self.storage_kw = power_kw if self.storage_kw is None else self.storage_kw + power_kw
        self.add_cost(price * power_kw)

    def grid_power_kw(self) -> Expr:
        """Return the power of the heating and of any stores of electricity [kW]."""
        return self.power_kw() if self.storage_kw is None else self.power_kw() + self.storage_kw

    def power_kw(self, exclude: str = "") -> Expr:
        """Return the heating's electric power so far, except that of the device named [kW]."""
        return sum(power_kw for device, power_kw in self._powers.items() if device != exclude)

    def add_compressor_share(self, share: SX) -> None:
        """Add a share of the compressor's time. In each step the shares sum to at most 1."""
        self._compressor_share = self._compressor_share + share

    def free_response(self, flow_kw_k: float) -> tuple[Expr, Expr]:
        """Simulate the horizon with the disturbances added so far, and no heating.

        It returns the zone at each step's end [°C] and the heat to the emitter [kW], at a constant
        heat-capacity flow of its water.
        """
        temps_c, zone_c, emitter_kw = self.start_c, [], []
        disturbances = casadi.horzsplit(self._stacked(self._disturbances))
        for loop, inputs in zip(self._loops, disturbances, strict=True):
            emitter_kw.append(loop.heat_kw(temps_c, inputs, flow_kw_k))
            temps_c = loop.step.end(temps_c, loop.with_heat(inputs, emitter_kw[-1]))
            zone_c.append(temps_c[self.network.index(self.roles.zone)])
        return casadi.vertcat(*zone_c), casadi.vertcat(*emitter_kw)

    def _stacked(self, by_port: dict[str, Expr]) -> SX:
        return SX(casadi.horzcat(*(by_port[port] for port in self.network.ports)).T)

    def subject_to(self, inequality: SX) -> None:
        """Add a hard constraint, written with <= or >=."""
        for row in casadi.vertsplit(inequality):
            if not row.is_op(casadi.OP_LE):
                raise ValueError(f"not an inequality: {row}")
            self._inequalities.append(row.dep(0) - row.dep(1))
        self._inequality_counts.append(inequality.size1())

    def subject_to_zero(self, residual: SX) -> None:
        """Add an equality constraint: the residual is zero in every step."""
        self._equalities.append(residual)

    def add_cost(self, cost_per_hour: Expr) -> None:
        """Add a stage cost per hour. The objective gains its integral over the horizon."""
        self._cost += casadi.sum1(SX(self.step_h * cost_per_hour))

    def add_hessian_term(self, quantity: SX, weight_per_hour: Expr) -> None:
        """Add weight · (Δ quantity)² / 2 to the objective of each SQP iteration.

        This stands in for the cost's curvature. It shapes the steps and does not move the optimum.
        The weight may depend on parameters, but not on temperatures within a step.
        """
        self._hessian_terms.append((quantity, self.step_h * weight_per_hour * SX.ones(self.steps)))

    def add_output(self, name: str, quantity: SX) -> None:
        """Add an expression whose values the plan holds beside the variables."""
        self._outputs[name] = quantity

    def evaluate(self, values: Mapping[str, SX], *quantities: SX) -> list[SX]:
        """Return the objective and further quantities for given heat flows and temperatures.

        The constraints are not checked. Slacks and the like are at their `best`.
        """
        results = self._with_inputs([self._cost, *quantities])
        for name, variable in reversed(self._variables.items()):
            value = self._with_inputs([SX.ones(self.steps) * values.get(name, variable.best)])
            results = casadi.substitute(results, [variable.symbol], value)
        return results

    def _with_inputs(self, quantities: list[SX]) -> list[SX]:
        inputs = self._stacked(self._disturbances) + self._stacked(self._heats)
        return list(casadi.substitute(quantities, [casadi.vec(self._inputs)], [casadi.vec(inputs)]))

    def build(self) -> Nlp:
        """Assemble the NLP. Call this once, after the last component."""
        rated_kw = self.home.heat_pump.rated_kw  # so that the row is scaled like the others
        self.subject_to(rated_kw * self._compressor_share <= rated_kw)
        dynamics = casadi.vec(self._ends_c - self._each_step(lambda loop: loop.step.end))
        equalities = casadi.vertcat(dynamics, *self._equalities)
        cost, constraints, hessian_quantities, *outputs = self._with_inputs(
            [
                self._cost,
                casadi.vertcat(equalities, *self._inequalities),
                casadi.vertcat(SX(0, 1), *(quantity for quantity, _ in self._hessian_terms)),
                *self._outputs.values(),
            ]
        )
        variables = {name: variable.symbol for name, variable in self._variables.items()}
        return Nlp(
            steps=self.steps,
            variables=casadi.vertcat(*variables.values()),
            lower=casadi.vertcat(*(variable.lower for variable in self._variables.values())),
            upper=casadi.vertcat(*(variable.upper for variable in self._variables.values())),
            parameters=casadi.vertcat(*self._parameters.values()),
            cost=cost,
            constraints=constraints,
            constraint_lower=np.repeat(
                [0.0, -np.inf], [equalities.numel(), len(self._inequalities)]
            ),
            hessian_quantities=hessian_quantities,
            hessian_weights=casadi.vertcat(SX(0, 1), *(w for _, w in self._hessian_terms)),
            outputs=dict(zip(self._outputs, outputs, strict=True)),
            variable_slices=_slices(variables),
            parameter_slices=_slices(self._parameters),
            is_degenerate=self.storage_kw is not None,
            inequality_counts=tuple(self._inequality_counts),
        )


def _require(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        remedy = "use one of these, or add it to Home.network"
        if kind == "variable":
            remedy = "list the component that adds it before the one that uses it"
        raise ValueError(f"the OCP has no {kind} {name!r}, only [{', '.join(known)}]; {remedy}")


def _slices(symbols: dict[str, SX]) -> dict[str, slice]:
    ends = np.cumsum([symbol.numel() for symbol in symbols.values()]).tolist()
    return {
        name: slice(end - symbol.numel(), end)
        for (name, symbol), end in zip(symbols.items(), ends, strict=True)
    }
