"""The Python calls behind `heatshift simulate` and `heatshift compare`."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from heatshift.data.inputs import load_inputs
from heatshift.errors import HeatshiftError
from heatshift.scenario.loading import Source, load_scenario
from heatshift.scenario.model import Scenario
from heatshift.simulation.case import Case
from heatshift.simulation.results import Comparison, Simulation
from heatshift.simulation.session import Progress, Session
from mpc.settings import STRATEGIES, THROUGH_SG_READY

Files = str | Path | Sequence[str | Path] | None


def simulate(
    scenario: Source = None,
    *,
    prices: Files = None,
    weather: Files = None,
    start: str | date | None = None,
    days: int | None = None,
    strategy: str | None = None,
    settings: Mapping[str, Any] | None = None,
    plant: str | None = None,
    baseline: bool = True,
    progress: Progress | None = None,
) -> Simulation:
    """Run a strategy in closed loop, beside the tuned heating curve.

    `scenario` is a TOML file, a preset's name or a Scenario. The arguments up to `strategy`
    replace its keys of those names, and `settings` any other, as in {"tank.volume_l": 500}.
    `plant` is the address of a running plant; without it one is started and ended. `progress` is
    called with a task's name and the share done, from more than one thread.

    Raises HeatshiftError for anything that the caller can put right.
    """
    chosen = _scenario(scenario, settings, prices, weather, start, days, strategy)
    name, notices = chosen.control.strategy, []
    if name == "bound" and chosen.plant.model != "matched":
        notices.append("bound is defined on the matched plant, so this run uses that.")
    chosen = chosen.as_its_strategy_needs()
    case = Case(chosen, load_inputs(chosen))
    session = Session(case, progress or _quiet, notices=[*case.inputs.notices, *notices])
    session.run([name], plant, baseline)
    return Simulation(
        scenario=case.scenario,
        result=session.runs[name],
        baseline=session.runs.get("curve") if baseline else None,
        synthetic_prices=case.inputs.synthetic_prices,
        notices=tuple(session.notices),
        warnings=tuple(session.warnings),
    )


def compare(
    scenario: Source = None,
    *,
    strategies: Sequence[str] = (),
    prices: Files = None,
    weather: Files = None,
    start: str | date | None = None,
    days: int | None = None,
    settings: Mapping[str, Any] | None = None,
    plant: str | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run several strategies on the same house and data. The arguments are those of `simulate`.

    By default these are all that the unit can follow, but bound only on the matched plant.
    """
    chosen = _scenario(scenario, settings, prices, weather, start, days)
    wanted = strategies or usual_strategies(chosen)
    names = list(
        dict.fromkeys(_scenario(chosen, strategy=name).control.strategy for name in wanted)
    )
    apart = "bound" in names and chosen.plant.model != "matched"
    if apart and plant:
        raise HeatshiftError("bound needs the matched plant; give both --plant-model matched")
    case = Case(chosen, load_inputs(chosen))
    session = Session(case, progress or _quiet, notices=list(case.inputs.notices))
    if together := [name for name in names if not (apart and name == "bound")]:
        session.run(together, plant)
    if apart:
        matched = _scenario(chosen, strategy="bound").as_its_strategy_needs()
        other = Session(Case(matched, case.inputs), session.progress)
        other.run(["bound"], None)
        session.runs |= other.runs
        session.warnings += [w for w in other.warnings if w not in session.warnings]
        session.notices.append(
            "bound ran on the matched plant, which is another house than the detailed one. "
            "To compare it with the others, add --plant-model matched."
        )
    return Comparison(
        scenario=case.scenario,
        strategies={name: session.runs[name] for name in names},
        synthetic_prices=case.inputs.synthetic_prices,
        notices=tuple(session.notices),
        warnings=tuple(session.warnings),
    )


def usual_strategies(scenario: Scenario) -> list[str]:
    names = THROUGH_SG_READY if scenario.unit.interface == "sg_ready" else STRATEGIES
    has_bound = scenario.plant.model == "matched" and scenario.unit.interface == "power"
    return [name for name in names if name != "bound" or has_bound]


def _scenario(
    source: Source,
    settings: Mapping[str, Any] | None = None,
    prices: Files = None,
    weather: Files = None,
    start: str | date | None = None,
    days: int | None = None,
    strategy: str | None = None,
) -> Scenario:
    named = {
        "data.prices": prices or None,
        "data.weather": weather or None,
        "run.start": start,
        "run.days": days,
        "control.strategy": strategy,
    }
    given = {key: value for key, value in named.items() if value is not None}
    return load_scenario(source, {**(settings or {}), **given})


def _quiet(task: str, share: float) -> None:
    pass
