"""Run controllers one after another on one plant, and score each."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial

from building.onboard_control import INTERFACES
from forecast.forecaster import Forecaster, HourlyForecast
from forecast.registry import make_forecaster
from forecast.sequence import ForecastSequence, SequenceForecaster
from heatshift.blas import single_threaded_blas
from heatshift.control.custom import CustomForecasts, ForecasterAdapter
from heatshift.control.negotiation import Offer
from heatshift.control.step import ControlStep, HorizonDataBuilder
from heatshift.errors import HeatshiftError
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario
from heatshift.scenario.notices import scenario_warnings
from heatshift.simulation.adaptive_step import AdaptiveControlStep
from heatshift.simulation.baseline import baseline_tuning
from heatshift.simulation.closed_loop import run_closed_loop
from heatshift.simulation.experiment import Experiment
from heatshift.simulation.forecasts_ahead import forecasts_ahead
from heatshift.simulation.metrics import score
from heatshift.simulation.run import Run
from heatshift.simulation.trial import TrialControlStep, trial_result
from heatshift.simulation.warnings import run_notices, run_warnings, sizing_warnings
from mpc.baseline.controller import CurveController, LeftAloneController
from mpc.baseline.tuning import Tuning
from mpc.interface import Controller
from mpc.ocp.planner import NoSolverError, usable_solvers
from mpc.settings import REFERENCES
from mpc.strategies.perfect_foresight import PerfectForesightController
from mpc.strategies.planning import controller_class
from mpc.strategies.receding_horizon import RecedingHorizonController
from plant_link import LinkError, Plant, PlantClient
from plant_link.protocol import Message
from plant_sim.plant import SimulatedPlant
from plant_sim.process import plant_process

Progress = Callable[[str, float], None]
"""Called with a task's name and the share of it that is done."""
ForecastSupply = Callable[[ForecastSequence], AbstractContextManager[Iterable[HourlyForecast]]]

_TUNING = "Tuning the heating curve"
_TRIAL_NOTICE = (
    "This is a trial, so the unit had control on half of the days. All figures but the trial's "
    "own are of that mixture."
)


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


BASELINE, LEFT_ALONE = RunSpec("curve", "curve"), RunSpec("left-alone", "left-alone")


