"""Device profiles, which say where each reading comes from and where each setpoint goes.

The fields of these models are the keys of a profile's TOML file. `Output` is also stored under
those keys in a bridge's state.
"""

import math
import re
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from building.devices import DEVICE_SENSORS
from building.onboard_control import Interface, interfaces_of
from building.parameters import Parameters
from building.signals import SENSORS, SG_STATES, FieldLimits, Setpoint, SgReady

FORMAT_VERSION = 1
POWERS = {
    "electric_power_kw": "electricity_meter_kwh",
    "heat_kw": "heat_meter_kwh",
    "import_kw": "import_meter_kwh",
    "export_kw": "export_meter_kwh",
    **{s.column[:-1]: name for name, s in DEVICE_SENSORS.items() if s.is_meter},
}
"""The meter that the bridge integrates from each power, for a unit that has no such meter."""
READINGS = (*SENSORS, *POWERS, "sg_ready")
TARGETS = tuple(f.name for f in fields(Setpoint) if f.name != "sg_ready")
"""The numeric fields of a setpoint."""
ContactTable = Literal["1.0", "1.1", "daikin", "luxtronik"]
CONTACTS: dict[ContactTable, tuple[tuple[int, int], ...]] = {
    "1.0": ((1, 0), (0, 0), (0, 1), (1, 1)),
    "1.1": ((1, 0), (0, 0), (0, 1), (0, 1)),  # 1:1 is a power limit there
    "daikin": ((0, 1), (0, 0), (1, 0), (1, 1)),
    "luxtronik": ((0, 0), (0, 1), (0, 1), (0, 1)),  # its "+/−" mode
}
"""The first and the second contact in each of `SG_STATES`, with 1 for closed."""
ENTITY_RANGES = {
    "tank_temp_c": (20.0, 55.0),
    "curve_offset_k": (-5.0, 5.0),
    "zone_temp_c": (17.0, 25.0),
    "cooling_temp_c": (20.0, 29.0),
    "hot_water_temp_c": (40.0, 60.0),
    "hot_water_start_c": (35.0, 55.0),
}
"""The range of an entity whose profile gives none. Its own is often too wide to be safe."""
WRITABLE_DOMAINS = (
    *("number", "input_number", "select", "input_select", "switch", "input_boolean"),
    *("climate", "water_heater", "timer"),
)
TIMER = {"when": "any", "normal": 0, "stored": False, "refresh_s": 120}
"""The entry of the safeguard's timer, but for its entity."""
_SUFFIXES = ("c", "k", "kw", "kwh")
_MIN_STORED_REFRESH_S = 3600

Value = float | str
"""Registers hold numbers. A topic may also take a word, such as ON."""


def _topic(text: str) -> str:
    if not 0 < len(text) <= 500 or not text.isprintable() or set(text) & set("#+"):
        raise ValueError("write one topic, without the wildcards + and #")
    return text


def _entity(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9_]{1,64}\.[a-z0-9_]{1,255}", text := text.strip().lower()):
        raise ValueError("write an entity's id, such as sensor.living_room_temperature")
    return text


def _url(text: str) -> str:
    parts = urlsplit(text.strip() if "://" in text else f"http://{text.strip()}")
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("write it like http://homeassistant.local:8123")
    if "@" in parts.netloc:
        raise ValueError("leave the login out of it, since the token takes its place")
    # An add-on reaches it below /core. Any other path is that of a page, pasted from a browser.
    return f"{parts.scheme}://{parts.netloc}" + "/core" * (parts.path.rstrip("/") == "/core")


Topic = Annotated[str, AfterValidator(_topic)]
EntityId = Annotated[str, AfterValidator(_entity)]


class Point(Parameters):
    """A Modbus register, an MQTT topic or an entity of Home Assistant."""

    address: int | None = Field(None, ge=0, le=65_535)
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "int16"
    low_word_first: bool = False
    missing: tuple[int, ...] | None = None
    """Raw contents that stand for no value. A signed register's default is its lowest number."""
    unit_id: int | None = Field(None, ge=0, le=255)
    topic: Topic | None = None
    entity: EntityId | None = None
    suffix: Literal["c", "k", "kw", "kwh"] | None = None
    """For an entity: the unit that it is converted to. It is taken from the point's name."""
    scale: float = Field(1.0, gt=0)
    """The value in heatshift's unit is the device's number times this."""

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if [self.address, self.topic, self.entity].count(None) != 2:
            raise ValueError("give it either an address or a topic, or else an entity")
        return self

    @property
    def kind(self) -> Literal["address", "topic", "entity"]:
        """The key that says where it is."""
        return "topic" if self.topic else "entity" if self.entity else "address"

    @property
    def domain(self) -> str:
        """An entity's domain, such as climate."""
        return (self.entity or "").partition(".")[0]

    @property
    def place(self) -> str:
        """The topic, the entity, or the table and address, for messages."""
        return self.topic or self.entity or f"{self.table} {self.address}"


