"""The files that `--out` gets."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from heatshift.report.folder import write_files
from heatshift.report.page import report_html
from heatshift.simulation.results import Comparison, Simulation

_BASELINE_COLUMNS = ["cost", "electricity_kwh", "heat_kwh", "zone_temp_c", "tank_temp_c"]


def save_simulation(simulation: Simulation, folder: Path) -> None:
    trace = simulation.trace
    if simulation.baseline:
        trace = trace.join(simulation.baseline.trace[_BASELINE_COLUMNS].add_prefix("baseline_"))
    write_files(folder, {"trace.csv": csv_text(trace), **_summary_and_page(simulation)})


def save_comparison(comparison: Comparison, folder: Path) -> None:
    traces = {
        f"trace-{name}.csv": csv_text(run.trace) for name, run in comparison.strategies.items()
    }
    write_files(folder, traces | _summary_and_page(comparison))


def _summary_and_page(outcome: Simulation | Comparison) -> dict[str, str]:
    return {"summary.json": json_text(outcome.to_dict()), "report.html": report_html(outcome)}


def csv_text(table: pd.DataFrame) -> str:
    return table.round(8).to_csv(date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")


def json_text(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"
