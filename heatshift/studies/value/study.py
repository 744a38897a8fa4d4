"""Run the variants, and gather what they show."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from heatshift.errors import HeatshiftError
from heatshift.report import wording
from heatshift.report.study import StudyResult, to_a_year
from heatshift.scenario.model import Scenario, Value
from heatshift.studies.jobs import JobMaker, RunJob, score_of
from heatshift.studies.runner import Failure, Runner
from heatshift.studies.value import report as page
from heatshift.studies.value.appraisal import Finding, tank_steps
from heatshift.studies.value.design import Choices, Design, Variant


def run_value_study(scenario: Scenario, choices: Choices, runner: Runner) -> StudyResult:
    make, settings = JobMaker(scenario), scenario.value
    inputs = make({}).inputs
    scenario = inputs.fitted(scenario)
    design, hours = Design(scenario, inputs, choices), inputs.span.hours
    jobs = {variant: _jobs(make, design, variant) for variant in design.variants}
    outcomes = iter(runner.run([job for three in jobs.values() for job in three]))
    warnings: list[str] = []
    per_year = to_a_year(hours, warnings)
    limit_kh = scenario.comfort.too_cold_limit_kh(hours)
    findings, failures = [], []
    for variant in jobs:
        three, name = [next(outcomes) for _ in range(3)], page.label(variant, design.reference)
        done = [outcome for outcome in three if not isinstance(outcome, Failure)]
        failures += [f"{name}: {o.message}" for o in three if isinstance(o, Failure)]
        if len(done) == len(three):
            result, curve, thrifty = map(score_of, done)
            findings.append(Finding(variant, result, curve, thrifty, per_year, limit_kh))
            warnings += [f"{name}: {text}" for outcome in done[:2] for text in outcome["warnings"]]
        elif variant == design.reference:
            raise HeatshiftError(f"the study's reference run failed: {failures[0]}")
    notices = [*inputs.notices, *design.notices]
    if scenario.tariff.currency != "EUR" and settings.controls_cost == Value().controls_cost:
        notices.append(
            f"The costs in [value] are meant as euros; set them in {scenario.tariff.currency}."
        )

    variants = [_variant_row(finding, settings) for finding in findings]
    tanks = [_tank_row(larger, smaller, settings) for larger, smaller in tank_steps(findings)]
    verdict = page.verdict(findings, settings)
    source = {"currency": scenario.tariff.currency, "price_source": inputs.price_source}
    return StudyResult(
        title="The value of flexibility",
        scenario=scenario,
        period=wording.span_text(inputs.span.times, scenario),
        verdict=verdict,
        sections=page.sections(findings, settings),
        results={"variants": variants, "tanks": tanks},
        tables={
            name: pd.DataFrame(rows).assign(**source)
            for name, rows in (("value.csv", variants), ("tanks.csv", tanks))
            if rows
        },
        synthetic_prices=inputs.synthetic_prices,
        notices=notices,
        warnings=list(dict.fromkeys(warnings)),
        failures=list(dict.fromkeys(failures)),
    )


def _jobs(make: JobMaker, design: Design, variant: Variant) -> tuple[RunJob, RunJob, RunJob]:
    own = make(settings := design.settings(variant))
    return own, own.baseline(), make(settings | {"control.strategy": "least-electricity"})


def _variant_row(finding: Finding, settings: Value) -> dict[str, Any]:
    """Money is for a year."""
    result = finding.result
    return {
        **asdict(finding.variant),
        "curve_cost": finding.per_year * finding.curve.net_cost,
        "cost": finding.per_year * result.net_cost,
        "saving": finding.saving,
        "saving_pct": finding.saving_pct,
        "efficiency": finding.efficiency,
        "price_response": finding.price_response,
        "electricity_kwh": finding.per_year * result.electricity_kwh,
        "too_cold_kh": result.too_cold_kh,
        "curve_too_cold_kh": finding.curve.too_cold_kh,
        "within_comfort_limit": finding.is_warm,
        **finding.controls(settings).figures(settings),
    }


def _tank_row(larger: Finding, smaller: Finding, settings: Value) -> dict[str, Any]:
    investment = larger.tank(smaller, settings)
    return {
        **asdict(larger.variant),
        "instead_of_l": smaller.variant.tank_l,
        "saving": investment.saving_per_year,
        **investment.figures(settings),
    }
