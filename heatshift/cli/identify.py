"""`heatshift identify`."""

import re
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import heatshift
from heatshift.cli import options as o
from heatshift.cli import reporting
from heatshift.errors import HeatshiftError

if TYPE_CHECKING:
    from heatshift.report.study import StudyResult


def identify(
    file: Annotated[
        Path, Argument(help="A log, as `heatshift data` reads it, or a service's --state.")
    ],
    scenario: o.ScenarioName = None,
    more: Annotated[
        list[str] | None,
        Argument(metavar="[FILE]…", help="Further logs. The scenario may come before or after."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=NAME,…",
            help="Such as time, zone_temp_c, outdoor_temp_c, heat_kw or heat_w, and ghi_w_m2.",
        ),
    ] = None,
    weather: o.Weather = None,
    fit_days: Annotated[
        float | None, Option(metavar="N", help="Fit the first N days, and only predict the rest.")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        Option(
            metavar="WHEN",
            help="Leave out 17:00-23:00 of each day, a date, or a span such as "
            "2023-01-20/2023-01-22T12:00. It may be repeated.",
        ),
    ] = None,
    timezone: Annotated[str | None, Option(metavar="ZONE", help="Of stamps without one.")] = None,
    date_order: Annotated[str | None, Option(metavar="day-first|month-first")] = None,
    decimal: Annotated[str | None, Option(metavar="point|comma")] = None,
    settings: o.Settings = None,
    out: o.Out = None,
    as_json: o.Json = False,
    units: Annotated[
        list[str] | None, Option(metavar="ROLE=UNIT,…", help="Such as zone_temp_c=degF.")
    ] = None,
    stamps: o.Stamps = None,
) -> None:
    """Fit the house's model to measurements, and write it as a scenario."""
    from heatshift.identification.roles import parse_columns
    from heatshift.scenario.loading import parse_settings

    words = [word for word in (scenario, *(more or ())) if word]
    logs = [word for word in words if _is_a_log(Path(word).expanduser())]
    if len(scenarios := [word for word in words if word not in logs]) > 1:
        raise HeatshiftError(
            f"{', '.join(scenarios)[:200]}: give one scenario, and logs that exist"
        )
    names = (Path(f"identified{f'-{n}' * (n > 1)}.toml") for n in count(1))
    target = out / "scenario.toml" if out else next(path for path in names if not path.exists())

    def work(_: object) -> "StudyResult":
        return heatshift.identify(
            [file, *logs],
            scenarios[0] if scenarios else None,
            columns=parse_columns(columns or []),
            weather=weather,
            fit_days=fit_days,
            exclude=exclude,
            timezone=timezone,
            date_order=date_order,
            decimal=decimal,
            settings=parse_settings(settings or []),
            scenario_file=target,
            units=parse_columns(units or []),
            stamps=stamps,
        )

    reporting.report(work, out, as_json)


def _is_a_log(path: Path) -> bool:
    """Whether an argument is a file, and no scenario: neither named nor written like TOML."""
    if not path.is_file() or path.suffix.lower() == ".toml":
        return False
    with path.open("rb") as file:
        return not re.search(rb"(?m)^\s*(\[\w+\]\s*$|[\w.]+ = )", file.read(100_000))
