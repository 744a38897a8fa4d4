"""Say which of a log's series is what: by the user's word, by a role's own name, or by a guess."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches

from heatshift.errors import HeatshiftError
from heatshift.identification.datasets import ROLES
from heatshift.io.formats.generic import OUTDOOR, ROOM
from heatshift.io.formats.logs import Log, Terms
from heatshift.io.table import normalised_name

TIMES = ("time", "time_h")
Chosen = dict[str, list[tuple[Log, Terms]]]
"""For each role, the logs that have it, each with the series whose sum it is."""

_NOT_A_FLOW = r"(?!.*(temp|set|stage|mode|environment|water|wasser))"
_GUESSES = {
    "zone_temp_c": ROOM,
    "outdoor_temp_c": OUTDOOR,
    "heat": _NOT_A_FLOW
    + r"(?!.*(pump|electr))(.*[._])?(heat(generated)?|w(ä|ae)rme\w*)([_(\[:].*)?",
    "electricity": _NOT_A_FLOW + r".*(electric|strom).*",
}


def parse_columns(texts: list[str]) -> dict[str, str]:
    """Read options of the form ROLE=NAME,ROLE=NAME, as `checked_columns` returns them."""
    parts = filter(str.strip, (part for text in texts for part in text.split(",")))
    return checked_columns(part.partition("=")[::2] for part in parts)


def checked_columns(pairs: Iterable[tuple[object, object]]) -> dict[str, str]:
    """Return the column's name for each role, from pairs of a role and a name.

    Raises
    ------
    HeatshiftError
        If a role is unknown, is repeated or has no name.
    """
    columns: dict[str, str] = {}
    for given_role, given_name in pairs:
        word, name = str(given_role).strip(), str(given_name).strip()
        role, known = normalised_name(word), [*TIMES, *ROLES]
        if not name or role in columns:
            typed = f"{word}={name}" if name else word
            raise HeatshiftError(
                f"--columns {typed[:60]}: write each ROLE=NAME once, as in time=Date"
            )
        if role not in known:
            nearest = "".join(f"did you mean {n}? " for n in get_close_matches(role, known, 1))
            raise HeatshiftError(
                f"--columns: {word[:40]} is no role; {nearest}They are {', '.join(known)}"
            )
        columns[role] = name
    return columns


def family(role: str) -> str:
    """Return what a role measures, whatever its unit: heat for heat_kw."""
    return role if role == "hot_water_temp_c" else role.split("_")[0]


def quantity_of(role: str) -> str:
    """Return the quantity whose units a role takes."""
    return "temp" if role.endswith("_c") else "ghi" if family(role) == "ghi" else "power"


def chosen_series(logs: Sequence[Log], columns: Mapping[str, str], notices: list[str]) -> Chosen:
    """Find each role's series. A guess has the role "heat" or "electricity", without a unit.

    Only what a fit cannot do without is guessed, and only from a single name that fits.
    """
    origin = ", ".join(log.header.origin for log in logs)
    listing = ", ".join(log.header.listing() for log in logs)
    named = {role: name for role, name in columns.items() if role not in TIMES}
    own = {role: role for role in ROLES if family(role) not in map(family, named)}
    chosen: Chosen = {}
    for role, name in (own | named).items():
        found = [(log, s) for log in logs if (s := _series(log, name, is_exact=role in own))]
        chosen |= {role: found} if found else {}
        if not found and role in named:
            raise HeatshiftError(
                f"{origin} has no column named {name[:60]}; for {role}, name one of {listing}"
            )
    taken = {(id(log), s) for found in chosen.values() for log, series in found for s, _ in series}
    for role, pattern in _GUESSES.items():
        families = set(map(family, chosen))
        if family(role) in families or (role not in ROLES and families & {"heat", "electricity"}):
            continue
        fits = [
            (log, s)
            for log in logs
            for s in log.header.matching(pattern)
            if (id(log), s) not in taken and log.may_be(s, quantity_of(role))
        ]
        if len(names := {log.header.names[s] for log, s in fits}) == 1:
            chosen[role] = [(log, [(s, 1)]) for log, s in fits]
            notices.append(f"{names.pop()} is taken as {role}. --columns names another.")
    if "zone_temp_c" not in chosen:
        raise HeatshiftError(
            f"{origin}: which of {listing} is what? Say so, as in "
            "--columns zone_temp_c=NAME,outdoor_temp_c=NAME,heat_kw=NAME"
        )
    return chosen


def _series(log: Log, name: str, is_exact: bool) -> Terms:
    """The series of this name, which may lack its unit, be part of one name, or be a sum."""
    header, key = log.header, normalised_name(name)
    if len(terms := log.terms(name)) > 1:
        parts = [(_series(log, part, is_exact), sign) for part, sign in terms]
        return [(part[0][0], sign) for part, sign in parts] if all(p for p, _ in parts) else []
    if f"{key}_(2)" in header.keys and is_exact:
        raise HeatshiftError(f"{header.origin} has several columns named {name[:60]}; remove one")
    patterns = re.escape(key), rf"{re.escape(key)}_?[(\[].*", f".*{re.escape(key)}.*"
    for pattern in patterns[: 2 if is_exact else 3]:
        if len(found := header.matching(pattern)) == 1:
            return [(found[0], 1)]
    return []
