"""What forecast errors cost: the closed loop over a grid of errors made on purpose."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from forecast import ForecastError
from heatshift.errors import HeatshiftError
from heatshift.report import wording
from heatshift.report.sensitivity import KINDS, sections, verdict
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario
from heatshift.studies.intervals import Interval, total
from heatshift.studies.jobs import JobMaker, RunJob, score_of
from heatshift.studies.runner import Failure, Runner
from heatshift.studies.study import Study

DEFAULT_DAYS = 90
SHORT_PERSISTENCE_H = 2.0
TYPICAL = {"temperature": 2.0, "sun": 0.2}
"""In K, and as a share of a clear sky. The price's is half of its standard deviation."""

_KEYS = {
    "price": ("price_scale", "price_size_per_kwh", "price_bias_per_kwh"),
    "temperature": ("temp_scale", "temp_size_k", "temp_bias_k"),
    "sun": ("sun_scale", "sun_size", "sun_bias"),
}


@dataclass(frozen=True)
class Grid:
    """Sizes and biases are multiples of each kind's typical error."""

    kinds: tuple[str, ...] = KINDS
    sizes: tuple[float, ...] = (1.0, 2.0)
    biases: tuple[float, ...] = (-1.0, 1.0)
    persistences_h: tuple[float, ...] = (SHORT_PERSISTENCE_H,)
    """Tried at the typical size, beside the usual 12 h."""
    scales: tuple[float, ...] = (0.0, 0.5, 1.0, 1.5, 2.0)
    seeds: int = 3


@dataclass(frozen=True)
class _Point:
    kind: str
    varied: str
    level: float
    errors: list[dict[str, float]]
    """The keys of [forecast_error], for each seed."""


def sensitivity(scenario: Scenario, grid: Grid, runner: Runner) -> Study:
    _check(scenario, grid)
    scenario = load_scenario(scenario, {"forecast_error": {"seed": scenario.forecast_error.seed}})
    perfect_job = JobMaker(scenario)({"forecast.foresight": "perfect"})
    notices = list(perfect_job.inputs.notices)
    if scenario.run.days is None and perfect_job.inputs.span.hours > 24 * (DEFAULT_DAYS + 1):
        scenario = load_scenario(scenario, {"run.days": DEFAULT_DAYS})
        notices.append(f"This covers {DEFAULT_DAYS} days. For a whole year, add --days 365.")
    make = JobMaker(scenario)
    perfect_job = make({"forecast.foresight": "perfect"})
    points = list(_points(grid, _typical(perfect_job), scenario.forecast_error.seed))
    jobs = [
        make(
            {
                "forecast.foresight": "forecast" if point.varied in ("scale", "own") else "perfect",
                "forecast_error": errors,
            }
        )
        for point in points
        for errors in point.errors
    ]
    curve, perfect, *outcomes = runner.run([perfect_job.baseline(), perfect_job, *jobs])
    if isinstance(curve, Failure) or isinstance(perfect, Failure):
        cause = next(outcome for outcome in (curve, perfect) if isinstance(outcome, Failure))
        raise HeatshiftError(f"a run that all others are compared with failed: {cause.message}")

    rows, failures, remaining = [], [], iter(outcomes)
    for point in points:
        results = [next(remaining) for _ in point.errors]
        name = f"{point.kind}, {point.varied} {point.level:g}"
        failures += [f"{name}: {r.message}" for r in results if isinstance(r, Failure)]
        if done := [result for result in results if isinstance(result, dict)]:
            rows.append(_row(point, done, perfect, curve))
    references = {"perfect": score_of(perfect), "baseline": score_of(curve)}
    limit_kh = scenario.comfort.too_cold_limit_kh(perfect_job.inputs.span.hours)
    synthetic = perfect_job.inputs.synthetic_prices
    table = pd.json_normalize(rows, sep="_").assign(
        price_source="synthetic" if synthetic else "file"
    )
    return Study(
        title="What forecast errors cost",
        scenario=perfect_job.inputs.fitted(scenario),
        period=wording.span_text(perfect_job.inputs.span.times, scenario),
        verdict=verdict(rows, **references),
        sections=sections(rows, references["perfect"], references["baseline"], limit_kh),
        results={"points": rows, **{name: asdict(score) for name, score in references.items()}},
        tables={"sensitivity.csv": table},
        synthetic_prices=synthetic,
        notices=notices,
        warnings=list(dict.fromkeys(curve["warnings"] + perfect["warnings"])),
        failures=failures,
    )


def _check(scenario: Scenario, grid: Grid) -> None:
    if unknown := set(grid.kinds) - set(KINDS):
        raise HeatshiftError(f"--kind {unknown.pop()} is not known; choose {', '.join(KINDS)}")
    if not 1 <= grid.seeds <= 100:
        raise HeatshiftError(f"--seeds {grid.seeds} is not allowed; give from 1 to 100")
    if scenario.control.strategy != "economic":
        raise HeatshiftError(
            f"{scenario.control.strategy} uses no forecasts; set control.strategy=economic"
        )
    if scenario.forecast_error != ForecastError(seed=scenario.forecast_error.seed):
        raise HeatshiftError(
            "sensitivity sets [forecast_error] itself; leave it out, or use heatshift sweep"
        )


def _typical(job: RunJob) -> dict[str, float]:
    span = job.inputs.span
    spot = job.inputs.record.price_per_kwh.between(span.start_s, span.end_s).values
    return {"price": float(f"{spot.std() / 2:.2g}"), **TYPICAL}


def _points(grid: Grid, typical: dict[str, float], seed: int) -> Iterator[_Point]:
    """The same seeds at every level, so that differences between levels are not noise."""
    scale_keys = [keys[0] for keys in _KEYS.values()]
    for scale in grid.scales:
        yield _Point("all", "scale", scale, [{**dict.fromkeys(scale_keys, scale), "seed": seed}])
    for kind in grid.kinds:
        scale_key, size_key, bias_key = _KEYS[kind]
        only = {**dict.fromkeys(scale_keys, 0.0), scale_key: 1.0, "seed": seed}
        yield _Point(kind, "own", 1.0, [only])
        seeds = range(seed, seed + grid.seeds)
        for size in (size * typical[kind] for size in grid.sizes):
            yield _Point(kind, "size", size, [{size_key: size, "seed": s} for s in seeds])
        for bias in (bias * typical[kind] for bias in grid.biases):
            yield _Point(kind, "bias", bias, [{bias_key: bias, "seed": seed}])
        for hours in grid.persistences_h:
            errors = [{size_key: typical[kind], "persistence_h": hours, "seed": s} for s in seeds]
            yield _Point(kind, "persistence_h", hours, errors)


def _row(
    point: _Point, results: list[dict[str, Any]], perfect: dict[str, Any], curve: dict[str, Any]
) -> dict[str, Any]:
    def beyond_perfect(series: str) -> Interval:
        return total(np.array([result[series] for result in results]) - perfect[series])

    best, extra = score_of(perfect), beyond_perfect("daily_net_cost")
    attainable = score_of(curve).net_cost - best.net_cost
    cold = beyond_perfect("daily_too_cold_kh").mapped(best.too_cold_kh)
    return {
        "kind": point.kind,
        "varied": point.varied,
        "level": point.level,
        "runs": len(results),
        "net_cost": extra.mapped(best.net_cost)._asdict(),
        "extra_cost": extra._asdict(),
        "saving_share_pct": extra.mapped(100, -100 / attainable)._asdict()
        if attainable > 0.01
        else None,
        "too_cold_kh": {name: max(value, 0.0) for name, value in cold._asdict().items()},
    }
