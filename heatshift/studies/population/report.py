"""The tables, charts and verdict of a population study."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from heatshift.inputs.loading import InputData
from heatshift.report import charts, wording
from heatshift.report.study import Section, StudyResult
from heatshift.scenario.model import Scenario
from heatshift.scenario.writing import scenario_toml
from heatshift.studies.population.study import Design, HomeOutcome
from mpc.settings import REFERENCES

WORST_SHOWN = 5
_QUANTILES = {"min": 0.0, "p10": 0.1, "median": 0.5, "p90": 0.9, "max": 1.0}
_TITLES = {"curve": "the tuned curve", "left-alone": "the unit left alone"}
_KEYS = {"strategy": "", "curve": "curve_", "left-alone": "left_alone_"}
"""How the names of each run's columns begin."""
_SPREAD = {
    "curve_saving_pct": ("Saving against the tuned curve, %", "{:+.1f}"),
    "left_alone_saving_pct": ("Saving against the unit left alone, %", "{:+.1f}"),
    "too_cold_kh": ("Too cold, K·h", "{:,.1f}"),
    "curve_too_cold_kh": ("Too cold under the tuned curve, K·h", "{:,.1f}"),
    "left_alone_too_cold_kh": ("Too cold when left alone, K·h", "{:,.1f}"),
    "curve_starts_ratio": ("Starts over the tuned curve's", "{:.2f}"),
    "left_alone_starts_ratio": ("Starts over those when left alone", "{:.2f}"),
}
"""The columns whose spread is reported, each with its label and format."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PopulationResult(StudyResult):
    """The outcome of a population study. `save` also writes each home, as home-001.toml and so on.

    Attributes
    ----------
    homes : dict of int to Scenario
        Each home by its number, ready for `simulate`.
    """

    homes: dict[int, Scenario]

    def _files(self) -> dict[str, str]:
        homes = {f"home-{number:03}.toml": scenario_toml(s) for number, s in self.homes.items()}
        return super()._files() | homes


def population_result(
    design: Design, outcomes: Sequence[HomeOutcome], inputs: InputData, notices: list[str]
) -> PopulationResult:
    """Sum up the outcomes of `run_homes`, with any notices about the study's arguments."""
    rows = [_row(outcome, design.main_reference) for outcome in outcomes]
    table = pd.DataFrame(rows).astype(dict.fromkeys(_SPREAD, float))
    table["price_source"] = inputs.price_source
    spread = {column: _quantiles(table[column]) for column in _SPREAD}
    limit_kh = max(outcome.limit_kh for outcome in outcomes)
    name = f"{design.count} {'home' if design.count == 1 else 'homes'} of the {design.seeds} seeds"
    if warned := sum(bool(outcome.warnings) for outcome in outcomes):
        notices = [*notices, f"Homes with warnings: {warned}. summary.json lists them."]
    return PopulationResult(
        title="Population",
        scenario=inputs.adjust_tariff(design.base).model_copy(update={"name": name}),
        period=wording.span_text(inputs.span.times, design.base),
        verdict=_verdict(design, table, limit_kh),
        sections=[
            _spread_section(spread, table, limit_kh),
            *_home_sections(outcomes, rows, design.main_reference),
            *_feature_sections(outcomes, table, design.main_reference),
        ],
        results={
            "seeds": design.seeds,
            "interface": design.interface,
            "main_reference": design.main_reference,
            "limit_kh": limit_kh,
            "spread": spread,
            "homes": [
                row
                | {"scores": {n: asdict(s) for n, s in o.scores.items()}, "warnings": o.warnings}
                for row, o in zip(rows, outcomes, strict=True)
            ],
        },
        tables={"population.csv": table},
        synthetic_prices=inputs.synthetic_prices,
        notices=[*inputs.notices, *notices],
        simulated=False,
        assumptions=_assumptions(design),
        failures=[f"home {row['home']}: {row['error']}" for row in rows if row["error"]],
        homes={o.number: o.home.scenario for o in outcomes if o.home},
    )


