"""Drive a plant on a simulated clock through the period, and record the trace."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from building.casadi_thread import on_casadi_thread
from building.grid_limits import NO_LIMIT_KW
from building.symbolic import Array
from building.time_windows import TICK_H, TICK_S
from forecast.information_set import InformationSet
from heatshift.control.billing import billed_meters
from heatshift.control.step import ControlStep
from heatshift.errors import HeatshiftError
from heatshift.io.timestamps import utc_text
from heatshift.simulation.experiment import Experiment
from heatshift.simulation.trial import TrialControlStep
from mpc.interface import Decision
from plant_link import Plant, PlantClient, Reading

_BATCH_STEPS = 24
_TEMPS = ("zone_temp_c", "tank_temp_c", "outdoor_temp_c")
_TOTALS = (
    *("electricity_kwh", "heat_kwh", "heater_kwh"),
    *("gains_kwh", "losses_kwh", "stored_kwh", "starts"),
)
_METER = (*_TEMPS, *_TOTALS).index("electricity_kwh")
_HOT_WATER = {
    "hot_water_temp_c": "temp_c",
    "hot_water_kwh": "heat_kwh",
    "hot_water_drawn_kwh": "drawn_kwh",
    "hot_water_unmet_kwh": "unmet_kwh",
    "disinfections": "disinfections",
}
_SETPOINT_FIELDS = (
    *("hp_heat_kw", "heater_kw", "emitter_kw", "zone_temp_c", "tank_temp_c"),
    *("hot_water_temp_c", "hot_water_start_c", "max_power_kw", "curve_offset_k", "room_influence"),
)


class Recorder:
    """Collects a row for each step, with temperatures at its start and energies over it."""

    def __init__(self, experiment: Experiment, first: Reading):
        self._experiment, steps = experiment, experiment.span.steps
        home, ticks = experiment.scenario.home, experiment.span.step_s // TICK_S
        self._has_hot_water = home.has_hot_water
        self._sensors = {
            sensor.column: name
            for device in home.devices.values()
            for name, sensor in device.sensors.items()
            if billed_meters(device)
            or (sensor.column in device.scores.keys() - _HOT_WATER.keys() and not sensor.grid_sign)
        }
        self._names = (
            *_TEMPS,
            *_TOTALS,
            *(_HOT_WATER if self._has_hot_water else ()),
            *self._sensors,
        )
        self._flows = {name: np.empty((steps, ticks)) for name in experiment.device_meters}
        self._fields = (*_SETPOINT_FIELDS, *home.offered_orders)
        self._states = np.empty((steps + 1, len(self._names)))
        self._states[0] = self._state(first)
        self._before, self._choices = self._states[0].copy(), np.empty((steps, 2))
        self._setpoints = np.empty((steps, len(self._fields)))
        self._texts: dict[str, list[str]] = {"set_sg_ready": [], "fallback": []}
        self._zone_c, self._hot_water_c, self._kwh = np.empty((3, steps, ticks))

    def add_decision(self, row: int, decision: Decision) -> None:
        """Record the decision at a step's start."""
        self._setpoints[row] = [getattr(decision.setpoint, name) for name in self._fields]
        self._texts["set_sg_ready"].append(decision.setpoint.sg_ready or "")
        self._texts["fallback"].append(decision.fallback or "")
        failed_c = decision.failed_disinfection_c
        self._choices[row] = decision.is_left_alone, failed_c

    def add_hold(self, row: int, start_s: int, hold_s: int, after: Reading) -> None:
        """Record the plant's reading after a hold that began `start_s` into a step."""
        ticks = hold_s // TICK_S
        where = row, slice(start_s // TICK_S, start_s // TICK_S + ticks)
        truth, sensors = after.truth, after.measurement
        self._states[row + 1] = self._state(after)
        self._zone_c[where] = _by_tick(
            truth.zone_path_c if truth else [], sensors.zone_temp_c, ticks
        )
        changes, self._before = self._states[row + 1] - self._before, self._states[row + 1].copy()
        self._kwh[where] = _spread(
            changes[_METER], truth.electricity_path_kwh if truth else [], ticks
        )
        for name, kwh in self._flows.items():
            path = truth.device_paths_kwh.get(name, []) if truth else []
            kwh[where] = _spread(changes[self._names.index(name)], path, ticks)
        if self._has_hot_water:
            path_c = truth.hot_water.path_c if truth and truth.hot_water else []
            self._hot_water_c[where] = _by_tick(path_c, sensors.hot_water_temp_c, ticks)

    def _state(self, reading: Reading) -> list[float | None]:
        """The plant's true state, or its sensors where it tells no more."""
        sensors, truth = reading.measurement, reading.truth
        if truth is None:
            values = vars(sensors) | {
                f"{name}_kwh": getattr(sensors, f"{name}_meter_kwh")
                for name in ("electricity", "heat", "hot_water")
            }
        elif truth.hot_water:
            values = vars(truth) | {n: getattr(truth.hot_water, f) for n, f in _HOT_WATER.items()}
        else:
            values = vars(truth)
        if self._sensors:
            read = {column: getattr(sensors, name) for column, name in self._sensors.items()}
            values = values | read | (truth.devices if truth else {})
        return [values.get(name) for name in self._names]

    def trace(self) -> pd.DataFrame:
        """The finished trace, with the bill and the comfort violations."""
        experiment, truth = self._experiment, self._experiment.truth
        states = dict(zip(self._names, self._states.T, strict=True))
        levels = {
            name: values[:-1]
            for name, values in states.items()
            if name.endswith("_c") or (name in self._sensors and not name.endswith("_kwh"))
        }
        changes = {name: np.diff(v) for name, v in states.items() if name not in levels}
        flows = {name: kwh.ravel() for name, kwh in self._flows.items()}
        if lacking := [self._sensors[name] for name, kwh in flows.items() if np.isnan(kwh).any()]:
            raise HeatshiftError(
                f"the plant left out {lacking[0]}, so the run has no cost; have it report that in "
                "every measurement, or take the device out of the scenario"
            )
        if np.isnan(kwh := self._kwh).any():
            raise HeatshiftError(
                "the plant left out its electricity meter, so the run has no cost; "
                "have it report electricity_meter_kwh in every measurement"
            )
        too_cold_kh, too_warm_kh, hot_water_short_kh = self._violations_kh()
        columns = {
            **experiment.accounts(kwh.ravel(), flows),
            **experiment.savings(kwh.ravel(), flows),
            **changes,
            **levels,
            "ghi_w_m2": truth.ghi_w_m2,
            "zone_min_c": truth.zone_min_c,
            "zone_max_c": truth.zone_max_c,
            "too_cold_kh": too_cold_kh,
            "too_warm_kh": too_warm_kh,
        }
        if truth.hot_water_min_c is not None:
            columns["hot_water_min_c"] = truth.hot_water_min_c
            columns["hot_water_short_kh"] = hot_water_short_kh
            columns["failed_disinfection_c"] = self._choices[:, 1]
        if truth.unit_limit_kw is not None:
            limit_kw = truth.unit_limit_kw
            columns["unit_limit_kw"] = np.where(limit_kw < NO_LIMIT_KW, limit_kw, np.nan)
            columns["highest_power_kw"] = kwh.max(axis=1) / TICK_H
        setpoints = {
            f"set_{name}": v for name, v in zip(self._fields, self._setpoints.T, strict=True)
        }
        rest = {
            "price_source": experiment.inputs.price_source,
            "is_left_alone": self._choices[:, 0].astype(int),
        }
        return pd.DataFrame(columns | setpoints | self._texts | rest, index=experiment.span.times)

    def _violations_kh(self) -> Array:
        """Each step's kelvin-hours below and above the band, and below the hot water's minimum."""
        found = np.zeros((3, len(self._zone_c)))
        for steps, schedules in self._experiment.schedule_blocks():
            zone_c = self._zone_c[steps]
            low_c, high_c, hot_c = (
                values[: zone_c.size].reshape(zone_c.shape)
                for values in (
                    schedules.zone_min_c,
                    schedules.zone_max_c,
                    schedules.hot_water_min_c,
                )
            )
            found[:2, steps] = _kelvin_hours(low_c - zone_c), _kelvin_hours(zone_c - high_c)
            if self._has_hot_water:
                found[2, steps] = _kelvin_hours(hot_c - self._hot_water_c[steps])
        return found


def _by_tick(path: list[float], otherwise: float | None, ticks: int) -> Array | list[float]:
    """A path resampled to ticks. A plant's own steps may have any length, or be left out."""
    if len(path) == ticks:
        return path
    values = np.array(path or [np.nan if otherwise is None else otherwise], dtype=float)
    return np.asarray(np.repeat(values, ticks).reshape(ticks, -1).mean(axis=1))


def _spread(kwh: float, path: list[float], ticks: int) -> Array | float:
    """A hold's energy by tick. The path says how it is spread, and the meter how much it is."""
    if ticks == 1:
        return kwh
    shares = np.add(_by_tick(path, 1.0, ticks), 1e-30)
    return np.asarray(shares * (kwh / shares.sum()))


def _kelvin_hours(outside_k: Array) -> Array:
    return np.asarray(np.maximum(outside_k, 0).sum(axis=1) * TICK_H)


def run_closed_loop(
    experiment: Experiment,
    step: ControlStep[InformationSet] | TrialControlStep,
    plant: Plant,
    after_step: Callable[[int], None],
    is_self_contained: bool = False,
) -> pd.DataFrame:
    """Run the control loop over the experiment's period.

    Parameters
    ----------
    experiment
        The period and its data.
    step
        Gets each measurement with what is known at its time, and decides on a setpoint. Within a
        step it is asked for the corrections that it wants.
    plant
        Its clock must stand at the period's start.
    after_step
        Called with the number of steps done.
    is_self_contained
        Whether the loop runs none of the user's code and waits for no other thread. It can then
        run on the CasADi thread for many steps at a time, which saves a tenth of a year's time.

    Returns
    -------
    pandas.DataFrame
        The trace: a row for each step, indexed by its start in UTC.
    """
    span, truth = experiment.span, experiment.inputs.truth
    reading = _on_time(plant.measure(), span.start_s)
    recorder, info = Recorder(experiment, reading), truth.known_at(span.start_s)

    def advance(rows: range) -> None:
        nonlocal reading, info
        for row in rows:
            start_s, held_s = span.start_s + row * span.step_s, 0
            decision = step(reading.measurement, info)
            recorder.add_decision(row, decision)
            info = truth.known_at(start_s + span.step_s)
            while left_s := span.step_s - held_s:
                hold_s = min(decision.hold_s or left_s, left_s)
                is_next = hold_s == left_s and row + 1 < span.steps
                if is_next and isinstance(plant, PlantClient) and isinstance(step, ControlStep):
                    plant.meanwhile(partial(step.prepare, info))
                reading = plant.apply(decision.setpoint, hold_s)
                recorder.add_hold(row, held_s, hold_s, _on_time(reading, start_s + held_s + hold_s))
                if (held_s := held_s + hold_s) < span.step_s:
                    decision = step.correct(reading.measurement) or Decision(decision.setpoint)

    batch = _BATCH_STEPS if is_self_contained else 1
    for first in range(0, span.steps, batch):
        rows = range(first, min(first + batch, span.steps))
        (on_casadi_thread(advance) if is_self_contained else advance)(rows)
        after_step(rows.stop)
    plant.release()
    return recorder.trace()


def _on_time(reading: Reading, expected_s: int) -> Reading:
    if (time_s := round(reading.measurement.time.timestamp())) != expected_s:
        raise HeatshiftError(
            f"the plant's clock is at {utc_text(time_s)} and the run is at {utc_text(expected_s)}; "
            "start the plant with the same files and --start, and let nothing else drive it"
        )
    return reading
