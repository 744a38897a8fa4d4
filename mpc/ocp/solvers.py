"""NLP solvers: sequential quadratic programming (SQP), and IPOPT as an independent fallback."""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import Any, Protocol

import casadi
import numpy as np
from scipy.sparse import csc_matrix

from building.casadi_thread import BufferedFunction, on_casadi_thread
from building.symbolic import Array, Expr
from mpc.ocp.builder import Nlp
from mpc.ocp.screening import QuadraticProgramme, ScreeningSolver
from mpc.settings import SolverName

_PROXIMAL_WEIGHT = 1e-6
"""Added to the Hessian's diagonal, so that each quadratic programme is strictly convex."""
_COST_TOLERANCE = 1e-4
"""The SQP stops when an iteration gains less than this [kWh of electricity at the mean price]."""


class Solver(Protocol):
    """A solver for one NLP, built once and called with new parameters."""

    def solve(self, guess: Array, parameters: Array, iterations: int) -> Array | None:
        """Return the solution after at most so many linearisations, or None on failure."""


@on_casadi_thread
def is_available(name: SolverName) -> bool:
    """Return whether the solver loads on this computer."""
    if name == "piqp":
        try:
            import_module("piqp")
        except ImportError:
            return False
        return True
    return casadi.has_nlpsol(name) if name == "ipopt" else casadi.has_conic(name)


def build(name: SolverName, problem: Nlp, max_iterations: int) -> Solver:
    """Build a solver. Call this on the CasADi thread, where `problem` lives.

    `max_iterations` limits the iterations of IPOPT, or of the QP solver within one SQP iteration.
    """
    if name == "ipopt":
        return InteriorPoint(problem, max_iterations)
    return SequentialQp((_Piqp if name == "piqp" else _Daqp)(problem, max_iterations))


class _Subproblem(ABC):
    """The quadratic programme for an SQP step d, about the point x::

        minimise    dᵀ H d / 2 + gᵀ d
        subject to  constraint_lower ≤ constraints(x) + J d ≤ 0,  lower ≤ x + d ≤ upper

    `terms` maps x and the parameters p to the programme's data, as its solver takes them.
    """

    def __init__(self, problem: Nlp, terms: dict[str, Expr]):
        arguments, names = [problem.variables, problem.parameters], (["x", "p"], list(terms))
        self.terms = BufferedFunction(
            lambda: casadi.Function(
                "linearise", arguments, list(terms.values()), *names, {"cse": True}
            )
        )

    @abstractmethod
    def solve(self) -> tuple[Array, float] | None:
        """Return d and the objective for the last `terms`, or None if the solver fails."""


def _objective(problem: Nlp) -> tuple[Expr, Expr]:
    """Return the upper triangle of H, and g."""
    x = problem.variables
    directions = casadi.jacobian(problem.hessian_quantities, x)
    hessian = casadi.mtimes([directions.T, casadi.diag(problem.hessian_weights), directions])
    hessian = casadi.triu(hessian) + _PROXIMAL_WEIGHT * casadi.SX.eye(x.numel())
    return hessian, casadi.densify(casadi.gradient(problem.cost, x))


