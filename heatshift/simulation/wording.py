"""The sentences and table rows on runs that the terminal and the page share."""

from collections.abc import Callable, Sequence

import pandas as pd

from building.devices import DEVICE_SCORES
from heatshift.report.wording import figure, money, sign_of, span_text
from heatshift.scenario.model import Scenario
from heatshift.simulation.metrics import Score, heating_saving_pct, saving_pct
from heatshift.simulation.run import Run

_TITLES = {
    "economic": "Planned (economic)",
    "left-alone": "Left alone",
    "bound": "Bound",
    "least-electricity": "Least electricity",
    "least-price": "Least price",
    "price-threshold": "Price threshold",
    "sc-mpc": "SC-MPC",
    "tc-mpc": "TC-MPC",
    "t-lift": "T-lift",
}


def title(run: Run) -> str:
    """A run's heading."""
    if run.name == run.strategy == "curve":
        return f"Tuned {_baseline_name(run)}"
    return _TITLES.get(run.name, run.name) if run.name == run.strategy else run.name


def _baseline_name(run: Run) -> str:
    return "time switch" if run.scenario.heat_pump.sink == "air" else "heating curve"


def hours(run: Run) -> float:
    """A run's length [h]."""
    return run.score.steps * run.scenario.step_h


def period(run: Run) -> str:
    """A run's first and last local day."""
    return span_text(pd.DatetimeIndex(run.trace.index), run.scenario)


def verdict(result: Run, baseline: Run | None, left_alone: Run | None = None) -> list[str]:
    """A run's outcome in sentences: money first, then comfort."""
    return [
        _money_verdict(result, baseline),
        *(
            left_alone_verdict(result.score, left_alone.score, result.scenario)
            if left_alone and left_alone is not result
            else []
        ),
        *_comfort_verdict(result, baseline),
    ]


def _money_verdict(result: Run, baseline: Run | None) -> str:
    score, is_whole_home = result.score, bool(result.score.cost_without_heating)
    energy = "electricity" if score.fuel_cost is None else "energy"
    use = "Heating and cooling" if result.scenario.heat_pump.cools else "Heating"
    subject = f"The home's {energy}" if is_whole_home else use
    other = _baseline_name(result)
    bill = f"{subject} costs {money(score.cost, score.currency)}"
    if baseline is None or baseline is result:
        return f"{bill} with the strategy {result.name}."
    if (pct := heating_saving_pct(result.score, baseline.score)) is None:
        return f"{bill}. The {other} costs next to nothing, so there is no saving to state."
    saved, share = baseline.score.net_cost - score.net_cost, " of what the heating costs"
    text = (
        f"{bill}, against {money(baseline.score.cost, score.currency)} with a well-tuned "
        f"{other}. Counting the heat left in the house, that "
        f"{'saves' if saved >= 0 else 'costs an extra'} {money(abs(saved), score.currency)}"
    )
    if abs(score.order_saving) < 0.005:
        return f"{text} ({abs(pct):.1f} %{share * is_whole_home})."
    return (
        f"{text}. Planning the battery saves {money(score.order_saving, score.currency)}, and "
        f"planning the heating {money(saved - score.order_saving, score.currency)} "
        f"({pct:z.1f} %{share})."
    )


def left_alone_verdict(
    result: Score, score: Score, scenario: Scenario, subject: str = "the heating"
) -> list[str]:
    """A sentence that sets a result beside the `score` of the unit left alone."""
    if (pct := heating_saving_pct(result, score)) is None:
        return []
    is_stated = scenario.unit.cold_tank_temp_c is not None
    caveat = (
        "" if is_stated else " (which for a simulated unit are assumed, since [unit] has no curve)"
    )
    return [
        f"Left alone on its own settings{caveat}, "
        f"the unit's bill is {money(score.cost, score.currency)}, "
        f"at {score.too_cold_kh:,.1f} K·h too cold. Against that, {subject} costs "
        f"{abs(pct):.1f} % {'less' if pct >= 0 else 'more'}."
    ]


def _comfort_verdict(result: Run, baseline: Run | None) -> list[str]:
    comfort, score = result.scenario.comfort, result.score
    limit_kh = comfort.too_cold_limit_kh(hours(result))
    state = "stays warm" if score.too_cold_kh <= limit_kh + 0.005 else "gets too cold"
    edge = "its band" if comfort.schedule or comfort.holidays else f"{comfort.min_temp_c:g} °C"
    sentences = [
        f"The house {state}: it is {score.too_cold_kh:,.1f} K·h below {edge}, "
        f"where {limit_kh:,.1f} are allowed, and {result.trace['zone_temp_c'].min():.1f} °C at its "
        "coldest. One K·h is one degree for one hour."
    ]
    if result.scenario.heat_pump.cools:
        sentences.append(f"It is {score.too_warm_kh:,.1f} K·h above its band.")
    if score.hot_water_short_kh is not None:
        other_kh = (
            baseline.score.hot_water_short_kh if baseline and baseline is not result else None
        )
        against = "" if other_kh is None else f", against {other_kh:,.1f} with the curve"
        sentences.append(
            f"The hot water is {score.hot_water_short_kh:,.1f} K·h below its minimum{against}."
        )
    return sentences


