"""`heatshift identify`."""

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import heatshift
from heatshift.cli import options as o
from heatshift.cli import reporting

if TYPE_CHECKING:
    from heatshift.report.study import StudyResult


def identify(
    file: Annotated[
        Path, Argument(help="A table, a history export of Home Assistant, or a service's --state.")
    ],
    scenario: o.ScenarioName = None,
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
) -> None:
    """Fit the house's model to measurements, and write it as a scenario."""
    from heatshift.identification.tables import parse_columns
    from heatshift.scenario.loading import parse_settings

    names = (Path(f"identified{f'-{n}' * (n > 1)}.toml") for n in count(1))
    target = out / "scenario.toml" if out else next(path for path in names if not path.exists())

    def work(_: object) -> "StudyResult":
        return heatshift.identify(
            file,
            scenario,
            columns=parse_columns(columns or []),
            weather=weather,
            fit_days=fit_days,
            exclude=exclude,
            timezone=timezone,
            date_order=date_order,
            decimal=decimal,
            settings=parse_settings(settings or []),
            scenario_file=target,
        )

    reporting.report(work, out, as_json)
