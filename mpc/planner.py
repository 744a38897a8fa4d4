"""Solve a plan again and again, each time from the last one."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi
import numpy as np

from building import Home
from building.algebra import Array
from building.buffered import SYMBOLICS, BufferedFunction
from mpc import solvers
from mpc.controller import Fallback
from mpc.parts import ECONOMIC
from mpc.plan import Plan, Problem
from mpc.settings import ControlSettings, SolverName

COLD_ROUNDS = 40


class NoSolverError(Exception):
    """None of the configured solvers loads."""


@dataclass(frozen=True)
class Schedule:
    """A solved plan: each variable by name, with an entry a step."""

    series: Mapping[str, Array]
    fallback: Fallback | None

    def __getitem__(self, name: str) -> Array:
        return self.series[name]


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
    """The problem is built once; a solve only passes numbers."""

    def __init__(self, home: Home, settings: ControlSettings, step_h: float, steps: int):
        self._settings = settings
        self._names = usable_solvers(settings)
        self._solvers: dict[SolverName, solvers.Solver] = {}
        with SYMBOLICS:
            plan = Plan(home, step_h, steps)
            for part in ECONOMIC:
                part(plan)
            self._problem = plan.problem()
            self._report = _reporter(self._problem)
        self._parameters = self._report.inputs["p"]
        self._nodes = plan.network.nodes
        self._last: Array | None = None
        self._solver(self._names[0])

    def forget(self) -> None:
        """Make the next plan as a new planner would."""
        self._last = None

    def solve(self, inputs: Mapping[str, Array], steps_on: int, rounds: int) -> Schedule | None:
        """Plan for these inputs, `steps_on` steps after the last plan. None if no solver can."""
        problem = self._problem
        for name, where in problem.parameter_slices.items():
            self._parameters[where] = inputs[name]
        if self._last is None:
            guess, rounds = self._at_rest(inputs["start_c"]), max(rounds, COLD_ROUNDS)
        else:
            later = np.minimum(np.arange(problem.steps) + steps_on, problem.steps - 1)
            guess = self._last.reshape(-1, problem.steps)[:, later].ravel()
        self._last = None
        if not np.isfinite(self._parameters).all():
            return None
        for name in self._names:
            try:
                self._last = self._solver(name).solve(guess, self._parameters, rounds)
            except RuntimeError:  # how CasADi passes on whatever a solver throws
                continue
            if self._last is not None:
                return Schedule(
                    self._series(self._last), None if name == self._names[0] else "second_solver"
                )
        return None

    def _series(self, solution: Array) -> dict[str, Array]:
        self._report.inputs["x"][:] = solution
        self._report()
        series = {name: solution[at] for name, at in self._problem.variable_slices.items()}
        return series | {name: values.copy() for name, values in self._report.outputs.items()}

    def _at_rest(self, start_c: Array) -> Array:
        guess = np.zeros_like(self._report.inputs["x"])
        for node, temp_c in zip(self._nodes, start_c, strict=True):
            guess[self._problem.variable_slices[f"{node}_temp_c"]] = temp_c
        return guess

    def _solver(self, name: SolverName) -> solvers.Solver:
        if name not in self._solvers:
            iterations = self._settings.max_solver_iterations
            self._solvers[name] = solvers.build(name, self._problem, iterations)
        return self._solvers[name]


def _reporter(problem: Problem) -> BufferedFunction:
    arguments = [problem.variables, problem.parameters]
    results = [casadi.densify(quantity) for quantity in problem.reported.values()]
    return BufferedFunction(
        casadi.Function("report", arguments, results, ["x", "p"], list(problem.reported))
    )
