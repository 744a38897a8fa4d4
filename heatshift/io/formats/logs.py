"""Find the series in a table that a home's meter, logger or portal has written.

A table may be wide, with a column for each series; long, with a column that names each row's
series; or have its times along the header. `open_log` describes all three alike, as a `Log`.
`heatshift.io.formats.generic` takes one series from it, and `identify` takes several.
"""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from heatshift.errors import HeatshiftError
from heatshift.io.formats.columns import named_column
from heatshift.io.formats.time_columns import END, TIME, timestamp_parser
from heatshift.io.layout import Field, Layout
from heatshift.io.options import ReadOptions
from heatshift.io.table import (
    MAX_COLUMNS,
    MAX_ROWS,
    Rows,
    Table,
    is_missing,
    is_number,
    normalised_name,
    too_many_rows,
)
from heatshift.io.timestamps import TimestampParser, looks_like_a_time, parse_time_of_day
from heatshift.io.units import QUANTITIES, number_and_unit, unit_alone, unit_in

_HEAD_ROWS = 50
_MIN_REPEATED_SHARE = 0.05
"""In a long table at least this share of the stamps repeats. A clock change repeats fewer."""
_NAMES_A_SERIES = r"field|entity_id|register|read_type|series|metric|sensor|variable|channel"
_NO_SERIES = r"table|result|version|r_version|(.*_)?(id|mprn|mpan|ean|tunnus|serial(_number)?)"
_VALUE = (
    r"(.*_)?(value|valeur|valor|wert|waarde|verdi|värde|määrä|volume|quantity|state)([_(\[].*)?"
)
_ZONE = "zone|area|price_?area|bidding_zone"
_REGISTER = re.compile(
    r"(?<![a-zäöå\d])(t?[1-4]|l[1-3]|[abc]|[hn]t|h[pc]|day|night|dag|nacht|natt|tag|jour|nuit"
    r"|(off_|on_)?peak|low|high|norma?al|laag|hoog|dal|piek)(?![a-zäöå\d])"
)
_NO_USE = re.compile("geen verbruik|no consumption|pas de consommation", re.IGNORECASE)
_ATTRIBUTES = {"climate": "current_temperature", "water_heater": "current_temperature"}
_NIBE_NO_VALUE = -32768


@dataclass(frozen=True)
class Log:
    """The series of a table.

    Attributes
    ----------
    layout
        Its times and its format, without fields.
    header
        A table without rows, with a column named after each series.
    fields, unit_texts
        For each series: where its values are, and the texts that may state its unit, in order.
    """

    layout: Layout
    header: Table
    fields: list[Field]
    unit_texts: list[tuple[str, ...]]

    def unit(self, series: int, quantity: str) -> str | None:
        """Return the unit of a quantity that the file states for a series, if it does."""
        return next(
            filter(None, (unit_in(text, quantity) for text in self.unit_texts[series])), None
        )

    def field(self, series: Sequence[int], quantity: str) -> Field:
        """Return the field that is the sum of these series."""
        first, *more = (replace(self.fields[s], unit=self.unit(s, quantity)) for s in series)
        if any(other.unit != first.unit for other in more):
            raise HeatshiftError(
                f"{self.header.origin}: {self.header.listing(series)} are in different units, so "
                "they cannot be added; name one of them"
            )
        return replace(first, plus=tuple(more))

    def named(self, wanted: str, options: ReadOptions, option: str = "column") -> list[int]:
        """Find the series that a user names: one, or several that are joined by a plus."""
        is_one = "+" not in wanted or normalised_name(wanted) in self.header.keys
        names = [wanted] if is_one else wanted.split("+")
        return [named_column(self.header, name, options, option) for name in names]

    def registers(self, series: Sequence[int]) -> bool:
        """Tell whether several series are one meter's: named alike, but for a rate or a phase."""
        stems = {re.sub(r"[\W_]", "", _REGISTER.sub("", self.header.keys[s])) for s in series}
        return len(series) > 1 and len(stems) == 1

    def likeliest(self, series: Sequence[int]) -> list[int]:
        """Of series whose names tell no quantity, keep those with a unit, or named as values."""
        with_unit = [s for s in series if any(self.unit(s, q) for q in QUANTITIES)]
        series = with_unit or series
        return [s for s in series if re.fullmatch(_VALUE, self.header.keys[s])] or list(series)


