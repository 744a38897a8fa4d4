"""`heatshift forecast`, `heatshift sensitivity` and `heatshift sweep`."""

from typing import Annotated

from typer import Option

from heatshift.cli import options as o
from heatshift.cli import running


def forecast(
    scenario: o.ScenarioName = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    inputs: o.Inputs = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Backtest the forecasters: each local day from the data before it."""
    from heatshift.studies.backtest import backtest_study

    chosen = o.scenario_from(locals())
    running.report(lambda progress: backtest_study(chosen, progress), out, as_json)


def sensitivity(
    scenario: o.ScenarioName = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    inputs: o.Inputs = None,
    start: o.Start = None,
    days: Annotated[int | None, Option(metavar="N", help="How many days. Default: 90.")] = None,
    settings: o.Settings = None,
    plant_model: o.PlantModel = None,
    step_minutes: o.StepMinutes = None,
    kind: Annotated[
        list[str] | None, Option(metavar="price|temperature|sun", help="Repeatable. Default: all.")
    ] = None,
    sizes: Annotated[str, running.listing("Sizes of added errors, in typical errors.")] = "1,2",
    biases: Annotated[str, running.listing("Their biases, likewise.")] = "-1,1",
    persistence: Annotated[
        str, running.listing("Hours that they last, beside the usual 12.")
    ] = "2",
    scales: Annotated[str, running.listing("Factors on the real errors.")] = "0,0.5,1,1.5,2",
    seeds: Annotated[int, Option(metavar="N", help="Draws of each added error.")] = 3,
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Measure what forecast errors cost in money and comfort."""
    from heatshift.studies import sensitivity as study

    chosen = o.scenario_from(locals())
    grid = study.Grid(
        tuple(dict.fromkeys(name.lower() for name in kind or study.Grid.kinds)),
        running.numbers("--sizes", sizes),
        running.numbers("--biases", biases),
        running.numbers("--persistence", persistence),
        running.numbers("--scales", scales),
        seeds,
    )
    running.report(
        running.with_runner(lambda r: study.sensitivity(chosen, grid, r), jobs, scheduler, out),
        out,
        as_json,
    )


def sweep(
    scenario: o.ScenarioName = None,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B,C", help="Repeatable: every combination is run.")
    ] = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    inputs: o.Inputs = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    strategy: o.Strategy = None,
    foresight: o.Foresight = None,
    plant_model: o.PlantModel = None,
    step_minutes: o.StepMinutes = None,
    no_baseline: o.NoBaseline = False,
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Simulate every combination of some keys' values."""
    from heatshift.studies import sweep as study

    chosen, variations = o.scenario_from(locals()), study.parse_variations(vary or [])
    work = running.with_runner(
        lambda runner: study.sweep(chosen, variations, runner, not no_baseline),
        jobs,
        scheduler,
        out,
    )
    running.report(work, out, as_json)
