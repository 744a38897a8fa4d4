"""Queued writes to the service's database. A failing disk may lose records, but no setpoint."""

import json
import sqlite3
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from enum import StrEnum
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from building.time_windows import DAY_S
from heatshift.io import records_db

MAX_QUEUED_ROWS = 100_000
"""About three weeks of records, which wait in memory while the disk is full."""
_BATCH_ROWS = 2000
_PRUNED_TABLES = ("measurements", "series", "plans", "setpoints", "alarms")

Row = tuple[Any, ...]


class StateKey(StrEnum):
    """The rows of the table `memory`, in which each part of the service keeps its state.

    The values are part of the database's format and never change.
    """

    CONTROLLER = "pilot"
    SENDER = "courier"
    PLANNED_OVERRIDES = "wished"
    IDENTIFICATION = "learning"
    METERING = "meters"
    METER_LAGS = "meter_lags"
    SENSORS = "sensors"
    ROOM_SENSOR = "room_sensor"
    SUSPECT_READINGS = "suspect_readings"
    BAND = "band"
    OBSERVES = "observes"
    TRIAL = "trial"
    GRID_METER = "grid_meter"
    NOTIFIED = "notified"
    TARIFFS = "tariffs"
    CLOCK = "clock"
    TIMEZONE = "timezone"
    PRICES_ARE_ALL_IN = "prices_are_all_in"


class Store:
    """The service's database, behind a queue.

    Any thread may add rows and state. Only the thread that made the store may read and commit.

    Attributes
    ----------
    fault
        Why records cannot be written at the moment, or None.
    damage
        A message for the user, after a damaged database was set aside.
    resets
        How often that has happened.
    """

    def __init__(self, folder: Path):
        self._folder, self._lock = folder, threading.Lock()
        self._queue: deque[tuple[str, Row]] = deque()
        self._unsaved_state: dict[str, str] = {}
        self._connection: sqlite3.Connection | None = None
        self._dropped = 0
        self.fault: str | None = None
        self.damage: str | None = None
        self.resets = 0
        self.commit()
        self._at_start = self.load_state()

    def stored(self, key: StateKey, default: Any = None) -> Any:
        """The state that was found at the start, or else the default or an empty dictionary."""
        return self._at_start.get(key, {} if default is None else default)

    def close(self) -> None:
        """Commit, and close the database."""
        self.commit()
        if self._connection:
            self._connection.close()

    def add(self, table: str, *rows: Row) -> None:
        """Queue rows for a table. While writing fails, those beyond `MAX_QUEUED_ROWS` are lost."""
        with self._lock:
            room = max(MAX_QUEUED_ROWS - len(self._queue), 0) if self.fault else len(rows)
            self._queue.extend((table, row) for row in rows[:room])
            self._dropped += len(rows[room:])

    def save_state(self, key: StateKey, value: Any) -> None:
        """Queue a state as JSON. All states queued before a commit are written atomically."""
        with self._lock:
            self._unsaved_state[key] = json.dumps(value)

    def load_state(self) -> dict[str, Any]:
        """Every stored state that can be read, by its `StateKey`."""
        state = {}
        for name, text in self.rows("SELECT name, value FROM memory"):
            with suppress(ValueError):
                state[name] = json.loads(text)
        return state

    def rows(self, query: str, *arguments: Any) -> Iterator[Row]:
        """Yield the rows of a query, as far as they can be read."""
        try:
            if self._connection:
                yield from self._connection.execute(query, arguments)
            else:
                with closing(records_db.open_for_reading(self._folder)) as connection:
                    yield from connection.execute(query, arguments)
        except sqlite3.Error as error:
            self._reset_if_damaged(error)

    def commit(self) -> None:
        """Write the queue. A failure sets `fault`, and leaves the rest in the queue."""
        try:
            self._connection = connection = self._connection or self._open()
            while self._queue or self._unsaved_state:
                self._write_batch(connection)
        except (sqlite3.Error, OSError) as error:
            self._reset_if_damaged(error)
            later = "Later ones are lost" if self._dropped else "They wait in memory"
            self.fault = (
                f"Records cannot be written ({error}); make room on the disk of --state. "
                f"{later}, and the heating goes on."
            )
        else:
            self.fault, self._dropped = None, 0

    def prune(self, days: int) -> None:
        """Delete the records that are older than the last `days` days.

        Only days with measurements count, so a clock that jumps ahead deletes nothing.
        """
        query = (
            f"SELECT DISTINCT time_s / {DAY_S} FROM measurements ORDER BY 1 DESC LIMIT 1 OFFSET ?"
        )
        if self._connection and (oldest := list(self.rows(query, days))):
            with suppress(sqlite3.Error), self._connection as connection:
                for table in _PRUNED_TABLES:
                    connection.execute(f"DELETE FROM {table} WHERE time_s < ? * {DAY_S}", oldest[0])

    def _open(self) -> sqlite3.Connection:
        try:
            return records_db.open_for_writing(self._folder, migrate=True)
        except sqlite3.Error as error:
            if not self._reset_if_damaged(error):
                raise
        return records_db.open_for_writing(self._folder, migrate=True)

    def _reset_if_damaged(self, error: Exception) -> bool:
        if not (isinstance(error, sqlite3.Error) and records_db.is_damage(error)):
            return False
        if self._connection:
            self._connection.close()
        self._connection = None
        with suppress(OSError):
            kept = records_db.set_aside(self._folder)
            self.resets += 1
            self.damage = f"The records were damaged. They are kept as {kept.name}, and begun anew."
        return True

    def _write_batch(self, connection: sqlite3.Connection) -> None:
        with self._lock:
            batch, state = list(islice(self._queue, _BATCH_ROWS)), dict(self._unsaved_state)
        with connection:
            _insert(connection, "memory", state.items())
            for table, entries in groupby(batch, key=lambda entry: entry[0]):
                _insert(connection, table, (row for _, row in entries))
        with self._lock:
            for _ in batch:
                self._queue.popleft()
            self._unsaved_state = {
                n: v for n, v in self._unsaved_state.items() if state.get(n) != v
            }


def _insert(connection: sqlite3.Connection, table: str, rows: Iterable[Row]) -> None:
    if rows := list(rows):
        marks = ", ".join("?" * len(rows[0]))
        connection.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", rows)
