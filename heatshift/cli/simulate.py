"""`heatshift simulate` and `heatshift compare`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from heatshift.cli import options as o
from heatshift.cli import reporting

if TYPE_CHECKING:
    from heatshift.simulation.results import Comparison, Simulation
    from heatshift.simulation.session import Progress

_MOST_COLUMNS = 3


def simulate(
    scenario: o.ScenarioName = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    inputs: o.Inputs = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    strategy: o.Strategy = None,
    foresight: o.Foresight = None,
    plant_model: o.PlantModel = None,
    plant: o.PlantAddress = None,
    step_minutes: o.StepMinutes = None,
    no_baseline: o.NoBaseline = False,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Simulate a year in closed loop, against a tuned heating curve."""
    from heatshift import api

    chosen = o.scenario_from(locals())
    _run(
        lambda progress: api.simulate(
            chosen, plant=plant, baseline=not no_baseline, progress=progress
        ),
        out,
        as_json,
    )


def compare(
    scenario: o.ScenarioName = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    inputs: o.Inputs = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    strategies: Annotated[
        list[str] | None,
        Option(
            "--strategy",
            metavar="NAME",
            help="Repeatable. Default: all, but bound only on the matched plant.",
        ),
    ] = None,
    foresight: o.Foresight = None,
    plant_model: o.PlantModel = None,
    plant: o.PlantAddress = None,
    step_minutes: o.StepMinutes = None,
    no_baseline: Annotated[
        bool, Option("--no-baseline", help="Leave the two references out of the default.")
    ] = False,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Run several strategies on the same house and data."""
    from heatshift import api
    from mpc.settings import REFERENCES

    chosen = o.scenario_from(locals())
    usual = [
        name for name in api.usual_strategies(chosen) if not (no_baseline and name in REFERENCES)
    ]
    _run(
        lambda progress: api.compare(
            chosen, strategies=strategies or usual, plant=plant, progress=progress
        ),
        out,
        as_json,
    )


def _run(
    work: Callable[["Progress"], "Simulation | Comparison"], out: Path | None, as_json: bool
) -> None:
    from heatshift.cli import terminal
    from heatshift.simulation import wording

    outcome = reporting.worked_out(work, lambda found, folder: found.save(folder), out)
    if as_json:
        terminal.print_messages(outcome.warnings, outcome.notices, stderr=True)
        terminal.print_json(outcome.to_dict())
        return
    runs, screen = outcome.runs, terminal.console()
    screen.print(f"\n{outcome.scenario.name}, {wording.period(runs[0])}", style="bold")
    if outcome.verdict:
        screen.print("\n" + "\n".join(outcome.verdict))
    if len(runs) > _MOST_COLUMNS:
        terminal.print_table(*wording.ranking(runs))
    else:
        terminal.print_table(["", *map(wording.title, runs)], wording.score_rows(runs))
    screen.print(f"Tariff: {outcome.scenario.tariff.formula()}")
    terminal.print_messages(outcome.warnings, outcome.notices)
    terminal.print_where(out)
