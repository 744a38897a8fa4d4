"""Closed-loop simulations from Python. `heatshift simulate` and `compare` call these."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from heatshift.control.custom import (
    ControlFunction,
    ControllerAdapter,
    CustomController,
    CustomForecaster,
    CustomForecasts,
    ForecastFunction,
    name_of,
)
from heatshift.errors import HeatshiftError
from heatshift.inputs.loading import load_inputs
from heatshift.scenario.loading import Source, TimeSeriesSource, scenario_with
from heatshift.scenario.model import Scenario
from heatshift.simulation.experiment import Experiment
from heatshift.simulation.results import Comparison, Simulation
from heatshift.simulation.session import BASELINE, LEFT_ALONE, Progress, RunSpec, Session
from mpc.settings import STRATEGIES, THROUGH_SG_READY

StrategyLike = str | ControlFunction | CustomController
ForecasterLike = ForecastFunction | CustomForecaster
_Entry = StrategyLike | tuple[StrategyLike, ForecasterLike | None]


def simulate(
    scenario: Source = None,
    *,
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    strategy: StrategyLike | None = None,
    forecaster: ForecasterLike | None = None,
    settings: Mapping[str, Any] | None = None,
    plant: str | None = None,
    baseline: bool = True,
    progress: Progress | None = None,
) -> Simulation:
    """Run one strategy in closed loop, beside the tuned heating curve and the unit left alone.

    Parameters
    ----------
    scenario
        A TOML file, a preset's name or a `Scenario`. By default the Standard House.
    prices
        A file, a list of files, or a Series of spot prices [EUR/MWh] whose index has a time zone
        and labels each interval's start. By default the scenario's, or the built-in year.
    weather
        A file, a list of files, or a DataFrame with such an index and the columns `temp_c`
        (outdoor temperature [°C]) and `ghi_w_m2` (global horizontal irradiance [W/m²]).
    start
        A local date or an ISO time. Data before it is the forecasters' history.
    days
        The length of the run [d]. By default a calendar year, or all of the data if there is less.
    strategy
        A strategy's name, or your own controller: a function ``f(measurement, ahead)`` that returns
        a `building.Setpoint`, or a `CustomController`.
    forecaster
        Your own forecaster: a function ``g(history, times)`` that returns a DataFrame, or a
        `CustomForecaster`.
    settings
        Changes to any keys of the scenario, as in ``{"tank.volume_l": 500}``.
    plant
        The address of a running plant. Without it, one is started and ended.
    baseline
        Whether to run those two references too.
    progress
        Called with a task's name and the share of it that is done, from more than one thread.

    Returns
    -------
    Simulation
        Scores and traces of the runs.

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right. An exception of your own controller or
        forecaster is passed on as it is.
    """
    is_named = strategy is None or isinstance(strategy, str)
    chosen = scenario_with(
        scenario,
        settings,
        prices=prices,
        weather=weather,
        start=start,
        days=days,
        strategy=strategy if is_named else "economic",
    )
    strategy = chosen.control.strategy if is_named or strategy is None else strategy
    name = strategy if isinstance(strategy, str) else name_of(strategy)
    name = "custom" if name == BASELINE.name and not is_named else name
    (spec,), notices = _run_specs(chosen, {name: strategy}, forecaster), []
    if spec.strategy == "bound" and chosen.plant.model != "matched":
        notices.append("bound is defined on the matched plant, so this run uses that.")
    chosen = chosen.as_its_strategy_needs()
    experiment = Experiment(chosen, load_inputs(chosen))
    session = Session(experiment, progress, notices=[*experiment.inputs.notices, *notices])
    session.run([spec], plant, baseline)
    return Simulation(
        scenario=experiment.scenario,
        result=session.runs[name],
        baseline=session.runs.get(BASELINE.name) if baseline else None,
        left_alone=session.runs.get(LEFT_ALONE.name) if baseline else None,
        synthetic_prices=experiment.inputs.synthetic_prices,
        notices=tuple(session.notices),
        warnings=tuple(session.warnings),
    )


def compare(
    scenario: Source = None,
    *,
    strategies: Sequence[StrategyLike] | Mapping[str, _Entry] = (),
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    forecaster: ForecasterLike | None = None,
    settings: Mapping[str, Any] | None = None,
    plant: str | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run several strategies on the same house and data.

    Parameters
    ----------
    scenario, prices, weather, start, days, settings, plant, progress
        As for `simulate`.
    strategies
        Names of strategies and controllers of your own, as a list, or as a dictionary that gives
        each run a name: ``{"mine": f, "ours": "economic"}``. There, a pair such as
        ``("economic", g)`` gives one run its own forecaster. By default, all strategies that the
        unit can follow, but `bound` only on the matched plant.
    forecaster
        Your own forecaster, for every run that is not given another.

    Returns
    -------
    Comparison
        Scores and traces of all runs.

    Raises
    ------
    HeatshiftError
        As for `simulate`.
    """
    chosen = scenario_with(
        scenario, settings, prices=prices, weather=weather, start=start, days=days
    )
    specs = _run_specs(chosen, _by_name(chosen, strategies or usual_strategies(chosen)), forecaster)
    apart = [s for s in specs if s.strategy == "bound" and chosen.plant.model != "matched"]
    if apart and plant:
        raise HeatshiftError("bound needs the matched plant; give both --plant-model matched")
    experiment = Experiment(chosen, load_inputs(chosen))
    session = Session(experiment, progress, notices=list(experiment.inputs.notices))
    if together := [spec for spec in specs if spec not in apart]:
        session.run(together, plant)
    if apart:
        matched = scenario_with(chosen, strategy="bound").as_its_strategy_needs()
        other = Session(Experiment(matched, experiment.inputs), progress)
        other.run(apart, None)
        session.runs |= other.runs
        session.warnings += [w for w in other.warnings if w not in session.warnings]
        session.notices.append(
            "bound ran on the matched plant, which is another house than the detailed one. "
            "To compare it with the others, add --plant-model matched."
        )
    return Comparison(
        scenario=experiment.scenario,
        strategies={spec.name: session.runs[spec.name] for spec in specs},
        synthetic_prices=experiment.inputs.synthetic_prices,
        notices=tuple(session.notices),
        warnings=tuple(session.warnings),
    )


