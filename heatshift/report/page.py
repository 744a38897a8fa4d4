"""report.html: one file that opens offline."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from heatshift.report import run_charts, timeline, wording
from heatshift.report.assumptions import assumptions
from heatshift.report.templating import filled_in
from heatshift.simulation.results import Comparison, Run, Simulation
from heatshift.studies.study import Study


def render(template: str, **values: Any) -> str:
    return filled_in(template, plotly_js=get_plotlyjs(), **values)


def report_html(outcome: Simulation | Comparison) -> str:
    runs = wording.runs_of(outcome)
    powers_kw = np.concatenate([run.trace["electricity_kwh"] for run in runs])
    top_kw = max(float(np.quantile(powers_kw, 0.998)) / outcome.scenario.step_h, 0.1)
    is_single = isinstance(outcome, Simulation)
    return render(
        "report.html",
        name=outcome.scenario.name,
        period=wording.period(runs[0]),
        timezone=outcome.scenario.site.timezone,
        verdict=wording.verdict(outcome) if isinstance(outcome, Simulation) else [],
        notices=outcome.notices,
        warnings=outcome.warnings,
        titles=[wording.title(run) for run in runs],
        scores=wording.score_rows(runs),
        ranking=None if is_single else wording.ranking(runs),
        timeline=timeline.timeline(runs),
        coldest_week=timeline.coldest_week(runs[0]),
        power_maps=[run_charts.power_map(run, top_kw) for run in runs],
        monthly_cost=run_charts.monthly_cost(runs),
        months=_month_rows(runs) if is_single else [],
        assumptions=assumptions(outcome.scenario, runs),
    )


def study_html(study: Study) -> str:
    rows = assumptions(study.scenario) if study.simulated else study.assumptions
    return render("study.html", name=study.scenario.name, study=study, assumptions=rows)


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
