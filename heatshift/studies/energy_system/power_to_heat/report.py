"""The text, tables and charts of the power-to-heat study."""

from functools import partial
from itertools import product

import pandas as pd

from heatshift.report import charts
from heatshift.report.study import Section
from heatshift.report.wording import amount, money, sign_of
from heatshift.studies.energy_system.power_to_heat.model import PowerToHeatScenario
from heatshift.studies.finance import affordable_cost

Facts = dict[str, float]


def _where(cases: pd.DataFrame, **values: object) -> pd.DataFrame:
    return cases[(cases[list(values)] == pd.Series(values)).all(axis=1)]


def _middle_case(scenario: PowerToHeatScenario) -> dict[str, float]:
    """Return the middle wind farm size and heat cost, which the summary uses."""
    settings = scenario.power_to_heat
    lists = {name: getattr(settings, name) for name in ("wind_mw", "heat_cost_per_mwh")}
    return {name: values[len(values) // 2] for name, values in lists.items()}


def verdict(scenario: PowerToHeatScenario, cases: pd.DataFrame, facts: Facts) -> list[str]:
    """Return the sentences that sum up the result."""
    settings, cash = scenario.power_to_heat, partial(money, currency=scenario.tariff.currency)
    middle = _middle_case(scenario)
    sentences = [
        f"Wind sells for {cash(facts['wind_price_per_mwh'])} a MWh. With {middle['wind_mw']:g} MW "
        f"of it, in place of heat at {cash(middle['heat_cost_per_mwh'], decimals=0)} a MWh:"
    ]
    shown = _where(cases, plant_kw=settings.plant_kw[0], with_pv=settings.with_fleet, **middle)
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
    """Return the report's sections, from the table power-to-heat.csv."""
    settings, sign = scenario.power_to_heat, sign_of(scenario.tariff.currency)
    cases, middle = _where(cases, with_pv=settings.with_fleet), _middle_case(scenario)
    winds = cases["wind_mw"].unique().tolist()
    plain = _where(cases, balancing=False, network=False)
    covered = {
        f"{rows['plant_kw'].iloc[0]:,g} kW, COP {rows['cop'].iloc[0]:g}": rows["covered_pct"]
        for _, rows in _where(plain, heat_cost_per_mwh=middle["heat_cost_per_mwh"]).groupby(
            ["cop", "plant_kw"], sort=False
        )
    }
    result = [
        Section(
            "Heat covered",
            f"In % of {amount(facts['demand_mwh'])} MWh, by the wind farm's MW.",
            ["", *(f"{mw:g}" for mw in winds)],
            [[name, *(f"{pct:.0f}" for pct in values)] for name, values in covered.items()],
            [charts.lines(winds, covered, "Wind farm, MW", "Heat covered, %", True)],
        ),
        _target_costs(scenario, _where(cases, **middle), facts),
    ]
    for cop, network, balancing in product(cases["cop"].unique(), (False, True), (False, True)):
        rows = _where(cases, cop=cop, network=network, balancing=balancing)
        result.append(
            Section(
                f"Savings at a COP of {cop:g}, {_costs_text(balancing, network)}",
                f"In {sign} a year, by the wind farm's size.",
                ["", *(f"{mw:g} MW" for mw in winds)],
                [
                    [f"{kw:,g} kW, {cost:g} {sign}/MWh", *(f"{v:z,.0f}" for v in case["saving"])]
                    for (cost, kw), case in rows.groupby(["heat_cost_per_mwh", "plant_kw"])
                ],
                detail=True,
            )
        )
    return result


def _costs_text(balancing: bool, network: bool) -> str:
    names = ["balancing"] * balancing + ["network charges"] * network
    return f"with {' and '.join(names)}" if names else "at spot prices"


def _target_costs(scenario: PowerToHeatScenario, cases: pd.DataFrame, facts: Facts) -> Section:
    settings, middle, sign = (
        scenario.power_to_heat,
        _middle_case(scenario),
        sign_of(scenario.tariff.currency),
    )
    savings = {
        f"{row['plant_kw']:,g} kW, COP {row['cop']:g}, {_costs_text(False, row['network'])}": (
            row["saving"]
        )
        for _, row in _where(cases, balancing=False).iterrows()
    }
    savings |= (
        {"The fleet's controls, on top": facts["fleet_surplus"]} if settings.with_fleet else {}
    )
    rate, years = settings.interest_pct / 100, settings.payback_years
    return Section(
        "Target cost",
        f"What the plant may cost in 1,000 {sign}, by payback time at {settings.interest_pct:g} %, "
        f"with {middle['wind_mw']:g} MW of wind and heat at {middle['heat_cost_per_mwh']:g} "
        f"{sign}/MWh.",
        ["", "Saving a year", *(f"{n} years" for n in years)],
        [
            [
                name,
                *(
                    amount(v / 1000)
                    for v in (value, *(affordable_cost(value, rate, n) for n in years))
                ),
            ]
            for name, value in savings.items()
        ],
    )


def assumptions(scenario: PowerToHeatScenario, facts: Facts) -> list[tuple[str, str]]:
    """Return the report's assumptions, each as a topic and a text."""
    settings, data, unit = scenario.power_to_heat, scenario.data, f"{scenario.tariff.currency}/MWh"
    demand, wind = (", ".join(path.name for path in files) for files in (data.demand, data.wind))
    wind = wind or "Modelled from the weather's wind"
    price = "the spot price" if settings.price == "hourly" else "the wind's mean spot price"
    runs = "its heat is the cheaper one" if settings.only_when_it_pays else "there is wind or PV"
    pv = f"{amount(facts['pv_surplus_mwh'])} MWh a year leave the synthetic fleet in its expansion."
    return [
        ("Demand", demand or "Synthetic, by BDEW's profiles."),
        ("Wind", f"{wind}, with {facts['full_load_hours']:,.0f} full-load hours."),
        ("PV", pv if settings.with_fleet else "None."),
        ("Plant", f"It has no store, and runs whenever {runs}."),
        (
            "Electricity",
            f"It costs what it would have sold for: {price}. Balancing lowers that by "
            f"{settings.balancing_per_mwh:g} {unit} for wind, and network charges add "
            f"{settings.network_per_mwh:g} {unit}.",
        ),
    ]
