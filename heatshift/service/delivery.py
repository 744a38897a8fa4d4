"""Take each order to the plant exactly once, and take it back."""

import json
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

from building import Setpoint
from heatshift.service.journal import Journal
from plant_link import LinkError, PlantClient, PlantError
from plant_link.protocol import setpoint_from_json, setpoint_to_json

RESTART_S = 120
"""A service that is back within this time goes on as if it had not stopped."""

DeliveryStatus = Literal["new", "sent", "applied", "refused", "released", "withheld"]
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class PendingSetpoint:
    step_start_s: int
    made_s: int
    until_s: int
    setpoint: Setpoint
    fallback: str | None = None
    outcome: DeliveryStatus = "new"
    """With `sent` no reply has come, so the plant may or may not have it."""
    released_s: int | None = None
    request_id: str | None = None
    instance: str | None = None
    """The run of the plant that it was sent to."""

    def is_followed(self, now_s: int) -> bool:
        """Whether the unit has had it until now, but for a quick restart of the service."""
        end_s = self.until_s
        if self.outcome == "released" and self.released_s is not None:
            end_s = min(end_s, self.released_s + RESTART_S)
        return self.made_s <= now_s <= end_s and self.outcome not in ("withheld", "refused")


class SetpointSender:
    """An order's id is on the disk before it is sent, so a repeat has the same id even after a
    crash. While it only observes, it sends the plant nothing that could change anything."""

    def __init__(self, plant: PlantClient, journal: Journal, observe: bool, memory: dict[str, Any]):
        self._plant, self._journal, self._observe = plant, journal, observe
        self.order: PendingSetpoint | None = None
        self._may_be_held: bool = memory.get("may_be_held", False)
        with suppress(KeyError, TypeError, ValueError):
            stored = memory["order"]
            self.order = PendingSetpoint(
                **stored | {"setpoint": setpoint_from_json(stored["setpoint"])}
            )

    def thinks_it_is_held(self, now_s: int) -> bool:
        order = self.order
        if order is None or order.outcome != "applied" or order.instance != self._plant.instance:
            return False
        return order.made_s <= now_s < order.until_s - RESTART_S

    def deliver(self, now_s: int) -> None:
        """It does nothing if the plant has the order already."""
        assert self.order is not None
        assert not self._observe
        order, instance = self.order, self._plant.instance
        if order.outcome == "applied" and order.instance == instance:
            return
        hold_s, self._may_be_held = max(order.until_s - now_s, 1), True
        if order.outcome != "sent" or order.instance != instance:
            self.order = replace(order, request_id=self._plant.new_id(), instance=instance)
            self._note("sent", now_s, hold_s)
            self._journal.commit()
        try:
            self._plant.apply(order.setpoint, hold_s, self.order.request_id)
        except PlantError as error:
            if error.code == "restarted":
                raise LinkError("the plant has just restarted") from None
            self._note("refused", now_s)
            raise
        self._note("applied", now_s)

    def withhold(self, now_s: int) -> None:
        """The unit is to be under its own control."""
        if self.order and self.order.outcome not in ("withheld", "refused"):
            self._note("withheld", now_s)
        if self._may_be_held and not self._observe:
            self._release(now_s)

    def let_time_pass(self, seconds: int) -> None:
        """A simulated clock moves only under a setpoint, if only an empty one."""
        if not self._observe:
            self._plant.apply(Setpoint(), seconds)

    def stop(self, now_s: int) -> None:
        if self._observe:
            return
        if self.order and self.order.outcome in ("sent", "applied"):
            self.order = replace(self.order, outcome="released", released_s=now_s)
        self._remember()
        self._journal.commit()
        try:
            self._release(now_s)
        except LinkError:
            _log.warning("The plant does not answer. Its last hold will run out.")
        else:
            _log.info("The plant has been released to its own control.")

    def _release(self, now_s: int) -> None:
        self._plant.release()
        self._may_be_held = False
        self._journal.add("setpoints", (now_s, None, "released", None, None))
        self._remember()

    def _note(self, outcome: DeliveryStatus, now_s: int, hold_s: int | None = None) -> None:
        assert self.order is not None
        self.order = order = replace(self.order, outcome=outcome)
        text = json.dumps(setpoint_to_json(order.setpoint))
        self._journal.add("setpoints", (now_s, order.request_id, outcome, hold_s, text))
        self._remember()

    def _remember(self) -> None:
        order = self.order and vars(self.order) | {
            "setpoint": setpoint_to_json(self.order.setpoint)
        }
        self._journal.remember("courier", {"order": order, "may_be_held": self._may_be_held})
