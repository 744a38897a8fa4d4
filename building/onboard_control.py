"""The settings and interfaces of the heat pump's onboard control."""

from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from building.parameters import Parameters
from building.signals import SgReady

Interface = Literal["power", "temperature", "sg_ready"]
INTERFACES: tuple[Interface, ...] = get_args(Interface)
"""The ways to control a unit, from the finest to the coarsest."""

SETTLING_H = 0.5
"""A unit modulates so as to reach the tank's target with about this time constant [h]."""
SUMMER_K = 1.0
"""With the zone this far above the thermostat's setpoint, the tank is not kept warm [K]."""
_FORCED_TANK_K = 90.0
"""A lift so large that the tanks' own limits decide [K]."""


def _interface_names(value: object) -> object:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple):
        return value
    return [str(name).strip().lower().replace("-", "_") for name in names]


class OnboardControl(Parameters):
    """The unit's own controller: what it can be told, and how it is set."""

    accepts: Annotated[tuple[Interface, ...], BeforeValidator(_interface_names)] = Field(
        INTERFACES, min_length=1, description="What it takes. The finest of these is used."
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

    @property
    def interface(self) -> Interface:
        """The finest interface that the unit accepts."""
        return next(name for name in INTERFACES if name in self.accepts)

    def lifts_k(self, state: SgReady) -> tuple[float, float]:
        """Return how far an SG-Ready state raises the targets of the tanks and of the zone [K]."""
        return {
            "recommended": (self.sg_tank_lift_k, self.sg_zone_lift_k),
            "forced": (_FORCED_TANK_K, 2 * self.sg_zone_lift_k),
        }.get(state, (0.0, 0.0))
