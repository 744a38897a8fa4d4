"""The signals between controller and plant: measurements and setpoints."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from building.devices import DEVICE_ORDERS, DEVICE_SENSORS, add_fields

SgReady = Literal["blocked", "normal", "recommended", "forced"]
SG_STATES: tuple[SgReady, ...] = get_args(SgReady)


@dataclass(frozen=True, kw_only=True)
@partial(add_fields, names=DEVICE_SENSORS)
class Measurement:
    """The plant's sensors at one instant. A reading that is not available is None.

    Each device adds its `sensors`, such as `boiler_meter_kwh` and `battery_soc_pct`.

    Attributes
    ----------
    time
        The instant, with its time zone.
    zone_temp_c, tank_temp_c, outdoor_temp_c
        Temperatures of the room, the buffer tank and the outdoor air [°C]. Without a tank, the
        second is the flow temperature.
    electricity_meter_kwh
        Cumulative electricity of the heat pump, with its own fan and pumps, and of the heating
        elements [kWh].
    heat_meter_kwh
        Cumulative heat that they and any boiler delivered [kWh].
    hot_water_temp_c
        Temperature of the hot-water tank [°C].
    hot_water_peak_c
        The highest reading of that sensor while the last setpoint was held [°C].
    hot_water_meter_kwh
        The part of `heat_meter_kwh` that went into the hot-water tank [kWh].
    pv_meter_kwh
        Cumulative PV generation [kWh].
    household_meter_kwh
        Cumulative electricity used in the home, without the heating's [kWh].
    import_meter_kwh, export_meter_kwh
        What the whole home has taken from the grid, and given to it [kWh].
    power_limit_kw
        The electric power that the heating may draw at present [kW], while there is a limit.
    compressor_on_s
        How long the compressor has been running [s], or 0 while it is off.
    compressor_off_s
        How long it has been off [s], or 0 while it runs.
    """

    time: datetime
    zone_temp_c: float | None = None
    tank_temp_c: float | None = None
    outdoor_temp_c: float | None = None
    electricity_meter_kwh: float | None = None
    heat_meter_kwh: float | None = None
    hot_water_temp_c: float | None = None
    hot_water_peak_c: float | None = None
    hot_water_meter_kwh: float | None = None
    pv_meter_kwh: float | None = None
    household_meter_kwh: float | None = None
    compressor_on_s: float | None = None
    compressor_off_s: float | None = None
    import_meter_kwh: float | None = None
    export_meter_kwh: float | None = None
    power_limit_kw: float | None = None


SENSORS = tuple(field.name for field in fields(Measurement) if field.name != "time")
RANGES = {
    "zone_temp_c": (1.0, 45.0),
    "tank_temp_c": (1.0, 95.0),
    "outdoor_temp_c": (-55.0, 55.0),
    **{name: (s.low, s.high) for name, s in DEVICE_SENSORS.items() if not s.is_meter},
}
"""The plausible range of each sensor that is no meter or timer.

