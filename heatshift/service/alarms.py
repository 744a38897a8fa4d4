"""The service's alarms: one for each cause. Each is logged and recorded as it begins and ends."""

import logging
import math
import threading
from collections import deque
from dataclasses import dataclass, replace

from building.signals import SENSORS
from heatshift.errors import printable
from heatshift.service.store.database import Store
from plant_link.clock import Clock

_OF_THE_LINK = ("stuck", "refusal", "blind", "device", "no_heat", "ignored", *SENSORS)
_EFFECTS = {
    "plant": ("unreachable", *_OF_THE_LINK),
    "unreachable": (*_OF_THE_LINK, "price_files", "weather_entity", "home_assistant"),
    "stuck": ("refusal", "device"),
    "blind": ("zone_temp_c", "refusal"),
    "no_heat": ("cold", "ignored", "balance"),
    "balance": ("room_sensor",),
    "cold": ("refusal", "device"),
    **dict.fromkeys(("refusal", *SENSORS), ("device",)),
    **dict.fromkeys(("price_service", "price_files", "zero_prices"), ("prices",)),
    **dict.fromkeys(("weather_service", "weather_files", "weather_entity"), ("weather",)),
}
"""What else each fault brings about. That is no alarm of its own."""
_RECOVERY_S = 900
"""The effects of a fault may outlast it by this much, as sensors come back one by one."""
_MAX_LENGTH, _PAST_ALARMS = 600, 20
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Alarm:
    """One alarm, with the times at which it began and ended [s since the epoch].

    It is `critical` if it keeps the service from controlling the unit.
    """

    name: str
    text: str
    since_s: int
    critical: bool = False
    until_s: int | None = None


class Alarms:
    """The faults that are present, of which `update` makes alarms. Any thread may `set` one."""

    def __init__(self, store: Store, clock: Clock):
        self._store, self._clock, self._lock = store, clock, threading.Lock()
        self._faults: dict[str, Alarm] = {}
        self._explained_s: dict[str, int] = {}
        self._summaries: dict[str, str] = {}
        self.active: list[Alarm] = []
        """The critical ones first, and then the oldest."""
        self.past: deque[Alarm] = deque(maxlen=_PAST_ALARMS)
        """The latest first."""
        self._open = began = dict[str, Alarm]()
        """Those on record that have not ended. They outlast a restart, and being hidden."""
        self._started_s = 0
        for time_s, name, text in store.rows("SELECT * FROM alarms ORDER BY rowid"):
            if text:
                began[name] = Alarm(name, text, time_s)
            elif name in began:
                self.past.appendleft(replace(began.pop(name), until_s=time_s))
        self._inherited = set(began)
        """Those from before a restart, whose checks have not run since."""

    def __contains__(self, name: str) -> bool:
        return name in self._faults

    @property
    def is_critical(self) -> bool:
        """Whether a fault keeps the service from controlling the unit."""
        return any(fault.critical for fault in self._faults.copy().values())

    def set(self, name: str, text: str | None, critical: bool = False, summary: str = "") -> None:
        """Report a fault, or with no text that it is absent. `summary` tells of it afterwards."""
        with self._lock:
            self._inherited.discard(name)
            if not text:
                self._faults.pop(name, None)
                return
            known = self._faults.get(name) or self._open.get(name)
            since_s = known.since_s if known else int(self._clock.now_s())
            self._faults[name] = Alarm(name, as_sentence(text), since_s, critical)
            self._summaries[name] = summary

    def update(self) -> None:
        """Raise an alarm for each fault that no other explains, and end the rest."""
        now_s, faults = int(self._clock.now_s()), self._faults.copy()
        self._explained_s |= {effect: now_s for name in faults for effect in _EFFECTS.get(name, ())}
        causes = {
            name: fault
            for name, fault in faults.items()
            if abs(now_s - self._explained_s.get(name, -math.inf)) >= _RECOVERY_S
        }
        self._started_s = self._started_s or now_s
        unchecked = self._inherited if abs(now_s - self._started_s) < _RECOVERY_S else set()
        for name in sorted(self._open.keys() - faults.keys() - unchecked):
            self._end(self._open.pop(name))
            _log.info("Alarm %s is over.", name)
        for name in sorted(causes.keys() - self._open.keys()):
            self._store.add("alarms", (causes[name].since_s, name, causes[name].text))
            _log.warning("Alarm %s: %s", name, causes[name].text)
        self._open |= causes
        self.active = sorted(causes.values(), key=lambda a: (not a.critical, a.since_s))

    def _end(self, alarm: Alarm) -> None:
        now_s, summary = int(self._clock.now_s()), self._summaries.get(alarm.name)
        if summary:
            self._store.add("alarms", (alarm.since_s, alarm.name, summary))
        self._store.add("alarms", (now_s, alarm.name, None))
        self.past.appendleft(replace(alarm, text=summary or alarm.text, until_s=now_s))


def as_sentence(text: str) -> str:
    """Turn a text into one printable sentence of limited length.

    Part of the text may come from a plant or a web service, so it is not trusted.
    """
    text = " ".join(printable(text[:_MAX_LENGTH]).split())
    first = text.split(" ")[0]
    is_a_word = first.replace("-", "").isalpha() and text[:2].islower() and first != "heatshift"
    return (text[0].upper() + text[1:] if is_a_word else text).removesuffix(".") + "."
