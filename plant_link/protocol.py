"""The plant protocol: its interface, its errors, and its messages in JSON.

A message is one UTF-8 JSON object in one frame. Unknown fields are ignored. docs/protocol.md is the
specification.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Protocol

from building.onboard_control import Interface, fields_of
from building.signals import (
    SENSORS,
    SETPOINT_FIELDS,
    FieldLimits,
    Measurement,
    Setpoint,
    is_finite_number,
)

VERSION = 1
MAX_MESSAGE_BYTES = 65_536
MAX_HOLD_S = 7 * 86_400

Message = dict[str, Any]
"""A JSON object."""

_CORE_SENSORS = SENSORS[:5]
"""These are sent even as null. The others are left out where a plant has none."""
_TRUTH_NUMBERS = (
    *("zone_temp_c", "tank_temp_c", "outdoor_temp_c", "electricity_kwh", "heat_kwh", "heater_kwh"),
    *("gains_kwh", "losses_kwh", "stored_kwh", "starts"),
)
_REQUIRED_TRUTH = ("zone_temp_c", "electricity_kwh")
_SENSORS_FOR_TRUTH = {
    "tank_temp_c": "tank_temp_c",
    "outdoor_temp_c": "outdoor_temp_c",
    "heat_kwh": "heat_meter_kwh",
}
"""The reading that stands in for each of these keys where a message's truth lacks it."""
_HOT_WATER_NUMBERS = ("temp_c", "heat_kwh", "drawn_kwh", "unmet_kwh", "disinfections")
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


class LinkError(Exception):
    """The link cannot be set up, or the plant gives no usable answer."""


class PlantError(LinkError):
    """The plant refuses a request. A server sends this as an error reply, and a client raises it.

    Parameters
    ----------
    code
        The reason, for programs: "bad_request", "device_error", "restarted" and the others that
        docs/protocol.md lists. It is kept as the attribute `code`.
    message
        The reason, for people.
    """

    def __init__(self, code: str, message: str):
        super().__init__(message)
        self.code = code


@dataclass(frozen=True, kw_only=True)
class HotWaterTruth:
    """The true state of a simulated hot-water tank. Totals count from the plant's start.

    Attributes
    ----------
    temp_c
        The temperature at the outlet [°C].
    heat_kwh
        The total heat put into the tank [kWh].
    drawn_kwh
        The total heat drawn at the taps [kWh].
    unmet_kwh
        The total demand at the taps that was not met [kWh].
    disinfections
        The number of thermal disinfections.
    path_c
        The outlet temperature after each simulation step of the last hold [°C].
    """

    temp_c: float
    heat_kwh: float
    drawn_kwh: float
    unmet_kwh: float
    disinfections: float
    path_c: list[float]


@dataclass(frozen=True, kw_only=True)
class Truth:
    """The true state of a simulated plant. It is for scoring, and no controller sees it.

    Energies and starts are totals since the plant started. What a plant cannot tell is None, and so
    is any score that needs it.

    Attributes
    ----------
    zone_temp_c, tank_temp_c, outdoor_temp_c
        Temperatures without sensor errors [°C]. The tank's is the mean of its layers.
    electricity_kwh
        The electricity used for heating [kWh].
    heat_kwh, heater_kwh
        The heat from all sources, and the heating elements' part of the electricity [kWh].
    gains_kwh, losses_kwh
        The heat gains, and the heat losses including the hot water drawn [kWh].
    stored_kwh
        The heat content now [kWh]. Its change closes the energy balance.
    starts
        The number of compressor starts.
    zone_path_c
        The zone temperature after each simulation step of the last hold [°C].
    electricity_path_kwh
        The electricity used in each of those steps [kWh].
    hot_water
        The hot-water tank, if there is one.
    devices
        The states and meters of further devices, by their columns in the trace.
    device_paths_kwh
        What each of those meters counted in each simulation step of the last hold [kWh].
    """

    zone_temp_c: float
    tank_temp_c: float | None = None
    outdoor_temp_c: float | None = None
    electricity_kwh: float
    heat_kwh: float | None = None
    heater_kwh: float | None = None
    gains_kwh: float | None = None
    losses_kwh: float | None = None
    stored_kwh: float | None = None
    starts: float | None = None
    zone_path_c: list[float]
    electricity_path_kwh: list[float] = field(default_factory=list)
    hot_water: HotWaterTruth | None = None
    devices: dict[str, float] = field(default_factory=dict)
    device_paths_kwh: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Reading:
    """A plant's answer to `measure` or `apply`.

    Attributes
    ----------
    measurement
        The sensor readings.
    truth
        The true state, which only a simulated plant can give.
    """

    measurement: Measurement
    truth: Truth | None = None


class Plant(Protocol):
    """The interface of a plant. `PlantServer` serves one, and `PlantClient` is a remote one.

    Each method raises `PlantError` if the plant refuses the request.
    """

    def describe(self) -> Message:
        """Describe the plant.

        Returns
        -------
        dict
            At least `clock`, which is "simulated" or "wall", and `accepts`, the list of control
            interfaces that it offers.
        """

    def measure(self) -> Reading:
        """Read the sensors."""

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        """Apply a setpoint for a limited time.

        Parameters
        ----------
        setpoint
            What it leaves out stays under the plant's own control.
        hold_s
            How long it holds [s]. After that the plant returns to its own control.

        Returns
        -------
        Reading
            On a simulated clock, the reading at the end of the hold. On the wall clock, the
            reading now.
        """

    def release(self) -> None:
        """End the current setpoint, and return the plant to its own control."""

    def reset(self) -> None:
        """Return to the initial time and state. Only a plant on a simulated clock can."""


def encode(message: Message) -> bytes:
    """Serialise a message as one frame. NaN and infinities raise ValueError."""
    return _ENCODER.encode(message).encode()


