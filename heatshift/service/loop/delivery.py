"""Deliver each setpoint to the plant exactly once, and release the plant."""

import json
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from building import Setpoint
from heatshift.service.store.database import StateKey, Store
from plant_link import LinkError, PlantClient, PlantError
from plant_link.protocol import setpoint_from_json, setpoint_to_json

RESTART_S = 120
"""A service that is back within this time goes on as if it had not stopped."""

DeliveryStatus = Literal["new", "sent", "applied", "refused", "released", "withheld"]

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class PendingSetpoint:
    """The latest decision, and how far its delivery has come. Times are seconds since the epoch.

    At `hold_until_s` the plant returns to its onboard control, unless another setpoint follows.
    With the status `sent` no reply has come, so the plant may or may not have the setpoint. By
    `request_id` that run of the plant's process, `plant_instance`, recognises a repeat.
    """

    step_start_s: int
    decided_s: int
    hold_until_s: int
    setpoint: Setpoint
    fallback: str | None = None
    status: DeliveryStatus = "new"
    released_s: int | None = None
    request_id: str | None = None
    plant_instance: str | None = None

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Restore it from the result of `to_json`."""
        return replace(cls(**stored), setpoint=setpoint_from_json(stored["setpoint"]))

    def to_json(self) -> dict[str, Any]:
        """Its fields, in types that JSON can hold."""
        return vars(self) | {"setpoint": setpoint_to_json(self.setpoint)}

    def is_in_effect(self, now_s: int) -> bool:
        """Whether the unit has followed it until now, apart from a quick restart of the service."""
        end_s = self.hold_until_s
        if self.status == "released" and self.released_s is not None:
            end_s = min(end_s, self.released_s + RESTART_S)
        return self.decided_s <= now_s <= end_s and self.status not in ("withheld", "refused")


class SetpointSender:
    """Sends setpoints idempotently.

    A request's id is written to disk before it is sent, so a repeat has the same id even after a
    crash.

    The caller sets `pending` to its latest decision before `deliver`. While the sender
    `observes`, nothing is sent that could change the plant.
    """

    def __init__(self, plant: PlantClient, store: Store, observes: bool):
        self._plant, self._store, self.observes = plant, store, observes
        self._lease = plant.holder, plant.lease_s
        plant.holder, state = None if observes else plant.holder, store.stored(StateKey.SENDER)
        self.pending: PendingSetpoint | None = None
        self._may_be_held: bool = state.get("may_be_held", False)
        with suppress(KeyError, TypeError, ValueError):
            self.pending = PendingSetpoint.from_json(state["order"])
        self.last_sent = self.pending.setpoint if self.pending and self._may_be_held else None
        """What the unit may be left at if contact is lost."""

    def observe(self, observes: bool, now_s: int) -> None:
        """Give the plant up in order to observe, or ask for it again."""
        if observes != self.observes:
            self.stop(now_s)
            self.observes, (holder, self._plant.lease_s) = observes, self._lease
            self._plant.holder = None if observes else holder

    def forget_released(self) -> None:
        """Record that the unit is reachable, so that a release has taken effect."""
        self.last_sent = self.last_sent if self._may_be_held else None

    def should_be_held(self, now_s: int) -> bool:
        """Whether the plant has confirmed the setpoint, and its hold is not about to end."""
        pending = self.pending
        if (
            pending is None
            or pending.status != "applied"
            or pending.plant_instance != self._plant.instance
        ):
            return False
        return pending.decided_s <= now_s < pending.hold_until_s - RESTART_S

    def deliver(self, now_s: int) -> None:
        """Send the pending setpoint, unless the plant has it already.

        Raises
        ------
        PlantError
            If the plant refuses it.
        LinkError
            If the plant does not answer, or has just restarted.
        """
        assert self.pending is not None
        assert not self.observes
        pending, instance = self.pending, self._plant.instance
        if pending.status == "applied" and pending.plant_instance == instance:
            return
        hold_s, self._may_be_held = max(pending.hold_until_s - now_s, 1), True
        self.last_sent = pending.setpoint
        if pending.status != "sent" or pending.plant_instance != instance:
            self.pending = replace(
                pending, request_id=self._plant.new_id(), plant_instance=instance
            )
            self._record("sent", now_s, hold_s)
            self._store.commit()
        try:
            self._plant.apply(pending.setpoint, hold_s, self.pending.request_id)
        except PlantError as error:
            if error.code == "restarted":
                raise LinkError("the plant has just restarted") from None
            self._record("refused", now_s)
            raise
        self._record("applied", now_s)

    def withhold(self, now_s: int) -> None:
        """Hold back the pending setpoint, and release the plant if it may still have one."""
        if self.pending and self.pending.status not in ("withheld", "refused"):
            self._record("withheld", now_s)
        if self._may_be_held and not (self.observes or self._plant.held_by):
            self._release(now_s)

    def advance_clock(self, seconds: int) -> None:
        """Advance a simulated clock, which moves only under a setpoint, by sending an empty one."""
        if not self.observes:
            self._plant.apply(Setpoint(), seconds)

    def stop(self, now_s: int) -> None:
        """Record that the service stops, and try to release the plant to its onboard control."""
        if self.observes:
            return
        if self.pending and self.pending.status in ("sent", "applied"):
            self.pending = replace(self.pending, status="released", released_s=now_s)
        self._save_state()
        self._store.commit()
        if self._plant.held_by:
            return
        self._plant.lease_s = 0
        try:
            self._release(now_s)
        except LinkError:
            _log.warning("The plant does not answer. Its last hold will run out.")
        else:
            _log.info("The plant has been released to its own control.")

    def _release(self, now_s: int) -> None:
        self._plant.release()
        self._may_be_held = False
        self._store.add("setpoints", (now_s, None, "released", None, None))
        self._save_state()

    def _record(self, status: DeliveryStatus, now_s: int, hold_s: int | None = None) -> None:
        assert self.pending is not None
        self.pending = pending = replace(self.pending, status=status)
        text = json.dumps(setpoint_to_json(pending.setpoint))
        self._store.add("setpoints", (now_s, pending.request_id, status, hold_s, text))
        self._save_state()

    def _save_state(self) -> None:
        pending = self.pending and self.pending.to_json()
        self._store.save_state(
            StateKey.SENDER, {"order": pending, "may_be_held": self._may_be_held}
        )
