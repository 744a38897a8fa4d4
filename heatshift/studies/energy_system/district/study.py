"""The district study: the value of flexibility, for one pair of variants or a scenario tree.

The value of flexibility is the cost with an inflexible heat pump less that with a flexible one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from building.symbolic import Array
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError
from heatshift.io.timestamps import utc_text
from heatshift.report.study import StudyResult
from heatshift.studies.energy_system.district import report
from heatshift.studies.energy_system.district.cases import (
    DistrictCase,
    build_cases,
    chosen_variants,
    is_rescaled,
    tree,
)
from heatshift.studies.energy_system.district.model import schedule_costs, unit_statistics
from heatshift.studies.energy_system.district.rolling_horizon import (
    UNMET_MW,
    RollingHorizonSolver,
    ShortfallError,
)
from heatshift.studies.energy_system.district.settings import DistrictScenario
from heatshift.studies.energy_system.district.unit_limits import UnitLimits, unit_limits_of
from heatshift.studies.energy_system.district.verification import violations
from heatshift.studies.energy_system.inputs import StudyInputs, load_study_inputs
from heatshift.studies.finance import affordable_cost
from heatshift.studies.runner import Failure, Runner, key_of

Row = dict[str, Any]
_WARNING_GAP_PCT = 1.0
"""A wider optimality gap gives a warning. Gumhalter (2019) allows this one."""
_STORE_COLUMNS = ("loading_mw", "unloading_mw", "level_mwh")
_HOURS_NAMED = 3


@dataclass(frozen=True)
class DispatchJob:
    """A job that solves the unit commitment of one case, and verifies the schedule."""

    case: DistrictCase

    @property
    def key(self) -> str:
        """The key of the result in the cache."""
        return key_of(self)

    def checked_limits(self) -> UnitLimits:
        """Return the problem's data, after a quick check that the capacity covers the demand.

        Raises
        ------
        HeatshiftError
            If the demand exceeds the capacity of all units and the store in any hour.
        """
        limits = unit_limits_of(self.case)
        short_mw = -limits.spare_mw - (limits.store.unloading_mw if limits.store else 0)
        if short_mw.max() > UNMET_MW:
            raise self._shortfall(limits, short_mw)
        return limits

    def __call__(self) -> dict[str, Any]:
        """Return the cost, its lower bound, each producer's figures and the hourly schedule."""
        limits = self.checked_limits()
        try:
            solver = RollingHorizonSolver(limits, self.case.district.solver)
            schedule = solver.schedule()
        except ShortfallError as error:
            raise self._shortfall(limits, error.unmet_mw) from None
        keys, costs = (
            [producer.key for producer in limits.producers],
            schedule_costs(limits, schedule),
        )
        cost, bound, units = (
            sum(costs.values()),
            solver.bound(schedule),
            unit_statistics(limits, schedule),
        )
        hourly = {
            "heat_mw": dict(zip(keys, schedule.heat_mw.round(7).tolist(), strict=True)),
            "is_on": dict(zip(keys, schedule.is_on.astype(int).tolist(), strict=True)),
            "store": dict(zip(_STORE_COLUMNS, schedule.store.round(7).tolist(), strict=True)),
        }
        if messages := violations(self.case, cost=cost, **hourly):
            raise RuntimeError(f"the schedule failed its check ({messages[0]}); please report this")
        demand_mwh = float(limits.demand_mw.sum())
        return {
            "cost": cost,
            "bound": bound,
            "gap_pct": 100 * (cost - bound) / (abs(cost) or 1),
            "cost_per_mwh": cost / demand_mwh,
            "demand_mwh": demand_mwh,
            "co2_t": sum(unit["co2_t"] for unit in units.values()),
            "heat_co2_t": sum(unit["heat_co2_t"] for unit in units.values()),
            "time_limit_reached": solver.time_limit_reached,
            "costs": costs,
            "units": units,
            "hourly": hourly,
        }

    def _shortfall(self, limits: UnitLimits, short_mw: Array) -> HeatshiftError:
        hours = np.flatnonzero(short_mw > UNMET_MW)
        worst, variant = int(short_mw.argmax()), self.case.variant

        def text(hour: int) -> str:
            return f"{short_mw[hour]:,.4g} MW at {utc_text(self.case.start_s + hour * HOUR_S)}"

        remedy = (
            "add capacity, or check the demand's unit; district.scale_demand=true scales a file"
        )
        if limits.spare_mw[worst] >= 0:
            remedy = "the units cannot run so low, so lower a min_load or a must_run"
        first = ", ".join(map(text, hours[:_HOURS_NAMED].tolist()))
        first += ", …" * (len(hours) > _HOURS_NAMED)
        return HeatshiftError(
            f"{variant.label}: the demand is not met in {len(hours):,} h, by "
            f"{short_mw[hours].sum():,.1f} MWh in all. It is short by {first}, and most by "
            f"{text(worst)}, of {limits.demand_mw[worst]:,.4g} MW; {remedy}"
        )


