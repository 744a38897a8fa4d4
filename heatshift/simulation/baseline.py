"""Tune the heating curve on the scenario's own plant and period."""

from collections.abc import Callable

import numpy as np

from building.heating_curve import HeatingCurve
from heatshift.simulation.case import Case
from mpc.tuning import Trial, Tuning, tune_curve
from plant_sim.hardware import TICK_S
from plant_sim.simulator import Simulator
from plant_sim.unit_control import Order

_CHUNK_S = 30 * 86_400


def tune_baseline(case: Case, after_trial: Callable[[], None] = lambda: None) -> Tuning:
    """Each trial runs the whole period in this process, with the orders that the curve would send.

    The curve looks only at the outdoor sensor, so its orders are known beforehand, and a trial
    gives what a run over the link gives.
    """
    span, simulator = case.span, Simulator(case.plant_spec)
    environment, first = simulator.environment, simulator.first_state()
    ticks = span.step_s // TICK_S
    outdoor_c = np.array(
        [
            environment.sensed(t, outdoor_temp_c=environment.outdoor_temp_at(t))["outdoor_temp_c"]
            for t in range(span.start_s, span.end_s, span.step_s)
        ]
    )
    columns = [simulator.column[name] for name in ("electricity_kwh", "zone")]
    zone_min_c = np.repeat(case.truth.zone_min_c, ticks)

    def try_curve(curve: HeatingCurve) -> Trial:
        targets_c, state, kept = np.repeat(curve.tank_temp_c(outdoor_c), ticks), first, []
        for start_s in range(span.start_s, span.end_s, _CHUNK_S):
            chunk_c = targets_c[(start_s - span.start_s) // TICK_S :][: _CHUNK_S // TICK_S]
            order = Order(zone_temp_c=curve.zone_temp_c, tank_temp_c=chunk_c)
            states = simulator.run(state, start_s, start_s + len(chunk_c) * TICK_S, order)
            state = states[-1]
            kept.append(states[:, columns])
        meter_kwh, zone_c = np.vstack(kept).T
        cost = np.diff(meter_kwh[ticks - 1 :: ticks], prepend=0) @ case.truth.price_per_kwh
        stored_kwh = simulator.stored_kwh(state) - simulator.stored_kwh(first)
        after_trial()
        return Trial(
            float(cost - case.stored_heat_per_kwh * stored_kwh), zone_min_c - zone_c, TICK_S / 3600
        )

    return tune_curve(case.scenario.home, case.scenario.comfort, case.limit_kh, try_curve)
