"""Overrides: what the owner asks for while the service runs, for a limited time.

`heatshift override` runs in another process, and reaches the service through its database.
"""

import json
import sqlite3
import threading
from collections import deque
from contextlib import closing
from datetime import datetime, time
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from heatshift.errors import HeatshiftError
from heatshift.io import records_db
from heatshift.io.timestamps import iso_text
from heatshift.scenario.model import parse_moment
from heatshift.service.clock import ServiceClock
from heatshift.service.store.database import StateKey, Store

DURATIONS_H = {
    "boost": (3.0, 24.0),
    "holiday": (7 * 24.0, 180 * 24.0),
    "pause": (4.0, 30 * 24.0),
    "hot_water": (1.0, 3.0),
    "power_limit": (2.0, 24.0),
}
"""Each kind's default and longest duration."""
SWITCHES = tuple(DURATIONS_H)[:-1]
"""The kinds that need no value."""
_SET_BACK_S = 3600
"""Setting the clock back by up to this much does not suspend an override that has begun."""
_BUSY_TIMEOUT_MS = 10_000
_MAX_LEAD_S = 366 * 86_400
_SILENT_S = 1800
"""With no measurement for this long, the user is warned that no service seems to run."""


class Override(NamedTuple):
    """An override from `start_s` to `until_s` [s since the epoch].

    One that ends when it starts cancels the last of its kind. The `value` is a limit's power [kW],
    or a boost's target [°C]. The first plan for a boost gives it that, and the time `felt_s`.
    """

    kind: str
    start_s: int
    until_s: int
    value: float | None = None
    felt_s: int | None = None


def requested(
    kind: str,
    now_s: int,
    zone: ZoneInfo,
    hours: float | None = None,
    start: str | None = None,
    until: str | None = None,
    kw: float | None = None,
) -> Override:
    """Make an override that lasts for `hours`, or `until` a local date or an ISO time.

    With neither it has its default duration, and with no hours it cancels the last. A holiday may
    `start` later. A request that is not valid raises `HeatshiftError`.
    """
    name, (default_h, most_h) = kind.replace("_", " "), DURATIONS_H[kind]
    if hours is not None and until:
        raise HeatshiftError("give only one of hours and until")
    if start and kind != "holiday":
        raise HeatshiftError(f"a {name} starts at once; leave out from")
    if hours != 0 and (kw is None) != (kind in SWITCHES):
        raise HeatshiftError("give kw for a power limit, and for nothing else")
    if kw is not None and not 0 <= kw <= 1000:
        raise HeatshiftError("give a power from 0 to 1,000 kW; it may be in watts")
    start_s = max(_parse_time_s("from", start, zone), now_s) if start else now_s
    if start_s - now_s > _MAX_LEAD_S:
        raise HeatshiftError(f"from: {start} is over a year ahead; check its year")
    if until:
        hours = (_parse_time_s("until", until, zone) - start_s) / 3600 or -1
    if not 0 <= (hours := default_h if hours is None else hours) <= most_h:
        raise HeatshiftError(
            f"a {name} must end after it starts, and within {most_h:,g} hours; give another length"
        )
    return Override(kind, start_s, start_s + round(3600 * hours), kw)


class Overrides:
    """The latest override of each kind."""

    def __init__(self, store: Store):
        self._store, self._lock = store, threading.Lock()
        self._latest: dict[str, Override] = {}
        self._own: deque[Override] = deque(maxlen=1000)
        self._last_rowid, self._resets = 0, store.resets
        self.read_new()

    def read_new(self) -> None:
        """Read the overrides that another process has added to the database."""
        if self._resets != self._store.resets:
            self._last_rowid, self._resets = 0, self._store.resets
            for override in list(self._latest.values()):
                self.set(override)
            self._store.commit()
        query = "SELECT rowid, * FROM overrides WHERE rowid > ? ORDER BY rowid"
        for rowid, *row in self._store.rows(query, self._last_rowid):
            self._last_rowid, override = rowid, Override(*row)
            with self._lock:
                if override in self._own:  # it may have been replaced since
                    self._own.remove(override)
                else:
                    self._latest[override.kind] = override

    def set(self, override: Override) -> None:
        """Replace the override of its kind, and record it. Any thread may call it."""
        with self._lock:
            self._latest[override.kind] = override
            self._own.append(override)
            self._store.add("overrides", override)

    def in_force(self, now_s: float) -> list[str]:
        """The kinds of the overrides that have begun and not ended."""
        return [kind for kind, given in self.current(now_s).items() if given.start_s <= now_s]

    def current(self, now_s: float) -> dict[str, Override]:
        """The overrides in force, and a holiday that is still to come, by kind."""
        with self._lock:
            return {
                kind: override
                for kind, override in self._latest.items()
                if max(now_s, override.start_s) < override.until_s
                and (kind == "holiday" or now_s > override.start_s - _SET_BACK_S)
            }


def request_override(
    folder: Path, kind: str, hours: float | None, start: str | None, until: str | None
) -> tuple[dict[str, Any], str]:
    """Add an override to the database in `folder`, and return it as JSON and in a sentence.

    Times are by that service's clock, and the arguments are those of `requested`.
    """
    if kind not in SWITCHES:
        raise HeatshiftError(f"{kind[:40]} is no override; choose from {', '.join(SWITCHES)}")
    if not (folder / records_db.FILE_NAME).exists():
        raise HeatshiftError(
            f"no service has run on {folder}; give the folder of `run` or `serve` as --state"
        )
    try:
        connection = records_db.open_for_writing(folder, migrate=False)
        with closing(connection), connection:
            connection.execute(f"PRAGMA busy_timeout = {_BUSY_TIMEOUT_MS}")
            query = "SELECT name, value FROM memory WHERE name IN (?, ?)"
            rows = connection.execute(query, (StateKey.CLOCK, StateKey.TIMEZONE))
            state = {name: json.loads(text) for name, text in rows}
            zone = ZoneInfo(state.get(StateKey.TIMEZONE, "UTC"))
            now_s = int(ServiceClock(state.get(StateKey.CLOCK, {})).now_s())
            override = requested(kind, now_s, zone, hours, start, until)
            query = "INSERT INTO overrides (kind, start_s, until_s) VALUES (?, ?, ?)"
            connection.execute(query, override[:3])
            read_s = connection.execute("SELECT max(time_s) FROM measurements").fetchone()[0]
    except sqlite3.Error as error:
        raise HeatshiftError(
            f"cannot write to {folder} ({error}); run this as the service's user, with room on "
            "the disk. Stopping the service also hands the unit back"
        ) from None
    warning = (
        ""
        if now_s - (read_s or 0) < _SILENT_S
        else f" No service has lately recorded in {folder}; check --state."
    )
    if override.until_s == override.start_s:
        return {"kind": kind, "start": None, "until": None}, f"The {kind} is off.{warning}"
    begins, ends = (datetime.fromtimestamp(s, zone) for s in (override.start_s, override.until_s))
    facts = {"kind": kind, "start": iso_text(override.start_s), "until": iso_text(override.until_s)}
    span = f"from {begins:%Y-%m-%d %H:%M} to {ends:%Y-%m-%d %H:%M %Z}"
    return facts, f"The {kind} lasts {span}.{warning}"


def _parse_time_s(option: str, text: str, zone: ZoneInfo) -> int:
    try:
        moment = parse_moment(text)
        assert moment is not None
        moment = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
        return int(moment.replace(tzinfo=moment.tzinfo or zone).timestamp())
    except (ValueError, OverflowError) as error:
        raise HeatshiftError(f"{option}: {error}") from None
