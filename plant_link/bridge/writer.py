"""The writing of one output, over a link that may show a write late, never, or only for a while.

What the output shows puts it in one of four states:

=======  ==================================================  ================================
State    It shows                                            What happens
=======  ==================================================  ================================
OWN      The owner's value, and nothing of ours is about     Nothing
SHOWN    The last write                                      The next may follow
PENDING  A value from before that write                      It is repeated after a wait
CHANGED  Something else: a stale read, or the owner's doing  Nothing is written. If it lasts,
                                                             it is the owner's value
=======  ==================================================  ================================

After CHANGED, the return of the old value may be the stale read. So writing resumes only once that
has lasted too. Handing back is a write like any other, of the owner's value.
"""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto

from building.signals import FieldLimits
from plant_link.bridge.profile import TARGETS, Value, WriteLimits
from plant_link.bridge.transport import DeviceError, Transport
from plant_link.bridge.write_log import ANY_VALUE, Record
from plant_link.clock import Clock

RELAYED_S, DIRECT_S = 3600.0, 30.0
"""The least time for which a value must last to be believed [s].

The first is twice the longest poll of the integrations that we know. The second is for a register,
which is read at the unit itself.
"""
MAX_REPEATS = 2
_HOUR_S, _DAY_S = 3600.0, 86_400
_FIRST_RETRY_S, _LONGEST_WAIT_S = 10.0, 2 * _HOUR_S
_SECOND_READ_S = 5.0
_LAGS_KEPT = 50

_log = logging.getLogger(__name__)


class State(Enum):
    """What an output shows, against what was written to it. See the module's table."""

    OWN = auto()
    SHOWN = auto()
    PENDING = auto()
    CHANGED = auto()


