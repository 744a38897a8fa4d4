"""Boost, holiday and pause: wishes that are set while the service runs, and that expire."""

import threading
from dataclasses import dataclass
from typing import Literal, get_args

from heatshift.errors import HeatshiftError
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
