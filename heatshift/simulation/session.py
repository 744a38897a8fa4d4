"""Run strategies one after another on one plant."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import count

from building.unit import INTERFACES
from forecast.catalogue import make_forecaster
from heatshift.control_step import ControlStep
from heatshift.errors import HeatshiftError
from heatshift.learning.simulated import LearningStep
from heatshift.scenario.loading import load_scenario
from heatshift.simulation.baseline import tune_baseline
from heatshift.simulation.case import Case
from heatshift.simulation.closed_loop import run_closed_loop
from heatshift.simulation.findings import run_warnings, sizing_warnings
from heatshift.simulation.results import Run
from heatshift.simulation.score import score
from heatshift.simulation.strategies import make_controller
from heatshift.simulation.threads import single_threaded_blas
from mpc.economic import EconomicController
from mpc.planner import NoSolverError, usable_solvers
from mpc.tuning import MAX_TRIALS, TRIALS_PER_KNOB, Tuning, knobs
from plant_link import LinkError, Plant, PlantClient
from plant_sim.plant import SimulatedPlant
from plant_sim.process import plant_process

Progress = Callable[[str, float], None]
"""Called with a task's name and the share of it that is done."""


@dataclass
class Session:
    case: Case
    progress: Progress
    runs: dict[str, Run] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    accepts: Sequence[str] = INTERFACES
    """What the plant has said that it takes."""

    def run(
        self, strategies: Sequence[str], on: Plant | str | None, baseline: bool = False
    ) -> None:
        """Run on a plant, on the one at an address, or on a new process.

        `baseline` adds the curve if the plant allows.
        """
        try:
            with single_threaded_blas(), ExitStack() as stack:
                self._check_solvers(strategies)
                child = stack.enter_context(ExitStack())
                if is_ours := on is None:
                    on = child.enter_context(plant_process(self.case.plant_spec))
                assert on is not None
                plant = stack.enter_context(PlantClient(on)) if isinstance(on, str) else on
                names = self._possible(plant, strategies, baseline)
                tuning = stack.enter_context(self._tuning()) if "curve" in names else Future()
                # The curve comes last, because it is being tuned while the others run.
                for name in sorted(names, key=lambda name: name == "curve"):
                    if is_ours and name == "curve" and self.runs:
                        child.close()
                        plant = SimulatedPlant(self.case.plant_spec)  # the same, and sooner
                    self.runs[name] = self._run(plant, name, tuning)
        except (LinkError, NoSolverError) as error:
            raise HeatshiftError(str(error)) from None
        self.warnings += [w for w in sizing_warnings(self.case) if w not in self.warnings]

    def _check_solvers(self, strategies: Sequence[str]) -> None:
        settings = self.case.scenario.control
        used = settings.solvers[0] if set(strategies) == {"curve"} else usable_solvers(settings)[0]
        if used != settings.solvers[0]:
            self.notices.append(
                f"The solver {settings.solvers[0]} does not load here, so {used} is used."
            )

    def _possible(self, plant: Plant, strategies: Sequence[str], baseline: bool) -> list[str]:
        """The strategies to run, once the plant has said what it is."""
        described, model = plant.describe(), self.case.scenario.plant.model
        if described.get("clock") != "simulated":
            raise HeatshiftError(
                "that plant runs on the wall clock, and a simulation must set the pace; "
                "start it with --clock simulated"
            )
        if described.get("model", model) != model:
            raise HeatshiftError(
                f"that plant is the {described['model']} model and this run needs the {model} one; "
                "give both the same --plant-model"
            )
        self._agree_on_interface(described.get("accepts"), strategies)
        names = list(dict.fromkeys([*strategies, "curve"] if baseline else strategies))
        if not described.get("resets"):
            if len(strategies) > 1:
                raise HeatshiftError(
                    "that plant cannot go back to its start, so it can run only one strategy; "
                    "leave out --plant, or use `heatshift simulate`"
                )
            if len(names) > 1:
                self.notices.append("There is no baseline: the plant cannot go back to its start.")
            names = list(strategies)
        elif plant.measure().measurement.time.timestamp() != self.case.span.start_s:
            plant.reset()
        if plant.measure().truth is None:
            self.notices.append(
                "The plant does not tell its true state, so scores come from its sensors and "
                "stored heat is not priced in."
            )
        return names

    def _agree_on_interface(self, said: object, strategies: Sequence[str]) -> None:
        unit = self.case.scenario.unit
        self.accepts = [name for name in INTERFACES if not isinstance(said, list) or name in said]
        if not self.accepts or ("bound" in strategies and "power" not in self.accepts):
            raise HeatshiftError(
                f"that plant accepts {str(said)[:100]}, and this run needs "
                f"{'power' if self.accepts else 'one of ' + ', '.join(INTERFACES)}; "
                "check unit.accepts in the plant's scenario"
            )
        if unit.interface not in self.accepts:
            self.notices.append(f"The plant accepts only {' and '.join(self.accepts)}.")

    @contextmanager
    def _tuning(self) -> Iterator["Future[Tuning]"]:
        """Tune on a second thread: CasADi, which does the work, releases the interpreter."""
        abandoned, trials = threading.Event(), count(1)
        expected = MAX_TRIALS + 5 + TRIALS_PER_KNOB * len(knobs(self.case.installation))

        def after_trial() -> None:
            if abandoned.is_set():
                raise CancelledError
            self.progress("Tuning the heating curve", min(next(trials) / expected, 0.99))

        with ThreadPoolExecutor(1) as pool:
            try:
                yield pool.submit(tune_baseline, self.case, after_trial)
            finally:
                abandoned.set()

    def _run(self, plant: Plant, name: str, tuning: "Future[Tuning]") -> Run:
        case = self.case
        accepts = [a for a in case.scenario.unit.accepts if a in self.accepts] or self.accepts
        scenario = load_scenario(case.scenario, {"control.strategy": name, "unit.accepts": accepts})
        controller = make_controller(case, scenario, tuning.result)
        if name == "curve":
            self.progress("Tuning the heating curve", 1.0)
        if name == "curve" and not self._takes_the_curve(tuning.result()):
            # An installer sets the curve at the unit's panel, which no message reaches.
            at_the_panel = load_scenario(case.scenario, {"unit.accepts": INTERFACES})
            plant = SimulatedPlant(Case(at_the_panel, case.inputs).plant_spec)
        elif self.runs:
            plant.reset()
        forecaster = make_forecaster(
            scenario.forecast,
            scenario.forecast_error,
            case.inputs.record,
            scenario.control.horizon_h,
            case.inputs.meters.guesses,
        )
        learns = scenario.learning.refit_days and isinstance(controller, EconomicController)
        learner = LearningStep(scenario, forecaster) if learns else None
        step = learner or ControlStep(scenario, controller, forecaster)
        trace = run_closed_loop(
            case, step, plant, lambda done: self.progress(f"Running {name}", done / case.span.steps)
        )
        run = Run(
            scenario=scenario,
            score=score(
                trace,
                scenario.step_h,
                scenario.tariff.currency,
                case.stored_heat_per_kwh,
                case.bill.cost_without_heating(),
            ),
            trace=trace,
            refits=tuple(learner.refits) if learner else (),
            curve=tuning.result().curve if name == "curve" else None,
            programme=tuning.result().programme if name == "curve" else None,
        )
        self.notices += [learner.notice()] if learner else []
        self.warnings += run_warnings(case, run)
        if name == "curve":
            self._check_tuning(run, tuning.result())
        return run

    def _takes_the_curve(self, tuning: Tuning) -> bool:
        stores = tuning.programme.cheap_lift_k or tuning.programme.solar_lift_k
        return "temperature" in self.accepts and ("power" in self.accepts or not stores)

    def _check_tuning(self, run: Run, tuning: Tuning) -> None:
        if tuning.limit_kh > self.case.limit_kh:
            self.warnings.append(
                "No heating curve keeps the comfort limit here. The baseline is the cheapest one "
                f"within {tuning.limit_kh:,.1f} K·h: the limit, plus the cold that even the "
                "hottest setting leaves. It may be set high, which flatters any saving."
            )
        if abs(run.score.net_cost - tuning.net_cost) > 0.005 * abs(run.score.heating_cost) + 1e-5:
            self.warnings.append(
                "The plant is not the one that this scenario describes, so the heating curve was "
                "tuned for another and savings against it mean little. "
                "Start the plant with the same scenario."
            )
