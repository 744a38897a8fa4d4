"""`heatshift study value`."""

from typing import Annotated

from typer import Option

from heatshift.cli import options as o
from heatshift.cli import running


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
        str | None, running.listing("Other houses: presets or files. Default: efficient-house.")
    ] = None,
    tanks: Annotated[
        str | None, running.listing("Other tanks, in litres. Default: 1/4 and 2.5 times yours.")
    ] = None,
    strategies: Annotated[str | None, running.listing("Default: all that optimise.")] = None,
    foresights: Annotated[str | None, running.listing("Default: forecast,perfect.")] = None,
    tariffs: Annotated[
        str | None,
        running.listing("Default: spot,charges,fixed-levy,dynamic-levy,vat,time-of-use."),
    ] = None,
    full: Annotated[
        bool, Option("--full", help="Every combination, not one change at a time.")
    ] = False,
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Is flexibility worth buying? Savings against the cost of controls and tank."""
    from heatshift.studies.value.design import Choices
    from heatshift.studies.value.study import value_study

    chosen = o.scenario_from(locals())
    choices = Choices(
        houses=_names(houses),
        tanks_l=None if tanks is None else running.numbers("--tanks", tanks),
        strategies=_names(strategies),
        foresights=_names(foresights),
        tariffs=_names(tariffs),
        full=full,
    )
    work = running.with_runner(lambda r: value_study(chosen, choices, r), jobs, scheduler, out)
    running.report(work, out, as_json)


def _names(text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(filter(None, map(str.strip, text.split(","))))
