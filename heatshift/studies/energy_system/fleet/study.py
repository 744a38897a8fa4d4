"""Run the fleet, and each type's optimum.

The fleet study in words, tables and charts.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from building.symbolic import Array
from heatshift.report import charts
from heatshift.report.charts import COLOURS, GREY
from heatshift.report.study import Section, StudyResult
from heatshift.report.wording import amount, money, sign_of
from heatshift.studies.energy_system.fleet.households import Group, SharedInputs
from heatshift.studies.energy_system.fleet.optimum import OptimumJob
from heatshift.studies.energy_system.fleet.settings import Fleet, FleetScenario
from heatshift.studies.energy_system.fleet.simulation import (
    SCENARIOS,
    ChunkJob,
    FleetTotals,
    chunk_jobs,
    customers_bill,
    suppliers_margin,
    surpluses,
)
from heatshift.studies.energy_system.inputs import StudyInputs, load_study_inputs
from heatshift.studies.finance import affordable_cost
from heatshift.studies.runner import Job, Runner

Totals = dict[str, dict[str, Any]]
_SCENARIOS = ["As it is", "PV expansion"]


def verdict(scenario: FleetScenario, totals: Totals) -> list[str]:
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
        f"Customers, {sign}": [one["customer_surplus"] for one in totals.values()],
        f"Supplier, {sign}": [one["supplier_surplus"] for one in totals.values()],
        f"Both, {sign} a household": [one["surplus_per_household"] for one in totals.values()],
    }
    for key, label in ("peak_kw", "Peak under {}, kW"), ("export_mwh", "Export under {}, MWh"):
        for mode, name in ("on_off", "on/off"), ("rule", "the rule"):
            sums[label.format(name)] = [one[key][mode] for one in totals.values()]
    targets = [one["target_cost_per_household"] for one in totals.values()]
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
            ["", *_SCENARIOS],
            [[name, *map(amount, values)] for name, values in sums.items()],
            _load_figures(scenario, load),
        ),
        Section(
            "Target cost",
            f"What a household's controls may cost, in {sign} at {fleet.interest_pct:g} %.",
            ["Payback in years", *_SCENARIOS],
            [[years, *(amount(one[years]) for one in targets)] for years in targets[0]],
        ),
    ]


def _load_figures(scenario: FleetScenario, load: pd.DataFrame) -> list[charts.Figure]:
    kw = {"On/off": load["base_on_off_kw"].to_numpy(), "Rule": load["base_rule_kw"].to_numpy()}
    reach, peak = round(84 / scenario.step_h), int(kw["Rule"].argmax())
    week = slice(max(peak - reach, 0), peak + reach)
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


def fleet_study(scenario: FleetScenario, runner: Runner) -> StudyResult:
    fleet, setting = scenario.fleet, load_study_inputs(scenario, wholesale=True)
    area = SharedInputs.of(scenario, setting)
    chunks, census, others = chunk_jobs(area), FleetTotals.empty(area), {}
    firsts = tuple(Group(place, range(1), one.pv_kwp) for place, one in enumerate(fleet.types))
    samples = ChunkJob(area, firsts, np.zeros((0, len(firsts))))
    jobs: list[Job] = [*chunks, samples, *(OptimumJob(area, group) for group in firsts)]
    for place, result in runner.results(jobs, "Running the fleet"):
        if place < len(chunks):
            census.add(chunks[place], result)
        else:
            others[place - len(chunks)] = result["accounts"]
    sampled = {mode: np.array(accounts) for mode, accounts in others.pop(0).items()}
    sampled["optimum"] = np.array([others[place] for place in sorted(others)])
    types = _types(fleet, census, sampled, setting.per_year)
    totals = {name: _totals(fleet, census, n, setting) for n, name in enumerate(SCENARIOS)}
    loads = {
        f"{name}_{mode}_kw": watts[n] / 1000
        for n, name in enumerate(SCENARIOS)
        for mode, watts in census.load_w.items()
    }
    load = setting.table(spot_per_kwh=area.spot_per_kwh, **loads)
    return StudyResult(
        title="What steering a fleet's heating gains",
        scenario=scenario,
        period=setting.period,
        verdict=verdict(scenario, totals),
        sections=sections(scenario, types, totals, load),
        results=totals["base"]
        | {"currency": setting.tariff.currency, "types": types.to_dict("records")}
        | {"expansion": totals["expansion"]},
        tables={"fleet.csv": types, "load.csv": load},
        synthetic_prices=setting.synthetic_prices,
        simulated=False,
        assumptions=assumptions(scenario),
        notices=setting.notices,
        warnings=setting.warnings,
    )


def _types(
    fleet: Fleet, census: FleetTotals, sampled: dict[str, Array], per_year: float
) -> pd.DataFrame:
    """For a household and a year."""
    counts = np.array(list(map(fleet.count, fleet.types)))
    customer, supplier = (per_year * v / counts for v in surpluses(fleet, census.accounts))
    joint = {
        mode: per_year * (suppliers_margin(fleet, own) - customers_bill(fleet, own))
        for mode, own in sampled.items()
    }
    return pd.DataFrame(
        {
            "type": [one.name for one in fleet.types],
            "households": counts,
            "on_off_import_kwh": per_year * census.accounts["on_off"][0, :, 0] / counts,
            "rule_import_kwh": per_year * census.accounts["rule"][0, :, 0] / counts,
            "customer_surplus": customer[0],
            "supplier_surplus": supplier[0],
            "expansion_customer_surplus": customer[1],
            "expansion_supplier_surplus": supplier[1],
            "sample_rule_gain": joint["rule"] - joint["on_off"],
            "sample_optimum_gain": joint["optimum"] - joint["on_off"],
        }
    )


def _totals(fleet: Fleet, census: FleetTotals, place: int, setting: StudyInputs) -> dict[str, Any]:
    """Of one scenario, for a year."""
    per_year, count = setting.per_year, sum(map(fleet.count, fleet.types))
    customer, supplier = (per_year * v[place].sum() for v in surpluses(fleet, census.accounts))
    each, kw = (customer + supplier) / count, {m: w[place] / 1000 for m, w in census.load_w.items()}
    mwh = per_year * setting.step_h / 1000
    return {
        "households": count,
        "customer_surplus": customer,
        "supplier_surplus": supplier,
        "surplus": customer + supplier,
        "surplus_per_household": each,
        "peak_kw": {mode: load.max() for mode, load in kw.items()},
        "import_mwh": {mode: mwh * np.maximum(load, 0).sum() for mode, load in kw.items()},
        "export_mwh": {mode: mwh * np.maximum(-load, 0).sum() for mode, load in kw.items()},
        "target_cost_per_household": {
            str(years): affordable_cost(each, fleet.interest_pct / 100, years)
            for years in fleet.payback_years
        },
    }
