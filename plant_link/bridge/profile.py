"""Device profiles, which say where each reading comes from and where each setpoint goes.

The fields of these models are the keys of a profile's TOML file. `Output` is also stored under
those keys in a bridge's state.
"""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from building.onboard_control import Interface, interfaces_of
from building.parameters import Parameters
from building.signals import SENSORS, FieldLimits, Setpoint, SgReady

FORMAT_VERSION = 1
POWERS = {"electric_power_kw": "electricity_meter_kwh", "heat_kw": "heat_meter_kwh"}
"""The meter that the bridge integrates from each power, for a unit that has no such meter."""
READINGS = (*SENSORS, *POWERS, "sg_ready")
TARGETS = tuple(f.name for f in fields(Setpoint) if f.name != "sg_ready")
"""The numeric fields of a setpoint."""
SG_STATES: tuple[SgReady, ...] = get_args(SgReady)

Value = float | str
"""Registers hold numbers. A topic may also take a word, such as ON."""


def _topic(text: str) -> str:
    if not 0 < len(text) <= 500 or not text.isprintable() or set(text) & set("#+"):
        raise ValueError("write one topic, without the wildcards + and #")
    return text


Topic = Annotated[str, AfterValidator(_topic)]


class Point(Parameters):
    """A Modbus register or an MQTT topic."""

    address: int | None = Field(None, ge=0, le=65_535)
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "int16"
    low_word_first: bool = False
    missing: tuple[int, ...] | None = None
    """Raw contents that stand for no value. The default is the lowest number of a signed type."""
    unit_id: int | None = Field(None, ge=0, le=255)
    topic: Topic | None = None
    scale: float = Field(1.0, gt=0)
    """The value in heatshift's unit is the device's number times this."""

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.address is None) == (self.topic is None):
            raise ValueError("give it either an address or a topic")
        return self

    @property
    def place(self) -> str:
        """The topic, or the table and address, for messages."""
        return self.topic or f"{self.table} {self.address}"


class Input(Point):
    """A point that the bridge reads."""

    key: str | None = None
    """Where the value stands in a JSON payload, with dots between the levels."""
    max_age_minutes: float = Field(180.0, gt=0)
    """A topic that has been silent for longer has no value."""
    states: dict[SgReady, float] | None = None
    """For sg_ready: what the unit shows in each state."""


class Output(Point):
    """A point that the bridge writes.

    It follows the setpoint's field of the same name, or else `when` or `states`.
    """

    min: float | None = None
    """The least value that is written, in heatshift's unit."""
    max: float | None = None
    """The greatest value that is written, in heatshift's unit."""
    dead_band: float = Field(0.2, ge=0)
    """A target that differs from the current value by no more than this is not written."""
    when: str | None = None
    """A switch: it is `on` while this field is given, or with "any" while any is."""
    on: Value = 1.0
    states: dict[SgReady, Value] | None = None
    """The value for each SG-Ready state."""
    normal: Value | None = None
    """The value that restores the unit's own control. By default, the one first found there."""
    stored: bool = True
    """Whether a write may wear the unit's EEPROM."""
    refresh_s: float | None = Field(None, ge=1)
    """How often to write again a value that the unit would otherwise forget [s]."""
    retain: bool = True
    """Whether MQTT messages are retained."""

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.table not in ("holding", "coil"):
            raise ValueError("only the tables holding and coil can be written")
        if self.states and set(self.states) != set(SG_STATES):
            raise ValueError(f"states needs a value for each of {', '.join(SG_STATES)}")
        if self.topic and self.normal_value is None:
            raise ValueError("give it `normal`, the payload that hands the unit back")
        if self.refresh_s and self.stored:
            raise ValueError(
                "refresh_s would wear a stored register; set stored = false if it is not"
            )
        values = [self.on, self.normal, *(self.states or {}).values()]
        if not self.topic and any(isinstance(value, str) for value in values):
            raise ValueError("a register takes numbers, so write them without quotes")
        return self

    @property
    def extremes(self) -> list[Value]:
        """The values that bound every write, except that of restoring what was found."""
        switched = [self.on] if self.when else []
        values = [self.min, self.max, self.normal, *switched, *(self.states or {}).values()]
        return [value for value in values if value is not None]

    @property
    def normal_value(self) -> Value | None:
        """The profile's value for the unit's own control, from `normal` or `states`, if any."""
        return self.states["normal"] if self.states and self.normal is None else self.normal


