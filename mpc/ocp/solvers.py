"""NLP solvers: sequential quadratic programming (SQP), and IPOPT as an independent fallback."""

from collections.abc import Callable
from typing import Any, Protocol

import casadi
import numpy as np

from building.casadi_thread import BufferedFunction, on_casadi_thread
from building.symbolic import Array
from mpc.ocp.builder import Nlp
from mpc.settings import SolverName

_PROXIMAL_WEIGHT = 1e-6
"""Added to the Hessian's diagonal, so that each quadratic programme is strictly convex."""
_COST_TOLERANCE = 1e-4
"""The SQP stops when an iteration gains less than this [kWh of electricity at the mean price]."""
_QP_OPTIONS: dict[str, Callable[[int], dict[str, Any]]] = {
    "piqp": lambda limit: {
        "max_iter": limit,
        "eps_abs": 1e-5,
        "eps_rel": 1e-7,
        "eps_duality_gap_abs": 1e-4,
        "eps_duality_gap_rel": 1e-8,
    },
    # An active-set method takes one small iteration for each constraint that becomes active.
    "daqp": lambda limit: {"iter_limit": 100 * limit, "eps_prox": 1e-4},
}


class Solver(Protocol):
    """A solver for one NLP, built once and called with new parameters."""

    def solve(self, guess: Array, parameters: Array, iterations: int) -> Array | None:
        """Return the solution, or None if the solver fails.

        Parameters
        ----------
        guess
            Initial values of the NLP's variables.
        parameters
            Values of its parameters.
        iterations
            The most SQP iterations, that is linearisations.
        """


@on_casadi_thread
def is_available(name: SolverName) -> bool:
    """Return whether CasADi can load the solver's plug-in on this computer."""
    return casadi.has_nlpsol(name) if name == "ipopt" else casadi.has_conic(name)


def build(name: SolverName, problem: Nlp, max_iterations: int) -> Solver:
    """Build a solver. Call this on the CasADi thread, where `problem` lives.

    `max_iterations` limits the iterations of IPOPT, or of the QP solver within one SQP iteration.
    """
    if name == "ipopt":
        return InteriorPoint(problem, max_iterations)
    options = _QP_OPTIONS[name](max_iterations)
    if name == "piqp" and problem.is_degenerate:  # or its last iterations stall
        options["iterative_refinement_always_enabled"] = True
    return SequentialQp(problem, name, options)


class SequentialQp:
    """SQP with full steps and the convex Hessian approximation that the components supply.

    A plan changes little from one control step to the next, so one iteration from the shifted last
    solution is nearly converged. This scheme is known as real-time iteration.

    Parameters
    ----------
    problem
        The NLP.
    plugin, options
        CasADi's name of the QP solver, and that solver's options.
    """

    def __init__(self, problem: Nlp, plugin: str, options: dict[str, Any]):
        x = problem.variables
        directions = casadi.jacobian(problem.hessian_quantities, x)
        hessian = casadi.mtimes([directions.T, casadi.diag(problem.hessian_weights), directions])
        hessian = casadi.triu2symm(casadi.triu(hessian)) + _PROXIMAL_WEIGHT * casadi.SX.eye(
            x.numel()
        )
        jacobian = casadi.jacobian(problem.constraints, x)
        terms: dict[str, Any] = {
            "h": hessian,
            "g": casadi.densify(casadi.gradient(problem.cost, x)),
            "a": jacobian,
            "lba": casadi.densify(problem.constraint_lower - problem.constraints),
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

    def solve(self, guess: Array, parameters: Array, iterations: int) -> Array | None:
        """Linearise and solve a quadratic programme, up to `iterations` times."""
        x = self._linearise.inputs["x"]
        x[:], self._linearise.inputs["p"][:] = guess, parameters
        for iteration in range(iterations):
            self._linearise()
            self._qp()
            step = self._qp.outputs["x"]
            if not self._qp.stats()["success"] or not np.isfinite(step).all():
                # The last iterate, if there is one, satisfies the linearised constraints.
                return x.copy() if iteration else None
            x += step
            if iteration and abs(self._qp.outputs["cost"][0]) < _COST_TOLERANCE:
                break
        return x.copy()


class InteriorPoint:
    """IPOPT on the nonlinear problem: slower than the SQP, and independent of it."""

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
        self._nlp.inputs["lbg"][:] = problem.constraint_lower

    def solve(self, guess: Array, parameters: Array, iterations: int) -> Array | None:
        """Solve to convergence. `iterations` has no effect."""
        self._nlp.inputs["x0"][:], self._nlp.inputs["p"][:] = guess, parameters
        self._bounds()
        self._nlp()
        solution = self._nlp.outputs["x"]
        return (
            solution.copy()
            if self._nlp.stats()["success"] and np.isfinite(solution).all()
            else None
        )
