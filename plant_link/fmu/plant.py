"""One run of an FMU behind the plant protocol, on a simulated clock."""

import math
from datetime import UTC
from typing import Any

import numpy as np

from building.signals import Measurement, Setpoint
from plant_link.fmu.inputs import InputWriter
from plant_link.fmu.instance import Fmu, Instance
from plant_link.fmu.variable_map import HOT_WATER_TRUTH, FmuMap
from plant_link.fmu.wiring import Probe, Wiring
from plant_link.protocol import (
    HotWaterTruth,
    PlantError,
    Reading,
    Truth,
    taken_part,
)

MAX_PATH_POINTS = 1440
"""Longer paths are resampled, so that a reply fits into one frame."""
_PATHS = ("zone_temp_c", "electricity_kwh", "hot_water_temp_c")


class FmuRun:
    """An FMU from its warm-up onwards. It runs in this process, and cannot go back in time.

    Raises
    ------
    FmuError
        From the constructor or `apply`, if the FMU fails. The run is then of no further use.
    """

    def __init__(self, fmu: Fmu, fmu_map: FmuMap):
        self._map, self._has_variable_steps = fmu_map, fmu.has_variable_steps
        self._wiring = wiring = Wiring(fmu, fmu_map)
        time = fmu_map.time
        self._instance = Instance(
            fmu, wiring.parameters, time.start_s - time.warm_up_s, time.stop_s, time.tolerance
        )
        self._values = {
            probe: probe.read(self._instance)
            for probe in (*wiring.sensors.values(), *wiring.truth.values())
        }
        self._integrals_kwh = {probe: 0.0 for probe in self._values if probe.conversion.is_rate}
        self._is_running, self._switched_s, self._starts = self._runs(), self._instance.time_s, 0
        self._inputs = InputWriter(wiring.actuators, self._instance)
        self._advance(Setpoint(), time.warm_up_s)
        self._integrals_kwh, self._starts = dict.fromkeys(self._integrals_kwh, 0.0), 0
        self._advance(Setpoint(), 0)

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        """Hold a setpoint for `hold_s` seconds, and return the reading at the end.

        Raises
        ------
        PlantError
            If the model does not take the setpoint or the hold. It has then not moved.
        """
        self._check(setpoint, round(hold_s))
        self._advance(setpoint, round(hold_s))
        return self.measure()

    def measure(self) -> Reading:
        """Return the sensor readings and the true state at the current time."""
        sensors, time_s = self._present(self._wiring.sensors), self._instance.time_s
        if self._map.compressor:
            since_s = round(time_s - self._switched_s)
            sensors.setdefault("compressor_on_s", since_s * self._is_running)
            sensors.setdefault("compressor_off_s", since_s * (not self._is_running))
        time = self._map.time.instant(time_s).astimezone(UTC)
        return Reading(Measurement(time=time, **sensors), self._truth())

    def _check(self, setpoint: Setpoint, hold_s: int) -> None:
        time = self._map.time
        taken_part(setpoint, self._map.takes, self._map.interfaces)
        if hold_s % time.step_s and not self._has_variable_steps:
            raise PlantError(
                "bad_request",
                f"its FMU has a fixed step, so hold_s must be a multiple of {time.step_s}",
            )
        if time.stop_s is not None and self._instance.time_s + hold_s > time.stop_s:
            end = time.instant(time.stop_s).astimezone(UTC)
            raise PlantError(
                "out_of_weather", f"it stops at {end:%Y-%m-%d %H:%M} UTC; start it with more --days"
            )

    def _advance(self, setpoint: Setpoint, hold_s: int) -> None:
        """Make equal steps through a hold, and keep its paths, with the values before it."""
        steps, first_s = math.ceil(hold_s / self._map.time.step_s), self._instance.time_s
        self._paths = {
            name: [v] for name, v in self._present(self._wiring.truth).items() if name in _PATHS
        }
        for number in range(1, steps + 1):
            self._step(setpoint, first_s + hold_s * number / steps)
            present = self._present(self._wiring.truth)
            for name, path in self._paths.items():
                path.append(present[name])

    def _step(self, setpoint: Setpoint, end_s: float) -> None:
        start_s, before = self._instance.time_s, self._values
        has_jumped = self._inputs.write(setpoint, end_s - start_s)
        self._instance.step_to(end_s)
        self._values = {probe: probe.read(self._instance) for probe in before}
        for probe in self._integrals_kwh:
            # The trapezoidal rule, unless an input has just changed: a power may jump with it, and
            # FMI 2 does not allow reading the new value before the step.
            first_kw = (self._values if has_jumped else before)[probe]
            mean_kw = (first_kw + self._values[probe]) / 2
            self._integrals_kwh[probe] += mean_kw * (end_s - start_s) / 3600
        if self._runs() != self._is_running:
            self._is_running, self._switched_s = not self._is_running, start_s
            self._starts += self._is_running

    def _runs(self) -> bool:
        probe, entry = self._wiring.compressor, self._map.compressor
        return bool(probe and entry and probe.read(self._instance) > entry.above)

    def _present(self, probes: dict[str, Probe]) -> dict[str, float]:
        return {
            name: self._integrals_kwh.get(probe, self._values[probe])
            for name, probe in probes.items()
        }

    def _truth(self) -> Truth:
        values: dict[str, Any] = self._present(self._wiring.truth)
        water = {key: values.pop(name) for name, key in HOT_WATER_TRUTH.items() if name in values}
        return Truth(
            **values,
            starts=self._starts if self._map.compressor else None,
            zone_path_c=self._path("zone_temp_c")[1:].round(6).tolist(),
            electricity_path_kwh=np.diff(self._path("electricity_kwh")).round(7).tolist(),
            hot_water=HotWaterTruth(
                **water, path_c=self._path("hot_water_temp_c")[1:].round(3).tolist()
            )
            if len(water) == len(HOT_WATER_TRUTH)
            else None,
        )

    def _path(self, name: str) -> np.ndarray:
        path, steps = self._paths[name], len(self._paths[name]) - 1
        points = np.linspace(0, steps, min(steps, MAX_PATH_POINTS) + 1)
        return np.asarray(np.interp(points, np.arange(steps + 1), path))