class Modbus(Parameters):
    """The settings of the Modbus TCP connection."""

    unit_id: int = Field(1, ge=0, le=255)
    write_function: Literal[6, 16] = 6
    timeout_s: float = Field(2.0, gt=0, le=10)


class Broker(Parameters):
    """The settings of the MQTT connection. The password is in a variable or another file."""

    host: str = Field("127.0.0.1", min_length=1, max_length=253)
    port: int | None = Field(None, ge=1, le=65_535)
    username: str | None = None
    password_env: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    prefix: Topic = "heatshift"
    discovery_prefix: Topic = "homeassistant"

    @property
    def encrypted(self) -> bool:
        """Whether the connection uses TLS."""
        return self.tls or bool(self.ca_file or self.cert_file)


class WriteLimits(Parameters):
    """Limits that the bridge enforces, whatever a controller sends."""

    max_hold_minutes: float = Field(120.0, ge=1, le=1440)
    min_room_c: float = Field(10.0, ge=0, le=25)
    """Below this room temperature [°C] the unit returns to its own control."""
    writes_per_day: int = Field(20, ge=1, le=10_000)
    """For each stored output. 100,000 writes then last for over 13 years."""


class DeviceProfile(Parameters):
    """The description of one device: its connection, limits, inputs and outputs."""

    version: Literal[1] = 1
    name: str = Field("My heat pump", max_length=200)
    tried_on_hardware: bool = False
    modbus: Modbus = Modbus()
    broker: Broker = Broker()
    limits: WriteLimits = WriteLimits()
    read: dict[str, Input] = Field(default_factory=dict, max_length=100)
    show: dict[str, Input] = Field(default_factory=dict, max_length=100)
    """Further values under any name, which only `--check` reads."""
    write: dict[str, Output] = Field(default_factory=dict, max_length=100)

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for name, source in self.read.items():
            if name not in READINGS:
                raise ValueError(f"read.{name} is no reading; choose from {', '.join(READINGS)}")
            if name == "sg_ready" and set(source.states or ()) != set(SG_STATES):
                raise ValueError(f"read.sg_ready needs states for {', '.join(SG_STATES)}")
        for name, output in self.write.items():
            if name in TARGETS:
                if output.min is None or output.max is None or output.min > output.max:
                    raise ValueError(f"write.{name} needs a min and a max, the first no higher")
            elif not (output.states or output.when in (*TARGETS, "sg_ready", "any")):
                raise ValueError(
                    f"write.{name} follows nothing; give it `states`, or name one of "
                    f"{', '.join(TARGETS)} as its name or its `when`"
                )
        return self

    @property
    def points(self) -> list[Point]:
        """All inputs and outputs."""
        return [*self.read.values(), *self.show.values(), *self.write.values()]

    @property
    def takes(self) -> list[str]:
        """The fields of a setpoint that reach the unit."""
        by_states = any(output.states for output in self.write.values())
        return [name for name in TARGETS if name in self.write] + ["sg_ready"] * by_states

    @property
    def accepts(self) -> list[Interface]:
        """The control interfaces that the outputs provide.

        `room` is left out beside `power` or `temperature`, which carry the room's setpoint anyway.
        """
        working = interfaces_of(self.takes)
        is_carried = "power" in working or "temperature" in working
        return [name for name in working if not (name == "room" and is_carried)]

    @property
    def field_limits(self) -> dict[str, FieldLimits]:
        """The range, resolution and budget of writes of each numeric field that it takes."""
        return {
            name: FieldLimits(
                output.min,
                output.max,
                None if output.topic or output.type == "float32" else output.scale,
                self.limits.writes_per_day if output.stored else None,
            )
            for name, output in self.write.items()
            if name in TARGETS
        }

    def outputs_for(self, setpoint: Setpoint) -> dict[str, Value]:
        """Map a setpoint to values by output name, each clipped to its limits.

        An output that is left out stays under the unit's own control.
        """
        values: dict[str, Value] = {}
        given_names = {name for name in self.takes if getattr(setpoint, name) is not None}
        for name, output in self.write.items():
            if name in TARGETS:
                assert output.min is not None
                assert output.max is not None
                if (given := getattr(setpoint, name)) is not None:
                    values[name] = min(max(given, output.min), output.max)
            elif output.states:
                if setpoint.sg_ready and output.states[setpoint.sg_ready] != output.normal_value:
                    values[name] = output.states[setpoint.sg_ready]
            elif output.when in given_names or (output.when == "any" and given_names):
                values[name] = output.on
        return values
