"""Find the series in a table that a home's meter, logger or portal has written.

A table may be wide, with a column for each series, or long, with a column that names each row's.
`heatshift.io.formats.generic` takes one series from a `Log`, and `identify` takes several.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from heatshift.errors import HeatshiftError
from heatshift.io.dates import looks_like_a_clock, looks_like_a_time
from heatshift.io.formats.columns import named_column
from heatshift.io.formats.shapes import days_by_hours, with_its_units
from heatshift.io.formats.time_columns import is_a_stamp, timestamp_parser
from heatshift.io.layout import Field, Layout
from heatshift.io.numbers import is_missing, is_number, number_and_unit
from heatshift.io.options import ReadOptions
from heatshift.io.table import MAX_COLUMNS, Table, normalised_name
from heatshift.io.timestamps import TimestampParser
from heatshift.io.units import QUANTITIES, unit_alone, unit_in

ZONE = "zone|area|price_?area|bidding_zone"
_NAMES_A_SERIES = (
    r"_?(field|(entity|sensor)(_id)?|register|read_type|series|metric|variable|channel)"
)
_IDENTIFIER = (
    r"table|result|(r_)?version|time(_[hs])?|(.*_)?(id|mprn|mpan|ean|tunnus|serial(_number)?)"
)
_VALUE = (
    r"(.*_)?(value|valeur|valor|wert|waarde|verdi|värde|määrä|volume|quantity|state)([_(\[].*)?"
)
_REGISTER = re.compile(
    r"(?<![a-zäöå\d])(t?[1-4]|l[1-3]|[abc]|[hn]t|h[pc]|day|night|dag|nacht|natt|tag|jour|nuit"
    r"|(off_|on_)?peak|low|high|norma?al|laag|hoog|dal|piek)(?![a-zäöå\d])"
)
_NO_USE = "(?i)geen verbruik|no consumption|pas de consommation"
_NIBE_NO_VALUE = -32768
Terms = Sequence[tuple[int, int]]
"""Series to add up, each with its sign."""


@dataclass(frozen=True)
class Log:
    """The series of a table."""

    bare: Layout
    """Its times and its format."""
    fields: list[Field]
    unit_texts: list[tuple[str, ...]]
    """For each series, the texts that may state its unit, in order."""

    @cached_property
    def header(self) -> Table:
        """A table without rows, with a column named after each series."""
        return Table(self.bare.table.origin, [field.label or "" for field in self.fields])

    def layout(self, notices: Sequence[str] = (), **fields: Field) -> Layout:
        """Return the layout that reads these fields."""
        return replace(
            self.bare, fields=fields, notices=tuple(notices), series=tuple(self.header.names)
        )

    def unit(self, series: int, quantity: str) -> str | None:
        """Return the unit of a quantity that the file states for a series, if it does."""
        return next(filter(None, (unit_in(t, quantity) for t in self.unit_texts[series])), None)

    def may_be(self, series: int, quantity: str) -> bool:
        """Tell whether a series has no unit that rules this quantity out."""
        texts = " ".join(self.unit_texts[series]).casefold()
        others = [q for q in QUANTITIES if self.unit(series, q)] + ["share"] * ("%" in texts)
        others = ["price"] if re.search(r"(/|per|pro)[ _]?[km]wh", texts) else others
        fits = self.unit(series, quantity) and quantity in (*others, "price")
        return not others or quantity == "other" or bool(fits)

    def field(self, terms: Terms, quantity: str) -> Field:
        """Return the field that is the sum of these series."""
        first, *more = (
            replace(
                self.fields[s], unit=self.unit(s, quantity), divisor=sign * self.fields[s].divisor
            )
            for s, sign in terms
        )
        if any(other.unit != first.unit for other in more):
            raise HeatshiftError(
                f"{self.header.origin}: {self.header.listing([s for s, _ in terms])} are in "
                "different units, so they cannot be added; name one of them"
            )
        return replace(first, plus=tuple(more))

    def named(self, wanted: str, options: ReadOptions, option: str = "column") -> Terms:
        """Find the series that a user names: one, a sum A+B or a difference A-B."""
        return [
            (named_column(self.header, name, options, option), sign)
            for name, sign in self.terms(wanted)
        ]

    def terms(self, wanted: str) -> list[tuple[str, int]]:
        """Split a sum or a difference into names with their signs, unless it is part of a name."""

        def split(text: str, mark: str) -> list[str]:
            is_a_name = any(normalised_name(text) in key for key in self.header.keys)
            return [text] if is_a_name else text.split(mark)

        return [
            (name, -1 if n else 1)
            for part in split(wanted, "+")
            for n, name in enumerate(split(part, "-"))
        ]

    def registers(self, series: Sequence[int]) -> bool:
        """Tell whether several series are one meter's: named alike, but for a rate or a phase."""
        stems = {re.sub(r"[\W_]", "", _REGISTER.sub("", self.header.keys[s])) for s in series}
        return len(series) > 1 and len(stems) == 1

    def likeliest(self, series: Sequence[int]) -> list[int]:
        """Of series whose names tell no quantity, keep those with a unit, or named as values."""
        series = [s for s in series if any(self.unit(s, q) for q in QUANTITIES)] or series
        return [s for s in series if re.fullmatch(_VALUE, self.header.keys[s])] or list(series)