def _row(outcome: HomeOutcome, main_reference: str) -> dict[str, Any]:
    row: dict[str, Any] = {"home": outcome.number}
    for name, key in _KEYS.items():
        for figure in ("net_cost", "too_cold_kh", "starts"):
            row[key + figure] = getattr(outcome.scores.get(name), figure, None)
        if name in REFERENCES:
            row[f"{key}saving_pct"] = outcome.saving_pct(name)
            row[f"{key}starts_ratio"] = outcome.starts_ratio(name)
    has_run = "strategy" in outcome.scores
    row["excess_cold_kh"] = outcome.excess_cold_kh(main_reference) if has_run else None
    if home := outcome.home:
        row |= {
            "area_m2": home.area_m2,
            "heat_loss_kw_k": home.scenario.house.heat_loss_kw_k,
            "heat_pump": home.scenario.heat_pump.model,
            "sizing": round(home.sizing, 2),
            **home.features,
        }
    return row | {"error": "; ".join(outcome.errors) or None}


def _quantiles(values: "pd.Series[float]") -> dict[str, float | None]:
    known = values.dropna()
    return {key: float(known.quantile(q)) if len(known) else None for key, q in _QUANTILES.items()}


def _verdict(design: Design, table: pd.DataFrame, limit_kh: float) -> list[str]:
    sentences = []
    for name in sorted(REFERENCES, key=lambda name: name != design.main_reference):
        if len(savings := table[f"{_KEYS[name]}saving_pct"].dropna()):
            sentences.append(
                f"Against {_TITLES[name]}, {design.base.control.strategy} is cheaper in "
                f"{(savings > 0).sum()} of {len(savings)} homes. The median saving is "
                f"{savings.median():+.1f} %, and the range {savings.min():+.1f} to "
                f"{savings.max():+.1f} %."
            )
    column = f"{_KEYS[design.main_reference]}saving_pct"
    if "tariff" in table and len(medians := table.groupby("tariff")[column].median().dropna()) > 1:
        by_tariff = ", ".join(f"{pct:+.1f} % under {name}" for name, pct in medians.items())
        sentences.insert(1, f"By tariff, that median is {by_tariff}.")
    if ran := table["too_cold_kh"].count():
        ours, curve, alone = ((table[f"{k}too_cold_kh"] > limit_kh).sum() for k in _KEYS.values())
        sentences.append(
            f"It exceeds the comfort limit of {limit_kh:.1f} K·h in {ours} of {ran} homes. The "
            f"tuned curve does in {curve}, and the unit left alone in {alone}."
        )
    return sentences


def _spread_section(
    spread: dict[str, dict[str, float | None]], table: pd.DataFrame, limit_kh: float
) -> Section:
    rows = [
        [label, *(wording.figure(value, pattern) for value in spread[column].values())]
        for column, (label, pattern) in _SPREAD.items()
    ]
    homes = [str(number) for number in table["home"]]
    colours = {"strategy": charts.COLOURS[0], "curve": charts.GREY, "left-alone": charts.COLOURS[1]}

    def bars(figure: str, names: dict[str, str], y_title: str) -> charts.Figure:
        series = {text: (table[_KEYS[n] + figure], colours[n]) for n, text in names.items()}
        return charts.bars(homes, series, "Home, the worst first", y_title)

    runs = {"strategy": "Strategy", "curve": "Tuned curve", "left-alone": "Left alone"}
    return Section(
        "Spread over the homes",
        f"The comfort limit is {limit_kh:.1f} K·h.",
        ["", "Least", "10 %", "Median", "90 %", "Most"],
        rows,
        [
            bars("saving_pct", {n: f"Against {_TITLES[n]}" for n in REFERENCES}, "Saving, %"),
            bars("too_cold_kh", runs, "Too cold, K·h"),
            bars("starts", runs, "Compressor starts"),
        ],
    )