class Input(Point):
    """A point that the bridge reads."""

    key: str | None = None
    """Where the value stands in a JSON payload, with dots between the levels."""
    attribute: str | None = None
    """The attribute of an entity that has the value. A thermostat's mode is its "state"."""
    max_age_minutes: float = Field(2160.0, gt=0)
    """A topic or a temperature sensor that has been silent for longer has no value.

    Many report only a change, and some meters only once a day.
    """
    fallback_topic: Topic | None = None
    """A topic that has the value where the first has none."""
    states: dict[SgReady, float] | None = None
    """For sg_ready: what the unit shows in each state."""
    also: tuple["Input", ...] = Field((), max_length=16)
    """Further points of the same reading."""
    combine: Literal["sum", "mean", "median", "coldest"] | None = None
    """How they make one value. A sum needs them all, and the others go on with those that work."""
    ask_topic: Topic | None = None
    """A topic that must get an empty message before the device publishes this value."""
    equals: float | None = None
    """In [require]: the value that it must have."""

    @model_validator(mode="after")
    def _has_a_rule(self) -> Self:
        if bool(self.also) != bool(self.combine) or any(part.also for part in self.also):
            raise ValueError('give `also` with a rule, such as combine = "mean", and nest none')
        return self

    @property
    def parts(self) -> tuple["Input", ...]:
        """This point and the further ones."""
        return (self, *self.also)


class Output(Point):
    """A point that the bridge writes.

    It follows the setpoint's field of the same name, or else `when` or `states`.
    """

    min: float | None = None
    """The least order, in heatshift's unit."""
    max: float | None = None
    """The greatest order, in heatshift's unit."""
    unit_min: float | None = None
    unit_max: float | None = None
    """For a curve offset, whose `min` and `max` are relative: the unit's own range."""
    step: float | None = Field(None, gt=0)
    """Values are rounded to multiples of this, in heatshift's unit."""
    dead_band: float = Field(0.2, ge=0)
    """A target that differs from the current value by no more than this is not written."""
    when: str | None = None
    """A switch: it is `on` while this field is given, or with "any" while any is."""
    on: Value = 1.0
    states: dict[SgReady, Value] | None = None
    """The value for each SG-Ready state."""
    contact: Literal[1, 2] | None = None
    """In place of `states`: which SG-Ready contact it is, in the profile's table."""
    normal: Value | None = None
    """The value that restores the unit's own control. By default, the owner's, as it is read."""
    stored: bool = True
    """Whether a write may wear the unit's EEPROM."""
    refresh_s: float | None = Field(None, ge=1)
    """How often to write again a value that the unit would otherwise forget [s]."""
    retain: bool = True
    """Whether MQTT messages are retained."""
    read_back: Input | None = None
    """For a topic: where the device publishes the value that it holds."""

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.table not in ("holding", "coil"):
            raise ValueError("only the tables holding and coil can be written")
        if self.entity and self.domain not in WRITABLE_DOMAINS:
            raise ValueError(f"a {self.domain} cannot be set; use a {', '.join(WRITABLE_DOMAINS)}")
        if self.states and set(self.states) != set(SG_STATES):
            raise ValueError(f"states needs a value for each of {', '.join(SG_STATES)}")
        if self.read_back and not (self.topic and self.read_back.topic):
            raise ValueError("read_back is a topic for a topic; a register is read where it is")
        if self.topic and self.normal_value is None and not (self.refresh_s or self.read_back):
            raise ValueError("give it `normal`, the payload that hands it back, or `read_back`")
        if self.stored and (self.refresh_s or math.inf) < _MIN_STORED_REFRESH_S:
            raise ValueError(
                "refresh_s would wear a stored register; set stored = false if it is not"
            )
        values = [self.on, self.normal, *(self.states or {}).values()]
        if self.kind == "address" and any(isinstance(value, str) for value in values):
            raise ValueError("a register takes numbers, so write them without quotes")
        return self

    def means_the_same(self, other: "Output") -> bool:
        """Return whether each value has the same effect at another output."""
        keys = (*Point.model_fields.keys() - {"missing"}, "normal_value")
        return all(getattr(self, key) == getattr(other, key) for key in keys)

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

    @property
    def blocking_value(self) -> Value | None:
        """The value by which it has a part in the state "blocked", or None if it has none."""
        blocked = self.states["blocked"] if self.states else None
        return None if blocked == self.normal_value else blocked

    @property
    def resolution(self) -> float:
        """The step to which the device may round a value, or 0."""
        if self.entity:
            return self.step or 0.0
        return 0.0 if self.topic or self.type == "float32" else self.scale

    @property
    def limits(self) -> FieldLimits:
        """Its range and resolution."""
        return FieldLimits(self.min, self.max, self.step or self.resolution or None)


