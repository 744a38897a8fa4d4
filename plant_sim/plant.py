"""The simulator behind the plant protocol, on a simulated clock."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from building import Measurement, Setpoint
from building.grid_limits import NO_LIMIT_KW
from building.symbolic import Array
from plant_link.protocol import (
    HotWaterTruth,
    Message,
    PlantError,
    Reading,
    Truth,
    limits_to_json,
    taken_part,
)
from plant_sim.compressor import COMPRESSOR_KEYS
from plant_sim.devices.hot_water import at_sensor
from plant_sim.disturbances import SENSOR_DECIMALS
from plant_sim.onboard_control import Command
from plant_sim.setpoint_limits import SetpointRegisters
from plant_sim.settings import PlantSpec
from plant_sim.simulator import Simulator


class SimulatedPlant:
    """A plant whose time passes only while a setpoint is held, as fast as it can be computed.

    Attributes
    ----------
    time_s
        The simulated time, in UTC seconds since 1970.
    """

    def __init__(self, spec: PlantSpec):
        self._spec, self._takes = spec, spec.home.taken_fields
        self._simulator = Simulator(spec)
        # The protocol has fields of its own for the hot water.
        self._sensors = {
            name: sensor
            for section, device in spec.home.devices.items()
            for name, sensor in device.sensors.items()
            if section != "hot_water" and sensor.column in self._simulator.column
        }
        self.reset()

    def describe(self) -> Message:
        """Return the plant's kind of clock, its interfaces with their limits, and its model."""
        unit = self._spec.home.unit
        return {
            "clock": "simulated",
            "accepts": list(unit.interfaces),
            "takes": list(self._takes),
            "limits": limits_to_json(self._spec.home.field_limits),
            "delay_s": 60 * unit.delay_minutes,
            "model": self._spec.settings.model,
            "resets": True,
        }

    def reset(self) -> None:
        """Go back to the initial time and state."""
        self.time_s = self._spec.start_s
        self._state = self._simulator.first_state()
        self._registers = SetpointRegisters(self._spec.home.unit, self._spec.home.field_limits)
        # The states of the last hold, beginning with the one before it.
        self._trajectory = self._state[np.newaxis]

    def state_dict(self) -> dict[str, Any]:
        """Return the time and the state, with the keys of `plant_sim.dynamics.state_names`."""
        stored = {"time_s": self.time_s, "state": self._named_state()}
        unit = self._spec.home.unit
        if unit.field_limits or unit.delay_minutes:
            stored["registers"] = self._registers.state_dict()
        return stored

    def load_state_dict(self, stored: dict[str, Any]) -> None:
        """Continue from a `state_dict`.

        Raises
        ------
        KeyError
            If it comes from another kind of plant.
        ValueError
            If its time is outside this plant's weather.
        """
        if not self._spec.start_s <= stored["time_s"] <= self._spec.weather.end_s:
            raise ValueError("it is outside this plant's weather")
        self._state = np.array([stored["state"][name] for name in self._simulator.column], float)
        self.time_s, self._trajectory = stored["time_s"], self._state[np.newaxis]
        self._registers = SetpointRegisters(self._spec.home.unit, self._spec.home.field_limits)
        if "registers" in stored:
            self._registers.load_state_dict(stored["registers"])

    def release(self) -> None:
        """Hand over to the onboard control at once, whatever the unit's delay and budget."""
        self._registers.release(self.time_s)

    def taken(self, setpoint: Setpoint) -> Setpoint:
        """Return the part of a setpoint that reaches the unit.

        Raises
        ------
        PlantError
            If a field needs an interface that the unit does not accept, or no field reaches it.
        """
        return taken_part(setpoint, self._takes, self._spec.home.unit.accepts)

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        """Hold a setpoint for `hold_s` seconds, and return the reading at the end.

        Raises
        ------
        PlantError
            If the unit does not accept the setpoint, or the weather ends before the hold does.
        """
        setpoint = self.taken(setpoint)
        end_s = self.time_s + round(hold_s)
        if end_s > self._spec.weather.end_s:
            end = datetime.fromtimestamp(self._spec.weather.end_s, UTC)
            raise PlantError(
                "out_of_weather",
                f"its weather ends at {end:%Y-%m-%d %H:%M} UTC; start it with a longer file",
            )
        parts = [self._state[np.newaxis]]
        for until_s, acting in self._registers.hold(setpoint, self.time_s, end_s):
            command = Command.of(acting, self._spec.home.unit)
            parts.append(
                self._simulator.run(self._state, self.time_s, until_s, command, vars(acting))
            )
            self.time_s, self._state = until_s, parts[-1][-1]
        self._trajectory = np.concatenate(parts)
        return self.measure()

    def measure(self) -> Reading:
        """Return the sensor readings and the true state at the current time."""
        true_plant, disturbances = self._simulator.true_plant, self._simulator.disturbances
        state = self._named_state()
        meter_kwh = self._path("electricity_kwh")
        outdoor_c = disturbances.outdoor_temp_at(self.time_s)
        truth = Truth(
            zone_temp_c=state["zone"],
            tank_temp_c=sum(state[layer] for layer in true_plant.layers) / len(true_plant.layers),
            outdoor_temp_c=outdoor_c,
            stored_kwh=self._simulator.stored_kwh(self._state),
            zone_path_c=self._path("zone")[1:].round(6).tolist(),
            electricity_path_kwh=(meter_kwh[1:] - meter_kwh[:-1]).round(7).tolist(),
            hot_water=self._hot_water_truth(state),
            devices={s.column: state[s.column] for s in self._sensors.values()},
            device_paths_kwh={
                sensor.column: np.diff(self._path(sensor.column)).round(7).tolist()
                for sensor in self._sensors.values()
                if sensor.is_meter
            },
            electricity_kwh=state["electricity_kwh"],
            heat_kwh=state["heat_kwh"],
            heater_kwh=state["heater_kwh"],
            gains_kwh=state["gains_kwh"],
            losses_kwh=state["losses_kwh"],
            starts=state["starts"],
        )
        bias_k = float(disturbances.at("room_sensor_bias_k", self.time_s))
        sensors = disturbances.sensed(
            self.time_s,
            zone_temp_c=state["zone"]
            + true_plant.room_sensor_error_k(state["zone"], outdoor_c, bias_k),
            tank_temp_c=state[true_plant.sensed_layer],
            outdoor_temp_c=outdoor_c,
        )
        if true_plant.home.unit.heat_meter:
            sensors["heat_meter_kwh"] = disturbances.metered(state["heat_kwh"])
        if true_plant.home.heats_air:
            del sensors["tank_temp_c"]
        if layers := true_plant.hot_water_layers:
            path_c = self._path(at_sensor(layers))
            decimals = SENSOR_DECIMALS if true_plant.detailed else 9
            sensors["hot_water_temp_c"] = round(float(path_c[-1]), decimals)
            sensors["hot_water_peak_c"] = round(float(path_c.max()), decimals)
            if true_plant.home.unit.heat_meter:
                sensors["hot_water_meter_kwh"] = disturbances.metered(state["hot_water_kwh"])
        sensors |= {n: disturbances.metered(state[s.column]) for n, s in self._sensors.items()}
        if not true_plant.home.unit.heat_meter:
            sensors.pop("cooling_meter_kwh", None)
        if true_plant.detailed:
            since_s = round(3600 * state[COMPRESSOR_KEYS.since_switch_h])
            sensors["compressor_on_s"] = since_s * state[COMPRESSOR_KEYS.running]
            sensors["compressor_off_s"] = since_s * (1 - state[COMPRESSOR_KEYS.running])
        if true_plant.home.grid.dimmed:
            limit_kw = float(disturbances.at("unit_limit_kw", self.time_s))
            sensors |= {"power_limit_kw": limit_kw} if limit_kw < NO_LIMIT_KW else {}
        measurement = Measurement(
            time=datetime.fromtimestamp(self.time_s, UTC),
            electricity_meter_kwh=disturbances.metered(truth.electricity_kwh),
            **sensors,
            **disturbances.meters_kwh(self.time_s),
        )
        return Reading(measurement, truth)

    def _named_state(self) -> dict[str, float]:
        return dict(zip(self._simulator.column, self._state.tolist(), strict=True))

    def _path(self, name: str) -> Array:
        return self._trajectory[:, self._simulator.column[name]]

    def _hot_water_truth(self, state: dict[str, float]) -> HotWaterTruth | None:
        if not (layers := self._simulator.true_plant.hot_water_layers):
            return None
        return HotWaterTruth(
            temp_c=state[layers[0]],
            path_c=self._path(layers[0])[1:].round(3).tolist(),
            heat_kwh=state["hot_water_kwh"],
            drawn_kwh=state["drawn_kwh"],
            unmet_kwh=state["unmet_kwh"],
            disinfections=state["disinfections"],
        )
