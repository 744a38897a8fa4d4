"""The service's records. A disk that fails costs at worst records, and never a setpoint."""

import json
import sqlite3
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from building.time_windows import DAY_S
from heatshift.io import records_db

MOST_WAITING_ROWS = 100_000
"""About three weeks' worth, which wait in memory while the disk is full."""
_BATCH_ROWS = 2000
_AGEING = ("measurements", "series", "plans", "setpoints", "alarms")

Row = tuple[Any, ...]


class Journal:
    """Any thread may add rows. Only the one that made it reads and commits."""

    def __init__(self, folder: Path):
        self._folder, self._lock = folder, threading.Lock()
        self._waiting: deque[tuple[str, Row]] = deque()
        self._to_remember: dict[str, str] = {}
        self._connection: sqlite3.Connection | None = None
        self._dropped = 0
        self.fault: str | None = None
        """Why records are not being kept, while they are not."""
        self.damage: str | None = None
        self.fresh_starts = 0
        self.commit()

    def close(self) -> None:
        self.commit()
        if self._connection:
            self._connection.close()

    def add(self, table: str, *rows: Row) -> None:
        with self._lock:
            room = max(MOST_WAITING_ROWS - len(self._waiting), 0) if self.fault else len(rows)
            self._waiting.extend((table, row) for row in rows[:room])
            self._dropped += len(rows[room:])

    def remember(self, name: str, value: Any) -> None:
        """All that is remembered before a commit is stored together or not at all."""
        with self._lock:
            self._to_remember[name] = json.dumps(value)

    def state_dict(self) -> dict[str, Any]:
        memory = {}
        for name, text in self.rows("SELECT name, value FROM memory"):
            with suppress(ValueError):
                memory[name] = json.loads(text)
        return memory

    def rows(self, query: str, *arguments: Any) -> Iterator[Row]:
        """As many as can be read."""
        try:
            if self._connection:
                yield from self._connection.execute(query, arguments)
            else:
                with closing(records_db.open_for_reading(self._folder)) as connection:
                    yield from connection.execute(query, arguments)
        except sqlite3.Error as error:
            self._start_anew_if_damaged(error)

    def commit(self) -> None:
        try:
            self._connection = connection = self._connection or self._opened()
            while self._waiting or self._to_remember:
                self._write_batch(connection)
        except (sqlite3.Error, OSError) as error:
            self._start_anew_if_damaged(error)
            later = "Later ones are lost" if self._dropped else "They wait in memory"
            self.fault = (
                f"Records cannot be written ({error}); make room on the disk of --state. "
                f"{later}, and the heating goes on."
            )
        else:
            self.fault, self._dropped = None, 0

    def prune(self, days: int) -> None:
        """It counts the days that have records, so a clock that leaps ahead deletes nothing."""
        query = (
            f"SELECT DISTINCT time_s / {DAY_S} FROM measurements ORDER BY 1 DESC LIMIT 1 OFFSET ?"
        )
        if self._connection and (oldest := list(self.rows(query, days))):
            with suppress(sqlite3.Error), self._connection as connection:
                for table in _AGEING:
                    connection.execute(f"DELETE FROM {table} WHERE time_s < ? * {DAY_S}", oldest[0])

    def _opened(self) -> sqlite3.Connection:
        try:
            return records_db.open_for_writing(self._folder)
        except sqlite3.Error as error:
            if not self._start_anew_if_damaged(error):
                raise
        return records_db.open_for_writing(self._folder)

    def _start_anew_if_damaged(self, error: Exception) -> bool:
        if not (isinstance(error, sqlite3.Error) and records_db.is_damage(error)):
            return False
        if self._connection:
            self._connection.close()
        self._connection = None
        with suppress(OSError):
            kept = records_db.set_aside(self._folder)
            self.fresh_starts += 1
            self.damage = f"The records were damaged. They are kept as {kept.name}, and begun anew."
        return True

    def _write_batch(self, connection: sqlite3.Connection) -> None:
        with self._lock:
            batch, memory = list(islice(self._waiting, _BATCH_ROWS)), dict(self._to_remember)
        with connection:
            _insert(connection, "memory", memory.items())
            for table, entries in groupby(batch, key=lambda entry: entry[0]):
                _insert(connection, table, (row for _, row in entries))
        with self._lock:
            for _ in batch:
                self._waiting.popleft()
            self._to_remember = {n: v for n, v in self._to_remember.items() if memory.get(n) != v}


def _insert(connection: sqlite3.Connection, table: str, rows: Iterable[Row]) -> None:
    if rows := list(rows):
        marks = ", ".join("?" * len(rows[0]))
        connection.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", rows)
