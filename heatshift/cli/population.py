"""`heatshift population`."""

from typing import Annotated

from typer import Option

import heatshift
from heatshift.cli import options as o
from heatshift.cli import reporting


def population(
    scenario: o.ScenarioName = None,
    homes: Annotated[int, Option(metavar="N", help="How many homes to draw.")] = 10,
    seeds: Annotated[
        str, Option(metavar="tuning|reporting", help="Which of two separate sets of homes.")
    ] = "tuning",
    interface: Annotated[
        str,
        Option(
            metavar="NAME",
            help="What the units accept: power, temperature, curve_offset, room or sg_ready.",
        ),
    ] = "temperature",
    devices: Annotated[
        str, Option(metavar="boiler,battery", help="What every home gets besides.")
    ] = "",
    prices: o.Prices = None,
    weather: o.Weather = None,
    inputs: o.Inputs = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    strategy: o.Strategy = None,
    foresight: o.Foresight = None,
    step_minutes: o.StepMinutes = None,
    jobs: reporting.Jobs = None,
    scheduler: reporting.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Run a strategy on many homes that are drawn at random, and show the worst first."""
    reporting.run_study(
        heatshift.population,
        locals(),
        homes=homes,
        seeds=seeds,
        interface=interface,
        devices=[name for name in devices.split(",") if name.strip()],
    )
