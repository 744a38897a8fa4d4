"""Every combination of some keys' values, each beside its own tuned baseline."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import pandas as pd

from heatshift.errors import HeatshiftError
from heatshift.report import charts, wording
from heatshift.report.study import Section, StudyResult
from heatshift.scenario.loading import parse_value
from heatshift.scenario.model import Scenario
from heatshift.simulation.metrics import saving_pct
from heatshift.studies.jobs import JobMaker, RunJob, score_of
from heatshift.studies.runner import Failure, Outcome, Runner

MAX_COMBINATIONS = 10_000


def parse_variations(texts: Iterable[str]) -> dict[str, list[str]]:
    """KEY=A,B,C as typed. Commas inside brackets do not separate."""
    variations: dict[str, list[str]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        values = [value.strip() for value in re.findall(r"(?:\[[^\]]*\]|[^,])+", listed)]
        if not key or not values or not all(values):
            raise HeatshiftError(f"--vary {text}: write KEY=A,B,C, as in tank.volume_l=200,800")
        if key.lower() in variations:
            raise HeatshiftError(f"--vary names {key} twice; list all its values at once")
        variations[key.lower()] = list(dict.fromkeys(values))
    if not variations:
        raise HeatshiftError("say what to vary, as in --vary tank.volume_l=200,800")
    if (count := math.prod(map(len, variations.values()))) > MAX_COMBINATIONS:
        raise HeatshiftError(f"that is {count:,} combinations; give {MAX_COMBINATIONS:,} at most")
    return variations


def sweep(
    scenario: Scenario, variations: dict[str, list[str]], runner: Runner, baseline: bool = True
) -> StudyResult:
    """A combination that is not a valid scenario fails by itself, unless none is."""
    typed = [dict(zip(variations, c, strict=True)) for c in itertools.product(*variations.values())]
    make = JobMaker(scenario)
    jobs: dict[int, RunJob] = {}
    own: dict[int, Outcome] = {}
    for index, texts in enumerate(typed):
        try:
            jobs[index] = make({key: parse_value(text) for key, text in texts.items()})
        except HeatshiftError as error:
            own[index] = Failure(str(error))
    if not jobs:
        raise HeatshiftError(_error(own[0]))
    baselines = [job.baseline() for job in jobs.values()] if baseline else []
    outcomes = runner.run([*baselines, *jobs.values()])  # the longest first
    curves = dict(zip(jobs, outcomes[: len(baselines)], strict=False))
    own |= dict(zip(jobs, outcomes[len(baselines) :], strict=True))

    runs = [_run(texts, own[index], curves.get(index)) for index, texts in enumerate(typed)]
    labels = [", ".join(f"{key}={text}" for key, text in texts.items()) for texts in typed]
    first = next(iter(jobs.values()))
    named = list(zip(labels, runs, strict=True))
    synthetic = any(job.inputs.synthetic_prices for job in jobs.values())
    return StudyResult(
        title="Sweep",
        scenario=first.inputs.fitted(scenario),
        period=wording.span_text(first.inputs.span.times, scenario),
        verdict=_verdict(named),
        sections=[_section(typed, runs)],
        results={"runs": runs},
        tables={"sweep.csv": _table(runs, synthetic)},
        synthetic_prices=synthetic,
        notices=list(dict.fromkeys(n for job in jobs.values() for n in job.inputs.notices)),
        warnings=[f"{label}: {warning}" for label, run in named for warning in run["warnings"]],
        failures=[f"{label}: {run['error']}" for label, run in named if run["error"]],
    )


def _error(outcome: Outcome | None) -> str | None:
    return outcome.message if isinstance(outcome, Failure) else None


def _run(texts: dict[str, str], own: Outcome, curve: Outcome | None) -> dict[str, Any]:
    result, baseline = (score_of(o) if isinstance(o, dict) else None for o in (own, curve))
    values = {key: parse_value(text) for key, text in texts.items()}
    warnings = [w for o in (own, curve) if isinstance(o, dict) for w in o["warnings"]]
    return {
        "settings": {k: v if _is_plain(v) else texts[k] for k, v in values.items()},
        "result": result and asdict(result),
        "baseline": baseline and asdict(baseline),
        "saving_pct": saving_pct(result, baseline) if result and baseline else None,
        "warnings": list(dict.fromkeys(warnings)),
        "error": _error(own) or _error(curve),
    }


def _is_plain(value: object) -> bool:
    return isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))


def _net_cost(score: dict[str, Any] | None) -> float | None:
    return float(score["cost"] - score["stored_heat_credit"]) if score else None


def _verdict(named: list[tuple[str, dict[str, Any]]]) -> list[str]:
    done = [(label, run["result"]) for label, run in named if run["result"]]
    if len({score["currency"] for _, score in done}) != 1:
        return []
    label, score = min(done, key=lambda pair: _net_cost(pair[1]) or 0.0)
    return [
        f"The cheapest is {label}: {wording.money(_net_cost(score) or 0.0, score['currency'])}, "
        f"with {score['too_cold_kh']:.1f} K·h below the comfort band."
    ]


def _table(runs: list[dict[str, Any]], synthetic: bool) -> pd.DataFrame:
    return pd.DataFrame(
        {
            **run["settings"],
            **(run["result"] or {}),
            "baseline_net_cost": _net_cost(run["baseline"]),
            "baseline_too_cold_kh": run["baseline"] and run["baseline"]["too_cold_kh"],
            "saving_pct": run["saving_pct"],
            "price_source": "synthetic" if synthetic else "file",
            "error": run["error"],
        }
        for run in runs
    )


def _section(typed: list[dict[str, str]], runs: list[dict[str, Any]]) -> Section:
    rows = []
    for texts, run in zip(typed, runs, strict=True):
        score = run["result"] or {}
        costs = [
            wording.money(_net_cost(s) or 0.0, s["currency"]) if s else missing
            for s, missing in ((score, "failed"), (run["baseline"], "–"))
        ]
        rest = [
            wording.figure(run["saving_pct"], "{:.1f} %"),
            wording.figure(score.get("too_cold_kh"), "{:,.1f} K·h"),
            wording.figure(score.get("spf"), "{:.2f}"),
        ]
        rows.append([*texts.values(), *costs, *rest])
    labels = [", ".join(texts.values()) for texts in typed]
    bars = {
        name: ([_net_cost(run[kind]) for run in runs], colour)
        for name, kind, colour in (
            ("Strategy", "result", charts.COLOURS[0]),
            ("Tuned heating curve", "baseline", charts.GREY),
        )
        if any(run[kind] for run in runs)
    }
    return Section(
        "Cost and comfort",
        "Net cost is the bill less the credit for heat left in the house.",
        [*typed[0], "Net cost", "Tuned curve", "Saving", "Too cold", "SPF"],
        rows,
        [charts.bars(labels, bars, ", ".join(typed[0]), "Net cost")],
    )