Those of water and rooms start at 1 °C, because many devices send 0 for a sensor that is not fitted.
"""


@dataclass(frozen=True, kw_only=True)
@partial(add_fields, names=DEVICE_ORDERS)
class Setpoint:
    """The controller's output. Whatever is None stays under the plant's own control.

    Each device adds its `orders`, such as `boiler_released` and `battery_min_kw`.

    A value may be a NumPy scalar or an array with one element, such as `numpy.where` returns. It
    is stored as a plain float, or as a plain string for `sg_ready`.

    Attributes
    ----------
    hp_heat_kw
        Heat from the heat pump [kW]. It takes precedence over `tank_temp_c` and `sg_ready`.
    heater_kw
        Electric power of the heating element [kW].
    emitter_kw
        Heat from the tank to the emitter [kW], in place of the room thermostat.
    zone_temp_c
        The room thermostat's setpoint [°C].
    tank_temp_c
        The tank temperature to hold, in place of the plant's heating curve [°C].
    sg_ready
        The SG-Ready state: "blocked", "normal", "recommended" or "forced".
    hot_water_temp_c
        The hot-water tank's target [°C].
    hot_water_start_c
        The temperature below which a charge starts, in place of the unit's hysteresis [°C].
    max_power_kw
        A cap on the electric power of compressor and elements together [kW].
    curve_offset_k
        A parallel shift of the unit's own heating curve [K], which may be negative. It has no
        effect beside `tank_temp_c`.
    room_influence
        How far the unit raises its tank or flow target for each kelvin that its room sensor is
        below the room's setpoint, and lowers it for each kelvin above [K/K].

    Raises
    ------
    ValueError
        If a value is not one finite number, a power or the room's influence is negative, or the
        SG-Ready state is unknown. A bool does not count as a number.
    """

    hp_heat_kw: float | None = None
    heater_kw: float | None = None
    emitter_kw: float | None = None
    zone_temp_c: float | None = None
    tank_temp_c: float | None = None
    sg_ready: SgReady | None = None
    hot_water_temp_c: float | None = None
    hot_water_start_c: float | None = None
    max_power_kw: float | None = None
    curve_offset_k: float | None = None
    room_influence: float | None = None

    def __post_init__(self) -> None:
        self._check(vars(self))

    def changed(self, **fields: Any) -> "Setpoint":
        """Return a copy with other values in these fields, as `dataclasses.replace` does.

        It checks only those, and so is several times as fast.
        """
        copy = object.__new__(Setpoint)
        vars(copy).update(vars(self), **fields)
        if len(vars(copy)) != len(SETPOINT_FIELDS):
            raise TypeError(f"a setpoint has no field {min(fields.keys() - SETPOINT_FIELDS)}")
        copy._check(fields)
        return copy

    def _check(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            if value is None or (
                type(value) is float and 0 <= value < 1e300 and name != "sg_ready"
            ):
                continue  # by far the commonest cases
            if isinstance(value, (np.ndarray, np.generic)):
                value = float(value) if type(value) is np.float64 else _from_numpy(name, value)
                object.__setattr__(self, name, value)
            if value is None:
                continue
            if name == "sg_ready":
                if value not in SG_STATES:
                    raise ValueError(f"sg_ready must be one of {', '.join(SG_STATES)}")
            elif not is_finite_number(value):
                raise ValueError(f"{name} must be a finite number")
            elif value < 0 and name in _NEVER_NEGATIVE:
                raise ValueError(f"{name} must not be negative")


SETPOINT_FIELDS = tuple(field.name for field in fields(Setpoint))
SIGNED_FIELDS = {"curve_offset_k", *(n for n, order in DEVICE_ORDERS.items() if order.is_signed)}
_NEVER_NEGATIVE = {n for n in SETPOINT_FIELDS if not n.endswith("_c")} - SIGNED_FIELDS


class FieldLimits(NamedTuple):
    """What a unit can hold in one field of a setpoint. None is no limit.

    Attributes
    ----------
    min, max
        The range, in the field's unit.
    step
        Values are whole multiples of this.
    writes_per_day
        The most changes of the value in any 24 hours.
    """

    min: float | None = None
    max: float | None = None
    step: float | None = None
    writes_per_day: int | None = None

    def within(self, other: "FieldLimits") -> "FieldLimits":
        """Return the stricter of two limits in each respect."""
        stricter: list[Any] = [
            pick((value for value in pair if value is not None), default=None)
            for pick, *pair in zip((max, min, max, min), self, other, strict=True)
        ]
        return FieldLimits(*stricter)

    def nearest(self, value: float) -> float:
        """Round a value to a step, with halves upwards, and then clamp it to the range."""
        if self.step:
            value = round(math.floor(value / self.step + 0.5) * self.step, 9)
        value = value if self.min is None else max(value, self.min)
        return value if self.max is None else min(value, self.max)


def _from_numpy(name: str, value: np.ndarray | np.generic) -> object:
    if value.size != 1:
        raise ValueError(
            f"{name} must be one value, not an array of {value.size}; "
            "index it, such as [0] for the step that starts now"
        )
    if np.ma.is_masked(value) or value.dtype.kind in "mM":  # item() would make numbers of these
        return math.nan
    item = value.item()
    is_number = isinstance(item, int | float | np.integer | np.floating)
    return float(item) if is_number and not isinstance(item, bool) else item


def is_finite_number(value: object) -> bool:
    """Return whether a value is an int or a float, but no bool, of a magnitude below 1e300."""
    if type(value) is float:  # by far the commonest case
        return -1e300 < value < 1e300
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return abs(value) < 1e300 and math.isfinite(value)


def least(*limits: float | None) -> float | None:
    """Return the lowest of the limits that are set."""
    return min((limit for limit in limits if limit is not None), default=None)


def change_of(name: str, before: Measurement, after: Measurement) -> float | None:
    """Return by how much a reading or a meter has risen, or None if either lacks it."""
    first, last = getattr(before, name), getattr(after, name)
    return None if first is None or last is None else last - first
