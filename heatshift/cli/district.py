"""`heatshift study district`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heatshift.cli import options as o
from heatshift.cli import planning, running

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
    demand: planning.Demand = None,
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
    preset: planning.Preset = False,
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """What is a flexible heat pump worth in district heating?"""
    arguments = dict(locals())
    from heatshift.errors import HeatshiftError
    from heatshift.planning.district.settings import DistrictScenario
    from heatshift.planning.district.study import district_study, tree_study
    from heatshift.planning.scenario import load_study

    if preset or not tree:
        planning.run_study(DistrictScenario, district_study, arguments, **_KEYS)
        return
    if fixed := [name for name in ("year", "store", "mode") if arguments[name] is not None]:
        raise HeatshiftError(f"--tree tries every {fixed[0]}; leave out one of the two options")
    if extension and not source_temp:
        raise HeatshiftError("--tree tries every extension; leave out one of the two options")
    changes = o.settings_from(arguments, **_KEYS)
    names = [scenario] if scenario else DistrictScenario.presets()
    chosen = [load_study(DistrictScenario, name, changes) for name in names]
    work = running.with_runner(lambda runner: tree_study(chosen, runner), jobs, scheduler, out)
    running.report(work, out, as_json)
