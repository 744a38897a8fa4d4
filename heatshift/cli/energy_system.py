"""`heatshift study district`.

`heatshift study storage`, `fleet` and `power-to-heat`.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from heatshift.cli import options as o
from heatshift.cli import reporting

if TYPE_CHECKING:
    from heatshift.report.study import StudyResult
    from heatshift.studies.energy_system.inputs import Kind
    from heatshift.studies.runner import Runner

StudyFile = Annotated[
    str | None, Argument(metavar="[FILE]", help="The keys that differ from the preset's.")
]
Demand = Annotated[
    list[Path] | None, Option(metavar="FILE", help="Heat demand, such as heat_kw or heat_mw.")
]
Preset = Annotated[bool, Option("--preset", help="Print the preset, to start a file of your own.")]


def run_study(
    kind: type["Kind"],
    study: Callable[["Kind", "Runner"], "StudyResult"],
    arguments: Mapping[str, Any],
    **keys: str,
) -> None:
    """`keys` are those that the command's own options stand for."""
    from heatshift.studies.energy_system.inputs import load_study, preset_text

    if arguments["preset"]:
        print(preset_text(kind, arguments["scenario"]), end="")
        return
    chosen = load_study(kind, arguments["scenario"], o.settings_from(arguments, **keys))
    jobs, scheduler, out = (arguments[name] for name in ("jobs", "scheduler", "out"))
    work = reporting.with_runner(lambda runner: study(chosen, runner), jobs, scheduler, out)
    reporting.report(work, out, arguments["as_json"])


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
    jobs: reporting.Jobs = None,
    scheduler: reporting.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """How large should a heat store be? Its savings on spot prices, by size and kind of user."""
    from heatshift.studies.energy_system.storage.model import StorageScenario
    from heatshift.studies.energy_system.storage.study import storage_study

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
    jobs: reporting.Jobs = None,
    scheduler: reporting.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """What do a supplier and its customers gain by steering a fleet's heating?"""
    from heatshift.studies.energy_system.fleet.settings import FleetScenario
    from heatshift.studies.energy_system.fleet.study import fleet_study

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
    jobs: reporting.Jobs = None,
    scheduler: reporting.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """What are wind and surplus PV worth as heat in a heat grid?"""
    from heatshift.studies.energy_system.power_to_heat.model import PowerToHeatScenario
    from heatshift.studies.energy_system.power_to_heat.study import power_to_heat_study

    run_study(PowerToHeatScenario, power_to_heat_study, locals())


_KEYS = {
    "extension": "district.extension",
    "year": "district.year",
    "store": "district.with_store",
    "mode": "district.mode",
    "time_limit": "district.solver.time_limit_s",
}


def district(
    scenario: Annotated[
        str | None,
        Argument(metavar="[PORTFOLIO]", help="A file, or city-1, city-2, city-3 or village-1."),
    ] = None,
    demand: Demand = None,
    source_temp: Annotated[
        list[Path] | None, Option(metavar="FILE", help="The heat pump's source, as temp_c.")
    ] = None,
    extension: Annotated[
        str | None,
        Option(metavar="KEY", help="Such as river, wastewater, electric-boiler or none."),
    ] = None,
    year: Annotated[str | None, Option(metavar="2016|2030", help="Whose costs apply.")] = None,
    store: Annotated[bool | None, Option("--store/--no-store", help="Default: with it.")] = None,
    mode: Annotated[
        str | None, Option(metavar="flexible|inflexible", help="Default: both.")
    ] = None,
    tree: Annotated[
        bool, Option("--tree", help="Every scenario of the portfolio, or of all four presets.")
    ] = False,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For each scenario.")
    ] = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    preset: Preset = False,
    jobs: reporting.Jobs = None,
    scheduler: reporting.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """What is a flexible heat pump worth in district heating?"""
    arguments = dict(locals())
    from heatshift.errors import HeatshiftError
    from heatshift.studies.energy_system.district.settings import DistrictScenario
    from heatshift.studies.energy_system.district.study import district_study, tree_study
    from heatshift.studies.energy_system.inputs import load_study

    if preset or not tree:
        run_study(DistrictScenario, district_study, arguments, **_KEYS)
        return
    if fixed := [name for name in ("year", "store", "mode") if arguments[name] is not None]:
        raise HeatshiftError(f"--tree tries every {fixed[0]}; leave out one of the two options")
    if extension and not source_temp:
        raise HeatshiftError("--tree tries every extension; leave out one of the two options")
    changes = o.settings_from(arguments, **_KEYS)
    names = [scenario] if scenario else DistrictScenario.presets()
    chosen = [load_study(DistrictScenario, name, changes) for name in names]
    work = reporting.with_runner(lambda runner: tree_study(chosen, runner), jobs, scheduler, out)
    reporting.report(work, out, as_json)