class _Piqp(_Subproblem):
    """PIQP, a sparse interior-point method, through its own package and `mpc.ocp.screening`.

    CasADi's plug-in orders and analyses the matrices anew for each solve. This does so once.
    """

    def __init__(self, problem: Nlp, max_iterations: int):
        x, (hessian, gradient) = problem.variables, _objective(problem)
        jacobian = casadi.jacobian(problem.constraints, x)
        empty = casadi.SX(jacobian.size1(), jacobian.size1())
        kkt = casadi.blockcat(casadi.triu2symm(hessian), jacobian.T, jacobian, empty)
        vectors = {"offset": casadi.vertcat(gradient, problem.constraints)}
        vectors |= {"lower": problem.lower - x, "upper": problem.upper - x}
        super().__init__(problem, {"kkt": kkt} | {n: casadi.densify(v) for n, v in vectors.items()})
        terms, pattern = self.terms.outputs, kkt.sparsity()
        matrix = csc_matrix((terms["kkt"], pattern.row(), pattern.colind()), shape=kkt.shape)
        matrix.data = terms["kkt"]  # so that it follows the function's output
        equalities = int(np.isfinite(problem.constraint_lower).sum())
        programme = QuadraticProgramme(
            matrix, terms["offset"], terms["lower"], terms["upper"], equalities
        )
        settings = {"max_iter": max_iterations, "eps_abs": 1e-5, "eps_rel": 1e-7}
        settings |= {"eps_duality_gap_abs": 1e-4, "eps_duality_gap_rel": 1e-8}
        if problem.is_degenerate:
            settings["iterative_refinement_always_enabled"] = True  # or it stalls
        else:  # the OCP is scaled well, so more passes save no iteration
            settings["preconditioner_iter"] = 2
        variables = [at.stop - at.start for at in problem.variable_slices.values()]
        inequalities = problem.inequality_counts or [jacobian.size1() - equalities]
        self._solver = ScreeningSolver(programme, variables, inequalities, settings)

    def solve(self) -> tuple[Array, float] | None:
        return self._solver.solve()


class _Daqp(_Subproblem):
    """DAQP, a dense active-set method, through CasADi."""

    def __init__(self, problem: Nlp, max_iterations: int):
        x, (hessian, gradient) = problem.variables, _objective(problem)
        jacobian = casadi.jacobian(problem.constraints, x)
        matrices: dict[str, Expr] = {"h": casadi.triu2symm(hessian), "a": jacobian}
        vectors = {"g": gradient, "lbx": problem.lower - x, "ubx": problem.upper - x}
        vectors |= {"lba": problem.constraint_lower - problem.constraints}
        vectors |= {"uba": -problem.constraints}
        super().__init__(problem, matrices | {n: casadi.densify(v) for n, v in vectors.items()})
        # It takes one small iteration for each constraint that becomes active.
        options = {"iter_limit": 100 * max_iterations, "eps_prox": 1e-4}
        patterns = {name: terms.sparsity() for name, terms in matrices.items()}
        qp = casadi.conic("qp", "daqp", patterns, {"daqp": options, "error_on_fail": False})
        self._qp = BufferedFunction(lambda: qp, shared=self.terms.outputs)

    def solve(self) -> tuple[Array, float] | None:
        self._qp()
        found = self._qp.outputs
        return (found["x"], float(found["cost"][0])) if self._qp.stats()["success"] else None


class SequentialQp:
    """SQP with full steps and the convex Hessian approximation that the components supply.

    A plan changes little from one control step to the next, so one iteration from the shifted last
    solution is nearly converged. This scheme is known as real-time iteration.
    """

    def __init__(self, subproblem: _Subproblem):
        self._subproblem = subproblem

    def solve(self, guess: Array, parameters: Array, iterations: int) -> Array | None:
        """Linearise and solve a quadratic programme, up to `iterations` times."""
        linearise = self._subproblem.terms
        x = linearise.inputs["x"]
        x[:], linearise.inputs["p"][:] = guess, parameters
        for iteration in range(iterations):
            linearise()
            if (found := self._subproblem.solve()) is None or not np.isfinite(found[0]).all():
                # The last iterate, if there is one, satisfies the linearised constraints.
                return x.copy() if iteration else None
            step, change = found
            x += step
            if iteration and abs(change) < _COST_TOLERANCE:
                break
        return x.copy()


class InteriorPoint:
    """IPOPT on the nonlinear problem: slower than the SQP, and independent of it."""

    def __init__(self, problem: Nlp, max_iterations: int):
        nlp = {"x": problem.variables, "p": problem.parameters}
        nlp |= {"f": problem.cost, "g": problem.constraints}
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
        is_solved = self._nlp.stats()["success"] and np.isfinite(solution).all()
        return solution.copy() if is_solved else None
