"""What forecast errors cost: closed-loop runs over a grid of errors, and their report.

Errors are either the real forecaster's, scaled, or synthetic ones added to perfect foresight.
Each run is compared day by day with perfect foresight, which gives a confidence interval.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from building.symbolic import Array
from forecast.settings import ForecastErrorSettings
from heatshift.errors import HeatshiftError
from heatshift.report import charts, wording
from heatshift.report.study import Section, StudyResult
from heatshift.report.wording import money
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario
from heatshift.simulation.metrics import Score
from heatshift.simulation.wording import left_alone_verdict
from heatshift.studies.jobs import JobMaker, RunJob, score_of
from heatshift.studies.runner import Failure, Runner
from mpc.settings import REFERENCES

KINDS = ("price", "temperature", "sun")
RESAMPLES = 4000
MIN_BLOCKS = 8
DEFAULT_DAYS = 365
SHORT_PERSISTENCE_H = 2.0
TYPICAL_ERRORS = {"temperature": 2.0, "sun": 0.2}
"""Typical errors [K, and share of a clear sky]. The price's is half its standard deviation."""

_KEYS = {
    "price": ("price_scale", "price_size_per_kwh", "price_bias_per_kwh"),
    "temperature": ("temp_scale", "temp_size_k", "temp_bias_k"),
    "sun": ("sun_scale", "sun_size", "sun_bias"),
}
_REAL = ("scale", "own", "halved")
"""The points that use the scenario's own forecasts."""


Row = dict[str, Any]


@dataclass(frozen=True)
class ErrorGrid:
    """The errors to try.

    Attributes
    ----------
    kinds
        The series whose errors are studied singly.
    sizes, biases
        Of the synthetic errors, as multiples of each kind's typical error.
    persistences_h
        Correlation times [h], tried at the typical size beside the usual 12 h.
    scales
        Factors on all of the real forecaster's errors.
    seeds
        The number of draws of each synthetic error.
    """

    kinds: tuple[str, ...] = KINDS
    sizes: tuple[float, ...] = (1.0, 2.0)
    biases: tuple[float, ...] = (-1.0, 1.0)
    persistences_h: tuple[float, ...] = (SHORT_PERSISTENCE_H,)
    scales: tuple[float, ...] = (0.0, 0.5, 1.0, 1.5, 2.0)
    seeds: int = 3


@dataclass(frozen=True)
class _Point:
    kind: str
    varied: str
    level: float
    errors: list[dict[str, float]]
    """The keys of [forecast_error], for each seed."""


class ConfidenceInterval(NamedTuple):
    """An estimate with the ends of its 95 % interval."""

    mean: float
    low: float
    high: float

    def transformed(self, offset: float, factor: float = 1.0) -> "ConfidenceInterval":
        """Return the interval of offset + factor · x."""
        mean, *ends = (offset + factor * value for value in self)
        return ConfidenceInterval(mean, min(ends), max(ends))

    def to_dict(self) -> dict[str, float]:
        """Return the interval as the summary stores it."""
        return {"mean": self.mean, "low": self.low, "high": self.high}


