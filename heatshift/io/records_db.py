"""The service's SQLite file: its schema, and how it is opened."""

import re
import sqlite3
from pathlib import Path

from heatshift.errors import HeatshiftError

FILE_NAME = "heatshift.db"
_BUSY_TIMEOUT_S = 0.5

MIGRATIONS = (
    """
    CREATE TABLE measurements (
        time_s INTEGER NOT NULL, zone_temp_c REAL, tank_temp_c REAL, outdoor_temp_c REAL,
        electricity_meter_kwh REAL, heat_meter_kwh REAL, hot_water_temp_c REAL,
        hot_water_peak_c REAL, hot_water_meter_kwh REAL, pv_meter_kwh REAL,
        household_meter_kwh REAL, compressor_on_s REAL, compressor_off_s REAL);
    CREATE INDEX measurements_by_time ON measurements (time_s);
    CREATE TABLE series (
        name TEXT NOT NULL, time_s INTEGER NOT NULL, value REAL NOT NULL,
        PRIMARY KEY (name, time_s)) WITHOUT ROWID;
    CREATE VIEW prices AS
        SELECT time_s, value AS per_kwh, name = 'all_in_per_kwh' AS is_all_in
        FROM series WHERE name IN ('spot_per_kwh', 'all_in_per_kwh');
    CREATE TABLE plans (time_s INTEGER NOT NULL, cause TEXT NOT NULL, plan TEXT NOT NULL);
    CREATE INDEX plans_by_time ON plans (time_s);
    CREATE TABLE setpoints (
        time_s INTEGER NOT NULL, request_id TEXT, outcome TEXT NOT NULL, hold_s INTEGER,
        setpoint TEXT);
    CREATE TABLE alarms (time_s INTEGER NOT NULL, name TEXT NOT NULL, text TEXT);
    CREATE TABLE overrides (kind TEXT NOT NULL, start_s INTEGER NOT NULL, until_s INTEGER NOT NULL);
    CREATE TABLE memory (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    """,
    "CREATE TABLE models (time_s INTEGER NOT NULL, adopted INTEGER NOT NULL, model TEXT NOT NULL);",
)
"""The script at index n turns version n into version n + 1. None is ever edited."""
SCHEMA_VERSION = len(MIGRATIONS)
MEASUREMENT_COLUMNS = tuple(re.findall(r"(\w+) REAL", MIGRATIONS[0].partition(";")[0]))
"""The readings that have a column. Those of further devices are kept in `series`."""


def open_for_writing(folder: Path) -> sqlite3.Connection:
    """Open the database in a folder, and create or migrate it if need be.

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
        for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
            connection.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
    except BaseException:
        connection.close()
        raise
    return connection


def open_for_reading(folder: Path) -> sqlite3.Connection:
    """Open the database in a folder read-only.

    This works on a full disk too, but then without the rows that are only in the write-ahead log.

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


def _open_checked(address: str, folder: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(address, uri=True, timeout=_BUSY_TIMEOUT_S)
    try:
        _version(connection, folder)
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
