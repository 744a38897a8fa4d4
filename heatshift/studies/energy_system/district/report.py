"""The text, tables and charts of the district study.

`rows` has the result of each variant, and `values` the value of flexibility of each pair of a
flexible and an inflexible variant.
"""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from heatshift.report import charts
from heatshift.report.charts import COLOURS, GREY, Figure
from heatshift.report.study import Section
from heatshift.report.wording import amount, money, sign_of
from heatshift.studies.energy_system.district.cases import DistrictVariant
from heatshift.studies.energy_system.district.settings import DistrictScenario
from heatshift.studies.energy_system.inputs import StudyInputs

Row = dict[str, Any]
LABELS = ("portfolio", "year", "with_store", "extension")
"""The keys that the two variants of a pair have in common."""
_KINDS = {
    "fuel": "Fuel",
    "electricity": "Electricity bought",
    "co2": "CO₂",
    "variable": "Other running costs",
    "starts": "Starts",
    "ramps": "Ramps",
    "fixed": "Fixed costs",
    "revenue": "Electricity sold",
}
_DEMAND_COLOUR, _POINTS = "#24292f", 400


def label(row: Row) -> str:
    """Return the portfolio and variant of a result or a pair, as text."""
    variant = DistrictVariant(row["year"], row["with_store"], row["extension"], row.get("mode"))
    return f"{row['portfolio']}, {variant.label}"


def verdict(scenario: DistrictScenario, rows: list[Row], values: list[Row]) -> list[str]:
    """Return the sentences that sum up one variant or one pair."""
    district, cash = scenario.district, partial(money, currency=scenario.tariff.currency)
    whole = partial(cash, decimals=0)
    if not values:
        row = rows[0]
        return [
            f"{label(row)}: heat costs {whole(row['cost'])}, or {cash(row['cost_per_mwh'])} a MWh, "
            f"which is within {row['gap_pct']:.2f} % of the best possible."
        ]
    pair = values[0]
    return [
        f"{label(pair)}: running the heat pump flexibly is worth {whole(pair['value'])}, which is "
        f"{pair['value_pct']:.2f} % or {cash(pair['value_per_mwh'])} a MWh of heat. The best "
        f"schedules would put it between {whole(pair['low'])} and {whole(pair['high'])}.",
        f"That could pay for an investment of {whole(pair['affordable_investment'])}, over "
        f"{district.lifetime_years} years at {district.interest_pct:g} %. The heat's CO₂ "
        f"changes by {pair['more_heat_co2_pct']:+.1f} %.",
    ]


def sections(
    scenario: DistrictScenario, rows: list[Row], values: list[Row], hourly: dict[str, pd.DataFrame]
) -> list[Section]:
    """Return the sections on costs and dispatch. `hourly` has each variant's dispatch table."""
    sign, names = sign_of(scenario.tariff.currency), [name.capitalize() for name in hourly]

    def line(name: str, of: Callable[[Row], float], spec: str = "z,.0f") -> list[str]:
        figures = list(map(of, rows))
        figures += [figures[1] - figures[0]] if values else []
        return [name, *(format(figure, spec) for figure in figures)]

    costs = [
        line(name, partial(lambda k, row: row["costs"][k], kind)) for kind, name in _KINDS.items()
    ]
    costs += [
        line("Total", lambda row: row["cost"]),
        line("For a MWh", lambda row: row["cost_per_mwh"], ".2f"),
        line("CO₂ of the heat, t", lambda row: row["heat_co2_t"]),
        line("CO₂ in all, t", lambda row: row["co2_t"]),
        ["Proven gap, %", *(f"{row['gap_pct']:.2f}" for row in rows), *[""] * len(values)],
    ]
    result = [Section("Costs", f"In {sign}.", ["", *names, *["Saved"] * len(values)], costs)]
    for name, row, table in zip(names, rows, hourly.values(), strict=True):
        keys = "heat_mwh", "full_load_hours", "operating_hours", "starts"
        units = [
            [
                unit["name"],
                *(f"{unit[key]:,.0f}" for key in keys),
                f"{unit['spf']:.2f}" if unit["spf"] else "–",
            ]
            for unit in row["units"].values()
        ]
        result.append(
            Section(
                f"{name} dispatch" if row["mode"] else "Dispatch",
                "SPF is the heat over the electricity or fuel.",
                ["", "Heat, MWh", "Full-load h", "Running h", "Starts", "SPF"],
                units,
                _figures(scenario, row, table),
            )
        )
    return result


