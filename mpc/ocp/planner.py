"""Solve a plan again and again, each time from the last one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi
import numpy as np

from building import Home
from building.casadi_thread import BufferedFunction, Confined, on_casadi_thread
from building.symbolic import Array
from mpc.interface import Fallback
from mpc.ocp import components, solvers
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.components import ECONOMIC, Component
from mpc.ocp.horizon import Horizon
from mpc.settings import ControlSettings, SolverName

COLD_ROUNDS = 40

_OPTIONAL: dict[str, Component] = {
    "hot_water_min_c": components.hot_water,
    "surplus_kw": components.pv_self_consumption,
    "limit_kw": components.power_limit,
    "peak_price": components.monthly_peak,
}
"""The parts that a plan has if it is given this input."""


class NoSolverError(Exception):
    """None of the configured solvers loads."""


@dataclass(frozen=True)
class Plan:
    """A solved plan: each variable by name, with an entry for each of the horizon's steps."""

    horizon: Horizon
    series: Mapping[str, Array]
    fallback: Fallback | None

    def __getitem__(self, name: str) -> Array:
        return self.series[name]

    def at(self, name: str, step: int) -> float:
        """The value in a control step."""
        return float(self.series[name][self.horizon.index[step]])

    def ahead(self, name: str, step: int, count: int) -> Array:
        """The values from a control step on. Past the plan's end, its last one holds."""
        rows = self.horizon.index[step : step + count]
        if len(rows) < count:
            rows = self.horizon.index.take(np.arange(step, step + count), mode="clip")
        return self.series[name][rows]


def usable_solvers(settings: ControlSettings) -> list[SolverName]:
    """The first two of the preferred solvers that load on this computer."""
    names = [name for name in dict.fromkeys(settings.solvers) if solvers.loads(name)]
    if not names:
        raise NoSolverError(
            f"none of the solvers {', '.join(settings.solvers)} loads on this computer; "
            "name others in control.solvers, or reinstall casadi"
        )
    return names[:2]


class Planner:
    """A problem is built once for each shape of the horizon; a solve only passes numbers."""

    def __init__(
        self, home: Home, settings: ControlSettings, parts: Sequence[Component] = ECONOMIC
    ):
        self._home, self._settings, self._parts = home, settings, parts
        self._names = usable_solvers(settings)
        self._built: dict[tuple[Horizon, tuple[str, ...]], _Built] = {}
        self._last: tuple[Horizon, Array] | None = None

    def forget(self) -> None:
        """Make the next plan as a new planner would."""
        self._last = None

    @on_casadi_thread
    def solve(
        self, horizon: Horizon, inputs: Mapping[str, Array], steps_on: int, rounds: int
    ) -> Plan | None:
        """Plan for these inputs, `steps_on` steps after the last plan. None if no solver can."""
        key = horizon, tuple(name for name in _OPTIONAL if name in inputs)
        if key not in self._built:
            self._built[key] = _Built(
                self._home, horizon, [*self._parts, *map(_OPTIONAL.__getitem__, key[1])]
            )
        built, last, self._last = self._built[key], self._last, None
        parameters = built.parameters(inputs)
        if not np.isfinite(parameters).all():
            return None
        guess = built.at_rest(inputs["start_c"])
        if last is not None and len(last[1]) * len(horizon) == len(guess):
            guess = last[1][:, horizon.carried_from(last[0], steps_on)].ravel()
        else:
            rounds = max(rounds, COLD_ROUNDS)
        for name in self._names:
            try:
                solver = built.solver(name, self._settings.max_solver_iterations)
                solution = solver.solve(guess, parameters, rounds)
            except RuntimeError:  # how CasADi passes on whatever a solver throws
                continue
            if solution is not None:
                self._last = horizon, solution.reshape(-1, len(horizon))
                fallback: Fallback | None = None if name == self._names[0] else "second_solver"
                return Plan(horizon, built.series(solution), fallback)
        return None


class _Built:
    """One problem, and the solvers that have been needed for it."""

    def __init__(self, home: Home, horizon: Horizon, parts: Sequence[Component]):
        plan = OcpBuilder(home, horizon)
        for part in parts:
            part(plan)
        problem = plan.problem()
        self._problem = Confined(lambda: problem)
        arguments = [problem.variables, problem.parameters]
        results = [casadi.densify(quantity) for quantity in problem.reported.values()]
        self._report = BufferedFunction(
            lambda: casadi.Function(
                "report", arguments, results, ["x", "p"], list(problem.reported)
            )
        )
        self._nodes = plan.network.nodes
        self._solvers: dict[SolverName, solvers.Solver] = {}

    def parameters(self, inputs: Mapping[str, Array]) -> Array:
        parameters = self._report.inputs["p"]
        for name, where in self._problem.get().parameter_slices.items():
            parameters[where] = inputs[name]
        return parameters

    def series(self, solution: Array) -> dict[str, Array]:
        self._report.inputs["x"][:] = solution
        self._report()
        series = {name: solution[at] for name, at in self._problem.get().variable_slices.items()}
        return series | {name: values.copy() for name, values in self._report.outputs.items()}

    def at_rest(self, start_c: Array) -> Array:
        guess = np.zeros_like(self._report.inputs["x"])
        for node, temp_c in zip(self._nodes, start_c, strict=True):
            guess[self._problem.get().variable_slices[f"{node}_temp_c"]] = temp_c
        return guess

    def solver(self, name: SolverName, max_iterations: int) -> solvers.Solver:
        if name not in self._solvers:
            self._solvers[name] = solvers.build(name, self._problem.get(), max_iterations)
        return self._solvers[name]
