"""The power-to-heat study in words, tables and charts."""

from functools import partial
from itertools import product

import pandas as pd

from heatshift.finance import affordable_cost
from heatshift.planning.power_to_heat.settings import PowerToHeatScenario
from heatshift.report import charts
from heatshift.report.wording import amount, money, sign_of
from heatshift.studies.study import Section

Facts = dict[str, float]


def _where(cases: pd.DataFrame, **values: object) -> pd.DataFrame:
    return cases[(cases[list(values)] == pd.Series(values)).all(axis=1)]


def _middle(scenario: PowerToHeatScenario) -> dict[str, float]:
    """The case that the verdict speaks of."""
    chosen = scenario.power_to_heat
    lists = {name: getattr(chosen, name) for name in ("wind_mw", "heat_cost_per_mwh")}
    return {name: values[len(values) // 2] for name, values in lists.items()}


def verdict(scenario: PowerToHeatScenario, cases: pd.DataFrame, facts: Facts) -> list[str]:
    chosen, cash = scenario.power_to_heat, partial(money, currency=scenario.tariff.currency)
    middle = _middle(scenario)
    sentences = [
        f"Wind sells for {cash(facts['wind_price_per_mwh'])} a MWh. With {middle['wind_mw']:g} MW "
        f"of it, in place of heat at {cash(middle['heat_cost_per_mwh'], decimals=0)} a MWh:"
    ]
    shown = _where(cases, plant_kw=chosen.plant_kw[0], with_pv=chosen.with_fleet, **middle)
    for _, rows in _where(shown, balancing=False).groupby("cop", sort=False):
        free, charged = (row for _, row in rows.iterrows())
        sums = (
            f"{'saves' if saving >= 0 else 'loses'} {cash(abs(saving), decimals=0)}"
            for saving in (free["saving"], charged["saving"])
        )
        sentences.append(
            f"A plant of {free['plant_kw']:,g} kW with a COP of {free['cop']:g} covers "
            f"{free['covered_pct']:.0f} % of the heat. It "
            + "{} a year without network charges, and {} with them.".format(*sums)
        )
    return sentences


def sections(scenario: PowerToHeatScenario, cases: pd.DataFrame, facts: Facts) -> list[Section]:
    chosen, sign = scenario.power_to_heat, sign_of(scenario.tariff.currency)
    cases, middle = _where(cases, with_pv=chosen.with_fleet), _middle(scenario)
    winds = cases["wind_mw"].unique().tolist()
    plain = _where(cases, balancing=False, network=False)
    covered = {
        f"{rows['plant_kw'].iloc[0]:,g} kW, COP {rows['cop'].iloc[0]:g}": rows["covered_pct"]
        for _, rows in _where(plain, heat_cost_per_mwh=middle["heat_cost_per_mwh"]).groupby(
            ["cop", "plant_kw"], sort=False
        )
    }
    found = [
        Section(
            "Heat covered",
            f"In % of {amount(facts['demand_mwh'])} MWh, by the wind farm's MW.",
            ["", *(f"{mw:g}" for mw in winds)],
            [[name, *(f"{pct:.0f}" for pct in values)] for name, values in covered.items()],
            [charts.lines(winds, covered, "Wind farm, MW", "Heat covered, %", True)],
        ),
        _targets(scenario, _where(cases, **middle), facts),
    ]
    for cop, network, balancing in product(cases["cop"].unique(), (False, True), (False, True)):
        rows = _where(cases, cop=cop, network=network, balancing=balancing)
        found.append(
            Section(
                f"Savings at a COP of {cop:g}, {_costs_text(balancing, network)}",
                f"In {sign} a year, by the wind farm's size.",
                ["", *(f"{mw:g} MW" for mw in winds)],
                [
                    [f"{kw:,g} kW, {cost:g} {sign}/MWh", *(f"{v:z,.0f}" for v in own["saving"])]
                    for (cost, kw), own in rows.groupby(["heat_cost_per_mwh", "plant_kw"])
                ],
                detail=True,
            )
        )
    return found


def _costs_text(balancing: bool, network: bool) -> str:
    names = ["balancing"] * balancing + ["network charges"] * network
    return f"with {' and '.join(names)}" if names else "at spot prices"


def _targets(scenario: PowerToHeatScenario, cases: pd.DataFrame, facts: Facts) -> Section:
    chosen, middle, sign = (
        scenario.power_to_heat,
        _middle(scenario),
        sign_of(scenario.tariff.currency),
    )
    savings = {
        f"{row['plant_kw']:,g} kW, COP {row['cop']:g}, " + _costs_text(False, row["network"]): row[
            "saving"
        ]
        for _, row in _where(cases, balancing=False).iterrows()
    }
    savings |= {"The fleet's controls, on top": facts["fleet_surplus"]} if chosen.with_fleet else {}
    rate, years = chosen.interest_pct / 100, chosen.payback_years
    return Section(
        "Target cost",
        f"What the plant may cost in 1,000 {sign}, by payback time at {chosen.interest_pct:g} %, "
        f"with {middle['wind_mw']:g} MW of wind and heat at {middle['heat_cost_per_mwh']:g} "
        f"{sign}/MWh.",
        ["", "Saving a year", *(f"{n} years" for n in years)],
        [
            [
                name,
                *(amount(v / 1000) for v in (own, *(affordable_cost(own, rate, n) for n in years))),
            ]
            for name, own in savings.items()
        ],
    )


def assumptions(scenario: PowerToHeatScenario, facts: Facts) -> list[tuple[str, str]]:
    chosen, data, unit = scenario.power_to_heat, scenario.data, f"{scenario.tariff.currency}/MWh"
    demand, wind = (", ".join(path.name for path in files) for files in (data.demand, data.wind))
    wind = wind or "Modelled from the weather's wind"
    price = "the spot price" if chosen.price == "hourly" else "the wind's mean spot price"
    runs = "its heat is the cheaper one" if chosen.only_when_it_pays else "there is wind or PV"
    pv = f"{amount(facts['pv_surplus_mwh'])} MWh a year leave the synthetic fleet in its expansion."
    return [
        ("Demand", demand or "Synthetic, by BDEW's profiles."),
        ("Wind", f"{wind}, with {facts['full_load_hours']:,.0f} full-load hours."),
        ("PV", pv if chosen.with_fleet else "None."),
        ("Plant", f"It has no store, and runs whenever {runs}."),
        (
            "Electricity",
            f"It costs what it would have sold for: {price}. Balancing lowers that by "
            f"{chosen.balancing_per_mwh:g} {unit} for wind, and network charges add "
            f"{chosen.network_per_mwh:g} {unit}.",
        ),
    ]
