"""The simulator as a plant that answers the protocol, on a simulated clock."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from building import Measurement, Setpoint
from building.symbolic import Array
from plant_link.protocol import HotWaterTruth, Message, PlantError, Reading, Truth
from plant_sim.dynamics import METERS
from plant_sim.onboard_control import Command
from plant_sim.settings import PlantSpec
from plant_sim.simulator import Simulator

_NEEDS = {
    **dict.fromkeys(("hp_heat_kw", "heater_kw", "emitter_kw", "max_power_kw"), ("power",)),
    **dict.fromkeys(
        ("zone_temp_c", "hot_water_temp_c", "hot_water_start_c"), ("power", "temperature")
    ),
    "tank_temp_c": ("temperature",),
    "sg_ready": ("sg_ready",),
}
"""The interfaces through which each field of a setpoint can be given."""


class SimulatedPlant:
    """Time passes only while a setpoint is held, and as fast as it can be computed."""

    def __init__(self, spec: PlantSpec):
        self._spec = spec
        self._simulator = Simulator(spec)
        self.reset()

    def describe(self) -> Message:
        return {
            "clock": "simulated",
            "accepts": list(self._spec.home.unit.accepts),
            "model": self._spec.settings.model,
            "resets": True,
        }

    def reset(self) -> None:
        self.time_s = self._spec.start_s
        self._state = self._simulator.first_state()
        self._course = self._state[np.newaxis]
        """The states of the last hold, with the one before it."""

    def state_dict(self) -> dict[str, Any]:
        state = dict(zip(self._simulator.column, self._state.tolist(), strict=True))
        return {"time_s": self.time_s, "state": state}

    def load_state_dict(self, memory: dict[str, Any]) -> None:
        """A KeyError or ValueError if that was another kind of plant, or in another period."""
        if not self._spec.start_s <= memory["time_s"] <= self._spec.weather.end_s:
            raise ValueError("it is outside this plant's weather")
        self._state = np.array([memory["state"][name] for name in self._simulator.column], float)
        self.time_s, self._course = memory["time_s"], self._state[np.newaxis]

    def release(self) -> None:
        """No order outlasts its hold, so the unit is under its own control already."""

    def check(self, setpoint: Setpoint) -> None:
        accepts = self._spec.home.unit.accepts
        for name, value in vars(setpoint).items():
            if value is not None and not any(need in accepts for need in _NEEDS[name]):
                raise PlantError(
                    "bad_request", f"it takes no {name}; send it only {' or '.join(accepts)}"
                )

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        self.check(setpoint)
        end_s = self.time_s + round(hold_s)
        if end_s > self._spec.weather.end_s:
            end = datetime.fromtimestamp(self._spec.weather.end_s, UTC)
            raise PlantError(
                "out_of_weather",
                f"its weather ends at {end:%Y-%m-%d %H:%M} UTC; start it with a longer file",
            )
        order = Command.of(setpoint, self._spec.home.unit)
        states = self._simulator.run(self._state, self.time_s, end_s, order)
        self._course = np.concatenate([self._state[np.newaxis], states])
        self.time_s, self._state = end_s, states[-1]
        return self.measure()

    def measure(self) -> Reading:
        hardware, environment = self._simulator.hardware, self._simulator.environment
        state = dict(zip(self._simulator.column, self._state.tolist(), strict=True))
        meter_kwh = self._path("electricity_kwh")
        truth = Truth(
            zone_temp_c=state["zone"],
            tank_temp_c=sum(state[layer] for layer in hardware.layers) / len(hardware.layers),
            outdoor_temp_c=environment.outdoor_temp_at(self.time_s),
            stored_kwh=self._simulator.stored_kwh(self._state),
            zone_path_c=self._path("zone")[1:].round(6).tolist(),
            electricity_path_kwh=(meter_kwh[1:] - meter_kwh[:-1]).round(7).tolist(),
            hot_water=self._hot_water_truth(state),
            **{name: state[name] for name in METERS},
        )
        sensors = environment.sensed(
            self.time_s,
            zone_temp_c=truth.zone_temp_c,
            tank_temp_c=state[hardware.sensed_layer],
            outdoor_temp_c=truth.outdoor_temp_c,
        )
        if layers := hardware.hot_water_layers:
            path_c, decimals = self._path(layers[len(layers) // 2]), 1 if hardware.detailed else 9
            sensors["hot_water_temp_c"] = round(float(path_c[-1]), decimals)
            sensors["hot_water_peak_c"] = round(float(path_c.max()), decimals)
            sensors["hot_water_meter_kwh"] = environment.metered(state["hot_water_kwh"])
        if hardware.detailed:
            since_s = round(3600 * state["since_switch_h"])
            sensors["compressor_on_s"] = since_s * state["running"]
            sensors["compressor_off_s"] = since_s * (1 - state["running"])
        measurement = Measurement(
            time=datetime.fromtimestamp(self.time_s, UTC),
            electricity_meter_kwh=environment.metered(truth.electricity_kwh),
            heat_meter_kwh=environment.metered(truth.heat_kwh),
            **sensors,
            **environment.meters_kwh(self.time_s),
        )
        return Reading(measurement, truth)

    def _path(self, name: str) -> Array:
        return self._course[:, self._simulator.column[name]]

    def _hot_water_truth(self, state: dict[str, float]) -> HotWaterTruth | None:
        if not (layers := self._simulator.hardware.hot_water_layers):
            return None
        return HotWaterTruth(
            temp_c=state[layers[0]],
            path_c=self._path(layers[0])[1:].round(3).tolist(),
            heat_kwh=state["hot_water_kwh"],
            drawn_kwh=state["drawn_kwh"],
            unmet_kwh=state["unmet_kwh"],
            disinfections=state["disinfections"],
        )
