"""report.html: one file that opens offline."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from heatshift.report import run_charts, wording
from heatshift.report.assumptions import assumptions
from heatshift.report.heat_pump_charts import heat_pump_figures
from heatshift.report.templating import filled_in
from heatshift.scenario.model import Scenario
from heatshift.simulation.run import Run


def render(template: str, **values: Any) -> str:
    """A page with plotly.js inside it, so that it opens offline."""
    return filled_in(template, plotly_js=get_plotlyjs(), **values)


def report_html(
    scenario: Scenario,
    runs: Sequence[Run],
    verdict: Sequence[str],
    warnings: Sequence[str],
    notices: Sequence[str],
) -> str:
    """The page of a simulation, which has a verdict, or of a comparison, which has a ranking."""
    powers_kw = np.concatenate([run.trace["electricity_kwh"] for run in runs])
    top_kw = max(float(np.quantile(powers_kw, 0.998)) / scenario.step_h, 0.1)
    is_single = bool(verdict)
    return render(
        "report.html",
        name=scenario.name,
        period=wording.period(runs[0]),
        timezone=scenario.site.timezone,
        verdict=verdict,
        notices=notices,
        warnings=warnings,
        titles=[wording.title(run) for run in runs],
        scores=wording.score_rows(runs),
        ranking=None if is_single else wording.ranking(runs),
        timeline=run_charts.timeline(runs),
        coldest_week=run_charts.coldest_week(runs[0]),
        power_maps=[run_charts.power_map(run, top_kw) for run in runs],
        monthly_cost=run_charts.monthly_cost(runs),
        months=_month_rows(runs) if is_single else [],
        heat_pump=heat_pump_figures(scenario.home.heat_pump),
        assumptions=assumptions(scenario, runs),
    )


def notebook_html(
    title: str,
    verdict: Sequence[str],
    tables: Sequence[tuple[str, Sequence[str], Sequence[Sequence[str]]]],
    warnings: Sequence[str],
    notices: Sequence[str],
) -> str:
    """A result as a notebook shows it. Each table is a caption, its headings and its rows."""
    return filled_in(
        "notebook.html",
        title=title,
        verdict=verdict,
        tables=tables,
        warnings=warnings,
        notices=notices,
    )


def _month_rows(runs: Sequence[Run]) -> list[list[str]]:
    tables = [run.monthly for run in runs]
    columns = [run_charts.month_names(tables[0])]
    for table in tables:
        columns += [
            [wording.money(cost, runs[0].score.currency) for cost in table["cost"]],
            [f"{kwh:,.0f} kWh" for kwh in table["electricity_kwh"]],
            [f"{kh:,.1f} K·h" for kh in table["too_cold_kh"]],
        ]
    return [list(row) for row in zip(*columns, strict=True)]
