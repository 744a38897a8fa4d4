"""A parameter sweep: every combination of some keys' values, each beside its tuned baseline."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import pandas as pd

from heatshift.errors import HeatshiftError
from heatshift.report import charts, wording
from heatshift.report.study import Section, StudyResult
from heatshift.scenario.loading import parse_value
from heatshift.scenario.model import Scenario
from heatshift.scenario.notices import scenario_notices
from heatshift.simulation.metrics import saving_pct
from heatshift.studies.arguments import invalid, listed, plain
from heatshift.studies.jobs import JobMaker, RunJob, score_of
from heatshift.studies.runner import Failure, Outcome, Runner
from mpc.settings import REFERENCES

MAX_COMBINATIONS = 10_000


@dataclass(frozen=True)
class Level:
    """One value of a swept key, and the text that stands for it in tables and messages."""

    value: Any
    text: str

    @property
    def cell(self) -> Any:
        """The value if JSON and CSV can hold it in one cell, and otherwise its text."""
        value = self.value
        is_finite = isinstance(value, float) and math.isfinite(value)
        return value if is_finite or isinstance(value, str | int | None) else self.text


Combination = dict[str, Level]


def parse_variations(texts: Iterable[str]) -> dict[str, list[Level]]:
    """Read options of the form KEY=A,B,C. Commas inside brackets do not separate values."""
    variations: dict[str, list[Level]] = {}
    for text in texts:
        key, _, rest = (part.strip() for part in text.partition("="))
        values = [value.strip() for value in re.findall(r"(?:\[[^\]]*\]|[^,])+", rest)]
        if not key or not values or not all(values):
            raise HeatshiftError(f"--vary {text}: write KEY=A,B,C, as in tank.volume_l=200,800")
        if key.lower() in variations:
            raise HeatshiftError(f"--vary names {key} twice; list all its values at once")
        variations[key.lower()] = [Level(parse_value(value), value) for value in values]
    if not variations:
        raise HeatshiftError("say what to vary, as in --vary tank.volume_l=200,800")
    return variations


def combinations_of(vary: object) -> list[Combination]:
    """Return every combination of the values in ``{KEY: [VALUES]}``. Repeated values count once."""
    if not (isinstance(vary, Mapping) and vary and all(isinstance(key, str) for key in vary)):
        raise invalid("vary", vary, 'keys and their values, as in {"tank.volume_l": [200, 800]}')
    levels: dict[str, list[Level]] = {}
    for given, values in vary.items():
        if (key := given.strip().lower()) in levels:
            raise HeatshiftError(f"vary names {key} twice; list all its values at once")
        items = listed(values)
        if not items or items[0] is values or isinstance(values, pd.DataFrame):
            raise invalid(f"vary[{given!r}]", values, "a list of one or more values")
        found = (_level(item, number) for number, item in enumerate(items, start=1))
        levels[key] = list({level.text: level for level in found}.values())
    if (count := math.prod(map(len, levels.values()))) > MAX_COMBINATIONS:
        raise HeatshiftError(f"that is {count:,} combinations; give {MAX_COMBINATIONS:,} at most")
    return [dict(zip(levels, one, strict=True)) for one in itertools.product(*levels.values())]


def run_sweep(
    scenario: Scenario, combinations: Sequence[Combination], baseline: bool, runner: Runner
) -> StudyResult:
    """Simulate each combination, and with `baseline` its tuned heating curve too.

    A combination that is not a valid scenario counts as a failed run.

    Raises
    ------
    HeatshiftError
        If no combination is a valid scenario.
    """
    make_job = JobMaker(scenario)
    jobs: dict[int, RunJob] = {}
    outcomes: dict[int, Outcome] = {}
    for index, combination in enumerate(combinations):
        try:
            jobs[index] = make_job({key: level.value for key, level in combination.items()})
        except HeatshiftError as error:
            outcomes[index] = Failure(str(error))
    if not jobs:
        raise HeatshiftError(_error(outcomes[0]))
    kinds = [[job.baseline(name) for job in jobs.values()] for name in REFERENCES if baseline]
    finished = iter(runner.run([*itertools.chain(*kinds), *jobs.values()]))  # the longest first
    curves, alone = (
        {index: next(finished) for index in jobs} if baseline else {} for _ in REFERENCES
    )
    outcomes |= dict(zip(jobs, finished, strict=True))
    runs = [
        _run(one, outcomes[i], curves.get(i), alone.get(i)) for i, one in enumerate(combinations)
    ]
    texts = [{key: level.text for key, level in one.items()} for one in combinations]
    labels = [", ".join(f"{key}={text}" for key, text in one.items()) for one in texts]
    inputs = next(iter(jobs.values())).inputs
    named = list(zip(labels, runs, strict=True))
    synthetic = any(job.inputs.synthetic_prices for job in jobs.values())
    table = _table(runs, synthetic)
    return StudyResult(
        title="Sweep",
        scenario=inputs.adjust_tariff(scenario),
        period=wording.span_text(inputs.span.times, scenario),
        verdict=_verdict(named),
        sections=[_section(texts, runs)],
        results={"runs": runs},
        tables={"sweep.csv": table.drop(columns="net_cost")},
        main_table=table,
        synthetic_prices=synthetic,
        notices=list(
            dict.fromkeys(
                n
                for job in jobs.values()
                for n in (*job.inputs.notices, *scenario_notices(job.scenario))
            )
        ),
        warnings=[f"{label}: {warning}" for label, run in named for warning in run["warnings"]],
        failures=[f"{label}: {run['error']}" for label, run in named if run["error"]],
    )


def _level(given: object, number: int) -> Level:
    if isinstance(given, Level):
        return given

    def text_of(value: object) -> str:
        if isinstance(value, pd.Series | pd.DataFrame):
            return f"{type(value).__name__} {number}"
        return value.isoformat() if isinstance(value, date) else str(value)

    if isinstance(value := plain(given), list | dict | bool):
        return Level(value, json.dumps(value, default=text_of, skipkeys=True, ensure_ascii=False))
    return Level(value, text_of(value))


def _error(outcome: Outcome | None) -> str | None:
    return outcome.message if isinstance(outcome, Failure) else None


def _run(
    combination: Combination, outcome: Outcome, curve: Outcome | None, alone: Outcome | None
) -> dict[str, Any]:
    result, baseline, left_alone = (
        score_of(o) if isinstance(o, dict) else None for o in (outcome, curve, alone)
    )
    warnings = [w for o in (outcome, curve) if isinstance(o, dict) for w in o["warnings"]]
    return {
        "settings": {key: level.cell for key, level in combination.items()},
        "result": result and asdict(result),
        "baseline": baseline and asdict(baseline),
        "saving_pct": saving_pct(result, baseline) if result and baseline else None,
        "left_alone": left_alone and asdict(left_alone),
        "left_alone_saving_pct": saving_pct(result, left_alone) if result and left_alone else None,
        "warnings": list(dict.fromkeys(warnings)),
        "error": _error(outcome) or _error(curve) or _error(alone),
    }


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
            "net_cost": _net_cost(run["result"]),
            "baseline_net_cost": _net_cost(run["baseline"]),
            "baseline_too_cold_kh": run["baseline"] and run["baseline"]["too_cold_kh"],
            "saving_pct": run["saving_pct"],
            "price_source": "synthetic" if synthetic else "file",
            "error": run["error"],
            "left_alone_net_cost": _net_cost(run["left_alone"]),
            "left_alone_saving_pct": run["left_alone_saving_pct"],
        }
        for run in runs
    )


def _section(combinations: list[dict[str, str]], runs: list[dict[str, Any]]) -> Section:
    rows = []
    for texts, run in zip(combinations, runs, strict=True):
        score = run["result"] or {}
        costs = [
            wording.money(_net_cost(s) or 0.0, s["currency"]) if s else missing
            for s, missing in ((score, "failed"), (run["baseline"], "–"), (run["left_alone"], "–"))
        ]
        rest = [
            wording.figure(run["saving_pct"], "{:z.1f} %"),
            wording.figure(score.get("too_cold_kh"), "{:,.1f} K·h"),
            wording.figure(score.get("spf"), "{:.2f}"),
        ]
        rows.append([*texts.values(), *costs, *rest])
    labels = [", ".join(texts.values()) for texts in combinations]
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
        [
            *combinations[0],
            "Net cost",
            "Tuned curve",
            "Left alone",
            "Saving on the curve",
            "Too cold",
            "SPF",
        ],
        rows,
        [charts.bars(labels, bars, ", ".join(combinations[0]), "Net cost")],
    )
