"""Run controllers one after another on one plant, and score each."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

from building.onboard_control import INTERFACES
from forecast.registry import make_forecaster
from heatshift.blas import single_threaded_blas
from heatshift.control.custom import CustomForecasts, ForecasterAdapter
from heatshift.control.step import ControlStep
from heatshift.errors import HeatshiftError
from heatshift.identification.refits import AdaptiveControlStep
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario
from heatshift.simulation.baseline import baseline_tuning
from heatshift.simulation.closed_loop import run_closed_loop
from heatshift.simulation.experiment import Experiment
from heatshift.simulation.metrics import score
from heatshift.simulation.run import Run
from heatshift.simulation.warnings import run_warnings, sizing_warnings
from mpc.baseline.controller import CurveController
from mpc.baseline.tuning import Tuning
from mpc.interface import Controller
from mpc.ocp.planner import NoSolverError, usable_solvers
from mpc.strategies.perfect_foresight import PerfectForesightController
from mpc.strategies.receding_horizon import RecedingHorizonController
from plant_link import LinkError, Plant, PlantClient
from plant_sim.plant import SimulatedPlant
from plant_sim.process import plant_process

Progress = Callable[[str, float], None]
"""Called with a task's name and the share of it that is done."""

_TUNING = "Tuning the heating curve"


@dataclass(frozen=True, eq=False)
class RunSpec:
    """One run to be made.

    Attributes
    ----------
    name
        What the run is called.
    strategy
        The name of one of heatshift's strategies, or the user's own controller.
    forecasts
        The user's own forecasts, if any.
    """

    name: str
    strategy: str | Controller
    forecasts: CustomForecasts | None = None


BASELINE = RunSpec("curve", "curve")