def bootstrap_total(daily: Array) -> ConfidenceInterval:
    """Estimate the sum over the days, averaged over the seeds, by a block bootstrap.

    Both seeds and blocks of days are resampled, so the interval covers the variability of the
    weather as well as that of the errors. A block is a week, which keeps the day on which heat is
    stored with the day on which it is used. A short period has shorter blocks.

    Parameters
    ----------
    daily
        A row for each seed and a column for each day.
    """
    block_days = min(max(daily.shape[1] // MIN_BLOCKS, 1), 7)
    blocks = np.add.reduceat(daily, np.arange(0, daily.shape[1], block_days), axis=1)
    random = np.random.default_rng(0)
    seeds, weeks = (random.multinomial(n, np.full(n, 1 / n), RESAMPLES) for n in blocks.shape)
    totals = ((seeds @ blocks) * weeks).sum(axis=1) / len(blocks)
    low, high = np.quantile(totals, [0.025, 0.975]).tolist()
    return ConfidenceInterval(float(blocks.sum(axis=1).mean()), low, high)


def run_sensitivity(scenario: Scenario, grid: ErrorGrid, runner: Runner) -> StudyResult:
    """Run every point of the grid, perfect foresight and the tuned heating curve, and compare."""
    check_study(scenario, grid)
    scenario = load_scenario(scenario, {"forecast_error": {"seed": scenario.forecast_error.seed}})
    perfect_job = JobMaker(scenario)({"forecast.foresight": "perfect"})
    notices = list(perfect_job.inputs.notices)
    if scenario.run.days is None and perfect_job.inputs.span.hours > 24 * (DEFAULT_DAYS + 1):
        scenario = load_scenario(scenario, {"run.days": DEFAULT_DAYS})
        notices.append(f"This covers the first {DEFAULT_DAYS} days. For more, add --days.")
    make_job = JobMaker(scenario)
    perfect_job = make_job({"forecast.foresight": "perfect"})
    points = list(_points(grid, _typical(perfect_job), scenario.forecast_error.seed))
    if perfect_job.inputs.archive:
        points += _halved(grid, scenario.forecast_error.seed)
    jobs = [
        make_job(
            {
                "forecast.foresight": "forecast" if point.varied in _REAL else "perfect",
                "forecast_error": errors,
            }
        )
        for point in points
        for errors in point.errors
    ]
    compared = [*map(perfect_job.baseline, REFERENCES), perfect_job]
    curve, alone, perfect, *outcomes = runner.run([*compared, *jobs])
    if isinstance(curve, Failure) or isinstance(alone, Failure) or isinstance(perfect, Failure):
        cause = next(one for one in (curve, alone, perfect) if isinstance(one, Failure))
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
    return StudyResult(
        title="What forecast errors cost",
        scenario=perfect_job.inputs.adjust_tariff(scenario),
        period=wording.span_text(perfect_job.inputs.span.times, scenario),
        verdict=[
            *_verdict(rows, **references),
            *left_alone_verdict(
                references["perfect"], score_of(alone), scenario, "heating with perfect foresight"
            ),
        ],
        sections=_sections(rows, references["perfect"], references["baseline"], limit_kh),
        results={
            "points": rows,
            "left_alone": alone["score"],
            **{name: asdict(score) for name, score in references.items()},
        },
        tables={"sensitivity.csv": table},
        synthetic_prices=synthetic,
        notices=notices,
        warnings=list(dict.fromkeys(curve["warnings"] + perfect["warnings"])),
        failures=failures,
    )


def check_study(scenario: Scenario, grid: ErrorGrid) -> None:
    """Raise `HeatshiftError` if the study cannot be made of this scenario and grid."""
    if unknown := set(grid.kinds) - set(KINDS):
        raise HeatshiftError(f"--kind {unknown.pop()} is not known; choose {', '.join(KINDS)}")
    if not 1 <= grid.seeds <= 100:
        raise HeatshiftError(f"--seeds {grid.seeds} is not allowed; give from 1 to 100")
    if scenario.control.strategy != "economic":
        raise HeatshiftError(
            f"{scenario.control.strategy} uses no forecasts; set control.strategy=economic"
        )
    if scenario.forecast_error != ForecastErrorSettings(seed=scenario.forecast_error.seed):
        raise HeatshiftError(
            "sensitivity sets [forecast_error] itself; leave it out, or use heatshift sweep"
        )


def _typical(job: RunJob) -> dict[str, float]:
    span = job.inputs.span
    spot = job.inputs.truth.price_per_kwh.between(span.start_s, span.end_s).values
    return {"price": float(f"{spot.std() / 2:.2g}"), **TYPICAL_ERRORS}


def _points(grid: ErrorGrid, typical: dict[str, float], seed: int) -> Iterator[_Point]:
    """Use the same seeds at every level (common random numbers), so that levels are comparable."""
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


def _halved(grid: ErrorGrid, seed: int) -> Iterator[_Point]:
    """Each series' errors halved while the others stay, and the point to compare those with."""
    if 1.0 not in grid.scales:
        yield _Point("all", "scale", 1.0, [{"seed": seed}])
    for kind in grid.kinds:
        yield _Point(kind, "halved", 0.5, [{_KEYS[kind][0]: 0.5, "seed": seed}])


def _row(
    point: _Point, results: list[dict[str, Any]], perfect: dict[str, Any], curve: dict[str, Any]
) -> dict[str, Any]:
    def beyond_perfect(series: str) -> ConfidenceInterval:
        return bootstrap_total(np.array([result[series] for result in results]) - perfect[series])

    perfect_score, extra = score_of(perfect), beyond_perfect("daily_net_cost")
    attainable = score_of(curve).net_cost - perfect_score.net_cost
    cold = beyond_perfect("daily_too_cold_kh").transformed(perfect_score.too_cold_kh)
    return {
        "kind": point.kind,
        "varied": point.varied,
        "level": point.level,
        "runs": len(results),
        "net_cost": extra.transformed(perfect_score.net_cost).to_dict(),
        "extra_cost": extra.to_dict(),
        "saving_share_pct": extra.transformed(100, -100 / attainable).to_dict()
        if attainable > 0.01
        else None,
        "too_cold_kh": {name: max(value, 0.0) for name, value in cold.to_dict().items()},
    }


def _unit(kind: str, currency: str) -> str:
    return {"price": f"{currency}/kWh", "temperature": "K", "sun": "of a clear sky"}[kind]


def _verdict(rows: list[Row], perfect: Score, baseline: Score) -> list[str]:
    currency, attainable = perfect.currency, baseline.net_cost - perfect.net_cost
    unscaled = next((r for r in rows if r["varied"] == "scale" and r["level"] == 1), None)
    first = "Even perfect foresight saves nothing against the tuned heating curve"
    if attainable > 0.01:
        saved = money(attainable, currency)
        first = f"Perfect foresight saves {saved} against the tuned heating curve"
        if unscaled:
            share_pct = unscaled["saving_share_pct"]["mean"]
            first += f", and the real forecasts keep {share_pct:.0f} % of that"
    sentences = [f"{first}."]
    if unscaled and (halved := [row for row in rows if row["varied"] == "halved"]):
        cost = unscaled["extra_cost"]["mean"]
        worths = (
            f"{money(cost - r['extra_cost']['mean'], currency)} for {r['kind']}" for r in halved
        )
        sentences.append(
            f"With the archive, the errors cost {money(cost, currency)}. Halving one would be "
            f"worth {', '.join(worths)}."
        )
    own = sorted((r for r in rows if r["varied"] == "own"), key=lambda r: -r["extra_cost"]["mean"])
    if own and own[0]["extra_cost"]["low"] <= 0:
        sentences.append("No one kind of error costs this house clearly more than nothing.")
    elif own:
        worst, others = own[0], own[1:]
        rest = " and ".join(
            f"{money(r['extra_cost']['mean'], currency)} for {r['kind']}" for r in others
        )
        close = others and others[0]["extra_cost"]["high"] > worst["extra_cost"]["low"]
        sentences.append(
            f"For this house the {worst['kind']} forecast's errors matter most: they cost "
            f"{money(worst['extra_cost']['mean'], currency)}{rest and f', against {rest}'}."
            + (" The first two are within each other's intervals." if close else "")
        )
    return sentences


def _sections(rows: list[Row], perfect: Score, baseline: Score, limit_kh: float) -> list[Section]:
    currency = perfect.currency
    columns = ["Error", f"Net cost, {currency}", "Share of saving, %", "Too cold, K·h"]
    zero = {"level": 0.0, "extra_cost": dict.fromkeys(("mean", "low", "high"), 0.0)}
    zero["too_cold_kh"] = dict.fromkeys(("mean", "low", "high"), perfect.too_cold_kh)

    def curves(points: list[Row], label: str) -> list[charts.Figure]:
        points = sorted(points, key=lambda row: row["level"])
        levels = [row["level"] for row in points]
        return [
            charts.with_intervals(levels, [row[name] for row in points], label, title, colour)
            for name, title, colour in (
                ("extra_cost", f"Extra cost, {currency}", charts.COLOURS[0]),
                ("too_cold_kh", "Too cold, K·h", charts.COLOURS[1]),
            )
            if len(points) > 1
        ]

    real = [row for row in rows if row["varied"] in _REAL]
    parts = [
        Section(
            "The real forecaster's errors",
            f"Brackets and bars are 95 % intervals. The tuned heating curve costs "
            f"{money(baseline.net_cost, currency)}, and the comfort limit is {limit_kh:.1f} K·h.",
            columns,
            [_cells(row, currency) for row in real],
            curves([row for row in real if row["varied"] == "scale"], "Factor on all errors"),
        )
    ]
    for kind in KINDS:
        if added := [row for row in rows if row["kind"] == kind and row not in real]:
            figures = [
                figure
                for varied in ("size", "bias")
                for figure in curves(
                    [zero, *(row for row in added if row["varied"] == varied)],
                    f"{varied.capitalize()}, {_unit(kind, currency)}",
                )
            ]
            text = "All else is known perfectly. Errors last about 12 h unless stated."
            cells = [_cells(row, currency) for row in added]
            parts.append(Section(f"Errors added to the {kind}", text, columns, cells, figures))
    return parts


def _cells(row: Row, currency: str) -> list[str]:
    def interval(name: str, decimals: int) -> str:
        if not row[name]:
            return "–"
        mean, low, high = (f"{round(v, decimals) + 0:,.{decimals}f}" for v in row[name].values())
        return f"{mean} ({low} to {high})"

    return [
        point_label(row, currency),
        interval("net_cost", 2),
        interval("saving_share_pct", 0),
        interval("too_cold_kh", 1),
    ]


def point_label(row: Row, currency: str) -> str:
    """Name a point by its `kind`, what is `varied` and its `level`."""
    kind, level = row["kind"], row["level"]
    if row["varied"] in ("size", "bias"):
        return f"{row['varied']} {level:g} {_unit(kind, currency)}"
    return {
        "scale": f"all × {level:g}",
        "own": f"{kind} alone",
        "halved": f"all, with the {kind} halved",
        "persistence_h": f"typical size, lasting {level:g} h",
    }[row["varied"]]
