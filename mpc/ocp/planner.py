"""Solve the OCP at each control step, warm-started from the last solution.

`mpc.strategies.receding_horizon` calls `Planner.solve` with the state from `mpc.estimator` and the
forecasts from `mpc.ocp.parameters`. The problem is stated in `mpc.ocp.components`, and solved by
the SQP of `mpc.ocp.solvers`. The resulting `Plan` goes on to `mpc.tracking`.
"""

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from building import Home
from building.casadi_thread import BufferedFunction, Confined, on_casadi_thread
from building.symbolic import Array
from mpc.interface import Fallback
from mpc.ocp import solvers
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.components import ECONOMIC, GRID_COMPONENTS, INPUT_COMPONENTS, Component
from mpc.ocp.device_control import control_kinds
from mpc.ocp.horizon import Horizon
from mpc.ocp.plan import Plan
from mpc.settings import ControlSettings, SolverName

COLD_START_ITERATIONS = 40
"""The limit on SQP iterations when there is no earlier solution to start from."""


class NoSolverError(Exception):
    """None of the configured solvers loads."""


def usable_solvers(settings: ControlSettings) -> list[SolverName]:
    """Return the first two of the preferred solvers that load on this computer."""
    names = [name for name in dict.fromkeys(settings.solvers) if solvers.is_available(name)]
    if not names:
        raise NoSolverError(
            f"none of the solvers {', '.join(settings.solvers)} loads on this computer; "
            "name others in control.solvers, or reinstall piqp and casadi"
        )
    return names[:2]


class Planner:
    """Builds the OCP once for each shape of the horizon, and solves it for new parameters.

    It may be used from any thread: all that touches CasADi runs on the CasADi thread. After
    `components` come those of the unit's input, the devices and the grid, where their parameters
    are given.
    """

    def __init__(
        self, home: Home, settings: ControlSettings, components: Sequence[Component] = ECONOMIC
    ):
        self._home, self._settings, self._components = home, settings, components
        kinds = (kind for section, kind in control_kinds().items() if section in home.devices)
        devices = {kind.key_parameter: kind.component for kind in kinds}
        self._optional = INPUT_COMPONENTS | devices | GRID_COMPONENTS
        self._solver_names = usable_solvers(settings)
        self._compiled: dict[tuple[Horizon, tuple[str, ...]], _CompiledOcp] = {}
        self._last: tuple[Horizon, Array] | None = None

    def reset(self) -> None:
        """Discard the warm start."""
        self._last = None

    @on_casadi_thread
    def solve(
        self, horizon: Horizon, parameters: Mapping[str, Array], steps_elapsed: int, iterations: int
    ) -> Plan | None:
        """Solve the OCP with the preferred solver, or with the second if that fails.

        The warm start is shifted by `steps_elapsed` control steps. `iterations` is 1 for a real-
        time iteration, and a cold start takes more in any case. It returns None if a parameter is
        not finite or both solvers fail, and raises a ValueError if one is missing or misshapen.
        """
        optional = tuple(name for name in self._optional if name in parameters)
        if (key := (horizon, optional)) not in self._compiled:
            components = [*self._components, *(self._optional[name] for name in optional)]
            self._compiled[key] = _CompiledOcp(self._home, horizon, components)
        compiled, last, self._last = self._compiled[key], self._last, None
        vector = compiled.pack(parameters)
        if not np.isfinite(vector).all():
            return None
        if last is not None and len(last[1]) * len(horizon) == compiled.variable_count:
            guess = last[1][:, horizon.warm_start_indices(last[0], steps_elapsed)].ravel()
        else:
            guess = compiled.cold_start_guess(parameters["start_c"])
            iterations = max(iterations, COLD_START_ITERATIONS)
        fallbacks: tuple[Fallback | None, ...] = None, "second_solver"
        for name, fallback in zip(self._solver_names, fallbacks, strict=False):
            try:
                solver = compiled.solver(name, self._settings.max_solver_iterations)
                solution = solver.solve(guess, vector, iterations)
            except RuntimeError:  # how CasADi passes on whatever a solver throws
                continue
            if solution is not None:
                self._last = horizon, solution.reshape(-1, len(horizon))
                return Plan(horizon, compiled.series(solution), fallback)
        return None


class _CompiledOcp:
    """One NLP, and the solvers that have been built for it so far."""

    def __init__(self, home: Home, horizon: Horizon, components: Sequence[Component]):
        ocp = OcpBuilder(home, horizon)
        for component in components:
            component(ocp)
        problem = ocp.build()
        self._problem = Confined(lambda: problem)
        arguments = [problem.variables, problem.parameters]
        outputs = problem.outputs | {"objective": problem.cost}
        results = [casadi.densify(quantity) for quantity in outputs.values()]
        self._outputs = BufferedFunction(
            lambda: casadi.Function("outputs", arguments, results, ["x", "p"], list(outputs))
        )
        self._nodes, self.variable_count = ocp.network.nodes, problem.variables.numel()
        self._solvers: dict[SolverName, solvers.Solver] = {}

    def pack(self, parameters: Mapping[str, Array]) -> Array:
        vector, slices = self._outputs.inputs["p"], self._problem.get().parameter_slices
        for name, where in slices.items():
            if name not in parameters:
                raise ValueError(
                    f"a component uses the parameter {name!r}, which has no values; pass them to "
                    "Planner.solve, or for the closed loop add them in ocp_parameters"
                )
            try:
                vector[where] = parameters[name]
            except ValueError:
                each = "node" if name == "start_c" else "OCP step"
                raise ValueError(
                    f"the parameter {name!r} has the shape {np.shape(parameters[name])}; "
                    f"give {where.stop - where.start} values, one for each {each}"
                ) from None
        return vector

    def series(self, solution: Array) -> dict[str, Array]:
        self._outputs.inputs["x"][:] = solution
        self._outputs()
        series = {name: solution[at] for name, at in self._problem.get().variable_slices.items()}
        return series | {name: values.copy() for name, values in self._outputs.outputs.items()}

    def cold_start_guess(self, start_c: Array) -> Array:
        guess = np.zeros_like(self._outputs.inputs["x"])
        for node, temp_c in zip(self._nodes, start_c, strict=True):
            guess[self._problem.get().variable_slices[f"{node}_temp_c"]] = temp_c
        return guess

    def solver(self, name: SolverName, max_iterations: int) -> solvers.Solver:
        if name not in self._solvers:
            self._solvers[name] = solvers.build(name, self._problem.get(), max_iterations)
        return self._solvers[name]
