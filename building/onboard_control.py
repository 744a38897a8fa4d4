"""The settings and interfaces of the heat pump's onboard control."""

from collections.abc import Collection
from functools import cached_property
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from building.parameters import Parameters
from building.signals import SETPOINT_FIELDS, SG_STATES, FieldLimits, SgReady

Interface = Literal["power", "temperature", "curve_offset", "room", "sg_ready"]
INTERFACES: tuple[Interface, ...] = get_args(Interface)
"""The ways to control a unit, from the finest to the coarsest."""
DEFAULT_INTERFACES: tuple[Interface, ...] = ("power", "temperature", "sg_ready")
"""What a plant is taken to accept if it does not say."""

_HOT_WATER = ("hot_water_temp_c", "hot_water_start_c")
INTERFACE_FIELDS: dict[Interface, tuple[str, ...]] = {
    "power": ("hp_heat_kw", "heater_kw", "emitter_kw", "max_power_kw", "zone_temp_c", *_HOT_WATER),
    "temperature": ("tank_temp_c", "zone_temp_c", "room_influence", *_HOT_WATER),
    "curve_offset": ("curve_offset_k", *_HOT_WATER),
    "room": ("zone_temp_c", *_HOT_WATER),
    "sg_ready": ("sg_ready",),
}
"""The fields of a setpoint that each interface carries. It cannot work without the first."""

MAX_DELAY_MINUTES = 120
SETTLING_H = 0.5
"""A unit modulates so as to reach the tank's target with about this time constant [h]."""
SUMMER_K = 1.0
"""With the zone this far above the thermostat's setpoint, the tank is not kept warm [K]."""
ELEMENT_TANK_GAP_K, ELEMENT_ROOM_GAP_K = 3.0, 0.5
"""By default the element helps a compressor at its limit once tank and room lag by these [K]."""
_FORCED_TANK_K = 90.0
"""A lift so large that the tanks' own limits decide [K]."""


def fields_of(interfaces: Collection[Interface]) -> tuple[str, ...]:
    """Return the fields of a setpoint that any of the interfaces carries."""
    carried = {name for interface in interfaces for name in INTERFACE_FIELDS[interface]}
    return tuple(name for name in SETPOINT_FIELDS if name in carried)


def interfaces_of(fields: Collection[str]) -> tuple[Interface, ...]:
    """Return the interfaces that work with these fields of a setpoint, the finest first."""
    return tuple(name for name in INTERFACES if INTERFACE_FIELDS[name][0] in fields)


def _names(value: object) -> object:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple):
        return value
    return [str(name).strip().lower().replace("-", "_") for name in names]


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("give the lowest value and then the highest, such as [-5, 5] or [20, 55]")
    return bounds


Range = Annotated[tuple[float, float], AfterValidator(_ascending)]
OWN_SETTINGS = (
    *("cold_tank_temp_c", "mild_tank_temp_c", "zone_temp_c", "room_influence", "room_shift"),
    *("room_control", "valve_temp_c", "offset_step_k"),
)
"""The keys that say how the unit is set, which few owners know and a log can show."""
_INTERFACE_LIMITS = (
    *("takes", "step_k", "room_step_k", "offset_range_k", "tank_range_c", "room_range_c"),
    *("delay_minutes", "writes_per_day"),
)
"""The keys that limit what a controller can set, and that do not bind at the unit's panel."""


