"""The messages: one UTF-8 JSON object a frame. Unknown fields are ignored.

What can go wrong between a controller and a plant.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from typing import Any, Protocol

from building.signals import SENSORS, Measurement, Setpoint, is_finite_number


class LinkError(Exception):
    """The link cannot be set up, or the plant gives no usable answer."""


class PlantError(LinkError):
    """The plant refuses a request. A server sends this as an error reply; a client raises it."""

    def __init__(self, code: str, message: str):
        super().__init__(message)
        self.code = code


VERSION = 1
MAX_MESSAGE_BYTES = 65_536
MAX_HOLD_S = 7 * 86_400

Message = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class HotWaterTruth:
    """The hot-water tank's part of the truth. Temperatures are at its outlet."""

    temp_c: float
    heat_kwh: float
    drawn_kwh: float
    unmet_kwh: float
    disinfections: float
    path_c: list[float]


@dataclass(frozen=True, kw_only=True)
class Truth:
    """The state that only a simulated plant knows. It is for scores, never for a controller.

    Energies and starts are totals since the plant started.
    """

    zone_temp_c: float
    tank_temp_c: float
    outdoor_temp_c: float
    electricity_kwh: float
    heat_kwh: float
    heater_kwh: float
    gains_kwh: float
    losses_kwh: float
    stored_kwh: float
    starts: float
    zone_path_c: list[float]
    """The zone's temperature at the end of each of the plant's own steps in the last hold."""
    electricity_path_kwh: list[float] = field(default_factory=list)
    """The electricity of each of those steps."""
    hot_water: HotWaterTruth | None = None


@dataclass(frozen=True)
class Reading:
    """A plant's answer to `measure` or `apply`."""

    measurement: Measurement
    truth: Truth | None = None


class Plant(Protocol):
    """What a server offers and a client stands in for. A refusal is a PlantError."""

    def describe(self) -> Message: ...

    def measure(self) -> Reading: ...

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading: ...

    def release(self) -> None: ...

    def reset(self) -> None:
        """Go back to the first instant and state. Only a simulated clock can."""


_SETPOINT_FIELDS = tuple(f.name for f in fields(Setpoint))
_CORE_SENSORS = SENSORS[:5]
"""These are sent even as null. The others are left out where a plant has none."""
_TRUTH_NUMBERS, _HOT_WATER_NUMBERS = (
    tuple(f.name for f in fields(kind) if f.type is float) for kind in (Truth, HotWaterTruth)
)
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


def encode(message: Message) -> bytes:
    return _ENCODER.encode(message).encode()


def decode(frame: bytes) -> Message:
    try:
        message = json.loads(frame.decode())
    except (ValueError, RecursionError):
        raise ValueError("the message is not UTF-8 JSON") from None
    return _object(message, "the message")


def setpoint_to_json(setpoint: Setpoint) -> Message:
    return {name: value for name, value in vars(setpoint).items() if value is not None}


def setpoint_from_json(value: object) -> Setpoint:
    given = _object(value, "setpoint")
    return Setpoint(**{name: given.get(name) for name in _SETPOINT_FIELDS})


def reading_to_json(reading: Reading) -> Message:
    measurement = reading.measurement
    time = measurement.time.astimezone(UTC).isoformat().replace("+00:00", "Z")
    sensors = {
        name: _number(value)
        for name in SENSORS
        if (value := getattr(measurement, name)) is not None or name in _CORE_SENSORS
    }
    message: Message = {"measurement": {"time": time, **sensors}}
    if truth := reading.truth:
        message["truth"] = vars(truth) | {"hot_water": truth.hot_water and vars(truth.hot_water)}
    return message


def reading_from_json(message: Mapping[str, Any]) -> Reading:
    """A sensor that is missing, or is anything but a finite number, reads as not available."""
    given = _object(message.get("measurement"), "measurement")
    try:
        time = datetime.fromisoformat(given["time"])
    except (KeyError, TypeError, ValueError):
        time = None
    if time is None or time.tzinfo is None:
        raise ValueError("measurement.time must be an ISO time such as 2023-01-01T00:00:00Z")
    sensors = {name: _number(given[name]) for name in SENSORS if name in given}
    truth = _truth(message["truth"]) if "truth" in message else None
    return Reading(Measurement(time=time.astimezone(UTC), **sensors), truth)


def _truth(value: object) -> Truth:
    given = _object(value, "truth")
    try:
        return Truth(
            **{name: float(given[name]) for name in _TRUTH_NUMBERS},
            zone_path_c=list(map(float, given["zone_path_c"])),
            electricity_path_kwh=list(map(float, given.get("electricity_path_kwh", ()))),
            hot_water=_hot_water(given["hot_water"]) if given.get("hot_water") else None,
        )
    except (KeyError, TypeError, ValueError):
        raise ValueError("truth is incomplete; send all of its fields or leave it out") from None


def _hot_water(given: Message) -> HotWaterTruth:
    numbers = {name: float(given[name]) for name in _HOT_WATER_NUMBERS}
    return HotWaterTruth(**numbers, path_c=list(map(float, given["path_c"])))


def _object(value: object, name: str) -> Message:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a JSON object")
    return value


def _number(value: Any) -> float | None:
    return float(value) if is_finite_number(value) else None