def open_log(
    table: Table,
    options: ReadOptions,
    is_strict: bool = False,
    time: str | None = None,
    wanted: Collection[str] = (),
) -> Log | None:
    """Describe a table that has column names above times and numbers, or return None.

    Parameters
    ----------
    is_strict
        Whether the first three rows must all have a time, which lines of a preamble do not.
    time
        The column of times, if the user has named it. It may then hold elapsed times.
    wanted
        Normalised names of columns that are series, whatever they hold.
    """
    table = _days_by_hours(table) or table
    if any(is_number(name) or looks_like_a_time(name) for name in table.names):
        return None
    table = _with_names_from_above(with_its_row_of_units(table))
    key = normalised_name(time or "")
    if time and key not in table.keys:
        return None
    if not (parser := timestamp_parser(table, options, table.keys.index(key) if time else None)):
        return None
    rows = [row for row in table.head(_HEAD_ROWS) if not row[0].startswith("#")]
    stamps = [row[parser.places[0]] for row in rows[:3]]
    if is_strict and not (stamps and all(is_number(s) or looks_like_a_time(s) for s in stamps)):
        return None
    if {"entity_id", "state", "last_changed"} <= set(table.keys):
        return _home_assistant(table)
    others = [
        place
        for place, key in enumerate(table.keys)
        if key and place not in parser.places and not re.fullmatch(_NO_SERIES, key)
        if not re.fullmatch(f"{TIME}|{END}", key) or any(unit_in(key, q) for q in QUANTITIES)
    ]
    filled = {p: [row[p] for row in rows if not is_missing(row[p])] for p in others}
    numeric = [p for p in others if not filled[p] or any(map(number_and_unit, filled[p]))]
    named = (p for p, key in enumerate(table.keys) if key in wanted and p not in parser.places)
    numeric = sorted({*numeric, *named})
    texts = [p for p in others if p not in numeric]
    remarks = [p for p in texts if any(map(_NO_USE.fullmatch, filled[p]))]
    texts += table.matching("entity_id")
    table = _with_zeros(table, numeric, remarks)
    return _log(Layout("table", table, parser, {}), numeric, texts, rows, options)


def _with_zeros(table: Table, numeric: list[int], remarks: list[int]) -> Table:
    """Fill the empty cells of rows that a portal has marked as without consumption."""

    def rows() -> Rows:
        for line, row in table.rows():
            is_idle = any(_NO_USE.fullmatch(row[p].strip()) for p in remarks if p < len(row))
            yield line, [cell or "0" * (is_idle and p in numeric) for p, cell in enumerate(row)]

    return replace(table, rows=rows) if remarks else table


def _log(
    layout: Layout,
    numeric: list[int],
    texts: list[int],
    rows: list[list[str]],
    options: ReadOptions,
) -> Log:
    table = layout.table
    unit_columns = [p for p in texts if any(unit_alone(row[p]) for row in rows)]
    texts = [p for p in texts if p not in unit_columns]
    if options.role in ("price", None):  # there, data.zone picks the rows
        texts = [p for p in texts if not re.fullmatch(_ZONE, table.keys[p])]
    groups = _groups(layout, texts, unit_columns) if numeric else {}
    if groups:
        numeric = [p for p in numeric if re.fullmatch(_VALUE, table.keys[p])] or numeric
        layout = replace(layout, format="long table")
    divisors = next((row for row in table.above if row[:1] == ["Divisors"]), [])
    if divisors:
        layout = replace(layout, format="Nibe USB log", missing=(_NIBE_NO_VALUE,))
    above = {u for row in table.above for cell in row for u in _units_named_in(cell)}
    fields, unit_texts, seen = [], [], dict[str, int]()
    for where, units in (groups or {(): {p: [r[p] for r in rows] for p in unit_columns}}).items():
        selector = " ".join(value for _, value in where)
        for place in numeric:
            name = f"{selector} {table.names[place] * (len(numeric) > 1 or not selector)}".strip()
            seen[name] = seen.get(name, 0) + 1
            by = float(divisors[place]) if divisors[place:] and divisors[place].isdecimal() else 1
            label = name if seen[name] == 1 else f"{name} ({seen[name]})"
            fields.append(Field(place, None, where=where, divisor=by or 1, label=label))
            own = [row[place] for row in rows if all(row[p] == value for p, value in where)]
            in_cells = [found[1] for found in map(number_and_unit, own) if found and found[1]]
            nearest = sorted(units, key=lambda p, place=place: (p < place, abs(p - place)))  # type: ignore[misc]
            beside = [cell for p in nearest[:1] for cell in units[p] if unit_alone(cell)]
            nibe = ["°C"] * bool(divisors and re.search(r"\bBT\d", name))
            stated = [*in_cells[:1], *beside[:1], table.names[place], selector, *nibe]
            unit_texts.append((*stated, *(above if len(above) == 1 else ())))
    if len(fields) > MAX_COLUMNS:
        raise HeatshiftError(f"{table.origin} has over {MAX_COLUMNS:,} series; export fewer")
    return _described(layout, fields, unit_texts)


