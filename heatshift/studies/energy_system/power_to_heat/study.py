"""Work out every combination of wind farm, plant and costs.

The power-to-heat study in words, tables and charts.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from building.comfort import HOURS_PER_YEAR
from building.symbolic import Array
from heatshift.errors import HeatshiftError
from heatshift.inputs.standard_profiles import grid_profile
from heatshift.report import charts
from heatshift.report.study import A_YEAR_H, Section, StudyResult
from heatshift.report.wording import amount, money, sign_of
from heatshift.studies.energy_system.fleet.households import SharedInputs
from heatshift.studies.energy_system.fleet.simulation import (
    SCENARIOS,
    FleetTotals,
    chunk_jobs,
    surpluses,
)
from heatshift.studies.energy_system.inputs import StudyInputs, load_study_inputs
from heatshift.studies.energy_system.power_to_heat.model import (
    PowerAbsorbed,
    PowerToHeat,
    PowerToHeatScenario,
    capacity_factor,
    wind_factor,
)
from heatshift.studies.finance import affordable_cost
from heatshift.studies.runner import Runner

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


_OVER_RATING = 1.1


def power_to_heat_study(scenario: PowerToHeatScenario, runner: Runner) -> StudyResult:
    chosen = scenario.power_to_heat
    setting = load_study_inputs(scenario, ("demand", "wind"), wholesale=True)
    if "demand" in setting.files:
        demand_kw = setting.by_step(setting.files["demand"])
    else:
        shape = grid_profile(setting.weather.temp_c, setting.span, scenario.site)
        demand_kw = 1000 * chosen.demand_mwh * setting.by_step(shape)
    if not demand_kw.any():
        raise HeatshiftError("the grid needs no heat in this period; check --demand, or the period")
    wind, spot = _wind(scenario, setting), setting.by_step(setting.spot_per_kwh)
    pv_kw, fleet_surplus = np.zeros(len(wind)), 0.0
    if chosen.with_fleet:
        pv_kw, fleet_surplus = _fleet(scenario, setting, runner)
    mean_price = float(np.average(spot, weights=wind if wind.any() else None))
    price = spot if chosen.price == "hourly" else np.full(len(spot), mean_price)
    cases = pd.DataFrame(_cases(chosen, setting, demand_kw, wind, pv_kw, price))
    facts = {
        "demand_mwh": float(demand_kw.mean()) * setting.span.hours * setting.per_year / 1000,
        "full_load_hours": float(wind.mean()) * setting.span.hours * setting.per_year,
        "wind_price_per_mwh": 1000 * mean_price,
        "pv_surplus_mwh": float(pv_kw.mean()) * setting.span.hours * setting.per_year / 1000,
        "fleet_surplus": fleet_surplus,
    }
    series = setting.table(
        spot_per_kwh=spot, demand_kw=demand_kw, capacity_factor=wind, pv_surplus_kw=pv_kw
    )
    return StudyResult(
        title="What wind and PV are worth as heat",
        scenario=scenario,
        period=setting.period,
        verdict=verdict(scenario, cases, facts),
        sections=sections(scenario, cases, facts),
        results=facts | {"currency": setting.tariff.currency, "cases": cases.to_dict("records")},
        tables={"power-to-heat.csv": cases, "series.csv": series},
        synthetic_prices=setting.synthetic_prices,
        simulated=False,
        assumptions=assumptions(scenario, facts),
        notices=setting.notices,
        warnings=setting.warnings,
    )


def _cases(
    chosen: PowerToHeat,
    setting: StudyInputs,
    demand_kw: Array,
    wind: Array,
    pv_kw: Array,
    price: Array,
) -> Iterator[dict[str, Any]]:
    """Each for a year."""
    hours, both = setting.step_h, (False, True)
    sizes = chosen.cop, chosen.plant_kw, chosen.wind_mw, both[: 1 + chosen.with_fleet]
    for cop, plant_kw, wind_mw, with_pv in product(*map(dict.fromkeys, sizes)):
        most_kwh = hours * np.minimum(demand_kw, plant_kw)
        intake = PowerAbsorbed.of(
            hours * pv_kw * with_pv, hours * 1000 * wind_mw * wind, most_kwh, cop
        )
        for heat_cost, balancing, network in product(
            dict.fromkeys(chosen.heat_cost_per_mwh), both, both
        ):
            pv_cost = price + network * chosen.network_per_mwh / 1000
            wind_cost = pv_cost - balancing * chosen.balancing_per_mwh / 1000
            heat_kwh, saving = intake.heat_and_saving(
                heat_cost / 1000, pv_cost, wind_cost, chosen.only_when_it_pays
            )
            saving *= setting.per_year
            yield {
                "cop": cop,
                "plant_kw": plant_kw,
                "wind_mw": wind_mw,
                "with_pv": with_pv,
                "heat_cost_per_mwh": heat_cost,
                "balancing": balancing,
                "network": network,
                "heat_mwh": setting.per_year * heat_kwh / 1000,
                "covered_pct": 100 * heat_kwh / (hours * float(demand_kw.sum())),
                "saving": saving,
            } | {
                f"target_cost_{years}_years": affordable_cost(
                    saving, chosen.interest_pct / 100, years
                )
                for years in chosen.payback_years
            }


def _wind(scenario: PowerToHeatScenario, setting: StudyInputs) -> Array:
    chosen = scenario.power_to_heat
    if "wind" in setting.files:
        values = setting.by_step(setting.files["wind"])
        factors = values / chosen.wind_file_rating
        if (wrong := np.flatnonzero(~(np.abs(factors - 0.5) <= _OVER_RATING - 0.5))).size:
            raise HeatshiftError(
                f"{scenario.data.wind[0]} has {values[wrong[0]]:g} at {setting.time_text(wrong[0])}"
                f", outside 0 to {chosen.wind_file_rating:g}; set power_to_heat.wind_file_rating "
                "to what it shows at full power"
            )
        return np.asarray(np.maximum(factors, 0))
    if speeds := setting.weather.wind_m_s:
        span = setting.span
        wind_m_s = speeds.interpolated_means(span.start_s, span.step_s, span.steps)
        usual_m_s = wind_m_s if span.hours >= A_YEAR_H else speeds.values
        with suppress(ValueError):
            factor = wind_factor(usual_m_s, chosen.full_load_hours / HOURS_PER_YEAR)
            return capacity_factor(factor * wind_m_s)
    raise HeatshiftError(
        "the weather has no wind to run a wind farm on; add --wind FILE with its capacity factor, "
        "or give weather with wind_m_s"
    )


def _fleet(
    scenario: PowerToHeatScenario, setting: StudyInputs, runner: Runner
) -> tuple[Array, float]:
    """In its PV expansion and under the rule: the power that leaves it, and its yearly surplus."""
    area, place = SharedInputs.of(scenario, setting), SCENARIOS.index("expansion")
    chunks, census = chunk_jobs(area), FleetTotals.empty(area)
    for number, result in runner.results(chunks, "Running the fleet"):
        census.add(chunks[number], result)
    surplus = sum(part[place].sum() for part in surpluses(area.fleet, census.accounts))
    return np.maximum(-census.load_w["rule"][place] / 1000, 0), setting.per_year * float(surplus)
