"""The simulator as a plant that answers the protocol, on a simulated or on the wall clock."""

import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from building import Measurement, Setpoint
from plant_link.errors import PlantError
from plant_link.protocol import Message, Reading, Truth
from plant_sim.settings import PlantSpec
from plant_sim.simulator import Simulator
from plant_sim.tick import METERS
from plant_sim.unit_control import Order

METER_DECIMALS = 2


class SimulatedPlant:
    """Time passes only while a setpoint is held, and as fast as it can be computed."""

    def __init__(self, spec: PlantSpec):
        self._spec = spec
        self._simulator = Simulator(spec)
        self.reset()

    def describe(self) -> Message:
        return {
            "clock": "simulated",
            "accepts": ["power", "temperature", "sg_ready"],
            "model": self._spec.settings.model,
            "resets": True,
        }

    def reset(self) -> None:
        self._time_s = self._spec.start_s
        self._state = self._simulator.first_state()
        self._zone_path_c: list[float] = []

    def release(self) -> None:
        """No order outlasts its hold, so the unit is under its own control already."""

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        end_s = self._time_s + round(hold_s)
        if end_s > self._spec.weather.end_s:
            end = datetime.fromtimestamp(self._spec.weather.end_s, UTC)
            raise PlantError(
                "out_of_weather",
                f"its weather ends at {end:%Y-%m-%d %H:%M} UTC; start it with a longer file",
            )
        states = self._simulator.run(self._state, self._time_s, end_s, Order.of(setpoint))
        self._time_s, self._state = end_s, states[-1]
        self._zone_path_c = np.round(states[:, self._simulator.column["zone"]], 6).tolist()
        return self.measure()

    def measure(self) -> Reading:
        hardware, environment = self._simulator.hardware, self._simulator.environment
        state = dict(zip(self._simulator.column, self._state.tolist(), strict=True))
        truth = Truth(
            zone_temp_c=state["zone"],
            tank_temp_c=sum(state[layer] for layer in hardware.layers) / len(hardware.layers),
            outdoor_temp_c=environment.outdoor_temp_at(self._time_s),
            stored_kwh=self._simulator.stored_kwh(self._state),
            zone_path_c=self._zone_path_c,
            **{name: state[name] for name in METERS},
        )
        sensors = environment.sensed(
            self._time_s,
            zone_temp_c=truth.zone_temp_c,
            tank_temp_c=state[hardware.sensed_layer],
            outdoor_temp_c=truth.outdoor_temp_c,
        )
        decimals = METER_DECIMALS if hardware.detailed else 9
        measurement = Measurement(
            time=datetime.fromtimestamp(self._time_s, UTC),
            electricity_meter_kwh=round(truth.electricity_kwh, decimals),
            heat_meter_kwh=round(truth.heat_kwh, decimals),
            **sensors,
        )
        return Reading(measurement, truth)


class WallClockPlant:
    """Time passes by itself. The scenario's start is laid onto the moment the plant starts."""

    def __init__(self, spec: PlantSpec, clock: Callable[[], float] = time.time):
        self._plant = SimulatedPlant(spec)
        self._clock = clock
        self._time_s = self._held_until_s = int(clock())
        self._setpoint = Setpoint()

    def describe(self) -> Message:
        return self._plant.describe() | {"clock": "wall", "resets": False}

    def reset(self) -> None:
        raise PlantError("bad_request", "a plant on the wall clock cannot be reset")

    def release(self) -> None:
        self.apply(Setpoint(), 0)

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        reading = self.measure()
        self._setpoint, self._held_until_s = setpoint, self._time_s + round(hold_s)
        return reading

    def measure(self) -> Reading:
        now_s = int(self._clock())
        self._advance(self._setpoint, min(now_s, self._held_until_s))
        self._advance(Setpoint(), now_s)
        measurement = self._plant.measure().measurement
        return Reading(replace(measurement, time=datetime.fromtimestamp(self._time_s, UTC)))

    def _advance(self, setpoint: Setpoint, until_s: int) -> None:
        if until_s > self._time_s:
            self._plant.apply(setpoint, until_s - self._time_s)
            self._time_s = until_s