class SgReadySettings(Parameters):
    """What the SG-Ready contacts mean to this unit, and which states the user allows."""

    contacts: ContactTable | None = None
    allow_forced: bool = False
    """Some units read it as a power limit, and others run the element. Else it is "recommended"."""


class Modbus(Parameters):
    """The settings of the Modbus connection. The last three are for a serial port."""

    unit_id: int = Field(1, ge=0, le=255)
    write_function: Literal[6, 16] = 6
    timeout_s: float = Field(2.0, gt=0, le=30)
    missing: tuple[int, ...] = ()
    """The maker's contents for no value, in every register of 16 bits."""
    framing: Literal["tcp", "rtu"] = "tcp"
    """Over a network, "rtu" is for a gateway that passes serial frames on as they are."""
    baud: int = Field(9600, ge=300, le=1_000_000)
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1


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


class HomeAssistant(Parameters):
    """The connection to Home Assistant. The token is in a file or a variable."""

    url: Annotated[str, AfterValidator(_url)] = "http://127.0.0.1:8123"
    token_file: Path | None = None
    token_env: str = "HEATSHIFT_HOME_ASSISTANT_TOKEN"
    ca_file: Path | None = None
    safeguard: bool = True
    """Whether outputs need a timer and automations there, which hand back if the bridge dies."""


class WriteLimits(Parameters):
    """Limits that the bridge enforces, whatever a controller sends."""

    max_hold_minutes: float = Field(120.0, ge=1, le=1440)
    min_room_c: float = Field(10.0, ge=0, le=25)
    """Below this room temperature [°C] the unit returns to its own control."""
    writes_per_day: int = Field(20, ge=1, le=10_000)
    """For each stored output. 100,000 writes then last for over 13 years."""
    calls_per_day: int = Field(400, ge=1, le=10_000)
    """For each entity that is not stored, since a cloud may be behind it."""
    settling_s: float = Field(5.0, ge=1, le=900)
    """The least time that a write is given to show. A longer one is learnt."""
    yield_hours: float = Field(24.0, gt=0, le=720)
    """How long the unit is left alone after somebody else has changed an output."""


