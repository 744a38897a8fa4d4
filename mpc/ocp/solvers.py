"""Solvers for a plan. Each is built once, and says whether a solve succeeded."""

from collections.abc import Callable
from typing import Any, Protocol

import casadi
import numpy as np

from building.casadi_thread import BufferedFunction, on_casadi_thread
from building.symbolic import Array
from mpc.ocp.builder import Nlp
from mpc.settings import SolverName

_PROXIMAL_WEIGHT = 1e-6
_SETTLED_COST = 1e-4
"""Iterations stop when one gains less than this, in kWh of electricity at the mean price."""


class Solver(Protocol):
    def solve(self, guess: Array, parameters: Array, rounds: int) -> Array | None:
        """The solution, or None. `rounds` limits how often the problem is linearised."""


@on_casadi_thread
def loads(name: SolverName) -> bool:
    """Whether CasADi can load the solver's plug-in on this computer."""
    return casadi.has_nlpsol(name) if name == "ipopt" else casadi.has_conic(name)


def build(name: SolverName, problem: Nlp, max_iterations: int) -> Solver:
    """Build a solver. Call this on the CasADi thread, where `problem` lives."""
    if name == "ipopt":
        return InteriorPoint(problem, max_iterations)
    return SequentialQp(problem, name, _QP_OPTIONS[name](max_iterations))


_QP_OPTIONS: dict[str, Callable[[int], dict[str, Any]]] = {
    "piqp": lambda iterations: {
        "max_iter": iterations,
        "eps_abs": 1e-5,
        "eps_rel": 1e-7,
        "eps_duality_gap_abs": 1e-4,
        "eps_duality_gap_rel": 1e-8,
    },
    # An active-set method takes one small iteration for each limit that it meets.
    "daqp": lambda iterations: {"iter_limit": 100 * iterations, "eps_prox": 1e-4},
}


class SequentialQp:
    """Linearise about the guess, solve a convex quadratic programme, and repeat.

    A rolling plan changes little from step to step, so one round each is nearly converged.
    """

    def __init__(self, problem: Nlp, plugin: str, options: dict[str, Any]):
        x = problem.variables
        along = casadi.jacobian(problem.damped, x)
        hessian = casadi.mtimes([along.T, casadi.diag(problem.damping), along])
        hessian = casadi.triu2symm(casadi.triu(hessian)) + _PROXIMAL_WEIGHT * casadi.SX.eye(
            x.numel()
        )
        jacobian = casadi.jacobian(problem.constraints, x)
        terms: dict[str, Any] = {
            "h": hessian,
            "g": casadi.densify(casadi.gradient(problem.cost, x)),
            "a": jacobian,
            "lba": casadi.densify(problem.floor - problem.constraints),
            "uba": casadi.densify(-problem.constraints),
            "lbx": casadi.densify(problem.lower - x),
            "ubx": casadi.densify(problem.upper - x),
        }
        self._linearise = BufferedFunction(
            lambda: casadi.Function(
                "linearise",
                [x, problem.parameters],
                list(terms.values()),
                ["x", "p"],
                list(terms),
                {"cse": True},
            )
        )
        qp = casadi.conic(
            "qp",
            plugin,
            {"h": hessian.sparsity(), "a": jacobian.sparsity()},
            {plugin: options, "error_on_fail": False},
        )
        self._qp = BufferedFunction(lambda: qp, shared=self._linearise.outputs)

    def solve(self, guess: Array, parameters: Array, rounds: int) -> Array | None:
        x = self._linearise.inputs["x"]
        x[:], self._linearise.inputs["p"][:] = guess, parameters
        for done in range(rounds):
            self._linearise()
            self._qp()
            change = self._qp.outputs["x"]
            if not self._qp.stats()["success"] or not np.isfinite(change).all():
                # Any earlier round has left a plan that keeps the limits.
                return x.copy() if done else None
            x += change
            if done and abs(self._qp.outputs["cost"][0]) < _SETTLED_COST:
                break
        return x.copy()


class InteriorPoint:
    """IPOPT on the nonlinear problem: slower, and wholly independent of the other solver."""

    def __init__(self, problem: Nlp, max_iterations: int):
        nlp = {
            "x": problem.variables,
            "p": problem.parameters,
            "f": problem.cost,
            "g": problem.constraints,
        }
        options: dict[str, Any] = {
            "print_time": False,
            "error_on_fail": False,
            "show_eval_warnings": False,
            "ipopt": {"print_level": 0, "sb": "yes", "max_iter": max_iterations, "tol": 1e-6},
        }
        bounds = [casadi.densify(problem.lower), casadi.densify(problem.upper)]
        self._bounds = BufferedFunction(
            lambda: casadi.Function("bounds", [problem.parameters], bounds, ["p"], ["lbx", "ubx"])
        )
        self._nlp = BufferedFunction(
            lambda: casadi.nlpsol("nlp", "ipopt", nlp, options),
            shared=self._bounds.inputs | self._bounds.outputs,
        )
        self._nlp.inputs["lbg"][:] = problem.floor

    def solve(self, guess: Array, parameters: Array, rounds: int) -> Array | None:
        self._nlp.inputs["x0"][:], self._nlp.inputs["p"][:] = guess, parameters
        self._bounds()
        self._nlp()
        solution = self._nlp.outputs["x"]
        return (
            solution.copy()
            if self._nlp.stats()["success"] and np.isfinite(solution).all()
            else None
        )
