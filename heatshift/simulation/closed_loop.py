"""Drive a plant on a simulated clock through the period, and record what happens."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from heatshift.control_step import ControlStep
from heatshift.data.stamps import utc_text
from heatshift.errors import HeatshiftError
from heatshift.simulation.case import Case
from plant_link import Plant, Reading

_TEMPS = ("zone_temp_c", "tank_temp_c", "outdoor_temp_c")
_TOTALS = (
    "electricity_kwh",
    "heat_kwh",
    "heater_kwh",
    "gains_kwh",
    "losses_kwh",
    "stored_kwh",
    "starts",
)
_ORDERS = ("hp_heat_kw", "heater_kw", "emitter_kw", "zone_temp_c", "tank_temp_c")


def run_closed_loop(
    case: Case, step: ControlStep, plant: Plant, after_step: Callable[[int], None]
) -> pd.DataFrame:
    """The trace: a row a step, with temperatures at its start and energies over it."""
    span, record, truth = case.span, case.inputs.record, case.truth
    states = np.empty((span.steps + 1, len(_TEMPS) + len(_TOTALS)))
    orders, misses_k = np.empty((span.steps, len(_ORDERS))), np.empty((span.steps, 2))
    fallbacks = []
    reading = plant.measure()
    states[0] = _state(reading, span.start_s)
    for row, now_s in enumerate(range(span.start_s, span.end_s, span.step_s)):
        decision = step(reading.measurement, record.known_at(now_s))
        reading = plant.apply(decision.setpoint, span.step_s)
        states[row + 1] = _state(reading, now_s + span.step_s)
        orders[row] = [getattr(decision.setpoint, name) for name in _ORDERS]
        path_c = np.array((reading.truth and reading.truth.zone_path_c) or states[row + 1, :1])
        outside_k = np.array([truth.zone_min_c[row] - path_c, path_c - truth.zone_max_c[row]])
        misses_k[row] = np.maximum(outside_k, 0).sum(axis=1) / len(path_c)
        fallbacks.append(decision.fallback or "")
        after_step(row + 1)
    plant.release()

    changes = dict(zip(_TOTALS, np.diff(states[:, len(_TEMPS) :], axis=0).T, strict=True))
    if np.isnan(changes["electricity_kwh"]).any():
        raise HeatshiftError(
            "the plant left out its electricity meter, so the run has no cost; "
            "have it report electricity_meter_kwh in every measurement"
        )
    columns = {
        "price_per_kwh": truth.price_per_kwh,
        "cost": truth.price_per_kwh * changes["electricity_kwh"],
        **changes,
        **dict(zip(_TEMPS, states[:-1].T, strict=False)),
        "ghi_w_m2": truth.ghi_w_m2,
        "zone_min_c": truth.zone_min_c,
        "zone_max_c": truth.zone_max_c,
        "too_cold_kh": misses_k[:, 0] * case.scenario.step_h,
        "too_warm_kh": misses_k[:, 1] * case.scenario.step_h,
        **{f"set_{name}": values for name, values in zip(_ORDERS, orders.T, strict=True)},
        "fallback": fallbacks,
        "price_source": "synthetic" if case.inputs.synthetic_prices else "file",
    }
    return pd.DataFrame(columns, index=span.times)


def _state(reading: Reading, expected_s: int) -> list[float | None]:
    """The plant's true state, or its sensors where it tells no more."""
    measurement = reading.measurement
    if (time_s := round(measurement.time.timestamp())) != expected_s:
        raise HeatshiftError(
            f"the plant's clock is at {utc_text(time_s)} and the run is at {utc_text(expected_s)}; "
            "start the plant with the same files and --start, and let nothing else drive it"
        )
    if reading.truth:
        return [getattr(reading.truth, name) for name in _TEMPS + _TOTALS]
    meters = {
        "electricity_kwh": measurement.electricity_meter_kwh,
        "heat_kwh": measurement.heat_meter_kwh,
    }
    return [getattr(measurement, name) for name in _TEMPS] + [meters.get(n) for n in _TOTALS]
