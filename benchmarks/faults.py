"""Faults that give no error: a room sensor that reads wrongly, and a unit that only says yes."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from building import Setpoint
from building.onboard_control import OnboardControl
from plant_link import Reading
from plant_link.protocol import Message, Truth
from plant_sim.plant import SimulatedPlant
from plant_sim.settings import PlantSpec

FaultKind = Literal["stuck", "noisy", "offset", "drift", "sun", "steps", "no_heat", "own_curve"]


@dataclass(frozen=True)
class Fault:
    """One fault, from `start_h` after the plant's start and for `hours` [h].

    Attributes
    ----------
    kind, size
        The room's reading is "stuck" at the size [°C], or "noisy" within 0.1 K of it. It has it as
        an "offset" [K], "drift"s by it each day [K], gains it in full "sun" [K], or comes in
        "steps" of it [K]. The unit may make "no_heat", or keep its "own_curve".
    """

    kind: FaultKind
    size: float = 0.0
    start_h: float = 0.0
    hours: float = np.inf

    def is_active(self, hour: float) -> bool:
        """Whether it is present this long after the plant's start [h]."""
        return 0 <= hour - self.start_h < self.hours


def misread_c(faults: Sequence[Fault], hour: float, zone_c: float, ghi_w_m2: float) -> float:
    """Return what a sound reading of the room becomes at this hour and irradiance [°C]."""
    for fault in (fault for fault in faults if fault.is_active(hour)):
        zone_c = {
            "stuck": fault.size,
            "noisy": fault.size + random.Random(hour).choice((-0.1, 0, 0.1)),
            "offset": zone_c + fault.size,
            "drift": zone_c + fault.size * (hour - fault.start_h) / 24,
            "sun": zone_c + fault.size * ghi_w_m2 / 1000,
            "steps": fault.size * round(zone_c / (fault.size or 1)),
        }.get(fault.kind, zone_c)
    return round(zone_c, 1)


def followed(faults: Sequence[Fault], hour: float, setpoint: Setpoint) -> Setpoint:
    """Return what a `stoppable` unit does at this hour, when it is sent a setpoint."""
    kinds = {fault.kind for fault in faults if fault.is_active(hour)}
    if "own_curve" in kinds:
        return Setpoint()
    return Setpoint(hp_heat_kw=0.0, heater_kw=0.0) if "no_heat" in kinds else setpoint


def stoppable(unit: OnboardControl) -> OnboardControl:
    """Return the unit with a further input, by which a fault sets its power to zero."""
    takes = (*unit.taken_fields, "hp_heat_kw", "heater_kw")
    return unit.model_copy(update={"accepts": (*unit.accepts, "power"), "takes": takes})


class FaultyPlant:
    """A simulated plant with faults between it and its controller.

    The unit's own thermostat is not affected by those of the sensor.

    Attributes
    ----------
    truths : list of (float, Truth)
        The hours since the start and the true state, after each hold.
    """

    def __init__(self, spec: PlantSpec, faults: Sequence[Fault]):
        self._spec, self._faults, self._plant = spec, faults, SimulatedPlant(spec)
        self._description = self._plant.describe()
        if any(fault.kind == "no_heat" for fault in faults):
            home = spec.home.model_copy(update={"unit": stoppable(spec.home.unit)})
            self._plant = SimulatedPlant(spec.model_copy(update={"home": home}))
        self.truths: list[tuple[float, Truth]] = []

    @property
    def hours(self) -> float:
        """The time since the start [h]."""
        return (self._plant.time_s - self._spec.start_s) / 3600

    def describe(self) -> Message:
        """Describe the plant as a sound one would."""
        return self._description

    def measure(self) -> Reading:
        """Read the sensors, with the room's faults."""
        measurement, weather = self._plant.measure().measurement, self._spec.weather
        row = max(self._plant.time_s - 1 - weather.start_s, 0) // weather.step_s
        sound_c = measurement.zone_temp_c or 0.0
        zone_c = misread_c(self._faults, self.hours, sound_c, weather.ghi_w_m2[row])
        return Reading(replace(measurement, zone_temp_c=zone_c))

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        """Accept a setpoint, and follow it unless the unit has a fault."""
        truth = self._plant.apply(followed(self._faults, self.hours, setpoint), hold_s).truth
        assert truth is not None
        self.truths.append((self.hours, truth))
        return self.measure()

    def release(self) -> None:
        """Return the unit to its own control."""
        self._plant.release()

    def reset(self) -> None:
        """Go back to the start."""
        self._plant.reset()
        self.truths = []
