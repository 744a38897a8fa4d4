"""The messages: one UTF-8 JSON object a frame. Unknown fields are ignored."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Any, Protocol

from building.signals import Measurement, Setpoint, is_finite_number

VERSION = 1
MAX_MESSAGE_BYTES = 65_536
MAX_HOLD_S = 7 * 86_400

Message = dict[str, Any]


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


_SETPOINT_FIELDS = tuple(field.name for field in fields(Setpoint))
_SENSORS = tuple(field.name for field in fields(Measurement) if field.name != "time")
_TRUTH_NUMBERS = tuple(field.name for field in fields(Truth) if field.name != "zone_path_c")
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
    sensors = {name: _number(getattr(measurement, name)) for name in _SENSORS}
    message = {"measurement": {"time": time, **sensors}}
    return message | {"truth": vars(reading.truth)} if reading.truth else message


def reading_from_json(message: Mapping[str, Any]) -> Reading:
    """A sensor that is missing, or is anything but a finite number, reads as not available."""
    given = _object(message.get("measurement"), "measurement")
    try:
        time = datetime.fromisoformat(given["time"])
    except (KeyError, TypeError, ValueError):
        time = None
    if time is None or time.tzinfo is None:
        raise ValueError("measurement.time must be an ISO time such as 2023-01-01T00:00:00Z")
    sensors = {name: _number(given.get(name)) for name in _SENSORS}
    truth = _truth(message["truth"]) if "truth" in message else None
    return Reading(Measurement(time=time.astimezone(UTC), **sensors), truth)


def _truth(value: object) -> Truth:
    given = _object(value, "truth")
    try:
        return Truth(
            **{name: float(given[name]) for name in _TRUTH_NUMBERS},
            zone_path_c=[float(temp_c) for temp_c in given["zone_path_c"]],
        )
    except (KeyError, TypeError, ValueError):
        raise ValueError("truth is incomplete; send all of its fields or leave it out") from None


def _object(value: object, name: str) -> Message:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a JSON object")
    return value


def _number(value: Any) -> float | None:
    return float(value) if is_finite_number(value) else None