def open_log(
    table: Table,
    options: ReadOptions,
    is_strict: bool = False,
    time: str | None = None,
    wanted: Collection[str] = (),
) -> Log | None:
    """Describe a table that has column names above times and numbers, or return None.

    With `is_strict` the first three rows must have a time, which lines of a preamble do not. `time`
    is the column of times, if the user has named it. Columns whose keys are `wanted` are series.
    """
    table = days_by_hours(table) or table
    if any(is_number(name) or looks_like_a_time(name) for name in table.names):
        return None
    table, key = with_its_units(table), normalised_name(time or "")
    if time and key not in table.keys:
        return None
    if not (parser := timestamp_parser(table, options, table.keys.index(key) if time else None)):
        return None
    stamps = [row[parser.places[0]] for row in table.head[:3]]
    if is_strict and not (stamps[1:] and all(is_number(s) or looks_like_a_time(s) for s in stamps)):
        return None
    if {"entity_id", "state", "last_changed"} <= set(table.keys):
        return _home_assistant(table)
    numeric, texts = list[int](), list[int]()
    for place, key in enumerate(table.keys):
        cells = [row[place] for row in table.head if not is_missing(row[place])]
        is_time = bool(cells) and (is_a_stamp(cells[0]) or looks_like_a_clock(cells[0]))
        is_series = key in wanted or not is_time or unit_in(key, "power")
        if key and place not in parser.places and is_series:
            is_numeric = (not cells or any(map(number_and_unit, cells))) and not re.fullmatch(
                _IDENTIFIER, key
            )
            (numeric if is_numeric or key in wanted else texts).append(place)
    if remarks := [p for p in texts if any(re.fullmatch(_NO_USE, row[p]) for row in table.head)]:
        body = table.take()
        is_idle = body[remarks[0]].str.strip().str.fullmatch(_NO_USE)
        body[numeric] = body[numeric].mask((body[numeric] == "").mul(is_idle, axis=0), "0")
        table = replace(table, body=body)
    if options.role in ("price", None):  # there, data.zone picks the rows
        texts = [place for place in texts if place not in table.matching(ZONE)]
    return _log(Layout("table", table, parser, {}), numeric, texts)


def _log(layout: Layout, numeric: list[int], texts: list[int]) -> Log:
    table = layout.table
    unit_columns = [p for p in texts if any(unit_alone(row[p]) for row in table.head)]
    groups = _groups(layout, [p for p in texts if p not in unit_columns], [*numeric, *unit_columns])
    if groups:
        numeric = [p for p in numeric if re.fullmatch(_VALUE, table.keys[p])] or numeric
        layout = replace(layout, format="long table")
    if divisors := next((row for row in table.above if row[:1] == ["Divisors"]), []):
        layout = replace(layout, format="Nibe USB log", missing=(_NIBE_NO_VALUE,))
    titles = [cell for row in table.above for cell in row]
    titles += re.findall(r"[(\[]([^()\[\]]+)[)\]]", " ".join(titles))
    above = set(filter(unit_alone, titles))
    fields, unit_texts, seen = [], [], Counter[str]()
    for where, rows in (groups or {(): [dict(enumerate(row)) for row in table.head]}).items():
        selector = " ".join(value for _, value in where)
        for place in numeric:
            name = f"{selector} {table.names[place] * (len(numeric) > 1 or not selector)}".strip()
            seen[name] += 1
            by = float(divisors[place]) if divisors[place:] and divisors[place].isdecimal() else 1
            label = name if seen[name] == 1 else f"{name} ({seen[name]})"
            fields.append(Field(place, None, where=where, divisor=by or 1, label=label))
            in_cells = [
                found[1] for row in rows if (found := number_and_unit(row[place])) and found[1]
            ]
            nearest = sorted((p < place, abs(p - place), p) for p in unit_columns)[:1]
            beside = [row[p] for *_, p in nearest for row in rows if unit_alone(row[p])]
            nibe = ["°C"] * bool(divisors and re.search(r"\bBT\d", name))
            stated = [*in_cells[:1], *beside[:1], table.names[place], selector, *nibe]
            unit_texts.append((*stated, *(above if len(above) == 1 else ())))
    if len(fields) > MAX_COLUMNS:
        raise HeatshiftError(f"{table.origin} has over {MAX_COLUMNS:,} series; export fewer")
    return Log(layout, fields, unit_texts)


def _groups(
    layout: Layout, texts: list[int], others: list[int]
) -> dict[tuple[tuple[int, str], ...], list[dict[Any, str]]]:
    """The cells that tell a long table's series apart, each with that series' first row.

    A column does so if it is named for it, or parts more rows of one time than a clock change has.
    """
    table, times = layout.table, list(layout.timestamps.places)
    if not (texts and others):
        return {}
    cells = table.take([*times, *texts, *others])
    cells[texts] = cells[texts].apply(lambda column: column.str.strip())
    named = [place for place in texts if re.fullmatch(_NAMES_A_SERIES, table.keys[place])]
    chosen = [place for place in named if cells[place].nunique() > 1] or named[:1]
    for place in (p for p in texts if p not in chosen and cells[p].nunique() > 1):
        before, after = (cells.duplicated([*times, *chosen, *p]).sum() for p in ([], [place]))
        chosen += [place] * bool(before - after > max(0.05 * len(cells), 4))
    firsts = cells.drop_duplicates(chosen)[: MAX_COLUMNS + 1].to_dict("records") if chosen else []
    return {
        tuple((p, row[p]) for p in chosen): [row] for row in firsts if any(row[p] for p in chosen)
    }


def _home_assistant(table: Table) -> Log:
    """Its history has a row for each change of a state, with no unit."""
    entity, state, time = map(table.keys.index, ("entity_id", "state", "last_changed"))
    measured, fields = table.first("current_temperature") or state, []
    for name in table.take([entity])[entity].str.strip().unique():
        place = measured if name.startswith(("climate.", "water_heater.")) else state
        fields.append(Field(place, None, where=((entity, name),), label=name))
    layout = Layout(
        "Home Assistant history", table, TimestampParser((time,), "UTC"), {}, irregular=True
    )
    return Log(layout, fields, [()] * len(fields))
