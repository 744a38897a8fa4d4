"""`heatshift forecast`, `sensitivity`, `sweep` and `study value`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import heatshift
from heatshift.cli import options as o
from heatshift.cli import reporting


def forecast(
    scenario: o.ScenarioName = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    inputs: o.Inputs = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    archive: Annotated[
        Path | None, Option(metavar="FILE", help="Also write every hour's forecasts, to replay.")
    ] = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Backtest the forecasters: each local day from the data before it."""
    chosen = o.scenario_from(locals())
    reporting.report(
        lambda progress: heatshift.backtest(chosen, progress=progress, archive=archive),
        out,
        as_json,
    )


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
    sizes: Annotated[str, reporting.listing("Sizes of added errors, in typical errors.")] = "1,2",
    biases: Annotated[str, reporting.listing("Their biases, likewise.")] = "-1,1",
    persistence: Annotated[
        str, reporting.listing("Hours that they last, beside the usual 12.")
    ] = "2",
    scales: Annotated[str, reporting.listing("Factors on the real errors.")] = "0,0.5,1,1.5,2",
    seeds: Annotated[int, Option(metavar="N", help="Draws of each added error.")] = 3,
    homes: Annotated[int, Option(metavar="N", help="Drawn homes, in place of your house.")] = 0,
    jobs: reporting.Jobs = None,
    scheduler: reporting.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Measure what forecast errors cost in money and comfort."""
    reporting.run_study(
        heatshift.sensitivity,
        locals(),
        **({"kinds": kind} if kind else {}),
        sizes=reporting.numbers("--sizes", sizes),
        biases=reporting.numbers("--biases", biases),
        persistence_h=reporting.numbers("--persistence", persistence),
        scales=reporting.numbers("--scales", scales),
        seeds=seeds,
        homes=homes,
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
    jobs: reporting.Jobs = None,
    scheduler: reporting.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Simulate every combination of some keys' values."""
    from heatshift.studies.sweep import parse_variations

    variations = parse_variations(vary or [])
    reporting.run_study(heatshift.sweep, locals(), vary=variations, baseline=not no_baseline)


def value(
    scenario: o.ScenarioName = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    inputs: o.Inputs = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    plant_model: o.PlantModel = None,
    step_minutes: o.StepMinutes = None,
    houses: Annotated[
        str | None, reporting.listing("Other houses: presets or files. Default: efficient-house.")
    ] = None,
    tanks: Annotated[
        str | None, reporting.listing("Other tanks, in litres. Default: 1/4 and 2.5 times yours.")
    ] = None,
    strategies: Annotated[str | None, reporting.listing("Default: all that optimise.")] = None,
    foresights: Annotated[str | None, reporting.listing("Default: forecast,perfect.")] = None,
    tariffs: Annotated[
        str | None,
        reporting.listing("Default: spot,charges,fixed-levy,dynamic-levy,vat,time-of-use."),
    ] = None,
    devices: Annotated[
        str | None,
        reporting.listing("To add or remove. Default, with no other list: boiler,battery."),
    ] = None,
    full: Annotated[
        bool, Option("--full", help="Every combination, not one change at a time.")
    ] = False,
    jobs: reporting.Jobs = None,
    scheduler: reporting.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Is flexibility worth buying? Savings against the cost of controls and tank."""
    reporting.run_study(
        heatshift.value_study,
        locals(),
        houses=_names(houses),
        tanks_l=None if tanks is None else reporting.numbers("--tanks", tanks),
        strategies=_names(strategies),
        foresights=_names(foresights),
        tariffs=_names(tariffs),
        devices=_names(devices),
        full=full,
    )


def _names(text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(filter(None, map(str.strip, text.split(","))))