def district_study(scenario: DistrictScenario, runner: Runner) -> StudyResult:
    """Schedule the chosen variant of a portfolio, or a flexible and an inflexible one.

    Parameters
    ----------
    scenario
        The study's scenario.
    runner
        Runs the jobs, and caches their results.

    Returns
    -------
    StudyResult
        Its table scenarios.csv has each variant's costs, values.csv a pair's value of flexibility,
        and each dispatch table the hourly schedule of a variant.

    Raises
    ------
    HeatshiftError
        If the demand cannot be met. The message gives the hours and the shortfall.
    """
    inputs = _load_inputs(scenario)
    cases = build_cases(scenario, inputs, chosen_variants(scenario.district))
    jobs = list(map(DispatchJob, cases))
    for job in jobs:
        job.checked_limits()
    results = dict(runner.results(jobs, "Scheduling the units"))
    rows = [_row(scenario, case, results[index]) for index, case in enumerate(cases)]
    names: list[str] = [case.variant.mode or "result" for case in cases]
    hourly = {
        name: _dispatch_table(inputs, case, results[index]["hourly"])
        for index, (name, case) in enumerate(zip(names, cases, strict=True))
    }
    values = _flexibility_values(scenario, rows, inputs.per_year)
    return replace(
        common := _common_result(scenario, inputs, rows, values),
        verdict=report.verdict(scenario, rows, values),
        sections=report.sections(scenario, rows, values, hourly),
        results=dict(zip(names, rows, strict=True))
        | {"value": next(iter(values), None)}
        | common.results,
        tables=common.tables | {f"dispatch-{name}.csv": table for name, table in hourly.items()},
        assumptions=report.assumptions(scenario, inputs, [scenario.district.year]),
    )


def tree_study(scenarios: Sequence[DistrictScenario], runner: Runner) -> StudyResult:
    """Schedule every year, extension and mode of each portfolio, with and without its store.

    Parameters
    ----------
    scenarios
        A scenario for each portfolio. The first gives the interest rate and lifetime for all.
    runner
        Runs the jobs, and caches their results.

    Returns
    -------
    StudyResult
        Its table scenarios.csv has each variant's costs, and values.csv each pair's value of
        flexibility. Variants that could not be solved are listed in `failures`.

    Raises
    ------
    HeatshiftError
        If no variant could be solved.
    """
    all_inputs, failures = list(map(_load_inputs, scenarios)), []
    scenario_jobs = [
        (scenario, DispatchJob(case))
        for scenario, inputs in zip(scenarios, all_inputs, strict=True)
        for case in build_cases(scenario, inputs, tree(scenario.district))
    ]
    jobs, solved = {job.key: (scenario, job) for scenario, job in scenario_jobs}, {}
    for key, outcome in runner.each(
        {k: job for k, (_, job) in jobs.items()}, "Scheduling the tree"
    ):
        scenario, job = jobs[key]
        if isinstance(outcome, Failure):
            failures.append(f"{scenario.name}, {outcome.message}")
        else:
            solved[key] = _row(scenario, job.case, outcome)
    if not (rows := [solved[key] for key in jobs if key in solved]):
        raise HeatshiftError(failures[0])
    first, inputs = scenarios[0], all_inputs[0]
    first = first.model_copy(update={"name": ", ".join(one.name for one in scenarios)})
    values = _flexibility_values(first, rows, inputs.per_year)
    return replace(
        common := _common_result(first, inputs, rows, values),
        verdict=report.tree_verdict(first, rows, values),
        sections=report.tree_sections(first, rows, values),
        results=common.results | {"scenarios": rows, "values": values},
        assumptions=report.assumptions(first, inputs, list(first.district.years)),
        failures=sorted(failures),
    )


def _load_inputs(scenario: DistrictScenario) -> StudyInputs:
    if scenario.run.step_minutes != 60:
        raise HeatshiftError("the dispatch is hourly; set run.step_minutes=60")
    inputs = load_study_inputs(scenario, ("demand", "source"), wholesale=True)
    district = scenario.district
    inputs.notices.extend(
        f"The must_run of {key} is below its min_load, so it counts as 0, as in the thesis."
        for key, unit in (district.units | district.options).items()
        if 0 < unit.must_run < unit.min_load
    )
    if district.extension not in district.heat_pumps and (
        scenario.data.source or district.mode != "both"
    ):
        raise HeatshiftError(
            "--source-temp and --mode are for a heat pump; name one of the portfolio's with "
            "--extension, or leave them out"
        )
    return inputs


