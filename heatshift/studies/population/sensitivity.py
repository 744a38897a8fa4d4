"""What forecast errors cost in each of several drawn homes."""

from dataclasses import replace

import pandas as pd

from heatshift.errors import HeatshiftError
from heatshift.report.study import Section, StudyResult
from heatshift.report.wording import figure, money
from heatshift.scenario.model import Scenario
from heatshift.studies.population.homes import draw_home
from heatshift.studies.runner import Runner
from heatshift.studies.sensitivity import ErrorGrid, check_study, point_label, run_sensitivity

_LEVEL = ["kind", "varied", "level"]


def run_over_homes(base: Scenario, grid: ErrorGrid, count: int, runner: Runner) -> StudyResult:
    """Run the sensitivity study on the first homes of the reporting seeds, by flow temperature.

    Raises
    ------
    HeatshiftError
        If it fails in every home. Otherwise a home's failure is only reported.
    """
    check_study(base, grid)
    studies, failures = {}, list[str]()
    for number in range(1, count + 1):
        try:
            scenario = draw_home(number, "reporting", base=base).scenario
            studies[number] = study = run_sensitivity(scenario, grid, runner)
            failures += [f"home {number}: {text}" for text in study.failures]
        except HeatshiftError as error:
            failures.append(f"home {number}: {error}")
    if not studies:
        raise HeatshiftError(failures[0])
    table = pd.concat({n: study.table for n, study in studies.items()}, names=["home"])
    table = table.reset_index("home").reset_index(drop=True)
    currency, first = base.tariff.currency, next(iter(studies.values()))
    # Each home's synthetic prices have a spread of their own, so points are matched by their place.
    points = [group for _, group in table.groupby(table.groupby("home").cumcount())]
    rows = [
        [
            f"{group['kind'].iloc[0]}: {point_label(dict(group.iloc[0][_LEVEL]), currency)}",
            *(money(cost, currency) for cost in group["extra_cost_mean"].quantile([0.5, 0, 1])),
            figure(group["too_cold_kh_mean"].max(), "{:.1f} K·h"),
        ]
        for group in points
    ]
    columns = ["Error", "Extra cost: median", "Least", "Most", "Too cold, at most"]
    text = (
        "Against perfect foresight in the same home. The real forecasts of household load and hot "
        "water keep their errors at any factor. sensitivity.csv has each home's figures."
    )
    verdict = [f"This covers {len(studies)} drawn homes, which are synthetic."]
    real = table.query("varied == 'scale' and level == 1")["extra_cost_mean"]
    if len(real):
        median, least, most = (money(cost, currency) for cost in real.quantile([0.5, 0, 1]))
        verdict.append(
            f"The real forecasts' errors cost {median} at the median, from {least} to {most}."
        )
    return replace(
        first,
        title=f"What forecast errors cost in {len(studies)} drawn homes",
        scenario=base,
        verdict=verdict,
        sections=[Section("Over the homes", text, columns, rows)],
        results={"homes": [{"home": n, **study.results} for n, study in studies.items()]},
        tables={"sensitivity.csv": table},
        simulated=False,
        warnings=[f"home {n}: {text}" for n, study in studies.items() for text in study.warnings],
        failures=failures,
    )
