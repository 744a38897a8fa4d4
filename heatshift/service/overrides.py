"""`heatshift override`: add a wish to the records of a service in another process.

Boost, holiday and pause: wishes that are set while the service runs, and that expire.
"""

import json
import sqlite3
import threading
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import Any, Literal, get_args
from zoneinfo import ZoneInfo

from heatshift.errors import HeatshiftError
from heatshift.io import records_db
from heatshift.io.timestamps import iso_text
from heatshift.scenario.model import parse_moment
from heatshift.service.clock import ServiceClock
from heatshift.service.journal import Journal

Kind = Literal["boost", "holiday", "pause"]
KINDS: tuple[Kind, ...] = get_args(Kind)
USUAL_H = {"boost": 3.0, "holiday": 7 * 24.0, "pause": 4.0}
LONGEST_H = {"boost": 24.0, "holiday": 180 * 24.0, "pause": 30 * 24.0}
_SET_BACK_S = 3600
"""A clock that is set back by this much does not suspend what has begun."""


@dataclass(frozen=True)
class Override:
    """One that ends when it starts cancels the last of its kind."""

    kind: Kind
    start_s: int
    until_s: int

    @classmethod
    def lasting(cls, kind: Kind, start_s: float, hours: float) -> "Override":
        if not 0 <= hours <= LONGEST_H[kind]:
            raise HeatshiftError(
                f"a {kind} must end after it starts, and within {LONGEST_H[kind]:,g} hours; "
                "give another length"
            )
        return cls(kind, int(start_s), int(start_s) + round(3600 * hours))


class Overrides:
    """The latest of each kind counts. `heatshift override` adds its own to the records."""

    def __init__(self, journal: Journal):
        self._journal, self._lock = journal, threading.Lock()
        self._latest: dict[str, Override] = {}
        self._seen, self._fresh_starts = 0, journal.fresh_starts
        self.read_new()

    def read_new(self) -> None:
        if self._fresh_starts != self._journal.fresh_starts:
            self._seen, self._fresh_starts = 0, self._journal.fresh_starts
            for override in list(self._latest.values()):
                self.set(override)
            self._journal.commit()
        query = "SELECT rowid, kind, start_s, until_s FROM overrides WHERE rowid > ? ORDER BY rowid"
        for number, *row in self._journal.rows(query, self._seen):
            self._seen = number
            with self._lock:
                self._latest[row[0]] = Override(*row)

    def set(self, override: Override) -> None:
        """From any thread."""
        with self._lock:
            self._latest[override.kind] = override
        self._journal.add("overrides", tuple(vars(override).values()))

    def current(self, now_s: float) -> dict[str, Override]:
        """Those in force, and a holiday that is still to come."""
        with self._lock:
            return {
                kind: one
                for kind, one in self._latest.items()
                if max(now_s, one.start_s) < one.until_s
                and (kind == "holiday" or now_s > one.start_s - _SET_BACK_S)
            }


_PATIENCE_MS = 10_000
_FURTHEST_S = 366 * 86_400
_SILENT_S = 1800


def request_override(
    folder: Path, kind: str, hours: float | None, start: str | None, until: str | None
) -> tuple[dict[str, Any], str]:
    """What was set, for programs and for people. Times are by the service's own clock."""
    if kind not in KINDS:
        raise HeatshiftError(f"{kind[:40]} is no override; choose from {', '.join(KINDS)}")
    if hours is not None and until:
        raise HeatshiftError("give only one of --hours, --until and --off")
    if start and kind != "holiday":
        raise HeatshiftError(f"a {kind} starts at once; leave out --from")
    if not (folder / records_db.FILE_NAME).exists():
        raise HeatshiftError(
            f"no service has run on {folder}; give the --state of `heatshift serve`"
        )
    try:
        with closing(records_db.open_for_writing(folder)) as connection, connection:
            connection.execute(f"PRAGMA busy_timeout = {_PATIENCE_MS}")
            query = "SELECT name, value FROM memory WHERE name IN ('clock', 'timezone')"
            memory = {name: json.loads(text) for name, text in connection.execute(query)}
            zone = ZoneInfo(memory.get("timezone", "UTC"))
            start_s = now_s = int(ServiceClock(memory.get("clock", {})).now_s())
            if start:
                start_s = max(_seconds("--from", start, zone), now_s)
            if start_s - now_s > _FURTHEST_S:
                raise HeatshiftError(f"--from {start} is over a year ahead; check its year")
            if until:
                hours = (_seconds("--until", until, zone) - start_s) / 3600
            wish = Override.lasting(kind, start_s, USUAL_H[kind] if hours is None else hours)
            connection.execute("INSERT INTO overrides VALUES (?, ?, ?)", tuple(vars(wish).values()))
            read_s = connection.execute("SELECT max(time_s) FROM measurements").fetchone()[0]
    except sqlite3.Error as error:
        raise HeatshiftError(
            f"cannot write to {folder} ({error}); run this as the service's user, with room on "
            "the disk. Stopping the service also hands the unit back"
        ) from None
    doubt = (
        ""
        if now_s - (read_s or 0) < _SILENT_S
        else f" No service has lately recorded in {folder}; check --state."
    )
    if wish.until_s == wish.start_s:
        return {"kind": kind, "start": None, "until": None}, f"The {kind} is off.{doubt}"
    begins, ends = (datetime.fromtimestamp(s, zone) for s in (wish.start_s, wish.until_s))
    facts = {"kind": kind, "start": iso_text(wish.start_s), "until": iso_text(wish.until_s)}
    span = f"from {begins:%Y-%m-%d %H:%M} to {ends:%Y-%m-%d %H:%M %Z}"
    return facts, f"The {kind} lasts {span}.{doubt}"


def _seconds(option: str, text: str, zone: ZoneInfo) -> int:
    try:
        moment = parse_moment(text)
        assert moment is not None
        moment = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
        return int(moment.replace(tzinfo=moment.tzinfo or zone).timestamp())
    except (ValueError, OverflowError) as error:
        raise HeatshiftError(f"{option}: {error}") from None
