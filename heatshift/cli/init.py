"""`heatshift init`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heatshift.cli import options as o
from heatshift.errors import HeatshiftError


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
    force: Annotated[bool, Option("--force", help="Replace FILE if it exists.")] = False,
    as_json: o.Json = False,
) -> None:
    """Write a scenario file with every key and what it means."""
    from heatshift.cli import terminal
    from heatshift.report.folder import write_files
    from heatshift.scenario.loading import presets
    from heatshift.scenario.writing import scenario_toml

    if file and scenario is None and str(file) in presets():
        scenario, file = str(file), None
    text = scenario_toml(o.scenario_from(locals()))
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