class DeviceProfile(Parameters):
    """The description of one device: its connection, limits, inputs and outputs."""

    version: Literal[1] = 1
    name: str = Field("My heat pump", max_length=200)
    tried_on_hardware: bool = False
    modbus: Modbus = Modbus()
    broker: Broker = Broker()
    home_assistant: HomeAssistant = HomeAssistant()
    limits: WriteLimits = WriteLimits()
    sg_ready: SgReadySettings = SgReadySettings()
    read: dict[str, Input] = Field(default_factory=dict, max_length=100)
    show: dict[str, Input] = Field(default_factory=dict, max_length=100)
    """Further values under any name, which only `--check` reads."""
    require: dict[str, Input] = Field(default_factory=dict, max_length=100)
    """Settings of the unit on which the meaning of a write depends."""
    write: dict[str, Output] = Field(default_factory=dict, max_length=100)

    @model_validator(mode="before")
    @classmethod
    def _contacts_have_states(cls, tree: Any) -> Any:
        if not (isinstance(tree, dict) and isinstance(outputs := tree.get("write"), dict)):
            return tree
        settings, outputs = tree.get("sg_ready"), dict(outputs)
        table = settings.get("contacts") if isinstance(settings, dict) else None
        for name, output in outputs.items():
            if isinstance(output, dict) and output.get("contact") in (1, 2):
                if not isinstance(table, str) or table not in CONTACTS:
                    tables = ", ".join(f'"{known}"' for known in CONTACTS)
                    raise ValueError(f"write.{name} needs sg_ready.contacts, one of {tables}")
                column = (pair[int(output["contact"]) - 1] for pair in CONTACTS[table])
                outputs[name] = output | {"states": dict(zip(SG_STATES, column, strict=True))}
        return tree | {"write": outputs}

    @model_validator(mode="before")
    @classmethod
    def _entities_have_suffixes(cls, tree: Any) -> Any:
        def marked(point: Any, suffix: str) -> Any:
            if not isinstance(point, dict) or suffix not in _SUFFIXES:
                return point
            if isinstance(also := point.get("also"), list):
                point = point | {"also": [marked(part, suffix) for part in also]}
            return point | {"suffix": suffix} if point.get("entity") else point

        for section in ("read", "write") if isinstance(tree, dict) else ():
            if isinstance(points := tree.get(section), dict):
                named = {n: p for n, p in points.items() if n in (*READINGS, *TARGETS)}
                named = {n: marked(p, n.rpartition("_")[2]) for n, p in named.items()}
                tree = tree | {section: points | named}
        return tree

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for name, source in self.read.items():
            if name not in READINGS:
                raise ValueError(f"read.{name} is no reading; choose from {', '.join(READINGS)}")
            if name == "sg_ready" and set(source.states or ()) != set(SG_STATES):
                raise ValueError(f"read.sg_ready needs states for {', '.join(SG_STATES)}")
        for name, source in self.require.items():
            if source.equals is None:
                raise ValueError(f"require.{name} needs `equals`, the value that it must have")
        for name, output in self.write.items():
            if name in TARGETS:
                usual = ENTITY_RANGES.get(name) if output.entity else None
                low, high = (
                    default if given is None else given
                    for given, default in zip(output.limits, usual or (None, None), strict=False)
                )
                if low is None or high is None or low > high:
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
        return [*self.inputs, *self.write.values()]

    @property
    def inputs(self) -> list[Input]:
        """Every point that is read, with each part of a reading."""
        sources = [*self.read.values(), *self.show.values(), *self.require.values()]
        sources += [output.read_back for output in self.write.values() if output.read_back]
        return [part for source in sources for part in source.parts]

    @property
    def timer(self) -> str | None:
        """The entity of the safeguard's timer, if it has one."""
        return next((out.entity for out in self.write.values() if out.domain == "timer"), None)

    @property
    def sg_states(self) -> list[SgReady]:
        """The SG-Ready states that may be sent, and that differ from all before them."""
        by_values: dict[tuple[Value, ...], SgReady] = {}
        for state in ("normal", *SG_STATES):
            values = tuple(output.states[state] for output in self.write.values() if output.states)
            if values and (state != "forced" or self.sg_ready.allow_forced):
                by_values.setdefault(values, state)
        return [state for state in SG_STATES if state in by_values.values()]

    def allowed(self, setpoint: Setpoint) -> Setpoint:
        """Return a setpoint with "recommended" in place of a "forced" that is not to be sent."""
        is_barred = setpoint.sg_ready == "forced" and "forced" not in self.sg_states
        return replace(setpoint, sg_ready="recommended") if is_barred else setpoint

    @property
    def shares_room_setpoint(self) -> bool:
        """Whether one output has the room's setpoint for both modes, as a thermostat does."""
        outputs = self.write.keys() & {"zone_temp_c", "cooling_temp_c"}
        return "cooling_mode" in self.read and outputs == {"zone_temp_c"}

    @property
    def takes(self) -> list[str]:
        """The fields of a setpoint that reach the unit."""
        by_states = any(output.states for output in self.write.values())
        names = {*self.write, *["cooling_temp_c"] * self.shares_room_setpoint}
        return [name for name in TARGETS if name in names] + ["sg_ready"] * by_states

    @property
    def accepts(self) -> list[Interface]:
        """The control interfaces that the outputs provide.

        `room` is left out beside `power` or `temperature`, which carry the room's setpoint anyway.
        """
        working = interfaces_of(self.takes)
        is_carried = "power" in working or "temperature" in working
        return [name for name in working if not (name == "room" and is_carried)]

    def outputs_for(self, setpoint: Setpoint) -> dict[str, Value]:
        """Map a setpoint to values by output name, each in its steps and range.

        An output that is left out stays under the unit's own control.
        """
        values: dict[str, Value] = {}
        if self.shares_room_setpoint and setpoint.zone_temp_c is None:
            setpoint = setpoint.changed(zone_temp_c=vars(setpoint)["cooling_temp_c"])
        given_names = {name for name in self.takes if getattr(setpoint, name) is not None}
        for name, output in self.write.items():
            if name in TARGETS:
                if (given := getattr(setpoint, name)) is not None:
                    values[name] = FieldLimits(output.min, output.max, output.step).nearest(given)
            elif output.states:
                if setpoint.sg_ready and output.states[setpoint.sg_ready] != output.normal_value:
                    values[name] = output.states[setpoint.sg_ready]
            elif output.when in given_names or (output.when == "any" and given_names):
                values[name] = output.on
        return values
