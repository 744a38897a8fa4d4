"""`heatshift init`."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from heatshift.cli import options as o
from heatshift.errors import HeatshiftError

if TYPE_CHECKING:
    from heatshift.scenario.model import Scenario


def init(
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="The file to write. Default: print it.")
    ] = None,
    scenario: Annotated[
        str | None, Option("--from", metavar="SCENARIO", help="A preset or file to start from.")
    ] = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    floor_area: Annotated[
        float | None, Option(metavar="M2", help="Size the house: its heated floor area.")
    ] = None,
    heat_use: Annotated[
        float | None,
        Option(metavar="KWH", help="And its heat a year, without hot water. Default: 60 a m²."),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace FILE if it exists.")] = False,
    as_json: o.Json = False,
) -> None:
    """Write a scenario file with every key and what it means."""
    from heatshift.cli import terminal
    from heatshift.io.atomic_write import write_files
    from heatshift.scenario.loading import presets
    from heatshift.scenario.writing import scenario_toml

    if file and scenario is None and str(file) in presets():
        scenario, file = str(file), None
    chosen = o.scenario_from(locals())
    if floor_area is not None or heat_use is not None:
        chosen = _sized(chosen, floor_area, heat_use, settings or [])
    text = scenario_toml(chosen, file.parent if file else None)
    if file:
        if file.exists() and not force:
            raise HeatshiftError(
                f"{file} exists; choose another name, or add --force to replace it"
            )
        write_files(file.parent, {file.name: text})
    if as_json:
        terminal.print_json({"file": str(file) if file else None, "toml": text})
    elif file:
        print(f"Wrote {file}. Edit it, then run: heatshift simulate {shlex.quote(str(file))}")
    else:
        sys.stdout.buffer.write(text.encode())  # TOML is UTF-8, whatever the terminal is


def _sized(
    scenario: "Scenario", area_m2: float | None, use_kwh: float | None, settings: list[str]
) -> "Scenario":
    """Size the house, but keep the keys that `--set` names."""
    from heatshift.inputs.builtin_year import typical_weather
    from heatshift.inputs.loading import load_weather
    from heatshift.scenario.loading import load_scenario, parse_settings
    from heatshift.scenario.sizing import sized

    weather = (
        load_weather(scenario, []) if scenario.data.weather else typical_weather(scenario.site)
    )
    given = {key.strip().lower() for key in parse_settings(settings)}
    changes = sized(scenario, area_m2, use_kwh, weather)
    if "name" not in given:
        changes["name"] = f"House of {area_m2:g} m²" if area_m2 else "My house"
    return load_scenario(scenario, {k: v for k, v in changes.items() if k not in given})
