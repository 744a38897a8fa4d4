"""Find entries of the Heat Pump Keymark data by name, as owners type it.

A name is split into runs of letters and of digits, so case, accents and punctuation do not count.
A run matches only a whole run: size 6 is never size 60, and type VAA never type VA.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

from rapidfuzz import fuzz

from heatshift.io.keymark import KeymarkUnit, keymark_units


class _Maker(NamedTuple):
    """A maker's short name, and patterns for its other names and for its product lines."""

    name: str
    aliases: str = ""
    lines: str = ""


_MAKERS = {
    "ait-deutschland": _Maker("ait", "ait deutschland|alpha innotec|novelan", "alira|alterra"),
    "ariston": _Maker("Ariston", "ariston thermo|elco|chaffoteaux"),
    "bosch": _Maker("Bosch", "bosch thermotechnik|junkers", "compress"),
    "daikin": _Maker(
        "Daikin",
        "daikin europe|rotex",
        r"altherma(?: ?3\b)?(?: (?:[rhmfw]|ht|mt|lt|geo|ech2o)\b)*",
    ),
    "enertech": _Maker("CTC", "enertech"),
    "frigicoll": _Maker("Frigicoll", "kaysun", "aquantia"),
    "gd": _Maker("Midea", lines="m[ -]?thermal(?: arctic)?"),
    "groupe": _Maker("Atlantic", "groupe atlantic"),
    "johnson": _Maker("Hitachi", "johnson controls", r"yutaki(?: (?:s|m|s80|combi)\b)*"),
    "kaukora": _Maker("Kaukora", "jaspi"),
    "lg": _Maker("LG", "lg electronics", "therma ?v"),
    "master": _Maker("Master Therm"),
    "mitsubishi": _Maker("Mitsubishi", "mitsubishi electric", "ecodan|zubadan|power inverter"),
    "panasonic": _Maker(
        "Panasonic", lines="aquarea|t[ -]?cap|high performance|[hj][ -]generation|all in one"
    ),
    "samsung": _Maker("Samsung", lines="ehs|climate ?hub|tdm plus"),
    "saunier": _Maker("Saunier Duval", "saunier", "genia ?(?:air|set)?"),
    "stiebel": _Maker("Stiebel Eltron", "stiebel"),
    "toshiba": _Maker("Toshiba", lines="estia"),
    "vaillant": _Maker(
        "Vaillant", lines="(?:aro|flexo|geo|reco|verso)(?:therm|compact)(?: plus| exclusive)?"
    ),
}
"""By the first word of the certificate's maker. Any other maker goes by that word."""
_GENERIC_WORDS = r"heat ?pump|wa?e?rmepumpe|air source|ground source|mono(?:block?)?|split|r32|r290"
_MIN_CODE_LENGTH = 3
_MAX_LISTED = 8


@dataclass(frozen=True)
class Entry:
    """A unit under the name that heatshift shows and accepts.

    Attributes
    ----------
    name
        The maker's short name and the model.
    unit
        Its data.
    maker
        The maker, with its other names.
    code
        The model's runs of letters and digits, without the maker, joined by spaces.
    """

    name: str
    unit: KeymarkUnit
    maker: _Maker
    code: str


@cache
def entries() -> tuple[Entry, ...]:
    """Return all units with their names, sorted by maker, type and size."""
    found = []
    for unit in keymark_units():
        word = unit.maker.split()[0]
        maker = _MAKERS.get(word.lower(), _Maker(word))
        has_maker = unit.model.lower().startswith(maker.name.lower() + " ")
        name = unit.model if has_maker else f"{maker.name} {unit.model}"
        code = " ".join(_runs(_maker_pattern(maker).sub(" ", _folded(unit.model))))
        found.append(Entry(name, unit, maker, code))
    return tuple(
        sorted(
            found,
            key=lambda e: (
                e.maker.name.lower(),
                [r.zfill(5) if r.isdigit() else r for r in e.code.split()],
            ),
        )
    )


@lru_cache(maxsize=256)
def find_entry(name: str) -> Entry:
    """Return the unit that a name means. Of several entries with the same data, the first.

    Raises
    ------
    ValueError
        If no entry matches, or entries with different data do. It lists names to choose from.
    """
    if same := [entry for entry in entries() if entry.name == name]:
        return same[0]
    found = _distinct(next(filter(None, _matches(name)), []))
    if len(found) == 1:
        return found[0]
    if found:
        problem = f"matches {len(found)} units with different data; choose one of"
    else:
        problem = "is not in the Heat Pump Keymark data, which end in March 2021"
        found = _distinct(nearest(name))[:_MAX_LISTED]
        problem += "; the nearest are" * bool(found)
    names = "".join(f"\n  {entry.name}" for entry in found[:_MAX_LISTED])
    more = f"\n  and {len(found) - _MAX_LISTED} more" * (len(found) > _MAX_LISTED)
    raise ValueError(
        f'model "{name}" {problem}{names}{more}\n`heatshift heat-pumps WORDS` searches the names. '
        "For a unit that is not there, give heat_pump.points in place of a model."
    )


