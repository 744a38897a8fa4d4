"""Tell the owner of alarms, through Apprise: once when each begins, and once when it ends."""

import logging
import math
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import apprise

from heatshift.errors import HeatshiftError
from heatshift.io.text import read_text
from heatshift.service.loop.cycle import Cycle
from heatshift.service.store.database import StateKey
from plant_link.private_files import make_private

SETTLING_S = 600
"""An alarm must have been on or off for this long, so that a passing fault wakes nobody."""
RETRY_S = 900
_OWN_ALARM = "notify"

# Its messages may hold an address, and so a token.
logging.getLogger("apprise").setLevel(logging.CRITICAL)


def read_targets(path: Path) -> apprise.Apprise:
    """Read a file with one Apprise address on each line. Lines that begin with # are skipped.

    The file is made private, since an address may hold a password.

    Raises
    ------
    HeatshiftError
        If it has none, or one that is not valid. The message holds no address.
    """
    targets = apprise.Apprise()
    for number, line in enumerate(map(str.strip, read_text(path).splitlines()), start=1):
        if line and not line.startswith("#") and not targets.add(line):
            raise HeatshiftError(
                f"{path}, line {number}: Apprise does not take this address; write it like "
                "ntfys://HOST/TOPIC, or as Apprise's manual shows for your service"
            )
    if not len(targets):
        raise HeatshiftError(f"{path} holds no address; write one on each line")
    make_private(path)
    return targets


class Notifier:
    """Sends each change of the alarms on a thread of its own, so that control never waits.

    What was sent is stored, so a restart repeats nothing. What fails is tried again.
    """

    def __init__(self, targets: apprise.Apprise, cycle: Cycle):
        self._targets, self._cycle = targets, cycle
        self._told: dict[str, str] = dict(cycle.store.stored(StateKey.NOTIFIED))
        self._differs_from_s: dict[str, float] = {}
        self._failed_s = -math.inf
        self._thread = ThreadPoolExecutor(1, "notifications")
        self._sending: tuple[Future[object], dict[str, str | None]] | None = None

    def close(self) -> None:
        """Wait for a message that is on its way, and record it."""
        self._thread.shutdown()
        self._finish()

    def update(self) -> None:
        """Send what has changed, all in one message. Call this after each cycle."""
        self._finish()
        now_s, told = self._cycle.clock.now_s(), self._told
        active = {a.name: a.text for a in self._cycle.alarms.active if a.name != _OWN_ALARM}
        since_s = {
            n: self._differs_from_s.get(n, now_s) for n in sorted(active.keys() ^ told.keys())
        }
        self._differs_from_s = since_s
        due = {
            n: active.get(n) for n, then_s in since_s.items() if abs(now_s - then_s) >= SETTLING_S
        }
        if due and not self._sending and abs(now_s - self._failed_s) >= RETRY_S:
            is_alarm, name = any(due.values()), self._cycle.scenario.name
            sent: Future[object] = self._thread.submit(
                self._targets.notify,
                body="\n\n".join(text or f"This is over: {told[n]}" for n, text in due.items()),
                title=f"heatshift, {name}: {'alarm' if is_alarm else 'over'}",
                notify_type=apprise.NotifyType.WARNING if is_alarm else apprise.NotifyType.SUCCESS,
                body_format=apprise.NotifyFormat.TEXT,
            )
            self._sending = sent, due

    def _finish(self) -> None:
        if not (self._sending and self._sending[0].done()):
            return
        (sent, changes), self._sending = self._sending, None
        if is_sent := not sent.exception() and bool(sent.result()):
            self._told = {name: text for name, text in (self._told | changes).items() if text}
            self._cycle.store.save_state(StateKey.NOTIFIED, self._told)
        else:
            self._failed_s = self._cycle.clock.now_s()
        text = "An alarm could not be sent; check the network, and the addresses in --notify"
        self._cycle.alarms.set(_OWN_ALARM, None if is_sent else text)
        self._cycle.alarms.update()
