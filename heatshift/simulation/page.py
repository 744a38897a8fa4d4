"""The page of a simulation or a comparison."""

from collections.abc import Sequence

import numpy as np

from heatshift.report.assumptions import assumptions, control
from heatshift.report.heat_pump_charts import heat_pump_figures
from heatshift.report.page import render
from heatshift.report.wording import money
from heatshift.scenario.model import Scenario
from heatshift.simulation import run_charts, wording
from heatshift.simulation.run import Run
from mpc.settings import REFERENCES


def report_html(
    scenario: Scenario,
    runs: Sequence[Run],
    verdict: Sequence[str],
    warnings: Sequence[str],
    notices: Sequence[str],
) -> str:
    """The page of a simulation, which has a verdict, or of a comparison, which has a ranking."""
    powers_kw = np.concatenate([run.trace["electricity_kwh"] for run in runs])
    top_kw = max(float(np.quantile(powers_kw, 0.998)) / scenario.step_h, 0.1)
    is_single = bool(verdict)
    return render(
        "report.html",
        name=scenario.name,
        period=wording.period(runs[0]),
        timezone=scenario.site.timezone,
        verdict=verdict,
        notices=notices,
        warnings=warnings,
        titles=[wording.title(run) for run in runs],
        scores=wording.score_rows(runs),
        ranking=None if is_single else wording.ranking(runs),
        timeline=run_charts.timeline(runs),
        coldest_week=run_charts.coldest_week(runs[0]),
        power_maps=[run_charts.power_map(run, top_kw) for run in runs],
        monthly_cost=run_charts.monthly_cost(runs),
        months=_month_rows(runs) if is_single else [],
        heat_pump=heat_pump_figures(scenario.home.heat_pump),
        assumptions=_assumptions(scenario, runs),
    )


def _month_rows(runs: Sequence[Run]) -> list[list[str]]:
    tables = [run.monthly for run in runs]
    columns = [run_charts.month_names(tables[0])]
    for table in tables:
        columns += [
            [money(cost, runs[0].score.currency) for cost in table["cost"]],
            [f"{kwh:,.0f} kWh" for kwh in table["electricity_kwh"]],
            [f"{kh:,.1f} K·h" for kh in table["too_cold_kh"]],
        ]
    return [list(row) for row in zip(*columns, strict=True)]


def _assumptions(scenario: Scenario, runs: Sequence[Run]) -> list[tuple[str, str]]:
    plans = any(run.strategy not in (*REFERENCES, "custom") for run in runs)
    rows = dict(assumptions(scenario)) | {
        "Control": control(runs[0].scenario) * plans,
        "Your own controller": ", ".join(run.name for run in runs if run.is_custom),
        "Your own forecaster": ", ".join(
            f"{r.forecaster} in {r.name}" for r in runs if r.forecaster
        ),
        "Left alone": next((_left_alone(r) for r in runs if r.strategy == "left-alone"), ""),
        "Baseline": next((_baseline(run) for run in runs if run.curve), ""),
    }
    return [(term, text) for term, text in rows.items() if text]


def _left_alone(run: Run) -> str:
    if run.scenario.unit.cold_tank_temp_c is not None:
        return "the unit's own control, on the curve in [unit]"
    return (
        "the unit's own control. The simulated one has an assumed curve, since none is given in "
        "[unit]; enter yours for a saving that means something"
    )


def _baseline(run: Run) -> str:
    curve, rules, comfort = run.curve, run.programme, run.scenario.comfort
    assert curve is not None
    assert rules is not None
    parts = [
        "the cheapest heating curve found within the comfort limit, tuned with hindsight on "
        f"this very period: the tank at {curve.cold_tank_temp_c:.1f} °C when it is −10 °C "
        f"outside and at {curve.mild_tank_temp_c:.1f} °C when it is 15 °C",
        f"room thermostat at {curve.zone_temp_c:.1f} °C",
        f"the tank {rules.room_influence:.1f} K warmer for each kelvin that the room is below that"
        * bool(rules.room_influence),
        f"warming up at {rules.warm_up_k_per_h:.2f} K an hour after a setback"
        * bool(comfort.schedule or comfort.holidays),
        f"{rules.cheap_lift_k:.1f} K more in the cheapest hours and before blocks"
        * bool(rules.cheap_lift_k),
        f"{rules.dear_drop_k:.1f} K less in the dearest" * bool(rules.dear_drop_k),
        f"{rules.solar_lift_k:.1f} K more while PV has a surplus" * bool(rules.solar_lift_k),
        f"hot water {rules.hot_water_lift_k:g} K higher at favourable times"
        * bool(rules.hot_water_lift_k),
        *(
            device.baseline_settings()[name].text.format(value)
            for section, device in run.scenario.devices.items()
            for name, value in rules.of_device(section).items()
        ),
    ]
    if rules.heating:
        parts = ["the cheapest thermostat found within the comfort limits, tuned with hindsight"]
    for verb, switch in ("heats", rules.heating), ("cools", rules.cooling):
        if switch:
            parts.append(
                f"it {verb} to {switch.margin_k:.1f} K inside the band, by its own sensor"
                + f", and {switch.lift_k:.1f} K further from {switch.lead_h:g} h before a dear time"
                * bool(switch.lift_k)
            )
    return "; ".join(filter(None, parts))