def _home_sections(
    outcomes: Sequence[HomeOutcome], rows: list[dict[str, Any]], main_reference: str
) -> list[Section]:
    shown = {
        "Saving: curve": ("curve_saving_pct", "{:+z.1f} %"),
        "Saving: left alone": ("left_alone_saving_pct", "{:+z.1f} %"),
        "Too cold": ("too_cold_kh", "{:,.1f} K·h"),
        "Starts": (f"{_KEYS[main_reference]}starts_ratio", "× {:.2f}"),
    }
    cells = [
        [_label(outcome), *(wording.figure(row[key], pattern) for key, pattern in shown.values())]
        for outcome, row in zip(outcomes, rows, strict=True)
    ]
    title = _TITLES[main_reference]
    order = (
        f"First come homes that are colder than both the limit and {title}, then the rest by "
        f"their saving against that. Starts are relative to it too."
    )
    worst = Section("The worst homes", order, ["Home", *shown], cells[:WORST_SHOWN])
    others = Section("The other homes", "", ["Home", *shown], cells[WORST_SHOWN:], detail=True)
    return [worst, others] if others.rows else [worst]


def _label(outcome: HomeOutcome) -> str:
    if outcome.home is None:
        return f"{outcome.number}: not valid"
    features = outcome.home.features
    words = [
        features["emitter"],
        "no buffer" if features["buffer"] == "none" else f"buffer in {features['buffer']}",
        "no thermostat" if features["room_control"] == "none" else features["room_control"],
        features["compressor"],
    ]
    return f"{outcome.number}: {', '.join(words)}" + " (failed)" * bool(outcome.errors)


def _feature_sections(
    outcomes: Sequence[HomeOutcome], table: pd.DataFrame, main_reference: str
) -> list[Section]:
    key = _KEYS[main_reference]
    names = next(outcome.home.features for outcome in outcomes if outcome.home)

    def cell(values: "pd.Series[float]", summary: Callable[..., Any], pattern: str) -> str:
        return pattern.format(summary(values.dropna())) if values.count() else "–"

    rows = [
        [
            f"{name.replace('_', ' ').capitalize()}: {value}",
            str(len(group)),
            cell(group[f"{key}saving_pct"], np.median, "{:+z.1f} %"),
            cell(group["too_cold_kh"], np.median, "{:,.1f} K·h"),
            cell(group["too_cold_kh"], np.max, "{:,.1f} K·h"),
        ]
        for name in names
        for value, group in table.groupby(name)
    ]
    text = (
        f"Savings are against {_TITLES[main_reference]}. The homes of a group differ in all else "
        "too, so a small group says little about a cause."
    )
    columns = ["Group", "Homes", "Median saving", "Median cold", "Most cold"]
    tariffs = table["tariff"].nunique()  # the first of the features
    return [
        Section("By tariff", text, columns, rows[:tariffs], detail=tariffs < 2),
        Section("By structure", "", columns, rows[tariffs:], detail=True),
    ]


def _assumptions(design: Design) -> list[tuple[str, str]]:
    changed = ", ".join(f"{key} = {value}" for key, value in design.settings.items())
    return [
        (
            "Homes",
            "Synthetic. House, emitter, tanks, onboard control and their flaws are drawn from "
            "ranges that are mostly assumptions, and are no sample of any country's homes."
            + f" In all of them, {changed}."
            * bool(changed),
        ),
        ("Heat pumps", "From the Heat Pump Keymark data, through hplib (CC BY 4.0)."),
        (
            "Controller",
            f"{design.base.control.strategy}, through the interface {design.interface}. It is told "
            "each home's nominal parameters, from which the true ones differ by 5 to 15 %. It is "
            "not told the unit's curve, room control or offset step.",
        ),
        ("Tuned curve", "The cheapest setting at the unit's panel, found with hindsight."),
        ("Left alone", "The unit on its installer's curve, with no setpoint."),
    ]
