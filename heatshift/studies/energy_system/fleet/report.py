"""The text, tables and charts of the fleet study."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from heatshift.report import charts
from heatshift.report.charts import COLOURS, GREY
from heatshift.report.study import Section
from heatshift.report.wording import amount, money, sign_of
from heatshift.studies.energy_system.fleet.settings import FleetScenario

Totals = dict[str, dict[str, Any]]
_SCENARIO_TITLES = ["As it is", "PV expansion"]


def verdict(scenario: FleetScenario, totals: Totals) -> list[str]:
    """Return the sentences that sum up the result."""
    base, cash = totals["base"], partial(money, currency=scenario.tariff.currency)
    peaks = base["peak_kw"]
    return [
        f"Steering {base['households']:,} households gains {cash(base['surplus'], decimals=0)} a "
        f"year, or {cash(base['surplus_per_household'])} each: "
        f"{cash(base['supplier_surplus'], decimals=0)} for the supplier and "
        f"{cash(base['customer_surplus'], decimals=0)} for its customers.",
        f"All follow one price, so their peak goes from {peaks['on_off']:,.0f} to "
        f"{peaks['rule']:,.0f} kW. What that costs the network is not counted.",
    ]


def sections(
    scenario: FleetScenario, types: pd.DataFrame, totals: Totals, load: pd.DataFrame
) -> list[Section]:
    """Return the report's sections, from fleet.csv, each scenario's totals and load.csv."""
    sign, fleet = sign_of(scenario.tariff.currency), scenario.fleet
    keys = ["customer_surplus", "supplier_surplus", "sample_rule_gain", "sample_optimum_gain"]
    by_type = [
        [row["type"], f"{row['households']:,}", *(f"{row[key]:z,.2f}" for key in keys)]
        for _, row in types.iterrows()
    ]
    parts = {
        "Customer": (types["customer_surplus"], COLOURS[1]),
        "Supplier": (types["supplier_surplus"], COLOURS[2]),
    }
    sums = {
        f"Customers, {sign}": [total["customer_surplus"] for total in totals.values()],
        f"Supplier, {sign}": [total["supplier_surplus"] for total in totals.values()],
        f"Both, {sign} a household": [total["surplus_per_household"] for total in totals.values()],
    }
    for key, label in ("peak_kw", "Peak under {}, kW"), ("export_mwh", "Export under {}, MWh"):
        for mode, name in ("on_off", "on/off"), ("rule", "the rule"):
            sums[label.format(name)] = [total[key][mode] for total in totals.values()]
    targets = [total["target_cost_per_household"] for total in totals.values()]
    return [
        Section(
            "By type",
            f"In {sign} a household and year. Rule and Optimum are what both gain together against "
            "on/off, for the type's first household.",
            ["", "Households", "Customer", "Supplier", "Rule", "Optimum"],
            by_type,
            [charts.stacked_rows(list(types["type"]), parts, "Both", f"{sign} a year")],
        ),
        Section(
            "The whole fleet",
            "For a year. Export is what leaves the area.",
            ["", *_SCENARIO_TITLES],
            [[name, *map(amount, values)] for name, values in sums.items()],
            _load_figures(scenario, load),
        ),
        Section(
            "Target cost",
            f"What a household's controls may cost, in {sign} at {fleet.interest_pct:g} %.",
            ["Payback in years", *_SCENARIO_TITLES],
            [[years, *(amount(total[years]) for total in targets)] for years in targets[0]],
        ),
    ]


def _load_figures(scenario: FleetScenario, load: pd.DataFrame) -> list[charts.Figure]:
    kw = {"On/off": load["base_on_off_kw"].to_numpy(), "Rule": load["base_rule_kw"].to_numpy()}
    half_week, peak = round(84 / scenario.step_h), int(kw["Rule"].argmax())
    week = slice(max(peak - half_week, 0), peak + half_week)
    times = pd.DatetimeIndex(load["time"][week]).tz_convert(scenario.site.zone)
    lines = {"Rule": (kw["Rule"][week], COLOURS[0]), "On/off": (kw["On/off"][week], GREY)}
    shares = np.linspace(0, 1, 401)
    ranked = {name: np.quantile(kw[name], 1 - shares) for name in lines}
    return [
        charts.over_time(times, lines, "kW, in the week of the peak"),
        charts.lines(
            charts.numbers(100 * shares, 2), ranked, "% of the time", "kW, at least", True
        ),
    ]


def assumptions(scenario: FleetScenario) -> list[tuple[str, str]]:
    """Return the report's assumptions, each as a topic and a text."""
    fleet, unit = scenario.fleet, f"{scenario.tariff.currency}/kWh"
    knows = (
        "It knows the next 24 hours' prices, and the day's surplus and demand."
        if scenario.forecast.foresight == "perfect"
        else "It knows published prices, and expects each day to be like the one before."
    )
    return [
        (
            "Households",
            "Synthetic. Each has VDI 4655's typical days of electricity and hot water, and BDEW's "
            "heating profile, scaled and moved by chance.",
        ),
        (
            "Rule",
            f"A store is filled once PV's surplus is {fleet.surplus_threshold:g} of the device's "
            f"power, and at spot prices up to {fleet.price_threshold:g} of the day's mean as far "
            f"as that leaves room for PV. Otherwise it is only kept from running empty. {knows}",
        ),
        (
            "Baselines",
            "The customer's is on/off control. The supplier's is a customer who already uses its "
            "own PV. Heat that a fuller tank loses is paid for by the customer.",
        ),
        (
            "Prices",
            f"Customers pay {fleet.retail_per_kwh:g} {unit}, of which the supplier keeps "
            f"{fleet.energy_per_kwh:g}, and get {fleet.feed_in_per_kwh:g} for PV. The supplier "
            "trades at spot prices, which the fleet does not move.",
        ),
    ]
