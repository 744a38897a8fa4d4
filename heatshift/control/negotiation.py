"""What a plant says that it takes, and what the scenario's unit and that plant have in common."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from building.devices import DEVICE_ORDERS
from building.onboard_control import (
    DEFAULT_INTERFACES,
    MAX_DELAY_MINUTES,
    Interface,
    OnboardControl,
    fields_of,
    interfaces_of,
)
from building.signals import SETPOINT_FIELDS, SG_STATES, FieldLimits, SgReady, is_finite_number
from plant_link.protocol import Message


@dataclass(frozen=True)
class Offer:
    """The part of a plant's description that concerns a controller.

    Attributes
    ----------
    interfaces
        Those that the plant accepts, and whose main field it takes.
    listed
        The fields of a setpoint that it names as taken, or None if it names none.
    limits
        The range, step and budget of writes of each field for which it states any.
    delay_s
        How long after it is sent a setpoint acts [s].
    sg_states
        The SG-Ready states that reach the unit as they are.
    is_live
        Whether it runs on the wall clock, as a real unit does.
    """

    interfaces: tuple[Interface, ...]
    listed: tuple[str, ...] | None
    limits: Mapping[str, FieldLimits]
    delay_s: float = 0.0
    sg_states: tuple[SgReady, ...] = SG_STATES
    is_live: bool = False

    @classmethod
    def of(cls, description: Message) -> "Offer":
        """Read a description. What is malformed in it counts as not stated."""
        accepts, takes, limits = (description.get(key) for key in ("accepts", "takes", "limits"))
        listed = tuple(map(str, takes)) if isinstance(takes, list) and takes else None
        named = accepts if isinstance(accepts, list) else DEFAULT_INTERFACES
        return cls(
            tuple(name for name in interfaces_of(listed or SETPOINT_FIELDS) if name in named),
            listed,
            {
                name: _field_limits(stated)
                for name, stated in (limits.items() if isinstance(limits, dict) else ())
                if name in SETPOINT_FIELDS and name != "sg_ready" and isinstance(stated, dict)
            },
            delay_s if is_finite_number(delay_s := description.get("delay_s", 0)) else 0.0,
            tuple(s for s in SG_STATES if s in states)
            if isinstance(states := description.get("sg_states"), list)
            else SG_STATES,
            description.get("clock") == "wall",
        )

    @property
    def fields(self) -> tuple[str, ...]:
        """The fields of a setpoint that its interfaces carry and that it takes."""
        own = (n for n in fields_of(self.interfaces) if n in (self.listed or SETPOINT_FIELDS))
        return (*own, *(name for name in self.listed or () if name in DEVICE_ORDERS))

    def unit_settings(self, unit: OnboardControl, orders: Collection[str] = ()) -> dict[str, Any]:
        """Return the keys of `[unit]` for driving this plant.

        `accepts` and `takes` are what the unit and the plant share, or the plant's own if they
        share no interface. A live plant that lists its fields knows them better than a scenario,
        which can then only choose among its interfaces. The delay is the plant's, if that is the
        longer one. `orders` are those that the home's devices could take.
        """
        is_known = self.is_live and self.listed is not None
        wanted = _chosen_interfaces(unit) if is_known else unit.interfaces
        shared = tuple(name for name in wanted if name in self.interfaces)
        accepts = shared or self.interfaces
        fields = set(self.listed or fields_of(self.interfaces))
        if is_known:
            fields &= {*fields_of(accepts), *orders}
        elif shared:
            fields &= {*unit.taken_fields, *(orders if unit.takes is None else ())}
        takes_all = fields >= {*fields_of(accepts), *orders} - {"room_influence"}
        takes = None if takes_all else tuple(name for name in SETPOINT_FIELDS if name in fields)
        settings: dict[str, Any] = {"unit.accepts": accepts, "unit.takes": takes}
        minutes = 5 * round(min(self.delay_s / 60, MAX_DELAY_MINUTES) / 5)
        if minutes > unit.delay_minutes:
            settings["unit.delay_minutes"] = minutes
        if self.sg_states != SG_STATES:
            settings["unit.sg_states"] = [s for s in unit.sg_states if s in self.sg_states]
        return settings


def _chosen_interfaces(unit: OnboardControl) -> tuple[Interface, ...]:
    """Return `accepts` if it is a choice: not the default, and not just all that `takes` allows."""
    is_implied = unit.takes is not None and {*interfaces_of(unit.takes)} <= {*unit.accepts}
    return () if is_implied or unit.accepts == DEFAULT_INTERFACES else unit.accepts


def _field_limits(stated: Mapping[str, Any]) -> FieldLimits:
    low, high, step, writes = (
        value if is_finite_number(value := stated.get(key)) else None for key in FieldLimits._fields
    )
    if low is not None and high is not None and low > high:
        low = high = None
    return FieldLimits(
        low,
        high,
        step if step and step > 0 else None,
        int(writes) if writes and writes >= 1 else None,
    )
