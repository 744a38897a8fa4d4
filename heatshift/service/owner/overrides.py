"""Overrides: a boost, a holiday or a pause that is set while the service runs, and expires.

`heatshift override` runs in another process, and reaches the service through its database.
"""

import json
import sqlite3
import threading
from contextlib import closing
from dataclasses import asdict, dataclass
from datetime import datetime, time
from pathlib import Path
from typing import Any, Literal, get_args
from zoneinfo import ZoneInfo

from heatshift.errors import HeatshiftError
from heatshift.io import records_db
from heatshift.io.timestamps import iso_text
from heatshift.scenario.model import parse_moment
from heatshift.service.clock import ServiceClock
from heatshift.service.store.database import StateKey, Store

OverrideKind = Literal["boost", "holiday", "pause"]
KINDS: tuple[OverrideKind, ...] = get_args(OverrideKind)
DEFAULT_DURATION_H = {"boost": 3.0, "holiday": 7 * 24.0, "pause": 4.0}
MAX_DURATION_H = {"boost": 24.0, "holiday": 180 * 24.0, "pause": 30 * 24.0}
_SET_BACK_S = 3600
"""Setting the clock back by up to this much does not suspend an override that has begun."""
_BUSY_TIMEOUT_MS = 10_000
_MAX_LEAD_S = 366 * 86_400
_SILENT_S = 1800
"""With no measurement for this long, the user is warned that no service seems to run."""


@dataclass(frozen=True)
class Override:
    """A boost, holiday or pause from `start_s` to `until_s` [s since the epoch].

    One that ends when it starts cancels the last of its kind.
    """

    kind: OverrideKind
    start_s: int
    until_s: int

    @classmethod
    def lasting(cls, kind: OverrideKind, start_s: float, hours: float) -> "Override":
        """Make an override from its start and its duration.

        Raises
        ------
        HeatshiftError
            If the duration is negative, or exceeds `MAX_DURATION_H`.
        """
        if not 0 <= hours <= MAX_DURATION_H[kind]:
            raise HeatshiftError(
                f"a {kind} must end after it starts, and within {MAX_DURATION_H[kind]:,g} hours; "
                "give another length"
            )
        return cls(kind, int(start_s), int(start_s) + round(3600 * hours))

    def to_json(self) -> dict[str, Any]:
        """Its fields under their stored keys."""
        return asdict(self)

    def to_row(self) -> tuple[OverrideKind, int, int]:
        """Its row in the table `overrides`."""
        return self.kind, self.start_s, self.until_s


class Overrides:
    """The latest override of each kind."""

    def __init__(self, store: Store):
        self._store, self._lock = store, threading.Lock()
        self._latest: dict[str, Override] = {}
        self._last_rowid, self._resets = 0, store.resets
        self.read_new()

    def read_new(self) -> None:
        """Read the overrides that another process has added to the database."""
        if self._resets != self._store.resets:
            self._last_rowid, self._resets = 0, self._store.resets
            for override in list(self._latest.values()):
                self.set(override)
            self._store.commit()
        query = "SELECT rowid, kind, start_s, until_s FROM overrides WHERE rowid > ? ORDER BY rowid"
        for rowid, kind, start_s, until_s in self._store.rows(query, self._last_rowid):
            self._last_rowid = rowid
            with self._lock:
                self._latest[kind] = Override(kind, start_s, until_s)

    def set(self, override: Override) -> None:
        """Replace the override of its kind, and record it. Any thread may call it."""
        with self._lock:
            self._latest[override.kind] = override
        self._store.add("overrides", override.to_row())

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
    """Add an override to a service's database. Times are by that service's clock.

    Parameters
    ----------
    folder
        The service's `--state`.
    kind
        One of `KINDS`.
    hours
        The duration [h]. Zero cancels the override. The default is `DEFAULT_DURATION_H`.
    start
        A holiday's start, as a local date or an ISO time. The default is now.
    until
        The end, in the same form, instead of `hours`.

    Returns
    -------
    dict
        The kind, start and end, for `--json`.
    str
        The same in a sentence.

    Raises
    ------
    HeatshiftError
        If the arguments are not valid, or the database cannot be written.
    """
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
        connection = records_db.open_for_writing(folder, migrate=False)
        with closing(connection), connection:
            connection.execute(f"PRAGMA busy_timeout = {_BUSY_TIMEOUT_MS}")
            query = "SELECT name, value FROM memory WHERE name IN (?, ?)"
            rows = connection.execute(query, (StateKey.CLOCK, StateKey.TIMEZONE))
            state = {name: json.loads(text) for name, text in rows}
            zone = ZoneInfo(state.get(StateKey.TIMEZONE, "UTC"))
            start_s = now_s = int(ServiceClock(state.get(StateKey.CLOCK, {})).now_s())
            if start:
                start_s = max(_parse_time_s("--from", start, zone), now_s)
            if start_s - now_s > _MAX_LEAD_S:
                raise HeatshiftError(f"--from {start} is over a year ahead; check its year")
            if until:
                hours = (_parse_time_s("--until", until, zone) - start_s) / 3600
            override = Override.lasting(
                kind, start_s, DEFAULT_DURATION_H[kind] if hours is None else hours
            )
            connection.execute("INSERT INTO overrides VALUES (?, ?, ?)", override.to_row())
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