@dataclass
class Session:
    """Runs that share an experiment, and what the user should be told of them.

    Attributes
    ----------
    runs
        The finished runs, by name.
    accepts
        The interfaces that the plant has said it takes.
    """

    experiment: Experiment
    progress: Progress | None = None
    runs: dict[str, Run] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    accepts: Sequence[str] = INTERFACES

    def run(self, specs: Sequence[RunSpec], on: Plant | str | None, baseline: bool = False) -> None:
        """Make the runs, and add them to `runs`.

        Parameters
        ----------
        specs
            The runs to make.
        on
            A plant, or its address. With None, a plant process is started and ended.
        baseline
            Whether to add the tuned heating curve, if the plant can go back to its start.
        """
        experiment = self.experiment
        try:
            with single_threaded_blas(), ExitStack() as stack:
                self._check_solvers(specs)
                is_remote = isinstance(on, str)
                child = stack.enter_context(ExitStack())
                if is_ours := on is None:
                    on = child.enter_context(plant_process(experiment.plant_spec))
                assert on is not None
                plant = stack.enter_context(PlantClient(on)) if isinstance(on, str) else on
                specs = self._possible(plant, specs, baseline)
                curves = [spec for spec in specs if spec.strategy == "curve"]
                others = [spec for spec in specs if spec not in curves]
                tuning = stack.enter_context(
                    baseline_tuning(
                        experiment, partial(self._report, _TUNING), bool(curves and others)
                    )
                )
                # The curve comes last, because it may be tuned while the others run.
                for spec in (*others, *curves):
                    if is_ours and spec in curves and self.runs:
                        child.close()
                        plant = SimulatedPlant(experiment.plant_spec)  # the same, and sooner
                    self.runs[spec.name] = self._run(plant, spec, tuning, is_remote)
        except (LinkError, NoSolverError) as error:
            raise HeatshiftError(str(error)) from None
        of_forecasts = [w for spec in specs if spec.forecasts for w in spec.forecasts.warnings]
        for warning in (*of_forecasts, *sizing_warnings(experiment)):
            self.warnings += [warning] * (warning not in self.warnings)

    def _report(self, task: str, share: float) -> None:
        if self.progress:
            self.progress(task, share)

    def _check_solvers(self, specs: Sequence[RunSpec]) -> None:
        settings = self.experiment.scenario.control
        plans = any(isinstance(s.strategy, str) and s.strategy != "curve" for s in specs)
        if plans and (used := usable_solvers(settings)[0]) != settings.solvers[0]:
            self.notices.append(
                f"The solver {settings.solvers[0]} does not load here, so {used} is used."
            )

    def _possible(
        self, plant: Plant, specs: Sequence[RunSpec], baseline: bool
    ) -> Sequence[RunSpec]:
        """The runs to make, once the plant has said what it is."""
        description, model = plant.describe(), self.experiment.scenario.plant.model
        if description.get("clock") != "simulated":
            raise HeatshiftError(
                "that plant runs on the wall clock, and a simulation must set the pace; "
                "start it with --clock simulated"
            )
        if description.get("model", model) != model:
            raise HeatshiftError(
                f"that plant is the {description['model']} model and this run needs the {model} "
                "one; give both the same --plant-model"
            )
        self._agree_on_interface(description.get("accepts"), specs)
        adds_baseline = baseline and all(spec.strategy != "curve" for spec in specs)
        if not description.get("resets"):
            if len(specs) > 1:
                raise HeatshiftError(
                    "that plant cannot go back to its start, so it can run only one strategy; "
                    "leave out --plant, or use `heatshift simulate`"
                )
            if adds_baseline:
                self.notices.append("There is no baseline: the plant cannot go back to its start.")
            adds_baseline = False
        elif plant.measure().measurement.time.timestamp() != self.experiment.span.start_s:
            plant.reset()
        if plant.measure().truth is None:
            self.notices.append(
                "The plant does not tell its true state, so scores come from its sensors and "
                "stored heat is not priced in."
            )
        return [*specs, BASELINE] if adds_baseline else specs

    def _agree_on_interface(self, offered: object, specs: Sequence[RunSpec]) -> None:
        unit = self.experiment.scenario.unit
        self.accepts = [
            name for name in INTERFACES if not isinstance(offered, list) or name in offered
        ]
        has_bound = any(spec.strategy == "bound" for spec in specs)
        if not self.accepts or (has_bound and "power" not in self.accepts):
            raise HeatshiftError(
                f"that plant accepts {str(offered)[:100]}, and this run needs "
                f"{'power' if self.accepts else 'one of ' + ', '.join(INTERFACES)}; "
                "check unit.accepts in the plant's scenario"
            )
        if unit.interface not in self.accepts:
            self.notices.append(f"The plant accepts only {' and '.join(self.accepts)}.")

    def _run(
        self, plant: Plant, spec: RunSpec, tuning: Callable[[], Tuning], is_remote: bool
    ) -> Run:
        experiment, strategy = self.experiment, spec.strategy
        wanted = experiment.scenario.unit.accepts
        settings = {
            "control.strategy": strategy if isinstance(strategy, str) else "economic",
            "unit.accepts": [name for name in wanted if name in self.accepts] or self.accepts,
        }
        scenario = load_scenario(experiment.scenario, settings)
        tuned = tuning() if strategy == "curve" else None
        controller = self._controller(scenario, tuned) if isinstance(strategy, str) else strategy
        if tuned and not self._takes_the_curve(tuned):
            # An installer sets the curve at the unit's panel, which no message reaches.
            at_the_panel = load_scenario(experiment.scenario, {"unit.accepts": INTERFACES})
            plant = SimulatedPlant(Experiment(at_the_panel, experiment.inputs).plant_spec)
        elif self.runs:
            plant.reset()
        custom = spec.forecasts if controller.horizon_steps else None
        forecaster = make_forecaster(
            scenario.forecast,
            scenario.forecast_error,
            experiment.inputs.truth,
            scenario.control.horizon_h,
            experiment.inputs.meters.priors,
            lambda own: ForecasterAdapter(own, custom) if custom else own,
        )
        adapts = scenario.learning.refit_days and isinstance(controller, RecedingHorizonController)
        adaptive = AdaptiveControlStep(scenario, forecaster) if adapts else None
        trace = run_closed_loop(
            experiment,
            adaptive or ControlStep(scenario, controller, forecaster),
            plant,
            lambda done: self._report(f"Running {spec.name}", done / experiment.span.steps),
            is_self_contained=isinstance(strategy, str) and not (custom or is_remote),
        )
        run = Run(
            name=spec.name,
            scenario=scenario,
            score=score(
                trace,
                scenario.step_h,
                scenario.tariff.currency,
                experiment.stored_heat_per_kwh,
                experiment.bill.cost_without_heating(),
            ),
            trace=trace,
            refits=tuple(adaptive.refits) if adaptive else (),
            curve=tuned.curve if tuned else None,
            programme=tuned.rules if tuned else None,
            is_custom=not isinstance(strategy, str),
            forecaster=custom.name if custom else None,
        )
        self.notices += [adaptive.notice()] if adaptive else []
        self.warnings += run_warnings(experiment, run)
        if tuned:
            self._check_tuning(run, tuned)
        return run

    def _controller(self, scenario: Scenario, tuned: Tuning | None) -> Controller:
        experiment, home, settings = self.experiment, scenario.home, scenario.control
        if tuned:
            return CurveController(tuned.curve, experiment.rule_inputs.rule_schedule(tuned.rules))
        if settings.strategy == "bound":
            return PerfectForesightController(
                home, settings, scenario.step_h, experiment.truth, experiment.stored_heat_per_kwh
            )
        return RecedingHorizonController(home, scenario.comfort, settings, scenario.step_h)

    def _takes_the_curve(self, tuning: Tuning) -> bool:
        stores = tuning.rules.cheap_lift_k or tuning.rules.solar_lift_k
        return "temperature" in self.accepts and ("power" in self.accepts or not stores)

    def _check_tuning(self, run: Run, tuning: Tuning) -> None:
        if tuning.limit_kh > self.experiment.limit_kh:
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
