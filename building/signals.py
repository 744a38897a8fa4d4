"""What a plant reports, and what it is told."""

import math
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Literal, get_args

SgReady = Literal["blocked", "normal", "recommended", "forced"]


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The plant's sensors at one instant. A reading that is not available is None."""

    time: datetime
    zone_temp_c: float | None = None
    tank_temp_c: float | None = None
    outdoor_temp_c: float | None = None
    electricity_meter_kwh: float | None = None
    heat_meter_kwh: float | None = None
    hot_water_temp_c: float | None = None
    hot_water_peak_c: float | None = None
    """The highest that this sensor showed during the last hold."""
    hot_water_meter_kwh: float | None = None
    """The part of `heat_meter_kwh` that went into the hot-water tank."""
    pv_meter_kwh: float | None = None
    household_meter_kwh: float | None = None
    """All electricity used in the home but the heating's."""
    compressor_on_s: float | None = None
    """How long the compressor has been running; 0 while it rests."""
    compressor_off_s: float | None = None
    """How long it has been resting; 0 while it runs."""


SENSORS = tuple(field.name for field in fields(Measurement) if field.name != "time")
RANGES = {
    "zone_temp_c": (1.0, 45.0),
    "tank_temp_c": (1.0, 95.0),
    "outdoor_temp_c": (-55.0, 55.0),
    "hot_water_temp_c": (1.0, 100.0),
    "hot_water_peak_c": (1.0, 100.0),
}
"""Water and rooms start at 1 °C, because many devices send 0 for a sensor that is not fitted."""


@dataclass(frozen=True, kw_only=True)
class Setpoint:
    """An order to the plant. Whatever is None stays under the plant's own control.

    No Setpoint can hold NaN, an infinity or a negative power, so none reaches a plant.
    """

    hp_heat_kw: float | None = None
    """Heat from the heat pump. It takes precedence over `tank_temp_c` and `sg_ready`."""
    heater_kw: float | None = None
    """Electric power of the heating element."""
    emitter_kw: float | None = None
    """Heat from the tank to the floor. It takes the place of the room thermostat."""
    zone_temp_c: float | None = None
    """The room thermostat's setting."""
    tank_temp_c: float | None = None
    """The tank temperature to hold, in place of the plant's heating curve."""
    sg_ready: SgReady | None = None
    hot_water_temp_c: float | None = None
    """The hot-water tank's target."""
    hot_water_start_c: float | None = None
    """Below this the unit starts charging, in place of its own hysteresis."""
    max_power_kw: float | None = None
    """A cap on the electric power of compressor and elements together."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is None:
                continue
            if name == "sg_ready":
                if value not in get_args(SgReady):
                    raise ValueError(f"sg_ready must be one of {', '.join(get_args(SgReady))}")
            elif not is_finite_number(value):
                raise ValueError(f"{name} must be a finite number")
            elif name.endswith("_kw") and value < 0:
                raise ValueError(f"{name} must not be negative")


def is_finite_number(value: object) -> bool:
    if type(value) is float:  # by far the commonest case
        return -1e300 < value < 1e300
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return abs(value) < 1e300 and math.isfinite(value)
