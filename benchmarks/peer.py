"""The planning step beside do-mpc's: the same house, horizon, objective and real inputs.

do-mpc takes the planner's place inside the controller, so estimator, forecasts and inner loop are
the same too. In its closed loop both solve every step's problem, one after the other. The sum
of do-mpc's times is then set against the whole command, with start-up, forecasts and the link.
"""

import sys
import time
import warnings
from unittest.mock import patch

import casadi
import numpy as np
from common import files, header, measure, row

from building.hydraulics import EmitterLoop
from heatshift import load_scenario
from heatshift.studies.jobs import JobMaker, score_of
from mpc import constants
from mpc.ocp import components
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.plan import Plan
from mpc.ocp.planner import Planner

with warnings.catch_warnings(action="ignore"):  # of its optional parts
    import do_mpc

RUNS = {
    24: {},
    96: {
        "run.step_minutes": 15,
        "control.fine_horizon_h": 24,
        "run.start": "2023-02-01",
        "run.days": 10,
    },
}
CONTROLS = (
    "emitter_kw",
    "hp_heat_kw",
    "heater_kw",
    "in_backoff_k",
    "in_reserve_k",
    "too_cold_k",
    "too_warm_k",
)
LIMITS = ("min_emitter_kw", "hottest_c", "warmest_c")
IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-4,
    "mu_init": 1e-3,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
}
"""The quickest of the settings that were tried."""


def limits_function(home, horizon):
    """Return the three limits that depend on parameters alone, and the parameters' names.

    They are evaluated outside do-mpc's timed step.
    """
    ocp = OcpBuilder(home, horizon)
    for component in components.ECONOMIC:
        component(ocp)
    problem = ocp.build()
    rows = casadi.reshape(problem.constraints[-5 * len(horizon) :], -1, 5)
    limits = casadi.horzcat(problem.lower[problem.variable_slices["emitter_kw"]], -rows[:, [1, 3]])
    at_zero = casadi.substitute(limits, problem.variables, 0 * problem.variables)
    return casadi.Function("limits", [problem.parameters], [at_zero]), list(
        problem.parameter_slices
    )


def controller_of(home, horizon, names):
    """Return do-mpc's controller for the same OCP, its parameter template and output names."""
    model, network, pump = do_mpc.model.Model("discrete", "SX"), home.network(), home.heat_pump
    hours, node = horizon.step_h, network.index
    temps_c = model.set_variable("_x", "temps_c", (len(network.nodes), 1))
    u = {name: model.set_variable("_u", name) for name in CONTROLS}
    p = {name: model.set_variable("_tvp", name) for name in (*names, *LIMITS)}
    loop = EmitterLoop(home, network.discretise(hours))
    inputs = network.inputs(
        tank=u["hp_heat_kw"] + home.heater.efficiency * u["heater_kw"] - u["emitter_kw"],
        water=u["emitter_kw"],
        zone=p["gains_kw"],
        outdoor=p["outdoor_temp_c"],
        surroundings=home.tank.surroundings_temp_c,
    )
    end_c, typical_c = loop.step.end(temps_c, inputs), loop.collocation(temps_c, inputs)
    spread_k, zone_c = typical_c[node("tank")] - typical_c[node("water")], end_c[node("zone")]
    tank_c = loop.step.mean(temps_c, inputs)[node("water")] + spread_k
    sink_c = components.sink_temp_c(
        home, p["source_temp_c"], tank_c, u["hp_heat_kw"], u["emitter_kw"]
    )
    outputs = {
        "full_flow_kw": home.emitter.max_flow_kw_k * spread_k,
        "flow_temp_c": tank_c,
        "capacity_kw": pump.capacity_kw(p["source_temp_c"], tank_c),
        "electricity_per_heat": pump.electricity_per_heat(p["source_temp_c"], sink_c),
        "zone_temp_c": zone_c,
        "tank_temp_c": end_c[node("tank")],
    }
    weight = components.backoff_weight(home, p["cold_penalty"], p["backoff_k"])
    cost = hours * (
        p["price"] * u["hp_heat_kw"] * outputs["electricity_per_heat"]
        + p["heater_price"] * u["heater_kw"]
        + p["reserve_weight"] * u["in_reserve_k"] ** 2 / 2
        + weight * u["in_backoff_k"] ** 2 / 2
        + p["cold_penalty"] * u["too_cold_k"]
        + p["warm_penalty"] * u["too_warm_k"]
    ) - p["stored_heat_value"] * network.stored_kwh(end_c)
    short_k = u["in_reserve_k"] + u["in_backoff_k"] + u["too_cold_k"]
    limits = casadi.vertcat(
        u["emitter_kw"] - outputs["full_flow_kw"],
        p["min_emitter_kw"] - u["emitter_kw"],
        u["hp_heat_kw"] - outputs["capacity_kw"],
        outputs["tank_temp_c"] - p["hottest_c"],
        u["in_backoff_k"] - p["backoff_k"] - constants.DIP_K,
        u["in_reserve_k"] - p["reserve_k"] - 1e-6,
        p["zone_min_c"] + p["backoff_k"] + p["reserve_k"] - zone_c - short_k,
        zone_c - u["too_warm_k"] - p["warmest_c"],
    )
    for name, expression in (outputs | {"cost": cost, "limits": limits}).items():
        model.set_expression(name, expression)
    model.set_rhs("temps_c", end_c)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(
        n_horizon=len(horizon),
        t_step=hours,
        store_full_solution=False,
        store_lagr_multiplier=False,
        nlpsol_opts={"ipopt": IPOPT, "print_time": False},
    )
    mpc.set_objective(mterm=casadi.DM(0), lterm=model.aux["cost"])
    mpc.set_rterm(**dict.fromkeys(CONTROLS, 0.0))
    mpc.set_nl_cons("limits", model.aux["limits"], ub=0)
    for name in CONTROLS[1:]:
        mpc.bounds["lower", "_u", name] = 0
    mpc.bounds["upper", "_u", "heater_kw"] = home.heater.power_kw
    template = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda now: template)
    mpc.setup()
    return mpc, template, list(outputs)


