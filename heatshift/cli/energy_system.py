"""`heatshift study storage`, `fleet`, `power-to-heat` and `district`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import heatshift
from heatshift.cli import options as o
from heatshift.cli import reporting

if TYPE_CHECKING:
    from heatshift.studies.energy_system.inputs import StudyScenario

StudyFile = Annotated[
    str | None, Argument(metavar="[FILE]", help="The keys that differ from the preset's.")
]
Demand = Annotated[
    list[Path] | None, Option(metavar="FILE", help="Heat demand, such as heat_kw or heat_mw.")
]
Preset = Annotated[bool, Option("--preset", help="Print the preset, to start a file of your own.")]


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

    if preset:
        _print_preset(StorageScenario, scenario)
    else:
        reporting.run_study(heatshift.storage_study, locals(), hours=hours)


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

    if preset:
        _print_preset(FleetScenario, scenario)
    else:
        reporting.run_study(heatshift.fleet_study, locals(), scale=scale)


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

    if preset:
        _print_preset(PowerToHeatScenario, scenario)
    else:
        reporting.run_study(heatshift.power_to_heat_study, locals())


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
    from heatshift.studies.energy_system.district.settings import DistrictScenario

    if preset:
        _print_preset(DistrictScenario, scenario)
    else:
        reporting.run_study(
            heatshift.district_study,
            locals(),
            source_temp=source_temp or None,
            extension=extension,
            year=year,
            store=store,
            mode=mode,
            tree=tree,
            time_limit_s=time_limit,
        )


def _print_preset(kind: type["StudyScenario"], source: str | None) -> None:
    from heatshift.studies.energy_system.inputs import preset_text

    print(preset_text(kind, source), end="")
