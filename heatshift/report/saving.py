"""The files that `--out` gets."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from heatshift.report.folder import write_files
from heatshift.report.page import report_html, study_html
from heatshift.simulation.results import Comparison, Simulation
from heatshift.studies.study import Study

_BASELINE_COLUMNS = [
    *("cost", "electricity_kwh", "heat_kwh", "zone_temp_c", "tank_temp_c"),
    *("hot_water_temp_c", "import_kwh", "export_kwh"),
]


def save_simulation(simulation: Simulation, folder: Path) -> None:
    trace = simulation.trace
    if simulation.baseline:
        trace = trace.join(
            simulation.baseline.trace.filter(_BASELINE_COLUMNS).add_prefix("baseline_")
        )
    write_files(folder, {"trace.csv": csv_text(trace), **_summary_and_page(simulation)})


def save_comparison(comparison: Comparison, folder: Path) -> None:
    traces = {
        f"trace-{name}.csv": csv_text(run.trace) for name, run in comparison.strategies.items()
    }
    write_files(folder, traces | _summary_and_page(comparison))


def save_study(study: Study, folder: Path) -> None:
    tables = {name: csv_text(_inert(table), index=False) for name, table in study.tables.items()}
    page = {"summary.json": json_text(study.to_dict()), "report.html": study_html(study)}
    write_files(folder, tables | page)


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def cell(value: Any) -> Any:
        return (
            f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in set("=+-@") else value
        )

    texts = table.select_dtypes(["object", "str"])
    return table.assign(**{name: texts[name].map(cell) for name in texts.columns})


def _summary_and_page(outcome: Simulation | Comparison) -> dict[str, str]:
    return {"summary.json": json_text(outcome.to_dict()), "report.html": report_html(outcome)}


def csv_text(table: pd.DataFrame, index: bool = True) -> str:
    rounded = table.round(dict.fromkeys(table.select_dtypes("float").columns, 8))
    return rounded.to_csv(index=index, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")


def json_text(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"