class DoMpcPlanner:
    """A planner that returns do-mpc's solution, and times both solvers on each problem."""

    def __init__(self, home, settings, times_s):
        self._home, self._ours, self._times_s = home, Planner(home, settings), times_s
        self._mpc = None

    def reset(self):
        self._ours.reset()

    def solve(self, horizon, parameters, steps_elapsed, iterations):
        if self._mpc is None:
            self._limits, self._names = limits_function(self._home, horizon)
            self._mpc, self._template, self._output_names = controller_of(
                self._home, horizon, self._names[1:]
            )
            self._mpc.x0 = parameters["start_c"]
            self._mpc.set_initial_guess()
        mpc, series = self._mpc, [parameters[name] for name in self._names]
        table = np.column_stack([*series[1:], self._limits(np.concatenate(series)).full()])
        self._template.master = casadi.DM(np.append(table, table[-1]))
        mpc.reset_history()  # which would grow, and slow it down
        started = time.perf_counter()
        mpc.make_step(parameters["start_c"])
        between = time.perf_counter()
        self._ours.solve(horizon, parameters, steps_elapsed, iterations)
        self._times_s.append((between - started, time.perf_counter() - between))
        if not mpc.solver_stats["success"]:
            return None
        controls = casadi.hcat([step[0] for step in mpc.opt_x_num["_u"]]).full()
        outputs = casadi.hcat([step[0] for step in mpc.opt_aux_num["_aux"]]).full()[1:]
        found = [
            *zip(CONTROLS, controls, strict=True),
            *zip(self._output_names, outputs, strict=False),
        ]
        return Plan(horizon, dict(found), None)


def main() -> None:
    warnings.simplefilter("ignore", FutureWarning)  # CasADi's, about how do-mpc uses NumPy
    days = {"run.days": int(sys.argv[1])} if sys.argv[1:] else {}
    header(
        "Steps", "Planner", "Median", "99th percentile", "Closed-loop cost", "Too cold", "Fallbacks"
    )
    planning_s = {steps: compare(steps, settings | days) for steps, settings in RUNS.items()}
    options = [f"--{kind}={path}" for kind, paths in files(2023).items() for path in paths]
    options += [f"--days={count}" for count in days.values()]
    command_s = np.median([measure(["simulate", *options, "--no-baseline"])[0] for _ in range(3)])
    header("do-mpc's planning alone", "`heatshift simulate`", "Ratio")
    row(f"{planning_s[24]:.0f} s", f"{command_s:.1f} s", f"{planning_s[24] / command_s:.1f}")


def compare(steps: int, settings: dict) -> float:
    """Print both planners' rows, and return the sum of do-mpc's times [s]."""
    one_cop = {"data": files(2023), "heat_pump.part_load": "none"}  # as do-mpc's problem has it
    job, times_s = JobMaker(load_scenario(None, one_cop))(settings), []
    with patch("mpc.strategies.cascade.formulation", lambda *given: DoMpcPlanner(*given, times_s)):
        theirs = score_of(job())
    times_ms = 1000 * np.percentile(times_s[1:], [50, 99], axis=0).T
    scores = theirs, score_of(job())
    for name, ms, score in zip(("do-mpc", "heatshift"), times_ms, scores, strict=True):
        outcome = f"{score.net_cost:.2f} €", f"{score.too_cold_kh:.1f} K·h", score.fallback_steps
        row(steps, name, *(f"{value:.2f} ms" for value in ms), *outcome)
    row(steps, "Ratio", *(f"{ratio:.1f}" for ratio in times_ms[0] / times_ms[1]), "", "", "")
    return sum(theirs_s for theirs_s, _ in times_s)


if __name__ == "__main__":
    main()
