"""The steps of each field of a setpoint, and how often it may be written."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from building import Setpoint
from building.signals import SETPOINT_FIELDS, FieldLimits
from mpc import constants
from mpc.state_io import Stateful


class WriteBudget(Stateful):
    """Keeps each field of the setpoints within the unit's steps and its budget of writes.

    A share of each budget is left to the owner. The rest is in a token bucket, which holds a fifth
    of it and refills with the remainder, so that no 24 hours exceed it. The emptier the bucket is,
    the larger a change must be to be sent. So the writes go to the changes that matter. Of several
    `limits` for a field, the strictest holds.
    """

    stored_attributes = ("_sent", "_lent_h")

    def __init__(self, *stated: Mapping[str, FieldLimits]):
        self.limits: dict[str, FieldLimits] = {}
        for name, given in (item for limits in stated for item in limits.items()):
            self.limits[name] = given.within(self.limits.get(name, given))
        self._sent, self._spent = Setpoint(), np.zeros(len(SETPOINT_FIELDS))
        per_day = [self.limits.get(n, FieldLimits()).writes_per_day or 1 for n in SETPOINT_FIELDS]
        ours = np.ceil(np.multiply(per_day, 1 - constants.OWNERS_WRITES))
        self._sizes = np.maximum(ours / 5, 1)
        self._per_h = np.maximum(ours - self._sizes, 1) / 24
        self._owners, self._lent_h = per_day - ours, 24.0
        self.is_counting = True

    def state_dict(self) -> dict[str, Any]:
        """Return the state, with the writes that are spent by the name of their field."""
        spent = zip(SETPOINT_FIELDS, self._spent.tolist(), strict=True)
        return super().state_dict() | {"spent": dict(spent)}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore a state."""
        super().load_state_dict(state)
        spent = dict(state.get("spent", {}))
        self._spent = np.array([spent.get(name, 0) for name in SETPOINT_FIELDS], dtype=float)

    def refill(self, hours: float) -> None:
        """Count the writes that have come free in this time [h]."""
        self._spent = np.maximum(self._spent - self._per_h * hours, 0)
        self._lent_h += hours

    def use_owners_writes(self) -> None:
        """Put the owner's share into the bucket, since the owner asks. It comes back each day."""
        if self._lent_h >= 24:
            self._spent, self._lent_h = np.maximum(self._spent - self._owners, 0), 0.0

    def limits_of(self, name: str, usual: FieldLimits) -> FieldLimits:
        """Return a field's limits, with the usual ones where none is stated."""
        stated = self.limits.get(name, usual)
        return usual._replace(**{n: v for n, v in stated._asdict().items() if v is not None})

    def sent(self, name: str) -> float | None:
        """Return the value that a field holds."""
        value: float | None = getattr(self._sent, name)
        return value

    def is_spent(self, name: str) -> bool:
        """Return whether a field has no write left."""
        index = SETPOINT_FIELDS.index(name)
        return bool(self._spent[index] > self._sizes[index] - 1)

    def price_k2h(self, name: str) -> float:
        """Return the integral of the flow's squared error that a write must spare [K²·h]."""
        if not self.limits.get(name, FieldLimits()).writes_per_day:
            return 0.0
        index = SETPOINT_FIELDS.index(name)
        share = self._spent[index] / self._sizes[index]
        return float(constants.WRITE_PRICE_K2H * share**2 / (1.1 - min(share, 1)))

    def write(self, name: str, wanted: float | None, flow_k: float = 1.0) -> float | None:
        """Return the value to send in a field: the wanted one in its steps, or else the last.

        One unit of the field moves the flow by `flow_k` [K], and a change must be worth its price
        within an hour. Handing a field back, with None, is always allowed.
        """
        if not (limits := self.limits.get(name)):
            return wanted
        value, before = None if wanted is None else limits.nearest(wanted), self.sent(name)
        if limits.writes_per_day and value != before:
            least = math.sqrt(self.price_k2h(name)) / flow_k
            if limits.min is not None and limits.max is not None:  # or a switch would never change
                least = min(least, limits.max - limits.min)
            is_small = value is not None and before is not None and abs(value - before) < least
            if is_small or (value is not None and self.is_spent(name)):
                return before
            self._spent[SETPOINT_FIELDS.index(name)] += self.is_counting
            self._sent = self._sent.changed(**{name: value})
        return value

    def __call__(self, setpoint: Setpoint) -> Setpoint:
        """Return a setpoint with each limited field as `write` gives it."""
        values = {name: self.write(name, getattr(setpoint, name)) for name in self.limits}
        return setpoint.changed(**values) if values else setpoint