def usual_strategies(scenario: Scenario) -> list[str]:
    """The strategies that `compare` runs by default."""
    names = THROUGH_SG_READY if scenario.unit.interface == "sg_ready" else STRATEGIES
    has_bound = scenario.plant.model == "matched" and scenario.unit.interface == "power"
    return [name for name in names if name != "bound" or has_bound]


def _checked_name(scenario: Scenario, strategy: str) -> str:
    return scenario_with(scenario, strategy=strategy).control.strategy


def _by_name(
    scenario: Scenario, strategies: Sequence[StrategyLike] | Mapping[str, _Entry]
) -> Mapping[str, _Entry]:
    if isinstance(strategies, Mapping):
        if odd := [name for name in strategies if not (isinstance(name, str) and name.strip())]:
            raise HeatshiftError(f"{odd[0]!r} is no name for a run; give each a word")
        return strategies
    named: dict[str, _Entry] = {}
    for given in (
        [strategies] if isinstance(strategies, str) or callable(strategies) else strategies
    ):
        entry = _checked_name(scenario, given) if isinstance(given, str) else given
        name = entry if isinstance(entry, str) else name_of(entry)
        if named.setdefault(name, entry) != entry:
            raise HeatshiftError(
                f"two strategies are called {name}; name them in a dictionary, as in "
                'strategies={"first": f, "second": g}'
            )
    return named


def _run_specs(
    scenario: Scenario, entries: Mapping[str, _Entry], forecaster: ForecasterLike | None
) -> list[RunSpec]:
    steps = round(scenario.control.horizon_h / scenario.step_h)
    forecasts: dict[int, CustomForecasts] = {}
    specs = []
    for name, entry in entries.items():
        if isinstance(entry, tuple) and len(entry) != 2:
            raise HeatshiftError(
                f"the run {name} needs a strategy, or a pair (strategy, forecaster)"
            )
        strategy, given = entry if isinstance(entry, tuple) else (entry, forecaster)
        if given is not None and id(given) not in forecasts:
            forecasts[id(given)] = CustomForecasts(given, scenario.step_s, steps)
        specs.append(
            RunSpec(
                name,
                _checked_name(scenario, strategy)
                if isinstance(strategy, str)
                else ControllerAdapter(strategy, steps),
                forecasts.get(id(given)),
            )
        )
    return specs
