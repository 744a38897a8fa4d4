"""An optimal-control problem under construction, which named parts add to."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX

from building import Home
from building.hydraulics import EmitterLoop
from building.rc_network import AffineMap
from building.symbolic import Array, Expr
from mpc.ocp.horizon import Horizon


@dataclass(frozen=True)
class Nlp:
    """Minimise `cost` over bounded `variables`, with `floor` ≤ `constraints` ≤ 0."""

    steps: int
    variables: SX
    lower: SX
    upper: SX
    parameters: SX
    cost: SX
    constraints: SX
    floor: Array
    damped: SX
    damping: SX
    """Σ damping · (Δ damped)² / 2 stands in for the cost's curvature in a quadratic programme."""
    reported: dict[str, SX]
    """Quantities to work out from a solution."""
    variable_slices: dict[str, slice]
    parameter_slices: dict[str, slice]


class _Variable(NamedTuple):
    symbol: SX
    lower: SX
    upper: SX


class _Damping(NamedTuple):
    quantity: SX
    weight: SX


class OcpBuilder:
    """Every quantity is a column with one entry for each step of the horizon.

    Temperatures follow the home's network exactly; parts say what heats it, what is allowed and
    what it costs.
    """

    def __init__(self, home: Home, horizon: Horizon):
        self.home, self.network = home, home.network()
        self.steps = steps = len(horizon)
        self.step_h: Expr = casadi.DM(horizon.hours)
        """Each step's length."""
        hours = horizon.hours.tolist()
        loops = {h: EmitterLoop(home, self.network.discretise(h)) for h in set(hours)}
        self._loops = [loops[h] for h in hours]
        self._variables: dict[str, _Variable] = {}
        self._parameters: dict[str, SX] = {}
        self._given: dict[str, Expr] = defaultdict(lambda: SX.zeros(steps))
        self._heats: dict[str, Expr] = defaultdict(lambda: SX.zeros(steps))
        self._powers: dict[str, SX] = {}
        self._busy: Expr = SX.zeros(steps)
        self._limits: list[SX] = []
        self._dampings: list[_Damping] = []
        self._reported: dict[str, SX] = {}
        self._cost: Expr = SX(0)

        nodes = self.network.nodes
        self.start_c = self._parameters["start_c"] = SX.sym("start_c", len(nodes))
        self._ends_c = casadi.horzcat(*(self.variable(f"{n}_temp_c", -np.inf) for n in nodes)).T
        self._starts_c = casadi.horzcat(self.start_c, self._ends_c[:, :-1])
        # These stand for the sums of all that the parts add, until the last part has been added.
        self._inputs = SX.sym("u", len(self.network.ports), steps)
        self._typical_c = self._each_step(lambda loop: loop.typical)

    def _each_step(self, response: Callable[[EmitterLoop], AffineMap]) -> SX:
        columns = (
            response(loop)(self._starts_c[:, step], self._inputs[:, step])
            for step, loop in enumerate(self._loops)
        )
        return SX(casadi.horzcat(*columns))

    def input(self, name: str) -> SX:
        """A series that is given anew for each solve."""
        if name not in self._parameters:
            self._parameters[name] = SX.sym(name, self.steps)
        return self._parameters[name]

    def variable(self, name: str, lower: Expr = 0.0, upper: Expr = np.inf) -> SX:
        """A series that the solver chooses, within bounds that may depend on inputs."""
        ones = SX.ones(self.steps)
        self._variables[name] = _Variable(SX.sym(name, self.steps), lower * ones, upper * ones)
        return self._variables[name].symbol

    def chosen(self, name: str) -> SX:
        """A variable that an earlier part has added."""
        return self._variables[name].symbol

    def cap(self, name: str, upper: Expr) -> None:
        """Lower the upper bound of a variable that an earlier part has added."""
        variable = self._variables[name]
        self._variables[name] = variable._replace(upper=casadi.fmin(variable.upper, upper))

    def slack(self, name: str, cost_per_hour: Expr, upper: Expr = np.inf) -> SX:
        """How far a wish is missed, at a price."""
        slack = self.variable(name, upper=upper)
        self.add_cost(cost_per_hour * slack)
        return slack

    def temp_c(self, node: str) -> SX:
        """A node's temperature at the end of each step."""
        return self._ends_c[self.network.index(node), :].T

    def typical_temp_c(self, node: str) -> SX:
        """A node's temperature during each step."""
        return SX(self._typical_c[self.network.index(node), :].T)

    def stored_kwh(self) -> SX:
        return SX(self.network.stored_kwh(self._ends_c).T)

    def add_disturbance(self, port: str, value: Expr) -> None:
        """What no decision changes: a boundary's temperature, or a node's gains in kW."""
        self._given[port] = self._given[port] + value

    def heat(self, node: str, heat_kw: Expr) -> None:
        self._heats[node] = self._heats[node] + heat_kw

    def draw(self, device: str, power_kw: SX, price: Expr) -> None:
        """Electric power, and its price."""
        self._powers[device] = power_kw
        self.add_cost(price * power_kw)

    def power_kw(self, but: str = "") -> Expr:
        """What the devices added so far draw together."""
        return sum(power_kw for device, power_kw in self._powers.items() if device != but)

    def occupy(self, share: SX) -> None:
        """Take a share of the compressor's time. All shares together are at most 1."""
        self._busy = self._busy + share

    def idle(self, flow_kw_k: float) -> tuple[Expr, Expr]:
        """The zone's temperature and the floor's heat, with no heating and a fixed water flow."""
        temps_c, zone_c, emitter_kw = self.start_c, [], []
        given = casadi.horzsplit(self._stacked(self._given))
        for loop, inputs in zip(self._loops, given, strict=True):
            emitter_kw.append(loop.heat_kw(temps_c, inputs, flow_kw_k))
            temps_c = loop.step.end(temps_c, loop.with_heat(inputs, emitter_kw[-1]))
            zone_c.append(temps_c[self.network.index("zone")])
        return casadi.vertcat(*zone_c), casadi.vertcat(*emitter_kw)

    def _stacked(self, feeds: dict[str, Expr]) -> SX:
        return SX(casadi.horzcat(*(feeds[port] for port in self.network.ports)).T)

    def subject_to(self, inequality: SX) -> None:
        """A hard constraint, written with <= or >=."""
        for row in casadi.vertsplit(inequality):
            if not row.is_op(casadi.OP_LE):
                raise ValueError(f"not an inequality: {row}")
            self._limits.append(row.dep(0) - row.dep(1))

    def add_cost(self, cost_per_hour: Expr) -> None:
        self._cost += casadi.sum1(SX(self.step_h * cost_per_hour))

    def add_hessian_term(self, quantity: SX, weight_per_hour: Expr) -> None:
        """Tell the solver how the cost curves along a quantity. The optimum does not move."""
        self._dampings.append(
            _Damping(quantity, self.step_h * weight_per_hour * SX.ones(self.steps))
        )

    def report(self, name: str, quantity: SX) -> None:
        """Have a quantity stand in the solved plan beside the variables."""
        self._reported[name] = quantity

    def reported(self, name: str) -> SX:
        return self._reported[name]

    def problem(self) -> Nlp:
        rated_kw = self.home.heat_pump.rated_kw  # so that the row is scaled like the others
        self.subject_to(rated_kw * self._busy <= rated_kw)
        dynamics = casadi.vec(self._ends_c - self._each_step(lambda loop: loop.step.end))
        cost, constraints, damped, *reported = casadi.substitute(
            [
                self._cost,
                casadi.vertcat(dynamics, *self._limits),
                casadi.vertcat(SX(0, 1), *(damping.quantity for damping in self._dampings)),
                *self._reported.values(),
            ],
            [casadi.vec(self._inputs)],
            [casadi.vec(self._stacked(self._given) + self._stacked(self._heats))],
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
            floor=np.repeat([0.0, -np.inf], [dynamics.numel(), len(self._limits)]),
            damped=damped,
            damping=casadi.vertcat(SX(0, 1), *(damping.weight for damping in self._dampings)),
            reported=dict(zip(self._reported, reported, strict=True)),
            variable_slices=_slices(variables),
            parameter_slices=_slices(self._parameters),
        )


def _slices(symbols: dict[str, SX]) -> dict[str, slice]:
    ends = np.cumsum([symbol.numel() for symbol in symbols.values()]).tolist()
    return {
        name: slice(end - symbol.numel(), end)
        for (name, symbol), end in zip(symbols.items(), ends, strict=True)
    }
