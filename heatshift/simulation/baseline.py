"""Tune the heating curve on the scenario's own plant and period."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from building.heating_curve import HeatingCurve
from building.schedule import TICK_H, TICK_S
from heatshift.simulation.case import Case
from mpc.programme import Programme, is_sunny
from mpc.tuning import Trial, Tuning, knobs, tune_curve
from plant_sim.simulator import Simulator
from plant_sim.trials import Trials
from plant_sim.unit_control import UNSET


def tune_baseline(case: Case, after_trial: Callable[[], None] = lambda: None) -> Tuning:
    """Each trial runs the whole period in this process, with the orders that the curve would send.

    The curve looks only at the clock, the outdoor sensor and PV's surplus, so its orders are known
    beforehand, and a trial gives what a run over the link gives.
    """
    span, simulator, installation = case.span, Simulator(case.plant_spec), case.installation
    environment, first = simulator.environment, simulator.first_state()
    ticks, times_s = span.step_s // TICK_S, range(span.start_s, span.end_s, span.step_s)
    outdoor_c = np.array(
        [
            environment.sensed(t, outdoor_temp_c=environment.outdoor_temp_at(t))["outdoor_temp_c"]
            for t in times_s
        ]
    )
    meters_kwh = np.array(
        [
            [shown.get(f"{name}_meter_kwh", 0.0) for name in ("pv", "household")]
            for shown in map(environment.meters_kwh, times_s)
        ]
    )
    pv_kwh, household_kwh = np.diff(meters_kwh, axis=0, prepend=meters_kwh[:1]).T
    sunny = is_sunny(pv_kwh, household_kwh, span.step_s)
    run = Trials(simulator, span.start_s, span.end_s)
    zone_min_c = case.agenda.zone_min_c[: span.steps * ticks]
    switches = lru_cache(maxsize=1)(installation.switches)

    def try_curve(curve: HeatingCurve, programme: Programme) -> Trial:
        targets = switches(programme).targets(
            slice(span.steps), curve.tank_temp_c(outdoor_c), curve.zone_temp_c, sunny
        )
        orders = {
            "tank_temp_c": targets.tank_c,
            "zone_temp_c": targets.zone_c,
            "heater_kw": np.where(targets.storing, 0.0, UNSET),
        }
        if targets.hot_water_c is not None:
            orders["hot_water_temp_c"] = targets.hot_water_c
        meter_kwh, zone_c, state = run({name: np.repeat(v, ticks) for name, v in orders.items()})
        cost = case.bill.columns(np.diff(meter_kwh, prepend=0))["cost"].sum()
        stored_kwh = simulator.stored_kwh(state) - simulator.stored_kwh(first)
        after_trial()
        return Trial(
            float(cost - case.stored_heat_per_kwh * stored_kwh), zone_min_c - zone_c, TICK_H
        )

    scenario = case.scenario
    return tune_curve(
        scenario.home, scenario.comfort, case.limit_kh, try_curve, knobs(installation)
    )
