"""`heatshift override`: add a wish to the records of a service in another process."""

import json
import sqlite3
from contextlib import closing
from datetime import datetime, time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from heatshift.data.stamps import iso_text
from heatshift.errors import HeatshiftError
from heatshift.scenario.sections import parse_moment
from heatshift.service import database
from heatshift.service.clock import ServiceClock
from heatshift.service.overrides import KINDS, USUAL_H, Override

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
    if not (folder / database.FILE_NAME).exists():
        raise HeatshiftError(
            f"no service has run on {folder}; give the --state of `heatshift serve`"
        )
    try:
        with closing(database.open_for_writing(folder)) as connection, connection:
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
