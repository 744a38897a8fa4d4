"""Run the variants of the value study, and appraise each."""

from typing import Any

import pandas as pd

from heatshift.errors import HeatshiftError
from heatshift.report import wording
from heatshift.report.study import StudyResult, to_a_year
from heatshift.scenario.model import Scenario, Value
from heatshift.simulation.wording import left_alone_verdict
from heatshift.studies.jobs import JobMaker, RunJob, score_of
from heatshift.studies.runner import Failure, Runner
from heatshift.studies.value import report
from heatshift.studies.value.appraisal import VariantResult, device_investments, tank_steps
from heatshift.studies.value.design import Choices, Design, Variant


def run_value_study(scenario: Scenario, choices: Choices, runner: Runner) -> StudyResult:
    """Simulate each variant, its tuned curve and `least-electricity`, and appraise the savings.

    Raises
    ------
    HeatshiftError
        If a run of the reference fails. Any other variant's failure is only reported.
    """
    make_job, settings = JobMaker(scenario), scenario.value
    inputs = make_job({}).inputs
    scenario = inputs.adjust_tariff(scenario)
    design, hours = Design(scenario, inputs, choices), inputs.span.hours
    jobs = {variant: _jobs(make_job, design, variant) for variant in design.variants}
    left_alone_job = jobs[design.reference][0].baseline("left-alone")
    *finished, alone = runner.run(
        [*(j for triple in jobs.values() for j in triple), left_alone_job]
    )
    if isinstance(alone, Failure):
        raise HeatshiftError(f"the run of the unit left alone failed: {alone.message}")
    outcomes = iter(finished)
    warnings: list[str] = []
    per_year = to_a_year(hours, warnings)
    limit_kh = scenario.comfort.too_cold_limit_kh(hours)
    results, failures = [], []
    for variant in jobs:
        triple, name = [next(outcomes) for _ in range(3)], report.label(variant, design.reference)
        done = [outcome for outcome in triple if not isinstance(outcome, Failure)]
        failures += [f"{name}: {o.message}" for o in triple if isinstance(o, Failure)]
        if len(done) == len(triple):
            score, curve, least_electricity = map(score_of, done)
            results.append(
                VariantResult(variant, score, curve, least_electricity, per_year, limit_kh)
            )
            warnings += [f"{name}: {text}" for outcome in done[:2] for text in outcome["warnings"]]
        elif variant == design.reference:
            raise HeatshiftError(f"the study's reference run failed: {failures[0]}")
    notices = [*inputs.notices, *design.notices]
    if scenario.tariff.currency != "EUR" and settings.controls_cost == Value().controls_cost:
        notices.append(
            f"The costs in [value] are meant as euros; set them in {scenario.tariff.currency}."
        )

    variants = [_variant_row(one, settings) for one in results]
    tanks = [_tank_row(larger, smaller, settings) for larger, smaller in tank_steps(results)]
    own = next(one.score for one in results if one.variant == design.reference)
    scenarios = {variant: triple[0].scenario for variant, triple in jobs.items()}
    investments = device_investments(results, scenarios, settings)
    devices = [
        {"device": name, "saving": one.saving_per_year, **one.to_dict(settings)}
        for name, one in investments.items()
    ]
    verdict = report.verdict(results, settings, investments)
    verdict += left_alone_verdict(own, score_of(alone), scenario, "heating in this period")
    source = {"currency": scenario.tariff.currency, "price_source": inputs.price_source}
    return StudyResult(
        title="The value of flexibility",
        scenario=scenario,
        period=wording.span_text(inputs.span.times, scenario),
        verdict=verdict,
        sections=report.sections(results, settings, investments),
        results={
            "variants": variants,
            "tanks": tanks,
            "devices": devices,
            "left_alone": alone["score"],
        },
        tables={
            name: pd.DataFrame(rows).assign(**source)
            for name, rows in (
                ("value.csv", variants),
                ("tanks.csv", tanks),
                ("devices.csv", devices),
            )
            if rows
        },
        synthetic_prices=inputs.synthetic_prices,
        notices=notices,
        warnings=list(dict.fromkeys(warnings)),
        failures=list(dict.fromkeys(failures)),
    )


def _jobs(make_job: JobMaker, design: Design, variant: Variant) -> tuple[RunJob, RunJob, RunJob]:
    own = make_job(settings := design.settings(variant))
    return own, own.baseline(), make_job(settings | {"control.strategy": "least-electricity"})


def _variant_row(one: VariantResult, settings: Value) -> dict[str, Any]:
    """Costs, savings and electricity are for a year."""
    score = one.score
    return {
        **one.variant.to_dict(),
        "curve_cost": one.per_year * one.curve.net_cost,
        "cost": one.per_year * score.net_cost,
        "saving": one.saving,
        "saving_pct": one.saving_pct,
        "efficiency": one.efficiency,
        "price_response": one.price_response,
        "electricity_kwh": one.per_year * score.electricity_kwh,
        "too_cold_kh": score.too_cold_kh,
        "curve_too_cold_kh": one.curve.too_cold_kh,
        "within_comfort_limit": one.meets_comfort,
        **one.controls(settings).to_dict(settings),
    }


def _tank_row(larger: VariantResult, smaller: VariantResult, settings: Value) -> dict[str, Any]:
    investment = larger.tank(smaller, settings)
    return {
        **larger.variant.to_dict(),
        "instead_of_l": smaller.variant.tank_l,
        "saving": investment.saving_per_year,
        **investment.to_dict(settings),
    }