def matching(words: str) -> list[Entry]:
    """Return the entries that have all these words, best first. A maker alone has all its own."""
    makers, text = _without_makers(words)
    if not _runs(_without_lines(text, makers)) and not any(_matches(words)):
        return [entry for entry in entries() if entry.maker in makers or not words.strip()]
    return list(dict.fromkeys(entry for found in _matches(words) for entry in found))


def nearest(words: str) -> list[Entry]:
    """Return the entries with a similar name, best first."""
    makers, text = _without_makers(words)
    wanted = " ".join(_runs(_without_lines(text, makers)))

    def similarity(entry: Entry) -> float:
        score = 0.9 * fuzz.partial_ratio(wanted, entry.code) + 0.1 * fuzz.ratio(wanted, entry.code)
        return score * min(len(entry.code) / (len(wanted) or 1), 1) + 15 * (entry.maker in makers)

    scores = [(similarity(entry), entry) for entry in entries()]
    return [entry for score, entry in sorted(scores, key=lambda pair: -pair[0]) if score >= 60]


def _matches(name: str) -> list[list[Entry]]:
    """Return the entries that match, under ever looser readings of the name."""
    makers, text = _without_makers(name)
    candidates = [entry for entry in entries() if not makers or entry.maker in makers]
    readings = []
    for words in dict.fromkeys((text, _without_lines(text, makers))):
        runs = _runs(words)
        if len("".join(runs)) < _MIN_CODE_LENGTH:
            continue
        whole = _spelling(runs)
        for patterns in ([f"^{whole}$"], [whole], _phrases(words)):
            found = candidates
            for pattern in patterns:
                search = re.compile(rf"\b{pattern}\b").search
                found = [entry for entry in found if search(entry.code)]
            readings.append(found)
    return readings


def _phrases(text: str) -> list[str]:
    """Return patterns for the parts of a name, which may stand anywhere in an entry's.

    A number is the next number after the word before it, and a single letter follows it directly,
    so that neither is found in the name of an indoor unit or in a voltage.
    """
    phrases: list[str] = []
    for runs in filter(None, map(_runs, text.split())):
        if phrases and runs[0].isdigit():
            phrases[-1] += f" (?:[a-z]+ )*{_spelling(runs)}"
        elif phrases and len("".join(runs)) == 1:
            phrases[-1] += f" {runs[0]}"
        else:
            phrases.append(_spelling(runs))
    return phrases


def _spelling(runs: list[str]) -> str:
    """Return a pattern for these runs, with letters spaced in any way."""
    parts = re.findall(r"\d+|[a-z]", " ".join(runs))
    return "".join(f"{part} " if part.isdigit() else f"{part} ?" for part in parts).rstrip(" ?")


def _without_makers(name: str) -> tuple[set[_Maker], str]:
    """Return the makers that a name mentions, also by a product line, and the rest of the name."""
    rest = text = _folded(name)
    makers = {maker for maker in _all_makers() if _maker_pattern(maker).search(text)}
    for maker in sorted(makers):
        rest = _maker_pattern(maker).sub(" ", rest)
    by_line = {m for m in _all_makers() if m.lines and re.search(rf"\b(?:{m.lines})\b", text)}
    return makers or by_line, rest


def _without_lines(text: str, makers: set[_Maker]) -> str:
    lines = [maker.lines for maker in sorted(makers) if maker.lines]
    return re.sub(rf"\b(?:{'|'.join([*lines, _GENERIC_WORDS])})\b", " ", text)


@cache
def _all_makers() -> frozenset[_Maker]:
    return frozenset(entry.maker for entry in entries())


@cache
def _maker_pattern(maker: _Maker) -> re.Pattern[str]:
    names = filter(None, [maker.name.lower(), *maker.aliases.split("|")])
    longest_first = "|".join(sorted(names, key=len, reverse=True))
    return re.compile(rf"\b(?:{longest_first.replace(' ', '[ -]?')})\b")


def _folded(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def _runs(text: str) -> list[str]:
    return [run.lstrip("0") or "0" for run in re.findall("[a-z]+|[0-9]+", text)]


def _distinct(found: Iterable[Entry]) -> list[Entry]:
    """Return the first entry of each group with the same data."""
    first: dict[KeymarkUnit, Entry] = {}
    for entry in found:
        first.setdefault(entry.unit, entry)
    return list(first.values())