def _figures(scenario: DistrictScenario, row: Row, table: pd.DataFrame) -> list[Figure]:
    """Chart the dispatch over two weeks, which a double click widens, and as a duration curve."""
    busiest_first = sorted(row["units"], key=lambda key: -row["units"][key]["full_load_hours"])
    colours = dict(zip(row["units"], cycle(COLOURS[1:7]))) | {row["extension"]: COLOURS[0]}
    areas = {
        row["units"][key]["name"]: (table[f"heat_{key}_mw"].to_numpy(), colours[key])
        for key in busiest_first
    }
    if row["with_store"]:
        areas["From the store"] = table["store_unloading_mw"].to_numpy(), GREY
        areas["Into the store"] = -table["store_loading_mw"].to_numpy(), "#c8cdd3"
    demand_mw, first = table["demand_mw"].to_numpy(), max(len(table) // 4 - 168, 0)
    times = pd.DatetimeIndex(table["time"]).tz_convert(scenario.site.zone)
    over_time = charts.over_time(
        times, {"Demand": (demand_mw, _DEMAND_COLOUR)}, "MW", areas, slice(first, first + 336)
    )
    bins = np.array_split(
        np.argsort(-demand_mw), min(max(len(table) // 48, 48), len(table), _POINTS)
    )

    def ranked(series: dict[str, tuple[Any, str]]) -> dict[str, tuple[Any, str]]:
        return {
            name: ([mw[b].mean() for b in bins], colour) for name, (mw, colour) in series.items()
        }

    hours = np.cumsum([len(b) for b in bins]).tolist()
    data = charts.traces(ranked({"Demand": (demand_mw, _DEMAND_COLOUR)}), ranked(areas))
    axes = {"xaxis": charts.axis("Hours, by falling demand"), "yaxis": charts.axis("MW")}
    return [
        over_time,
        {"times": hours, "data": data, "layout": charts.layout(340, showlegend=False, **axes)},
    ]


def tree_verdict(scenario: DistrictScenario, rows: list[Row], values: list[Row]) -> list[str]:
    """Return the sentences that sum up a scenario tree."""
    text = (
        f"{len(rows)} scenarios are within {max(r['gap_pct'] for r in rows):.2f} % of their best."
    )
    if not values:
        return [text]
    ends = [pick(values, key=lambda pair: pair["value_per_mwh"]) for pick in (min, max)]
    low, high = (
        f"{money(v['value_per_mwh'], scenario.tariff.currency)} ({label(v)})" for v in ends
    )
    return [f"Flexibility is worth from {low} to {high} a MWh of heat.", text]


def tree_sections(scenario: DistrictScenario, rows: list[Row], values: list[Row]) -> list[Section]:
    """Return the sections on a scenario tree's pairs and on all its variants."""
    sign = sign_of(scenario.tariff.currency)
    pairs = [
        [
            label(pair),
            *(f"{pair[key]:z,.0f}" for key in ("value", "low", "high")),
            *(f"{pair[key]:.2f}" for key in ("value_pct", "value_per_mwh")),
            f"{pair['more_heat_co2_pct']:+.1f}",
        ]
        for pair in values
    ]
    groups = {
        "Electricity bought": (("electricity",), COLOURS[0]),
        "Electricity sold": (("revenue",), COLOURS[1]),
        "Fuel and CO₂": (("fuel", "co2"), COLOURS[2]),
        "Other": (("variable", "starts", "ramps", "fixed"), GREY),
    }
    demand_mwh = {row["portfolio"]: row["demand_mwh"] for row in rows}
    parts = {
        name: (
            [sum(v["from"][k] for k in kinds) / demand_mwh[v["portfolio"]] for v in values],
            colour,
        )
        for name, (kinds, colour) in groups.items()
    }
    variant_rows = []
    for row in rows:
        unit = row["units"].get(row["extension"], {})
        variant_rows.append(
            [
                label(row),
                *(f"{row[key]:.2f}" for key in ("cost_per_mwh", "gap_pct")),
                amount(1000 * row["heat_co2_t"] / row["demand_mwh"]),
                *(f"{unit[key]:,.0f}" if unit else "–" for key in ("full_load_hours", "starts")),
                f"{unit['spf']:.2f}" if unit.get("spf") else "–",
            ]
        )
    all_variants = Section(
        "All scenarios",
        "The last three columns are the extension's.",
        ["", f"{sign}/MWh", "Gap, %", "CO₂, kg/MWh", "Full-load h", "Starts", "SPF"],
        variant_rows,
        detail=bool(values),
    )
    if not values:
        return [all_variants]
    value = Section(
        "The value of flexibility",
        f"In {sign}, with the range that the gaps leave, and the change in the heat's CO₂.",
        ["", "Value", "From", "To", "%", "/MWh", "CO₂, %"],
        pairs,
        [charts.stacked_rows(list(map(label, values)), parts, "Value", f"Saved, {sign}/MWh")],
    )
    return [value, all_variants]


def assumptions(
    scenario: DistrictScenario, inputs: StudyInputs, years: list[str]
) -> list[tuple[str, str]]:
    """Return the report's assumptions, each as a topic and a text."""
    district, data = scenario.district, scenario.data
    demand, source = (
        ", ".join(path.name for path in files) for files in (data.demand, data.source)
    )
    result = [
        ("Method", "Schedules know all prices and demands, and each passed a separate check."),
        (
            "Demand",
            demand + ", scaled" * district.scale_demand
            if demand
            else "Synthetic, by BDEW's profiles.",
        ),
        (
            "Temperatures",
            f"The source's is from {source}." if source else "Modelled from the air's.",
        ),
        ("Electricity", f"Bought at {inputs.tariff.formula()}, and sold at the spot price."),
    ]
    return result + [
        (name, f"A tonne of CO₂ costs {district.years[name].co2_per_t:g}.") for name in years
    ]
