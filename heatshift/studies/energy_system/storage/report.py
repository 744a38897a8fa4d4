"""The text, tables and charts of the storage study."""

from functools import partial

import pandas as pd

from heatshift.report import charts
from heatshift.report.study import Section
from heatshift.report.wording import amount, money, sign_of
from heatshift.studies.energy_system.inputs import StudyInputs
from heatshift.studies.energy_system.storage.model import StorageScenario

GIVEN = "Given"
"""The name of the price scenario that leaves the prices as they are."""


def verdict(scenario: StorageScenario, summary: pd.DataFrame) -> list[str]:
    """Return the sentences that sum up the result."""
    given, storage = summary[summary["prices"] == GIVEN], scenario.storage
    first, cash = given.iloc[0], partial(money, currency=scenario.tariff.currency)
    sentences = [
        f"{first.demand}, {amount(first.heat_mwh)} MWh: heat costs {cash(first.cost_without)} "
        f"without a store, and {cash(first.cost_with)} with one of {storage.hours:g} hours "
        f"({amount(first.size_kwh)} kWh). That saves {first.saving_pct:.1f} %.",
        f"Beyond {first.enough_hours:.1f} hours a larger store gains next to nothing.",
    ]
    if pd.notna(first.rolling_keeps_pct):
        sentences[-1] += (
            f" Plans over a rolling {storage.horizon_h} hours keep "
            f"{first.rolling_keeps_pct:.1f} % of the saving."
        )
    if len(given) > 1:
        low, high = given["saving_pct"].min(), given["saving_pct"].max()
        sentences.append(f"Over all categories the saving is {low:.1f} to {high:.1f} %.")
    return sentences


def sections(
    scenario: StorageScenario, summary: pd.DataFrame, sizes: pd.DataFrame
) -> list[Section]:
    """Return the report's sections, from the tables storage.csv and sizes.csv."""
    storage, sign = scenario.storage, sign_of(scenario.tariff.currency)
    given, names = summary[summary["prices"] == GIVEN], list(summary["prices"].unique())
    savings = [
        [
            row["demand"],
            *(f"{row[key]:,.1f}" for key in ("cost_without", "cost_with", "saving")),
            f"{row['saving_per_mwh']:.2f}",
            *(f"{row[key]:.1f}" for key in ("saving_pct", "enough_hours")),
            "–" if pd.isna(row["rolling_keeps_pct"]) else f"{row['rolling_keeps_pct']:.1f}",
        ]
        for _, row in given.iterrows()
    ]
    investment_keys = ["own_demand_mwh", "own_size_kwh", "annuity", "affordable_investment"]
    investments = [
        [row["demand"], *map(amount, row[investment_keys])] for _, row in given.iterrows()
    ]
    by_prices = summary["saving_pct"].to_numpy().reshape(-1, len(names))
    hours = sizes["hours"].unique().tolist()
    curves = sizes["saving_pct"].to_numpy().reshape(len(given), len(names), -1)
    axes = "Store, in hours of peak load", "Saving, %"
    result = [
        Section(
            "Savings",
            f"With a store of {storage.hours:g} hours, in {sign}. Enough is the size in hours with "
            "99 % of what any store saves. Rolling is the % of the saving that plans over "
            f"{storage.horizon_h} hours keep.",
            ["", "Without", "With", "Saving", "/MWh", "%", "Enough", "Rolling"],
            savings,
            [
                charts.lines(
                    hours, dict(zip(given["demand"], curves[:, 0], strict=True)), *axes, True
                )
            ],
        ),
        Section(
            "What it could pay for",
            f"At each one's own demand. The yearly saving is the annuity of this investment in "
            f"store and controls, over {storage.lifetime_years} years at "
            f"{storage.interest_pct:g} %.",
            ["", "MWh a year", "Store, kWh", f"Annuity, {sign}", f"Investment, {sign}"],
            investments,
        ),
        Section(
            "With more or less PV in the market",
            f"The saving in %, on adjusted prices. The chart is for {given['demand'].iloc[0]}.",
            ["", *names],
            [
                [name, *(f"{pct:.1f}" for pct in row)]
                for name, row in zip(given["demand"], by_prices, strict=True)
            ],
            [charts.lines(hours, dict(zip(names, curves[0], strict=True)), *axes, True)],
        ),
    ]
    return result if len(names) > 1 else result[:2]


def assumptions(
    scenario: StorageScenario, inputs: StudyInputs, present_pct: float
) -> list[tuple[str, str]]:
    """Return the report's assumptions, each as a topic and a text."""
    storage, files = scenario.storage, ", ".join(path.name for path in scenario.data.demand)
    cop = storage.cop
    cop_text = f"by the weather, at {storage.sink_temp_c:g} °C" if cop == "weather" else f"{cop:g}"
    return [
        ("Method", "The optimum of the whole period, with all prices and demands known."),
        ("Demand", files or f"BDEW's standard profiles, {storage.equal_demand_mwh:g} MWh a year."),
        ("Tariff", inputs.tariff.formula()),
        (
            "Heat pump",
            f"{storage.capacity_pct:g} % of the peak load, COP {cop_text}. A hotter store would "
            "lower a real COP, so these savings are an upper limit.",
        ),
        (
            "Store",
            f"It starts empty, loses {storage.loss_pct_per_h:g} % an hour, and takes or gives at "
            f"most {storage.flow_pct:g} % of the heat pump's capacity.",
        ),
        (
            "PV scenarios",
            f"Modelled. The given prices are taken to hold {present_pct:.1f} % of PV. Other shares "
            "move each hour along the sorted prices, as a residual load with a standard deviation "
            f"of {storage.residual_spread_pct:g} % of the mean load, besides PV's, would. PV "
            "pushes no price below zero.",
        ),
    ]
