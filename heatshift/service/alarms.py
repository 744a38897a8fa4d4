"""The service's alarms. Each is logged and recorded when it begins and when it ends."""

import logging
import threading
from collections import deque
from dataclasses import dataclass, replace

from heatshift.errors import printable
from heatshift.service.store.database import Store
from plant_link.clock import Clock

_MAX_LENGTH = 600
_PAST_ALARMS = 20
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Alarm:
    """One alarm, with the times at which it began and ended [s since the epoch]."""

    name: str
    text: str
    since_s: int
    critical: bool
    """Whether it keeps the service from controlling the unit."""
    until_s: int | None = None


class Alarms:
    """The active alarms, at most one for each name. Any thread may use them."""

    def __init__(self, store: Store, clock: Clock):
        self._store, self._clock, self._lock = store, clock, threading.Lock()
        self._active: dict[str, Alarm] = {}
        self._past: deque[Alarm] = deque(maxlen=_PAST_ALARMS)
        began: dict[str, Alarm] = {}
        for time_s, name, text in store.rows("SELECT * FROM alarms ORDER BY rowid"):
            if text:
                began.setdefault(name, Alarm(name, text, time_s, critical=False))
            elif name in began:
                self._past.appendleft(replace(began.pop(name), until_s=time_s))
        # Whatever was open when the last run ended is raised again if it still holds.
        for name, alarm in began.items():
            store.add("alarms", (int(clock.now_s()), name, None))
            self._past.appendleft(replace(alarm, until_s=int(clock.now_s())))

    def __contains__(self, name: str) -> bool:
        return name in self._active

    @property
    def past(self) -> list[Alarm]:
        """The last alarms that have ended, the latest first."""
        with self._lock:
            return list(self._past)

    @property
    def active(self) -> list[Alarm]:
        """The active alarms: the critical ones first, and the oldest first within each group."""
        with self._lock:
            return sorted(self._active.values(), key=lambda a: (not a.critical, a.since_s))

    def set(self, name: str, text: str | None, critical: bool = False) -> None:
        """Raise, update or clear an alarm.

        Parameters
        ----------
        name
            Identifies the alarm.
        text
            The message for the user. None or an empty text clears the alarm.
        critical
            Whether the fault keeps the service from controlling the unit.
        """
        now_s = int(self._clock.now_s())
        text = text and as_sentence(text)
        with self._lock:
            before = self._active.pop(name, None)
            if text:
                self._active[name] = replace(before or Alarm(name, "", now_s, critical), text=text)
            elif before:
                self._past.appendleft(replace(before, until_s=now_s))
        if bool(text) != bool(before):
            self._store.add("alarms", (now_s, name, text))
            if text:
                _log.warning("Alarm %s: %s", name, text)
            else:
                _log.info("Alarm %s is over.", name)


def as_sentence(text: str) -> str:
    """Turn a text into one printable sentence of limited length.

    Part of the text may come from a plant or a web service, so it is not trusted.
    """
    text = " ".join(printable(text[:_MAX_LENGTH]).split())
    is_a_name = text.split(" ")[0].replace("-", "").isalpha() and text[:2].islower()
    return (text[0].upper() + text[1:] if is_a_name else text).removesuffix(".") + "."
