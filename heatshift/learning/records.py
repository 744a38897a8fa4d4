"""Signals from measurements: those of a run, or those in the live service's records."""

import sqlite3
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np

from building.algebra import Array
from building.schedule import DAY_S
from heatshift.errors import HeatshiftError
from heatshift.learning.signals import Signal
from heatshift.service import database

LOGGED = (
    *("zone_temp_c", "outdoor_temp_c", "tank_temp_c"),
    *("heat_meter_kwh", "electricity_meter_kwh", "hot_water_meter_kwh"),
)
_GRAIN_S = 300


def signals_of(rows: Array) -> dict[str, Signal]:
    """Each row is a time, and then the readings of `LOGGED`."""
    return {name: Signal(rows[:, 0], rows[:, 1 + n]) for n, name in enumerate(LOGGED)}


def recorded_signals(folder: Path, days: int, until_s: float = np.inf) -> dict[str, Signal]:
    """The last days up to a time: the first reading of every five minutes, and the sun that the
    weather service has told."""
    within = f"time_s <= :until AND time_s >= :until - {days * DAY_S}"
    try:
        with closing(database.open_for_reading(folder)) as records:
            query = "SELECT max(time_s) FROM measurements WHERE time_s <= ?"
            span = {"until": records.execute(query, [until_s]).fetchone()[0] or 0}

            def table(query: str, width: int) -> Array:
                cells = chain.from_iterable(records.execute(query, span))
                return np.fromiter((np.nan if c is None else c for c in cells), float).reshape(
                    -1, width
                )

            rows = table(
                f"SELECT min(time_s), {', '.join(LOGGED)} FROM measurements WHERE {within} "
                f"GROUP BY time_s / {_GRAIN_S} ORDER BY 1",
                1 + len(LOGGED),
            )
            sun = table(
                f"SELECT time_s, value FROM series WHERE name = 'issued_ghi_w_m2' AND {within} "
                "ORDER BY 1",
                2,
            )
    except sqlite3.Error as error:
        raise HeatshiftError(
            f"{folder} cannot be read as a service's state ({error}); give the --state of "
            "`heatshift serve`"
        ) from None
    return signals_of(rows) | {"ghi_w_m2": Signal(*sun.T)}