def _amount(name: str, pattern: str = "") -> Callable[[Score], str | None]:
    def text(score: Score) -> str | None:
        if (value := getattr(score, name)) is None:
            return None
        return pattern.format(value) if pattern else money(value, score.currency)

    return text


def _mean_price(score: Score) -> str | None:
    if not score.electricity_kwh:
        return None
    unit = sign_of(score.currency)
    return f"{(score.heating_cost - (score.fuel_cost or 0)) / score.electricity_kwh:.3f} {unit}/kWh"


_ROWS: dict[str, Callable[[Score], str | None]] = {
    "Electricity bill": lambda s: money(s.cost - (s.fuel_cost or 0), s.currency),
    "Fuel bill": _amount("fuel_cost"),
    "Wear of the battery": lambda s: money(s.wear_cost, s.currency) if s.wear_cost else None,
    "Credit for stored heat": lambda s: money(s.stored_heat_credit, s.currency),
    "The heating's part of the bill": lambda s: (
        money(s.heating_cost, s.currency) if s.cost_without_heating else None
    ),
    "Electricity for heating": _amount("electricity_kwh", "{:,.0f} kWh"),
    "of which heating element": _amount("heater_kwh", "{:,.0f} kWh"),
    "Mean price paid": _mean_price,
    "Fuel": _amount("fuel_kwh", "{:,.0f} kWh"),
    "CO₂ of the heating": _amount("co2_kg", "{:,.0f} kg"),
    "Heat": _amount("heat_kwh", "{:,.0f} kWh"),
    "Heat per electricity (SPF)": _amount("spf", "{:.2f}"),
    "Exported": lambda s: f"{s.export_kwh:,.0f} kWh" if s.pv_kwh is not None else None,
    "Imported": _amount("import_kwh", "{:,.0f} kWh"),
    "of which beyond the limit": _amount("over_limit_kwh", "{:,.1f} kWh"),
    "Too cold": _amount("too_cold_kh", "{:,.1f} K·h"),
    "Too warm, on heating days": _amount("too_warm_heated_kh", "{:,.0f} K·h"),
    "Too warm, with summer": _amount("too_warm_kh", "{:,.0f} K·h"),
    "Peak power": _amount("peak_kw", "{:.1f} kW"),
    "Peak import, whole home": _amount("peak_import_kw", "{:.1f} kW"),
    "Compressor starts": _amount("starts", "{:,}"),
    "Steps that fell back": lambda s: f"{s.fallback_steps:,} of {s.steps:,}",
}


def score_rows(runs: Sequence[Run]) -> list[list[str]]:
    """A label, and a cell for each run. A row that no run has a figure for is left out."""
    figures: dict[str, Callable[[Score], str | None]] = {}
    for label, cell in _ROWS.items():
        following = ((name, total) for name, total in DEVICE_SCORES.items() if total.after == label)
        figures |= {label: cell} | {t.label: _amount(name, t.pattern) for name, t in following}
    cells = {label: [cell(run.score) for run in runs] for label, cell in figures.items()}
    rows = [[label, *(c or "–" for c in row)] for label, row in cells.items() if any(row)]
    place = 1 + [row[0] for row in rows].index("Credit for stored heat")
    for strategy, label in (("left-alone", "left alone"), ("curve", "the curve")):
        reference = next((run for run in runs if run.strategy == strategy), None)
        if reference and len(runs) > 1:
            savings = [
                saving_pct(run.score, reference.score)
                if run is not reference and run.scenario.plant == reference.scenario.plant
                else None
                for run in runs
            ]
            rows.insert(
                place, [f"Saving against {label}", *(figure(s, "{:z.1f} %") for s in savings)]
            )
    return rows


_RANKED = {
    "Saving against the curve": "Saving",
    "Saving against left alone": "Against left alone",
    "Electricity for heating": "Electricity",
    "Mean price paid": "Mean price",
    "Too cold": "Too cold",
}


def ranking(runs: Sequence[Run]) -> tuple[list[str], list[list[str]]]:
    """Headings, and the main figures in a row for each run, the cheapest first."""
    runs = sorted(runs, key=lambda run: run.score.net_cost)
    columns = [row for row in score_rows(runs) if row[0] in _RANKED]
    rows = [
        [run.name, money(run.score.net_cost, run.score.currency), *(c[n] for c in columns)]
        for n, run in enumerate(runs, start=1)
    ]
    return ["", "Net cost", *(_RANKED[column[0]] for column in columns)], rows