def _described(layout: Layout, fields: list[Field], unit_texts: list[tuple[str, ...]]) -> Log:
    header = Table(layout.table.origin, [field.label or "" for field in fields], lambda: iter(()))
    return Log(replace(layout, series=tuple(header.names)), header, fields, unit_texts)


def _units_named_in(cell: str) -> list[str]:
    """The units in a line above the header: a cell of its own, or in brackets."""
    return [
        text for text in (cell, *re.findall(r"[(\[]([^()\[\]]+)[)\]]", cell)) if unit_alone(text)
    ]


_Where = tuple[tuple[int, str], ...]


def _groups(
    layout: Layout, texts: list[int], unit_columns: list[int]
) -> dict[_Where, dict[int, list[str]]]:
    """The cells that tell a long table's series apart, each with the units in its first row."""
    table, times = layout.table, layout.timestamps.places
    if not texts:
        return {}
    cells = table.take([*times, *texts, *unit_columns], None)
    cells = cells.where([cell != table.names[times[0]] for cell in cells.columns[times[0]]])

    def distinct(places: Sequence[int]) -> int:
        return len(set(zip(*(cells.columns[place] for place in (*times, *places)), strict=True)))

    named = [p for p in texts if re.fullmatch(_NAMES_A_SERIES, table.keys[p].lstrip("_"))]
    chosen = [p for p in named if len(set(cells.columns[p])) > 1] or named[:1]
    for place in texts:
        more = distinct([*chosen, place]) - distinct(chosen)
        chosen += [place] * (more > max(_MIN_REPEATED_SHARE * len(cells.lines), 4))
    if not chosen:
        return {}
    firsts: dict[tuple[str, ...], int] = {}
    for row, values in enumerate(zip(*(cells.columns[place] for place in chosen), strict=True)):
        firsts.setdefault(values, row)
    return {
        tuple(zip(chosen, values, strict=True)): {p: [cells.columns[p][row]] for p in unit_columns}
        for values, row in firsts.items()
        if any(values)
    }


def _home_assistant(table: Table) -> Log:
    """Its history has a row for each change of a state, with no unit."""
    entity, state, time = map(table.keys.index, ("entity_id", "state", "last_changed"))
    fields, unit_texts = [], list[tuple[str, ...]]()
    for name in dict.fromkeys(table.take([entity], None).columns[entity]):
        attribute = table.first(_ATTRIBUTES.get(name.partition(".")[0], "state"))
        place = state if attribute is None else attribute
        fields.append(Field(place, None, where=((entity, name),), label=name))
        unit_texts.append(())
    parser = TimestampParser((time,), "UTC")
    layout = Layout("Home Assistant history", table, parser, {}, irregular=True)
    return _described(layout, fields, unit_texts)


def with_its_row_of_units(table: Table) -> Table:
    """Join a row of units under the header, if there is one, to the column names."""
    rows = table.head(2)
    has_data = [any(is_number(cell) or looks_like_a_time(cell) for cell in row) for row in rows]
    times = table.matching(TIME)
    if has_data != [False, True] or not times or not looks_like_a_time(rows[1][times[0]]):
        return table
    below = normalised_name(rows[0][times[0]])
    if re.fullmatch(TIME, below) and below != "utc":
        return table  # that row is the header, and this one a title
    names = list(map(_with_unit, table.names, rows[0]))
    line = next(line for line, row in table.rows() if "".join(row).strip())
    return replace(table, names=names, rows=lambda: (row for row in table.rows() if row[0] > line))