@dataclass
class Session:
    """Runs that share an experiment, and what the user should be told of them.

    Attributes
    ----------
    runs
        The finished runs, by name.
    make_forecasts
        Supplies the models' forecasts for the time of one run.
    """

    experiment: Experiment
    progress: Progress | None = None
    runs: dict[str, Run] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    make_forecasts: ForecastSupply = forecasts_ahead

    def run(self, specs: Sequence[RunSpec], on: Plant | str | None, baseline: bool = False) -> None:
        """Make the runs, and add them to `runs`.

        Parameters
        ----------
        specs
            The runs to make.
        on
            A plant, or its address. With None, a plant process is started and ended.
        baseline
            Whether to add the two references, as far as the plant allows: the tuned heating curve
            and the unit left alone.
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
                description = plant.describe()
                offer = Offer.of(description)
                specs = self._possible(plant, description, offer, specs, baseline, is_remote)
                curves = [spec for spec in specs if spec.strategy == "curve"]
                others = [spec for spec in specs if spec not in curves]
                has_influence = not is_remote or "room_influence" in (offer.listed or ())
                tuning = stack.enter_context(
                    baseline_tuning(
                        experiment,
                        partial(self._report, _TUNING),
                        bool(curves and others),
                        has_influence,
                    )
                )
                # The curve comes last, because it may be tuned while the others run.
                for spec in (*others, *curves):
                    if spec in curves and not is_remote:
                        # An installer sets the curve at the unit's panel, which no message reaches.
                        plant = SimulatedPlant(experiment.panel_plant_spec)
                    elif is_ours and spec is LEFT_ALONE:
                        child.close()
                        plant = SimulatedPlant(experiment.plant_spec)  # the same, and sooner
                    elif self.runs:
                        plant.reset()
                    tuned = tuning() if spec in curves else None
                    with self._own_forecaster(spec) as own:
                        self.runs[spec.name] = self._run(
                            plant, offer, spec, tuned, is_remote, has_influence, own
                        )
        except (LinkError, NoSolverError) as error:
            raise HeatshiftError(str(error)) from None
        of_forecasts = [w for spec in specs if spec.forecasts for w in spec.forecasts.warnings]
        for warning in (
            *scenario_warnings(experiment.scenario),
            *of_forecasts,
            *sizing_warnings(experiment),
        ):
            self.warnings += [warning] * (warning not in self.warnings)

    def _report(self, task: str, share: float) -> None:
        if self.progress:
            self.progress(task, share)

    @contextmanager
    def _own_forecaster(self, spec: RunSpec) -> Iterator[Forecaster | None]:
        """The models' forecasts, for one of heatshift's strategies that plans on them."""
        sequence = self.experiment.forecasts
        plans = isinstance(spec.strategy, str) and spec.strategy not in (*REFERENCES, "bound")
        if not plans or sequence.settings.foresight == "perfect":
            yield None
            return
        with self.make_forecasts(sequence) as forecasts:
            yield SequenceForecaster(sequence.times_s, forecasts)

    def _check_solvers(self, specs: Sequence[RunSpec]) -> None:
        settings = self.experiment.scenario.control
        plans = any(isinstance(s.strategy, str) and s.strategy not in REFERENCES for s in specs)
        if plans and (used := usable_solvers(settings)[0]) != settings.solvers[0]:
            self.notices.append(
                f"The solver {settings.solvers[0]} does not load here, so {used} is used."
            )

    def _possible(
        self,
        plant: Plant,
        description: Message,
        offer: Offer,
        specs: Sequence[RunSpec],
        baseline: bool,
        is_remote: bool,
    ) -> Sequence[RunSpec]:
        """The runs to make, once the plant has said what it is."""
        model = self.experiment.scenario.plant.model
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
        self._check_interfaces(description, offer, specs)
        if self.experiment.scenario.trial.block_days and any(s.strategy == "bound" for s in specs):
            raise HeatshiftError("bound plans every day itself, so set trial.block_days=0 for it")
        given = [spec.strategy for spec in specs]
        references = [s for s in (BASELINE, LEFT_ALONE) if baseline and s.strategy not in given]
        if is_remote and "temperature" not in offer.interfaces:
            if "curve" in given:
                raise HeatshiftError(
                    "that plant takes no flow temperature, so the tuned heating curve cannot run "
                    "on it; use the strategy left-alone as the reference"
                )
            if BASELINE in references and description.get("resets"):
                references.remove(BASELINE)
                self.notices.append(
                    "There is no tuned heating curve: the plant takes no flow temperature."
                )
        if not description.get("resets"):
            if len(specs) > 1:
                raise HeatshiftError(
                    "that plant cannot go back to its start, so it can run only one strategy; "
                    "leave out --plant, or use `heatshift simulate`"
                )
            if references:
                self.notices.append("There is no baseline: the plant cannot go back to its start.")
            references = []
        elif plant.measure().measurement.time.timestamp() != self.experiment.span.start_s:
            plant.reset()
        if (truth := plant.measure().truth) and truth.stored_kwh is None:
            self.notices.append(
                "The plant does not tell its stored heat, so that is not priced in."
            )
        if truth is None:
            self.notices.append(
                "The plant does not tell its true state, so scores come from its sensors and "
                "stored heat is not priced in."
            )
        return [*specs, *references]

    def _check_interfaces(
        self, description: Message, offer: Offer, specs: Sequence[RunSpec]
    ) -> None:
        unit, offered = self.experiment.scenario.unit, offer.interfaces
        has_bound = any(spec.strategy == "bound" for spec in specs)
        if not offered or (has_bound and "power" not in offered):
            raise HeatshiftError(
                f"that plant accepts {str(description.get('accepts'))[:100]}, and this run needs "
                f"{'power' if offered else 'one of ' + ', '.join(INTERFACES)}; "
                "check unit.accepts and unit.takes in the plant's scenario"
            )
        if unit.interface not in offered:
            self.notices.append(f"The plant accepts only {' and '.join(offered)}.")

    def _run(
        self,
        plant: Plant,
        offer: Offer,
        spec: RunSpec,
        tuned: Tuning | None,
        is_remote: bool,
        has_influence: bool,
        own: Forecaster | None,
    ) -> Run:
        experiment, strategy = self.experiment, spec.strategy
        settings = {
            "control.strategy": strategy if isinstance(strategy, str) else "economic",
            **offer.unit_settings(
                experiment.scenario.unit, experiment.scenario.home.offered_orders
            ),
        }
        scenario = load_scenario(experiment.scenario, settings)
        controller = (
            self._controller(scenario.as_told(), offer, tuned, has_influence)
            if isinstance(strategy, str)
            else strategy
        )
        takes = (offer.fields if is_remote else None) if tuned else scenario.unit.takes
        custom = spec.forecasts if controller.horizon_steps else None
        forecaster = make_forecaster(
            scenario.forecast,
            scenario.forecast_error,
            experiment.inputs.truth,
            scenario.control.horizon_h,
            experiment.inputs.meters.priors,
            lambda built_in: ForecasterAdapter(built_in, custom) if custom else built_in,
            experiment.inputs.archive,
            own,
        )
        adapts = scenario.learning.refit_days and isinstance(controller, RecedingHorizonController)
        adapts = adapts and isinstance(strategy, str) and scenario.plant.model != "matched"
        ahead = HorizonDataBuilder(scenario, experiment.inputs.tariff_data)
        adaptive = (
            AdaptiveControlStep(scenario.as_told(), forecaster, offer.limits, ahead)
            if adapts
            else None
        )
        step = adaptive or ControlStep(scenario, controller, forecaster, ahead, takes)
        is_on_trial = scenario.trial.block_days and not (tuned or spec is LEFT_ALONE)
        trial = TrialControlStep(experiment, step) if is_on_trial else None
        trace = run_closed_loop(
            experiment,
            trial or step,
            plant,
            lambda done: self._report(f"Running {spec.name}", done / experiment.span.steps),
            is_self_contained=isinstance(strategy, str) and not (custom or is_remote),
        )
        trace = trial.labelled(trace) if trial else trace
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
            trial=trial_result(experiment, trace) if trial else None,
        )
        self.notices += adaptive.notices() if adaptive else []
        self.notices += run_notices(run) + [_TRIAL_NOTICE] * (
            trial is not None and _TRIAL_NOTICE not in self.notices
        )
        # How the unit does by itself is the owner's present state, and no fault of this run.
        (self.notices if spec is LEFT_ALONE else self.warnings).extend(
            run_warnings(experiment, run)
        )
        if tuned:
            self._check_tuning(run, tuned)
        return run

    def _controller(
        self, scenario: Scenario, offer: Offer, tuned: Tuning | None, has_influence: bool
    ) -> Controller:
        experiment, home, settings = self.experiment, scenario.controller_home, scenario.control
        if tuned:
            return CurveController(
                tuned.curve,
                experiment.rule_inputs.rule_schedule(tuned.rules),
                tuned.rules.room_influence if has_influence else None,
            )
        if settings.strategy == "left-alone":
            return LeftAloneController()
        if settings.strategy == "bound":
            return PerfectForesightController(
                home,
                settings,
                scenario.step_h,
                experiment.truth,
                experiment.stored_heat_per_kwh,
                experiment.limit_kh,
            )
        return controller_class(home)(
            home, scenario.comfort, settings, scenario.step_h, offer.limits
        )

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