class OnboardControl(Parameters):
    """The unit's own controller: what it can be told, and how it is set."""

    accepts: Annotated[tuple[Interface, ...], BeforeValidator(_names)] = Field(
        DEFAULT_INTERFACES,
        min_length=1,
        description="Its interfaces, of power, temperature, curve_offset, room and sg_ready. "
        "The first in that order is used.",
    )
    takes: Annotated[tuple[str, ...] | None, BeforeValidator(_names)] = Field(
        None,
        description="The fields of a setpoint that reach it. Unset: all that its interfaces carry.",
    )
    step_k: float = Field(
        0.0,
        ge=0,
        le=10,
        description="It rounds a setpoint for flow, curve offset or hot water to this; 0 for not.",
    )
    room_step_k: float = Field(0.0, ge=0, le=5, description="Likewise for the room.")
    offset_step_k: float = Field(
        1.0,
        ge=0.1,
        le=10,
        description="Kelvins by which its flow really moves for each unit of the curve offset.",
    )
    offset_range_k: Range | None = Field(
        None, description="The lowest and the highest curve offset that it takes. Unset: any."
    )
    tank_range_c: Range | None = Field(None, description="Likewise for the tank or flow.")
    room_range_c: Range | None = Field(None, description="Likewise for the room.")
    delay_minutes: int = Field(
        0,
        ge=0,
        le=MAX_DELAY_MINUTES,
        multiple_of=5,
        description="A setpoint acts this much later, in fives.",
    )
    writes_per_day: int | None = Field(
        None,
        ge=1,
        le=10_000,
        description="How often in 24 hours each temperature, the offset and the room's influence "
        "can be changed. After that it keeps its value. Unset: any number of times.",
    )
    cold_tank_temp_c: float | None = Field(
        None,
        ge=15,
        le=90,
        description="Its heating curve at −10 °C outside. Unset: generous, or with SG-Ready alone "
        "just what the house needs.",
    )
    mild_tank_temp_c: float | None = Field(
        None, ge=15, le=90, description="Its heating curve at 15 °C outside."
    )
    zone_temp_c: float | None = Field(
        None, ge=5, le=35, description="Its room thermostat's setting by day. Unset: likewise."
    )
    room_influence: float = Field(
        0.0,
        ge=0,
        le=50,
        description="Kelvins of flow that it adds for each kelvin that the room is too cold.",
    )
    room_shift: float = Field(
        1.0,
        ge=0,
        le=10,
        description="Kelvins by which its curve moves for each kelvin of the room's setpoint.",
    )
    room_control: Literal["thermostat", "valves", "none"] = Field(
        "thermostat",
        description="What stops a warm room being heated: its room thermostat, thermostatic valves "
        "that no setpoint reaches, or nothing but the curve.",
    )
    valve_temp_c: float = Field(
        22.0,
        ge=5,
        le=35,
        description="Thermostatic valves are half open here, and shut 1 K above.",
    )
    heating_limit_c: float = Field(
        16.0,
        ge=5,
        le=35,
        description="Without a room thermostat, its curve does not heat when it is warmer outside.",
    )
    degree_minutes: float | None = Field(
        None,
        ge=10,
        le=1000,
        description="The compressor starts once the flow has fallen short of its target by this "
        "many K·min, and stops when they are made up. Unset: by a hysteresis.",
    )
    heat_meter: bool = Field(True, description="Whether it reports the heat that it delivers.")
    heater_room_gap_k: float | None = Field(
        None,
        ge=0.5,
        le=10,
        description="It adds the element when the room's setpoint is this far above the room. "
        "Unset: when the compressor cannot keep up.",
    )
    sg_tank_lift_k: float = Field(
        5.0, ge=0, le=30, description="How far SG-Ready's recommended raises both tanks."
    )
    sg_zone_lift_k: float = Field(
        1.0, ge=0, le=5, description="How far it raises the room; forced does twice that."
    )
    sg_states: Annotated[tuple[SgReady, ...], BeforeValidator(_names)] = Field(
        SG_STATES, description="The states that plans may use, besides normal."
    )
    sg_max_block_h: float = Field(2.0, ge=0, le=24, description="The longest SG-Ready block.")
    sg_blocks_per_day: int = Field(3, ge=0, le=24, description="The most blocks in a local day.")
    sg_min_hold_minutes: int = Field(
        10, ge=0, le=120, description="The least time for which a state is held."
    )

    @model_validator(mode="after")
    def _curve_is_complete(self) -> Self:
        cold_c, mild_c = self.cold_tank_temp_c, self.mild_tank_temp_c
        if (cold_c is None) != (mild_c is None) or (cold_c or 0) < (mild_c or 0):
            raise ValueError("set both cold_tank_temp_c and mild_tank_temp_c, the first no lower")
        return self

    @field_validator("takes")
    @classmethod
    def _fields_exist(cls, takes: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if unknown := [name for name in takes or () if name not in SETPOINT_FIELDS]:
            raise ValueError(
                f"a setpoint has no field {unknown[0]!r}; choose from {', '.join(SETPOINT_FIELDS)}"
            )
        return takes

    @model_validator(mode="after")
    def _has_an_interface(self) -> Self:
        if not self.interfaces:
            needed = " or ".join(INTERFACE_FIELDS[name][0] for name in self.accepts)
            raise ValueError(
                f"with these fields in takes, none of {', '.join(self.accepts)} works; "
                f"add {needed} to takes, or change accepts"
            )
        return self

    @cached_property
    def taken_fields(self) -> tuple[str, ...]:
        """The fields of a setpoint that reach the unit: `takes`, or all that `accepts` carries."""
        return fields_of(self.accepts) if self.takes is None else self.takes

    @cached_property
    def interfaces(self) -> tuple[Interface, ...]:
        """Those of `accepts` whose main field reaches the unit, in the same order."""
        working = interfaces_of(self.taken_fields)
        return tuple(name for name in self.accepts if name in working)

    @cached_property
    def interface(self) -> Interface:
        """The finest interface that works."""
        return min(self.interfaces, key=INTERFACES.index)

    def at_the_panel(self) -> Self:
        """Return the unit as an installer at its panel has it, free of any interface's limits."""
        free = {name: type(self).model_fields[name].default for name in _INTERFACE_LIMITS}
        return self.model_copy(update=free | {"accepts": INTERFACES})

    @property
    def field_limits(self) -> dict[str, FieldLimits]:
        """The limits of each field of a setpoint that reaches the unit, if it has any.

        The budget of writes is for settings, which a unit keeps in memory that wears. Powers and
        the SG-Ready state are free of it.
        """
        ranges_and_steps = {
            "tank_temp_c": (self.tank_range_c, self.step_k),
            "curve_offset_k": (self.offset_range_k, self.step_k),
            "zone_temp_c": (self.room_range_c, self.room_step_k),
            "room_influence": (None, 0.0),
            **dict.fromkeys(_HOT_WATER, (None, self.step_k)),
        }
        limits = {}
        for name, (bounds, step) in ranges_and_steps.items():
            if name in self.taken_fields and (bounds or step or self.writes_per_day):
                low, high = bounds or (None, None)
                limits[name] = FieldLimits(low, high, step or None, self.writes_per_day)
        return limits

    def lifts_k(self, state: SgReady) -> tuple[float, float]:
        """Return how far an SG-Ready state raises the targets of the tanks and of the zone [K]."""
        return {
            "recommended": (self.sg_tank_lift_k, self.sg_zone_lift_k),
            "forced": (_FORCED_TANK_K, 2 * self.sg_zone_lift_k),
        }.get(state, (0.0, 0.0))