def _common_result(
    scenario: DistrictScenario, inputs: StudyInputs, rows: list[Row], values: list[Row]
) -> StudyResult:
    """Return the parts of the result that a pair and a tree have in common."""
    warnings = list(inputs.warnings)
    if unproven := [report.label(value) for value in values if not value["is_proven"]]:
        warnings.append(
            "The value of flexibility is smaller than the gaps behind it, so take it as "
            f"open: {'; '.join(unproven)}. Allow more time, and lower the gaps in "
            "[district.solver]."
        )
    notices = list(inputs.notices)
    for name in dict.fromkeys(row["year"] for row in rows):
        if is_rescaled(year := scenario.district.years[name], inputs) and year.spot_per_mwh:
            text = (
                "For {}, spot prices are moved to a mean of {:g} and a standard deviation of {:g}."
            )
            notices.append(text.format(name, *year.spot_per_mwh))
    if not scenario.district.store:
        notices.append("The portfolio has no store.")
    widest_pct = max(row["gap_pct"] for row in rows)
    if any(row["time_limit_reached"] for row in rows):
        warnings.append(f"The time limit was reached, with a gap of up to {widest_pct:.2f} %.")
    elif widest_pct > _WARNING_GAP_PCT:
        warnings.append(f"A schedule is proven only to be within {widest_pct:.2f} % of the best.")
    tables = {"scenarios.csv": pd.json_normalize(rows, sep="_")}
    return inputs.study_result(
        title="The value of a flexible heat pump",
        scenario=scenario,
        verdict=[],
        sections=[],
        results={"currency": inputs.tariff.currency},
        tables=tables | ({"values.csv": pd.json_normalize(values, sep="_")} if values else {}),
        notices=notices,
        warnings=warnings,
    )


def _row(scenario: DistrictScenario, case: DistrictCase, result: Row) -> Row:
    figures = {key: value for key, value in result.items() if key != "hourly"}
    variant = case.variant
    return {
        "portfolio": scenario.name,
        "year": variant.year,
        "with_store": variant.with_store,
        "extension": variant.extension,
        "mode": variant.mode,
        **figures,
    }


def _dispatch_table(
    inputs: StudyInputs, case: DistrictCase, hourly: dict[str, dict[str, Any]]
) -> pd.DataFrame:
    return inputs.table(
        demand_mw=case.demand_mw,
        spot_per_mwh=case.spot_per_mwh,
        **dict(zip(("source_temp_c", "flow_temp_c", "return_temp_c"), case.temps_c, strict=True)),
        **{f"heat_{key}_mw": np.array(mw) for key, mw in hourly["heat_mw"].items()},
        **{f"on_{key}": np.array(on) for key, on in hourly["is_on"].items()},
        **{f"store_{name}": np.array(values) for name, values in hourly["store"].items()},
    )


def _flexibility_values(scenario: DistrictScenario, rows: list[Row], per_year: float) -> list[Row]:
    """Return each pair's value of flexibility (Gumhalter's equations 31 to 33, 36 and 37)."""
    district, pairs = scenario.district, dict[tuple[Any, ...], dict[str, Row]]()
    for row in rows:
        pairs.setdefault(tuple(row[key] for key in report.LABELS), {})[row["mode"]] = row
    values = []
    for labels, pair in pairs.items():
        if len(pair) == 2:
            flexible, inflexible = pair["flexible"], pair["inflexible"]
            value = inflexible["cost"] - flexible["cost"]
            low, high = (
                inflexible["bound"] - flexible["cost"],
                inflexible["cost"] - flexible["bound"],
            )
            more_t = flexible["heat_co2_t"] - inflexible["heat_co2_t"]
            values.append(
                dict(zip(report.LABELS, labels, strict=True))
                | {
                    "value": value,
                    "value_pct": 100 * value / (abs(inflexible["cost"]) or np.inf),
                    "value_per_mwh": value / flexible["demand_mwh"],
                    "low": low,
                    "high": high,
                    "is_proven": bool(abs(value) >= high - low),
                    "from": {k: v - flexible["costs"][k] for k, v in inflexible["costs"].items()},
                    "more_heat_co2_t": more_t,
                    "more_heat_co2_pct": 100 * more_t / (inflexible["heat_co2_t"] or np.inf),
                    "affordable_investment": affordable_cost(
                        per_year * value, district.interest_pct / 100, district.lifetime_years
                    ),
                }
            )
    return values