def _with_unit(name: str, unit: str) -> str:
    """Append a unit to a name, unless an unknown unit would hide one that the name states."""
    joined = f"{name} ({unit.strip('()[]')})"
    in_name, in_row = (any(unit_in(text, q) for q in QUANTITIES) for text in (name, f"({unit})"))
    return name if is_missing(unit) or (in_name and not in_row) else joined


def _with_names_from_above(table: Table) -> Table:
    """Complete a header that has only units, by the line above it with the most names."""
    if not table.above or not all(re.fullmatch(r"(\[.*\])?", name) for name in table.names[1:]):
        return table
    names = max(table.above, key=lambda row: len(set(row)))
    if len(names) < len(table.names):
        return table
    return replace(
        table, names=[f"{a} {b}".strip() for a, b in zip(names, table.names, strict=False)]
    )


def _days_by_hours(table: Table) -> Table | None:
    """Turn a table with a row for each day, and a column for each hour, into a long one."""
    labels = {
        p: re.sub(r"(?i)^(h|he|hour|hora|stunde)[ _]?(?=\d+$)", "", n)
        for p, n in enumerate(table.names)
    }
    clocks = [
        p
        for p, text in labels.items()
        if ":" in text and parse_time_of_day(re.split(" ?[-–] ?", text)[0])
    ]
    hours = clocks or [p for p, text in labels.items() if re.fullmatch(r"\d\d?", text)]
    if len(hours) < 23 or not any(map(looks_like_a_time, next(iter(table.head(1)), []))):
        return None
    kept = [
        p for p, key in enumerate(table.keys) if p not in hours and not re.search("total|sum", key)
    ]
    ends = labels[hours[-1]] in ("24:00", "00:00", "0:00")
    labels[hours[-1]] = "24:00" if ends else labels[hours[-1]]

    def rows() -> Rows:
        for line, row in table.rows():
            cells = [*row, *[""] * len(table.names)]
            first = [cells[place] for place in kept]
            yield from ((line, [*first, labels[p], cells[p]]) for p in hours if cells[p].strip())

    time = ("end time" if ends else "time") if clocks else "hour"
    return replace(table, names=[*(table.names[p] for p in kept), time, "value"], rows=rows)


def transposed(origin: str, text: str) -> Table | None:
    """Read a table with times along its first line, and a row for each series, as a long one."""
    first = text[: text.find("\n")]
    separator = max(",;\t", key=first[:4096].count)
    names = first[:4096].replace('"', "").split(separator)[:12]
    labels = next((p for p, name in enumerate(names) if looks_like_a_time(name)), 0)
    if not labels or len(names) < labels + 3 or not all(map(looks_like_a_time, names[labels:])):
        return None
    if text.count(separator) > MAX_ROWS:
        raise too_many_rows(origin)

    def rows() -> Iterator[tuple[int, Sequence[str]]]:
        header, *lines = csv.reader(text.split("\n"), delimiter=separator)
        for line, row in enumerate(lines, start=2):
            for time, value in zip(header[labels:], row[labels:], strict=False):
                yield line, [*row[:labels], time, value]

    return Table(
        origin,
        [*(name or "series" for name in names[:labels]), "time", "value"],
        rows,
        [],
        separator,
    )


def without_a_header(table: Table) -> Table | None:
    """Name the columns of a table that begins with a row of data: time, value, value 2, …"""
    stamp, *values = table.names
    is_time = looks_like_a_time(stamp) or re.fullmatch(r"1\d{9}(\d{3})?", stamp)
    if table.above or not is_time or not all(is_number(v) or is_missing(v) for v in values):
        return None

    def rows() -> Rows:
        yield 1, table.names
        yield from table.rows()

    names = ["time", "value", *(f"value {number}" for number in range(2, len(values) + 1))]
    return replace(table, names=names, rows=rows)
