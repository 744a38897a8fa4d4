"""The service's SQLite file: how it is opened, and brought to the present schema."""

import json
import math
import re
import sqlite3
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from heatshift.errors import HeatshiftError
from heatshift.io.records_migrations import MIGRATIONS, Migration

FILE_NAME = "heatshift.db"
_BUSY_TIMEOUT_S = 0.5

SCHEMA_VERSION = len(MIGRATIONS)
MEASUREMENT_COLUMNS = tuple(re.findall(r"(\w+) REAL", str(MIGRATIONS[0]).partition(";")[0]))
"""The readings that have a column. Those of further devices are kept in `series`."""
_FOUND_WITHIN_H = {"room_sensor": 20, "balance": 72}


def open_for_writing(folder: Path, *, migrate: bool) -> sqlite3.Connection:
    """Open the database in a folder. With `migrate`, create or migrate it if need be.

    Only the process that has locked the folder may migrate: an earlier release that still runs
    there would go on writing its own layout.

    A commit survives a power cut, and readers never block the service.

    Raises
    ------
    HeatshiftError
        If a later release of heatshift wrote it.
    """
    connection = sqlite3.connect(folder / FILE_NAME, timeout=_BUSY_TIMEOUT_S)
    try:
        version = _version(connection, folder)
        connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
        if migrate and version < SCHEMA_VERSION:
            _migrate(connection, version)
    except BaseException:
        connection.close()
        raise
    return connection


def open_for_reading(folder: Path) -> sqlite3.Connection:
    """Open the database in a folder read-only.

    This works on a full disk too, but then without the rows that are only in the write-ahead log.
    A file of an earlier schema stays as it is, and `memory` shows its states in the present layout.

    Raises
    ------
    HeatshiftError
        If a later release of heatshift wrote it.
    """
    address = (folder / FILE_NAME).resolve().as_uri()
    try:
        return _open_checked(f"{address}?mode=ro", folder)
    except sqlite3.OperationalError:
        return _open_checked(f"{address}?immutable=1&mode=ro", folder)


def misread_spans_s(rows: Callable[[str], Iterable[Any]]) -> list[list[float]]:
    """Return the start and end of each time in which the room's sensor is known to have erred.

    `rows` runs a query. A fault began some time before its alarm, and an open one has no end.
    """
    spans_s: list[list[float]] = []
    for name, early_h in _FOUND_WITHIN_H.items():
        is_open = False
        for time_s, text in rows(
            f"SELECT time_s, text FROM alarms WHERE name = '{name}' ORDER BY 1"
        ):
            if text and not is_open:
                spans_s.append([time_s - 3600 * early_h, math.inf])
            elif is_open and not text:
                spans_s[-1][1] = time_s
            is_open = bool(text)
    return spans_s


def is_damage(error: sqlite3.Error) -> bool:
    """Whether an error means that the file is corrupt, or is no database."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(folder: Path) -> Path:
    """Rename a damaged database, so that it can be salvaged, and return its new path."""
    number = 1
    while (kept := folder / f"damaged-{number}.db").exists():
        number += 1
    for suffix in ("", "-wal", "-shm"):
        if (path := folder / f"{FILE_NAME}{suffix}").exists():
            path.rename(f"{kept}{suffix}")
    return kept


def _migrate(connection: sqlite3.Connection, version: int) -> None:
    """Run each migration after `version` in a transaction of its own."""
    for number, migration in enumerate(MIGRATIONS[version:], start=version + 1):
        script = migration if isinstance(migration, str) else ""
        with connection:
            connection.executescript(f"BEGIN IMMEDIATE; {script} PRAGMA user_version = {number};")
            _convert_states(connection, migration)


def _convert_states(connection: sqlite3.Connection, migration: Migration) -> None:
    if isinstance(migration, str):
        return
    for name, text in connection.execute("SELECT name, value FROM memory").fetchall():
        if convert := migration.get(name):
            # A garbled state must not stop the heating. Its owner refuses it, and starts afresh.
            with suppress(AttributeError, KeyError, TypeError, ValueError):
                converted = json.dumps(convert(json.loads(text)))
                connection.execute("UPDATE memory SET value = ? WHERE name = ?", (converted, name))


def _open_checked(address: str, folder: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(address, uri=True, timeout=_BUSY_TIMEOUT_S)
    try:
        if 0 < (version := _version(connection, folder)) < SCHEMA_VERSION:
            # A temporary table hides the stored one of its name.
            connection.executescript(
                "PRAGMA temp_store = MEMORY; CREATE TEMP TABLE memory AS SELECT * FROM main.memory;"
            )
            with connection:
                for migration in MIGRATIONS[version:]:
                    _convert_states(connection, migration)
    except BaseException:
        connection.close()
        raise
    return connection


def _version(connection: sqlite3.Connection, folder: Path) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > SCHEMA_VERSION:
        raise HeatshiftError(
            f"{folder / FILE_NAME} has schema version {version}, and this heatshift reads up to "
            f"{SCHEMA_VERSION}; upgrade heatshift, or give another --state"
        )
    return version
