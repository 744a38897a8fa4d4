"""`heatshift study storage`, `fleet` and `power-to-heat`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from heatshift.cli import options as o
from heatshift.cli import running

if TYPE_CHECKING:
    from heatshift.planning.scenario import Kind
    from heatshift.studies.runner import Runner
    from heatshift.studies.study import Study

StudyFile = Annotated[
    str | None, Argument(metavar="[FILE]", help="The keys that differ from the preset's.")
]
Demand = Annotated[
    list[Path] | None, Option(metavar="FILE", help="Heat demand, such as heat_kw or heat_mw.")
]
Preset = Annotated[bool, Option("--preset", help="Print the preset, to start a file of your own.")]


def run_study(
    kind: type["Kind"],
    study: Callable[["Kind", "Runner"], "Study"],
    arguments: Mapping[str, Any],
    **keys: str,
) -> None:
    """`keys` are those that the command's own options stand for."""
    from heatshift.planning.scenario import load_study, preset_text

    if arguments["preset"]:
        print(preset_text(kind, arguments["scenario"]), end="")
        return
    chosen = load_study(kind, arguments["scenario"], o.settings_from(arguments, **keys))
    jobs, scheduler, out = (arguments[name] for name in ("jobs", "scheduler", "out"))
    work = running.with_runner(lambda runner: study(chosen, runner), jobs, scheduler, out)
    running.report(work, out, arguments["as_json"])


def storage(
    scenario: StudyFile = None,
    demand: Demand = None,
    hours: Annotated[
        float | None, Option(metavar="N", help="The largest store, in hours of the peak load.")
    ] = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    preset: Preset = False,
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """How large should a heat store be? Its savings on spot prices, by size and kind of user."""
    from heatshift.planning.storage.settings import StorageScenario
    from heatshift.planning.storage.study import storage_study

    run_study(StorageScenario, storage_study, locals(), hours="storage.hours")


def fleet(
    scenario: StudyFile = None,
    scale: Annotated[
        float | None, Option(metavar="N", help="So many times the households of each type.")
    ] = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    foresight: o.Foresight = None,
    preset: Preset = False,
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """What do a supplier and its customers gain by steering a fleet's heating?"""
    from heatshift.planning.fleet.settings import FleetScenario
    from heatshift.planning.fleet.study import fleet_study

    run_study(FleetScenario, fleet_study, locals(), scale="fleet.scale")


def power_to_heat(
    scenario: StudyFile = None,
    demand: Demand = None,
    wind: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A wind farm's capacity factor, 0 to 1.")
    ] = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    preset: Preset = False,
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """What are wind and surplus PV worth as heat in a heat grid?"""
    from heatshift.planning.power_to_heat.settings import PowerToHeatScenario
    from heatshift.planning.power_to_heat.study import power_to_heat_study

    run_study(PowerToHeatScenario, power_to_heat_study, locals())
