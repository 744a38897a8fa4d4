"""`heatshift data` and `heatshift fetch`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heatshift.cli import options as o
from heatshift.errors import HeatshiftError, printable


def data(
    file: Annotated[
        Path, Argument(metavar="FILE", help="Prices, weather, a meter's series or a log.")
    ],
    zone: Annotated[str | None, o.value("ZONE", "Which of several zones, such as DK1.")] = None,
    column: Annotated[str | None, o.value("NAME", "Which column or sensor; A+B adds two.")] = None,
    unit: Annotated[str | None, o.value("UNIT", "Its unit, such as EUR/MWh or degF.")] = None,
    timezone: Annotated[str | None, o.value("ZONE", "Of times that carry none.")] = None,
    date_order: Annotated[str | None, o.value("day-first|month-first", "For 01/02/2023.")] = None,
    decimal: Annotated[str | None, o.value("point|comma", "The decimal mark.")] = None,
    ghi_column: Annotated[str | None, o.value("NAME", "Which column is the sun.")] = None,
    to: Annotated[Path | None, o.value("FILE", "Write it there as clean CSV.")] = None,
    as_json: o.Json = False,
    price_gap_h: Annotated[
        float | None, o.value("HOURS", "The longest gap in prices that is filled.")
    ] = None,
    stamps: o.Stamps = None,
    out: Annotated[Path | None, o.value("DIR", "Write a page with its charts there.")] = None,
) -> None:
    """Say how a file is understood, draw it, and convert it."""
    from dataclasses import replace
    from zoneinfo import ZoneInfo

    from heatshift.cli import terminal
    from heatshift.inputs.inspection import inspect_file
    from heatshift.io.atomic_write import write_files
    from heatshift.report.series import series_html, text_charts
    from heatshift.scenario.loading import load_scenario

    given = {"timezone": timezone, "date_order": date_order, "decimal": decimal, "stamps": stamps}
    given |= {} if price_gap_h is None else {"price_gap_h": str(price_gap_h)}
    checked = load_scenario(None, {f"data.{key}": value for key, value in given.items()})
    options = replace(
        checked.reading("price"),
        role=None,
        local_zone=None,
        zone=zone,
        column=column,
        unit=unit,
        ghi_column=ghi_column,
    )
    found = inspect_file(file, options)
    if to:
        if to.exists() and to.samefile(file.expanduser()):
            raise HeatshiftError(f"--to {to} is the file being read; choose another name")
        write_files(to.parent, {to.name: found.csv()})
    facts = {
        name.replace("_", " "): _shown(value)
        for name, value in found.facts.items()
        if value is not None and value is not False
    }
    drawn = found.series, found.unit, ZoneInfo(options.timezone or "UTC")
    if out:
        write_files(out, {"report.html": series_html(file.name, *drawn, facts, found.notices)})
    terminal.print_messages([], found.notices, stderr=True)
    if as_json:
        terminal.print_json(found.facts | {"notices": found.notices})
        return
    screen = terminal.console()
    lines = [f"{name:<13} {text}" for name, text in facts.items()]
    lines += ["", *text_charts(*drawn, screen.width)]
    for line in lines + [f"Wrote {path}." for path in (to, out and out / "report.html") if path]:
        screen.print(line, soft_wrap=True)


def _shown(value: object) -> str:
    if isinstance(value, list):
        return printable(", ".join(value))[:400]
    return (
        "yes"
        if value is True
        else printable(f"{value:.6g}" if isinstance(value, float) else str(value))
    )


def fetch(
    year: Annotated[int, Option(metavar="YYYY", help="The year, by UTC.")],
    zone: Annotated[str, Option(metavar="ZONE", help="The bidding zone.")] = "DE-LU",
    lat: Annotated[
        float | None, o.value("DEGREES", "North is positive. Unset: no weather.")
    ] = None,
    lon: Annotated[float | None, o.value("DEGREES", "East is positive.")] = None,
    source: Annotated[
        str, Option(metavar="energy-charts|awattar|entsoe", help="Where prices come from.")
    ] = "energy-charts",
    out: Annotated[Path, Option(metavar="DIR", help="Where to save the files.")] = Path(),
    forecasts: Annotated[
        bool, Option("--forecasts", help="Add the weather as it was forecast, from 2024 on.")
    ] = False,
    refresh: Annotated[bool, Option("--refresh", help="Do not use what is cached.")] = False,
    as_json: o.Json = False,
) -> None:
    """Download a year of real prices and weather as clean CSV."""
    from heatshift.cli import terminal
    from heatshift.download.fetch_year import FetchRequest, fetch_year

    def report(text: str) -> None:
        terminal.console(stderr=True).print(text, soft_wrap=True)

    done = fetch_year(FetchRequest(year, zone, lat, lon, source, forecasts), out, refresh, report)
    command = shlex.join(done.command)
    terminal.print_messages([], done.notices, stderr=True)
    if as_json:
        files = {kind: str(path) for kind, path in done.files.items()}
        details = {"command": command, "credits": done.credits, "notices": done.notices}
        terminal.print_json(files | details)
        return
    saved = " and ".join(map(str, done.files.values()))
    for line in (f"Saved {saved}.", *done.credits, "Next, run:", f"  {command}"):
        terminal.console().print(line, soft_wrap=True)
