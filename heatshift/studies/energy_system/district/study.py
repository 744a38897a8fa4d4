"""Run a scenario, a pair or a whole tree, and work out what flexibility is worth.

One scenario, solved and checked, as a job for the runner.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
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
    cases_of,
    chosen_variants,
    is_rescaled,
    tree,
)
from heatshift.studies.energy_system.district.model import costs_of, units_of
from heatshift.studies.energy_system.district.rolling_horizon import (
    UNMET_MW,
    RollingHorizonSolver,
    ShortfallError,
)
from heatshift.studies.energy_system.district.settings import DistrictScenario
from heatshift.studies.energy_system.district.unit_limits import UnitLimits, unit_limits_of
from heatshift.studies.energy_system.district.verification import faults
from heatshift.studies.energy_system.inputs import StudyInputs, load_study_inputs
from heatshift.studies.finance import affordable_cost
from heatshift.studies.runner import Failure, Runner, key_of

_STORE_COLUMNS = ("loading_mw", "unloading_mw", "level_mwh")
_HOURS_NAMED = 3


@dataclass(frozen=True)
class DispatchJob:
    case: DistrictCase

    @property
    def key(self) -> str:
        return key_of(self)

    def checked_works(self) -> UnitLimits:
        """With enough capacity. That is quick, so a pair asks it of both its scenarios first."""
        works = unit_limits_of(self.case)
        short_mw = -works.spare_mw - (works.store.unloading_mw if works.store else 0)
        if short_mw.max() > UNMET_MW:
            raise self._shortfall(works, short_mw)
        return works

    def __call__(self) -> dict[str, Any]:
        works = self.checked_works()
        try:
            solving = RollingHorizonSolver(works, self.case.district.solver)
            schedule = solving.schedule()
        except ShortfallError as error:
            raise self._shortfall(works, error.unmet_mw) from None
        keys, costs = [one.key for one in works.producers], costs_of(works, schedule)
        cost, bound, units = sum(costs.values()), solving.bound(schedule), units_of(works, schedule)
        hourly = {
            "heat_mw": dict(zip(keys, schedule.heat_mw.round(7).tolist(), strict=True)),
            "is_on": dict(zip(keys, schedule.is_on.astype(int).tolist(), strict=True)),
            "store": dict(zip(_STORE_COLUMNS, schedule.store.round(7).tolist(), strict=True)),
        }
        if found := faults(self.case, cost=cost, **hourly):
            raise RuntimeError(f"the schedule failed its check ({found[0]}); please report this")
        demand_mwh = float(works.demand_mw.sum())
        return {
            "cost": cost,
            "bound": bound,
            "gap_pct": 100 * (cost - bound) / (abs(cost) or 1),
            "cost_per_mwh": cost / demand_mwh,
            "demand_mwh": demand_mwh,
            "co2_t": sum(unit["co2_t"] for unit in units.values()),
            "heat_co2_t": sum(unit["heat_co2_t"] for unit in units.values()),
            "time_limit_reached": solving.was_hurried,
            "costs": costs,
            "units": units,
            "hourly": hourly,
        }

    def _shortfall(self, works: UnitLimits, short_mw: Array) -> HeatshiftError:
        hours = np.flatnonzero(short_mw > UNMET_MW)
        worst, variant = int(short_mw.argmax()), self.case.variant

        def text(hour: int) -> str:
            return f"{short_mw[hour]:,.4g} MW at {utc_text(self.case.start_s + hour * HOUR_S)}"

        remedy = (
            "add capacity, or check the demand's unit; district.scale_demand=true scales a file"
        )
        if works.spare_mw[worst] >= 0:
            remedy = "the units cannot run so low, so lower a min_load or a must_run"
        first = ", ".join(map(text, hours[:_HOURS_NAMED].tolist()))
        first += ", …" * (len(hours) > _HOURS_NAMED)
        return HeatshiftError(
            f"{variant.label}: the demand is not met in {len(hours):,} h, by "
            f"{short_mw[hours].sum():,.1f} MWh in all. It is short by {first}, and most by "
            f"{text(worst)}, of {works.demand_mw[worst]:,.4g} MW; {remedy}"
        )


Row = dict[str, Any]
_USUAL_GAP_PCT = 1.0


def district_study(scenario: DistrictScenario, runner: Runner) -> StudyResult:
    """One scenario, or a flexible and inflexible pair."""
    setting = _setting(scenario)
    cases = cases_of(scenario, setting, chosen_variants(scenario.district))
    jobs = list(map(DispatchJob, cases))
    for job in jobs:
        job.checked_works()
    results = dict(runner.results(jobs, "Scheduling the units"))
    rows = [_row(scenario, case, results[place]) for place, case in enumerate(cases)]
    names: list[str] = [case.variant.mode or "result" for case in cases]
    hourly = {
        name: _hourly(setting, case, results[place]["hourly"])
        for place, (name, case) in enumerate(zip(names, cases, strict=True))
    }
    values = _values(scenario, rows, setting.per_year)
    return replace(
        whole := _study(scenario, setting, rows, values),
        verdict=report.verdict(scenario, rows, values),
        sections=report.sections(scenario, rows, values, hourly),
        results=dict(zip(names, rows, strict=True))
        | {"value": next(iter(values), None)}
        | whole.results,
        tables=whole.tables | {f"dispatch-{name}.csv": table for name, table in hourly.items()},
        assumptions=report.assumptions(scenario, setting, [scenario.district.year]),
    )


def tree_study(scenarios: Sequence[DistrictScenario], runner: Runner) -> StudyResult:
    """Every year, extension and mode of each portfolio, with its store and without."""
    settings, failures = list(map(_setting, scenarios)), []
    owned = [
        (scenario, DispatchJob(case))
        for scenario, setting in zip(scenarios, settings, strict=True)
        for case in cases_of(scenario, setting, tree(scenario.district))
    ]
    jobs, found = {job.key: (scenario, job) for scenario, job in owned}, {}
    for key, outcome in runner.each(
        {k: job for k, (_, job) in jobs.items()}, "Scheduling the tree"
    ):
        scenario, job = jobs[key]
        if isinstance(outcome, Failure):
            failures.append(f"{scenario.name}, {outcome.message}")
        else:
            found[key] = _row(scenario, job.case, outcome)
    if not (rows := [found[key] for key in jobs if key in found]):
        raise HeatshiftError(failures[0])
    first, setting = scenarios[0], settings[0]
    first = first.model_copy(update={"name": ", ".join(one.name for one in scenarios)})
    values = _values(first, rows, setting.per_year)
    return replace(
        whole := _study(first, setting, rows, values),
        verdict=report.tree_verdict(first, rows, values),
        sections=report.tree_sections(first, rows, values),
        results=whole.results | {"scenarios": rows, "values": values},
        assumptions=report.assumptions(first, setting, list(first.district.years)),
        failures=sorted(failures),
    )


def _setting(scenario: DistrictScenario) -> StudyInputs:
    if scenario.run.step_minutes != 60:
        raise HeatshiftError("the dispatch is hourly; set run.step_minutes=60")
    setting, district = (
        load_study_inputs(scenario, ("demand", "source"), wholesale=True),
        scenario.district,
    )
    setting.notices.extend(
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
    return setting


def _study(
    scenario: DistrictScenario, setting: StudyInputs, rows: list[Row], values: list[Row]
) -> StudyResult:
    """What a pair and a tree have in common."""
    warnings = list(setting.warnings)
    if unproven := [report.label(value) for value in values if not value["is_proven"]]:
        warnings.append(
            "The value of flexibility is smaller than the gaps behind it, so take it as "
            f"open: {'; '.join(unproven)}. Allow more time, and lower the gaps in "
            "[district.solver]."
        )
    notices = list(setting.notices)
    for name in dict.fromkeys(row["year"] for row in rows):
        if is_rescaled(year := scenario.district.years[name], setting) and year.spot_per_mwh:
            text = (
                "For {}, spot prices are moved to a mean of {:g} and a standard deviation of {:g}."
            )
            notices.append(text.format(name, *year.spot_per_mwh))
    if not scenario.district.store:
        notices.append("The portfolio has no store.")
    widest_pct = max(row["gap_pct"] for row in rows)
    if any(row["time_limit_reached"] for row in rows):
        warnings.append(f"The time limit was reached, with a gap of up to {widest_pct:.2f} %.")
    elif widest_pct > _USUAL_GAP_PCT:
        warnings.append(f"A schedule is proven only to be within {widest_pct:.2f} % of the best.")
    tables = {"scenarios.csv": pd.json_normalize(rows, sep="_")}
    return StudyResult(
        title="The value of a flexible heat pump",
        scenario=scenario,
        period=setting.period,
        verdict=[],
        sections=[],
        results={"currency": setting.tariff.currency},
        tables=tables | ({"values.csv": pd.json_normalize(values, sep="_")} if values else {}),
        synthetic_prices=setting.synthetic_prices,
        simulated=False,
        notices=notices,
        warnings=warnings,
    )


def _row(scenario: DistrictScenario, case: DistrictCase, result: Row) -> Row:
    figures = {key: value for key, value in result.items() if key != "hourly"}
    return {"portfolio": scenario.name, **asdict(case.variant), **figures}


def _hourly(
    setting: StudyInputs, case: DistrictCase, hourly: dict[str, dict[str, Any]]
) -> pd.DataFrame:
    return setting.table(
        demand_mw=case.demand_mw,
        spot_per_mwh=case.spot_per_mwh,
        **dict(zip(("source_temp_c", "flow_temp_c", "return_temp_c"), case.temps_c, strict=True)),
        **{f"heat_{key}_mw": np.array(mw) for key, mw in hourly["heat_mw"].items()},
        **{f"on_{key}": np.array(on) for key, on in hourly["is_on"].items()},
        **{f"store_{name}": np.array(values) for name, values in hourly["store"].items()},
    )


def _values(scenario: DistrictScenario, rows: list[Row], per_year: float) -> list[Row]:
    """Equations 31 to 33, 36 and 37, for each pair."""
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