def decode(frame: bytes) -> Message:
    """Parse a frame. Anything but a UTF-8 JSON object raises ValueError."""
    try:
        message = json.loads(frame.decode())
    except (ValueError, RecursionError):
        raise ValueError("the message is not UTF-8 JSON") from None
    return _object(message, "the message")


def setpoint_to_json(setpoint: Setpoint) -> Message:
    """Convert a setpoint to a JSON object, without the fields that are None."""
    return {name: value for name, value in vars(setpoint).items() if value is not None}


def setpoint_from_json(value: object) -> Setpoint:
    """Convert a JSON object to a setpoint. An invalid one raises ValueError."""
    given = _object(value, "setpoint")
    return Setpoint(**{name: given.get(name) for name in SETPOINT_FIELDS})


def limits_to_json(limits: Mapping[str, FieldLimits]) -> Message:
    """Convert the limits of a setpoint's fields to the `limits` of a description."""
    return {
        name: {key: value for key, value in field_limits._asdict().items() if value is not None}
        for name, field_limits in limits.items()
    }


def reading_to_json(reading: Reading) -> Message:
    """Convert a reading to the fields `measurement` and, if it has one, `truth` of a reply."""
    measurement = reading.measurement
    time = measurement.time.astimezone(UTC).isoformat().replace("+00:00", "Z")
    sensors = {
        name: _number(value)
        for name in SENSORS
        if (value := getattr(measurement, name)) is not None or name in _CORE_SENSORS
    }
    message: Message = {"measurement": {"time": time, **sensors}}
    if truth := reading.truth:
        message["truth"] = _truth_to_json(truth)
    return message


def reading_from_json(message: Mapping[str, Any]) -> Reading:
    """Extract the reading from a reply.

    A sensor value that is missing, or is not a finite number, becomes None.

    Raises
    ------
    ValueError
        If the measurement or its time is missing or malformed, or the truth is incomplete.
    """
    given = _object(message.get("measurement"), "measurement")
    try:
        time = datetime.fromisoformat(given["time"])
    except (KeyError, TypeError, ValueError):
        time = None
    if time is None or time.tzinfo is None:
        raise ValueError("measurement.time must be an ISO time such as 2023-01-01T00:00:00Z")
    sensors = {name: _number(given[name]) for name in SENSORS if name in given}
    truth = None if message.get("truth") is None else _truth_from_json(message["truth"], sensors)
    return Reading(Measurement(time=time.astimezone(UTC), **sensors), truth)


def _truth_to_json(truth: Truth) -> Message:
    devices = {"devices": truth.devices, "device_paths_kwh": truth.device_paths_kwh}
    return {
        **(devices if truth.devices else {}),
        **{key: getattr(truth, key) for key in _TRUTH_NUMBERS},
        "zone_path_c": truth.zone_path_c,
        "electricity_path_kwh": truth.electricity_path_kwh,
        "hot_water": _hot_water_to_json(truth.hot_water) if truth.hot_water else None,
    }


def _truth_from_json(value: object, sensors: Mapping[str, float | None]) -> Truth:
    given = _object(value, "truth")
    try:
        numbers: dict[str, Any] = {
            key: float(given[key])
            if given.get(key) is not None or key in _REQUIRED_TRUTH
            else sensors.get(_SENSORS_FOR_TRUTH.get(key, ""))
            for key in _TRUTH_NUMBERS
        }
        path_c = given.get("zone_path_c")
        return Truth(
            **numbers,
            zone_path_c=[numbers["zone_temp_c"]] if path_c is None else list(map(float, path_c)),
            electricity_path_kwh=list(map(float, given.get("electricity_path_kwh") or ())),
            hot_water=_hot_water_from_json(given["hot_water"]) if given.get("hot_water") else None,
            devices={str(n): float(v) for n, v in dict(given.get("devices") or {}).items()},
            device_paths_kwh={
                str(name): list(map(float, path))
                for name, path in dict(given.get("device_paths_kwh") or {}).items()
            },
        )
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"truth is incomplete; send numbers for at least {' and '.join(_REQUIRED_TRUTH)}, and "
            "either all fields of hot_water or none, or leave truth out"
        ) from None


def _hot_water_to_json(truth: HotWaterTruth) -> Message:
    numbers = {key: getattr(truth, key) for key in _HOT_WATER_NUMBERS}
    return {**numbers, "path_c": truth.path_c}


def _hot_water_from_json(given: Message) -> HotWaterTruth:
    numbers = {key: float(given[key]) for key in _HOT_WATER_NUMBERS}
    return HotWaterTruth(**numbers, path_c=list(map(float, given["path_c"])))


def _object(value: object, name: str) -> Message:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a JSON object")
    return value


def _number(value: Any) -> float | None:
    return float(value) if is_finite_number(value) else None


def taken_part(setpoint: Setpoint, takes: Sequence[str], accepts: Sequence[Interface]) -> Setpoint:
    """Return the part of a setpoint that reaches a unit.

    As a real unit does, it ignores a field of its interfaces that comes with one that it takes.

    Raises
    ------
    PlantError
        If a field needs an interface that the unit does not accept, or no field reaches it.
    """
    given = setpoint_to_json(setpoint)
    if not (dropped := [name for name in given if name not in takes]):
        return setpoint
    if foreign := [name for name in dropped if name not in fields_of(accepts)]:
        offered = " or ".join(accepts) or "an empty setpoint"
        raise PlantError("bad_request", f"it takes no {foreign[0]}; send it only {offered}")
    if len(dropped) == len(given):
        raise PlantError("bad_request", f"it takes no {dropped[0]}, only {', '.join(takes)}")
    return replace(setpoint, **dict.fromkeys(dropped))