class OutputWriter:
    """The state machine of one output. Call `read`, and then `set` or `restore`.

    Each of the three raises `DeviceError` if it fails.

    Parameters
    ----------
    record
        Its lasting state, which is changed in place.
    transport, limits, clock
        The link, the profile's limits and the time.
    save
        Stores the record.
    """

    def __init__(
        self,
        record: Record,
        transport: Transport,
        limits: WriteLimits,
        clock: Clock,
        save: Callable[[], None],
    ):
        self.record, self.output = record, record.output
        self._transport, self._limits, self._clock, self._save = transport, limits, clock, save
        if self.output.normal_value is not None:
            record.normal = self.output.normal_value
        if record.sent is None:  # then only its guard was refused, which the user may have mended
            record.refusals, record.retry_s = 0, 0.0
        self._is_relayed = bool(self.output.entity or self.output.read_back)
        record.lags_s = record.lags_s or [RELAYED_S / 2 * self._is_relayed]
        self.shown: Value | None = None
        # Nobody watched while the bridge was down, so all times count from its start.
        self._shown_s = self._sent_s = self._called_s = self._missed_s = clock.elapsed_s()
        self._earlier_s = dict.fromkeys(record.earlier, self._shown_s)
        """When each earlier value was last seen or replaced."""
        self._disputed_s = self._shown_s if record.is_disputed else -math.inf
        self._has_moved = self._has_shown = self._is_driven = self.is_urgent = False
        self._is_guarded = bool(self.output.entity)  # an automation outlasts the bridge
        self._repeats, self._refusal = 0, f"{self.output.place} has refused the last write"

    @property
    def state(self) -> State:
        """The state by the last read."""
        sent, shown = self.record.sent, self.shown
        if sent is None:
            is_other = self._follows_owner and shown is not None and not self.shows_normal
            return State.CHANGED if is_other else State.OWN
        if self._is_near(shown, sent):
            return State.SHOWN
        if shown is None or self.output.states or self.output.refresh_s:
            return State.PENDING
        is_earlier = any(v == ANY_VALUE or self._is_near(shown, v) for v in self._earlier_s)
        is_lost = self.shows_normal and not self.output.stored
        is_rounded = not self._has_shown and shown in _whole_neighbours(sent)
        return State.PENDING if is_earlier or is_lost or is_rounded else State.CHANGED

    @property
    def shows_normal(self) -> bool:
        """Whether it shows the owner's value."""
        return self._is_near(self.shown, self.record.normal)

    @property
    def is_set_by_another(self) -> bool:
        """Whether it is away from its normal value, and that cannot be our doing."""
        is_ours = self.record.sent is not None and not (self._is_restoring and self._has_shown)
        return not (is_ours or self.shown is None or self.shows_normal)

    @property
    def is_restored(self) -> bool:
        """Whether the owner's value, or a newer one of theirs, can be taken to be in force."""
        if self.record.sent is None:
            return True
        if self.state is State.CHANGED:
            return self._shows_another and self._since(self._shown_s) >= _SECOND_READ_S
        # Unless the reading has moved, it may be from before the order that was taken back.
        is_news = self._has_moved or self._since(self._called_s) >= self._wait_s
        return self._is_restoring and self.shows_normal and is_news and not self.record.refusals

    @property
    def limits(self) -> FieldLimits:
        """The range, step and budget of its orders. Those of a curve offset are relative."""
        output, (low, high, step, _) = self.output, self.output.limits
        if (base := self._base) is not None and low is not None and high is not None:
            least = low if output.unit_min is None else output.unit_min
            most = high if output.unit_max is None else output.unit_max
            low, high = max(low, min(least - base, 0)), min(high, max(most - base, 0))
        refreshes = math.ceil(_DAY_S / output.refresh_s) if output.refresh_s else 0
        writes = max(self._limits.writes_per_day - refreshes, 1) if output.stored else None
        return FieldLimits(low, high, step, writes)

    def read(self) -> str | None:
        """Read the output. If the owner has overruled an order, return that in words."""
        self._see(self._transport.read_back(self.output))
        record, overruled = self.record, None
        if self.state is State.CHANGED and self._since(self._shown_s) >= self._lasting_s:
            change = f"{record.name} ({self.output.place}) from {record.sent} to {self.shown}"
            overruled = f"somebody has changed {change}" if self._is_driven else None
            if self._follows_owner:
                record.normal = self.shown
            if self._is_guarded:
                with suppress(DeviceError):  # it is tried again before the next order
                    self._transport.guard(self.output, record.normal)
            record.sent, self._earlier_s, self._is_driven = None, {}, False
            self._disputed_s = -math.inf
        elif self.state is State.SHOWN:
            self._forget_old_values()
        with suppress(DeviceError):
            self._store()
        return overruled

    def set(self, order: Value, again: bool = False) -> bool:
        """Bring the output to an order, and return whether that took a call.

        With `again` it is written even if it is there already.
        """
        output, record = self.output, self.record
        if self.state is State.CHANGED or self._is_disputed:
            return False
        if record.normal is None and not output.refresh_s:
            raise DeviceError(f"{output.place} holds no value to go back to; give it `normal`")
        if (base := self._base) is not None and not isinstance(order, str):
            order = round(base + self.limits._replace(step=None).nearest(order), 9)
        held, self._is_driven = self.shown if record.sent is None else record.sent, True
        is_new = not self._is_near(held, order, output.dead_band * (record.name in TARGETS))
        is_due = again or self._since(self._called_s) >= (output.refresh_s or math.inf)
        is_untaken = record.sent is None and bool(output.refresh_s or not self.shows_normal)
        if not (is_new or is_due or is_untaken or self._is_overdue):
            return False
        if self._is_overdue and self._repeats >= MAX_REPEATS:
            self._repeats = 0
            raise DeviceError(
                f"{output.place} does not keep {held}; check that the unit allows writing there"
            )
        if len(self._calls_s) >= self._budget:
            key = "writes_per_day" if output.stored else "calls_per_day"
            raise DeviceError(
                f"{output.place} has had its {self._budget} writes in 24 hours; widen its "
                f"dead_band, or raise limits.{key} if the unit allows more"
            )
        if self._must_wait:
            raise DeviceError(self._refusal)
        self._call(order if is_new or held is None else held, is_order=True)
        return True

    def restore(self) -> None:
        """Bring the output back to the owner's value, whatever the budget and the disk say."""
        record, self._is_driven = self.record, False
        if record.normal is None:  # it reverts by itself
            record.sent = None
        if record.sent is None or record.normal is None:
            return
        if self._shows_another or (self._is_disputed and not self.is_urgent):
            return
        has_come_back = self.state is State.PENDING and self._has_moved and not self._repeats
        is_due = has_come_back or self._is_overdue or record.refusals
        if not self._is_restoring or (is_due and (self.is_urgent or not self._must_wait)):
            self.is_urgent, self._repeats = False, self._repeats * self._is_restoring
            with suppress(DeviceError):  # it counts as a refusal
                self._call(record.normal, is_order=False)
        if record.refusals and not self.shows_normal:
            raise DeviceError(self._refusal)
        if self._repeats >= MAX_REPEATS and not self.shows_normal:
            raise DeviceError(
                f"{self.output.place} does not go back to {record.normal}; set it at the unit"
            )

    def _call(self, value: Value, is_order: bool) -> None:
        """Write a value, and after a failure double the wait for the next call."""
        record = self.record
        try:
            if is_order:
                self._transport.guard(self.output, record.normal)
                self._is_guarded = True
            self._note_call(value, is_order)
            self._transport.write(self.output, value)
        except DeviceError as error:
            wait_s = min(_FIRST_RETRY_S * 2 ** min(record.refusals, 20), _HOUR_S)
            record.refusals, record.retry_s = record.refusals + 1, self._clock.now_s() + wait_s
            self._refusal = str(error)
            raise
        else:
            _log.debug("Wrote %s to %s (%s).", value, self.output.place, record.name)
            record.refusals, record.retry_s = 0, 0.0
            self._see(self._transport.read_back(self.output), is_our_doing=True)
        finally:
            with suppress(DeviceError):
                self._store()

    def _note_call(self, value: Value, is_order: bool) -> None:
        """Store a value as sent before it is, since even a call that fails may arrive."""
        record, before, now_s = self.record, self.record.sent, self._clock.elapsed_s()
        self._repeats += self._is_overdue or (value == before and self.state is State.PENDING)
        if value != before:
            self._earlier_s |= {old: now_s for old in (before, self.shown) if old is not None}
            record.sent, self._sent_s, self._has_shown = value, now_s, False
        self._called_s, self._missed_s, self._has_moved = now_s, now_s, False
        if self._budget < math.inf:
            record.calls_s = [*self._calls_s, self._clock.now_s()]
        try:
            self._store()
        except DeviceError:
            if is_order:
                record.sent, record.calls_s = before, record.calls_s[:-1]
                raise

    def _see(self, shown: Value | None, is_our_doing: bool = False) -> None:
        """Take in a read. One that a call has moved is the unit's answer, such as a clamped one."""
        now_s, is_move, self.shown = self._clock.elapsed_s(), shown != self.shown, shown
        if self._follows_owner and self.record.normal is None:
            self.record.normal = shown
        if is_move:
            self._shown_s, self._has_moved = now_s, True
        if self.state is State.SHOWN:
            self._has_shown = True
            if is_move:
                is_late = self._missed_s > self._called_s + self._limits.settling_s
                lag_s = round(self._missed_s - self._sent_s) if is_late else 0.0
                self.record.lags_s = [*self.record.lags_s, lag_s][-_LAGS_KEPT:]
        elif self.state is State.PENDING or (is_move and is_our_doing):
            self._missed_s = now_s
            self._earlier_s |= {} if shown is None else {shown: now_s}
        elif self._shows_another:
            self._disputed_s = now_s

    def _forget_old_values(self) -> None:
        lasting_s = self._lasting_s
        self._earlier_s = {v: s for v, s in self._earlier_s.items() if self._since(s) < lasting_s}
        if not self._earlier_s and self._since(self._shown_s) >= lasting_s:
            self._repeats = 0
            if self._is_restoring and not (self._is_driven or self.record.refusals):
                self.record.sent = None

    def _store(self) -> None:
        self.record.earlier, self.record.is_disputed = list(self._earlier_s), self._is_disputed
        self._save()

    @property
    def _shows_another(self) -> bool:
        return self.state is State.CHANGED and not self.shows_normal

    @property
    def _is_disputed(self) -> bool:
        return self._since(self._disputed_s) < self._lasting_s

    @property
    def _follows_owner(self) -> bool:
        return self.output.normal_value is None and not self.output.refresh_s

    @property
    def _base(self) -> float | None:
        """The owner's value, if orders are relative to it."""
        is_relative = self.record.name == "curve_offset_k"
        return normal if is_relative and isinstance(normal := self.record.normal, float) else None

    @property
    def _is_restoring(self) -> bool:
        return self.record.sent == self.record.normal

    @property
    def _wait_s(self) -> float:
        """How long a write may take to show: twice the longest that one has lately taken."""
        return max(self._limits.settling_s, min(2 * max(self.record.lags_s), _LONGEST_WAIT_S))

    @property
    def _lasting_s(self) -> float:
        return max(self._wait_s, RELAYED_S if self._is_relayed else DIRECT_S)

    @property
    def _is_overdue(self) -> bool:
        wait_s = min(self._wait_s * 2 ** min(self._repeats, 20), max(self._wait_s, _HOUR_S))
        return self.state is State.PENDING and self._since(self._called_s) >= wait_s

    @property
    def _budget(self) -> float:
        if self.output.stored:
            return self._limits.writes_per_day
        is_limited = self.output.entity and not self.output.refresh_s
        return self._limits.calls_per_day if is_limited else math.inf

    @property
    def _calls_s(self) -> list[float]:
        now_s = self._clock.now_s()
        return [at_s for at_s in self.record.calls_s if abs(now_s - at_s) < _DAY_S]

    @property
    def _must_wait(self) -> bool:
        """Whether a refusal is too recent, or else the last call beyond the budget."""
        now_s, calls_s = self._clock.now_s(), self._calls_s
        is_spent = len(calls_s) >= self._budget and abs(now_s - calls_s[-1]) < _HOUR_S
        return is_spent or 0 < self.record.retry_s - now_s <= _HOUR_S

    def _since(self, then_s: float) -> float:
        return self._clock.elapsed_s() - then_s

    def _is_near(self, one: Value | None, other: Value | None, dead_band: float = 0.0) -> bool:
        if isinstance(one, int | float) and isinstance(other, int | float):
            return abs(one - other) <= max(dead_band, self.output.resolution / 2) + 1e-4
        return one is not None and one == other


def _whole_neighbours(value: Value) -> tuple[int, ...]:
    """What a unit that keeps only whole numbers may make of a value."""
    return () if isinstance(value, str) else (math.floor(value), math.ceil(value))
