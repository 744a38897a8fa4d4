"""`heatshift identify`."""

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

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
    timezone: Annotated[str | None, Option(metavar="ZONE", help="Of stamps without one.")] = None,
    date_order: Annotated[str | None, Option(metavar="day-first|month-first")] = None,
    decimal: Annotated[str | None, Option(metavar="point|comma")] = None,
    settings: o.Settings = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Fit the house's model to measurements, and write it as a scenario."""
    arguments = dict(locals())
    from heatshift.identification.tables import parse_columns
    from heatshift.io.atomic_write import check_writable, write_files
    from heatshift.io.options import ReadOptions
    from heatshift.scenario.loading import load_scenario
    from heatshift.scenario.writing import scenario_toml
    from heatshift.studies.identify.report import identification_study
    from heatshift.studies.identify.study import identify_file

    chosen, roles = o.scenario_from(arguments), parse_columns(columns or [])
    if scenario is None and chosen.name == load_scenario().name:
        chosen = load_scenario(chosen, {"name": file.resolve().stem[:200]})
    hints = {f"data.{n}": v for n in ("timezone", "date_order", "decimal") if (v := arguments[n])}
    data = load_scenario(chosen, hints).data
    options = ReadOptions(timezone=data.timezone, date_order=data.date_order, decimal=data.decimal)
    names = (Path(f"identified{f'-{n}' * (n > 1)}.toml") for n in count(1))
    target = out / "scenario.toml" if out else next(path for path in names if not path.exists())
    check_writable(target.parent)

    def work(_: object) -> "StudyResult":
        found = identify_file(file.expanduser(), chosen, roles, options, fit_days)
        learnt = found.scenario
        if weather:  # it was for the fit, and a run on it would want that period's prices
            learnt = load_scenario(
                learnt, {"data": o.scenario_from(arguments | {"weather": None}).data}
            )
        study = identification_study(found, str(target))
        write_files(target.parent, {target.name: scenario_toml(learnt)})
        return study

    reporting.report(work, out, as_json)
