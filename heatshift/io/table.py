"""Tables of text cells: find the header and the separator, take columns, and parse numbers.

A column's position, counted from 0, is called its place.
"""

import csv
import io
import re
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, islice, takewhile
from operator import itemgetter
from typing import Any, Self

import numpy as np

from building.symbolic import Array
from heatshift.errors import HeatshiftError
from heatshift.io.options import ReadOptions

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 1_000
MAX_ROWS = 6_000_000
MAX_MAGNITUDE = 1e15
_MAX_HEAD_CHARACTERS = 200_000
_CHUNK_ROWS = 256
_SEPARATORS = (";", "\t", ",", "|", " ")
_MISSING = {
    *("", "-", "--", "n/a", "#n/a", "#nv", "na", "n/e"),
    *("nan", "null", "none", "unavailable", "unknown", "undefined"),
}
_TIDY = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(" \t\u00a0\u202f\u2009'’€£$")})
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"

Row = tuple[int, Sequence[str]]
Rows = Iterator[Row]


def normalised_name(name: str) -> str:
    """Return a name in lower case with underscores: " Price-EUR " becomes price_eur."""
    return re.sub(r"[\s_-]+", "_", name.strip().strip("\"'\ufeff").strip().casefold())


@dataclass(frozen=True)
class Cells:
    """Some columns of a table's rows, by their places in it."""

    table: "Table"
    lines: Sequence[int]
    columns: Mapping[int, Sequence[str]]

    def where(self, kept: Sequence[Any]) -> Self:
        """Return the rows for which `kept` is true."""
        columns = {place: list(compress(cells, kept)) for place, cells in self.columns.items()}
        return type(self)(self.table, array("q", compress(self.lines, kept)), columns)

    def fault(self, row: int, message: str) -> HeatshiftError:
        """Make an error that names the file and the line of this row."""
        table = self.table
        return HeatshiftError(f"{table.origin}, {table.row_word} {self.lines[row]}: {message}")


@dataclass(frozen=True)
class Table:
    """A header, and the rows under it, which are parsed only on demand.

    Attributes
    ----------
    origin
        The source's name, for messages.
    names
        The column names as written.
    above
        The cells of the lines above the header.
    separator
        The character between cells; empty if the source is not delimited text.
    row_word
        What messages call a row.
    """

    origin: str
    names: list[str]
    rows: Callable[[], Rows]
    """Those under the header, each with its line."""
    above: list[list[str]] = field(default_factory=list)
    separator: str = ""
    row_word: str = "line"

    @classmethod
    def of_records(cls, origin: str, columns: Mapping[str, Sequence[Any]]) -> Self:
        """Make a table of columns from JSON or XML, whose numbers have a decimal point."""
        if len({len(values) for values in columns.values()}) > 1:
            raise HeatshiftError(f"{origin}: its lists differ in length; download it again")
        texts = [["" if v is None else str(v) for v in values] for values in columns.values()]
        names, rows = list(columns), lambda: enumerate(zip(*texts, strict=True), start=1)
        return cls(origin, names, rows, row_word="entry")

    @cached_property
    def keys(self) -> list[str]:
        """The normalised column names."""
        return [normalised_name(name) for name in self.names]

    def matching(self, pattern: str) -> list[int]:
        """Return the places of the columns whose whole key matches a regular expression."""
        return [place for place, key in enumerate(self.keys) if re.fullmatch(pattern, key)]

    def first(self, *patterns: str) -> int | None:
        """Return the place of the first column that matches, trying the patterns in order."""
        return next((place for pattern in patterns for place in self.matching(pattern)), None)

    def listing(self, places: Sequence[int] | None = None) -> str:
        """List the names of these columns, or of all, for a message."""
        names = self.names if places is None else [self.names[place] for place in places]
        text = ", ".join(filter(None, names))
        return text if len(text) <= 400 else f"{text[:400]}…"

    def head(self, count: int) -> list[list[str]]:
        """Return the first rows that are not empty, padded or cut to the header's width."""
        filled = (row for _, row in islice(self.rows(), 1000) if any(map(str.strip, row)))
        width = len(self.names)
        return [[c.strip() for c in [*row, *[""] * width][:width]] for row in islice(filled, count)]

    def take(self, places: Sequence[int], ends: Callable[[Sequence[str]], bool] | None) -> Cells:
        """Read the columns at `places`, skipping comments and rows in which they are all empty.

        `ends` recognises the first row after the table.
        """
        lines = array("q")
        columns: dict[int, list[str]] = {place: [] for place in places}
        rows = takewhile(lambda row: not ends(row[1]), self.rows()) if ends else self.rows()
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            if (picked := self._picked(chunk, places)) is None:
                chunk = list(self._padded(chunk, places))
                picked = [[row[place].strip() for _, row in chunk] for place in places]
            lines.extend(map(itemgetter(0), chunk))
            for place, cells in zip(places, picked, strict=True):
                columns[place] += cells
            if len(lines) > MAX_ROWS:
                raise too_many_rows(self.origin)
        return Cells(self, lines, columns)

    def _picked(self, chunk: list[Row], places: Sequence[int]) -> list[list[str]] | None:
        """Take columns quickly, or return None if a row is short, long, empty or a comment."""
        rows = list(map(itemgetter(1), chunk))
        if set(map(len, rows)) != {len(self.names)} or "#" in "".join(map(itemgetter(0), rows)):
            return None
        picked = [list(map(str.strip, map(itemgetter(place), rows))) for place in places]
        return picked if all(picked[0]) else None

    def _padded(self, chunk: list[Row], places: Sequence[int]) -> Rows:
        width = len(self.names)
        for line, row in chunk:
            if row and row[0].lstrip().startswith("#"):
                continue
            if "".join(row[width:]).strip():
                raise HeatshiftError(
                    f"{self.origin}, line {line}: {len(row)} cells under {width} column names; "
                    "with a decimal comma, separate the cells by semicolons"
                )
            padded = [*row, *[""] * (width - len(row))]
            if any(padded[place].strip() for place in places):
                yield line, padded


def too_many_rows(origin: str) -> HeatshiftError:
    """Make the error for a source with more than `MAX_ROWS` rows."""
    return HeatshiftError(f"{origin} has over {MAX_ROWS:,} rows; export a shorter period")


def tables_in(origin: str, text: str) -> Iterator[Table]:
    """Yield candidate tables: each of the first lines as the header, with each separator in it."""
    if text.count("\n") > MAX_ROWS + MAX_TITLE_ROWS:
        raise too_many_rows(origin)
    head = text[:_MAX_HEAD_CHARACTERS].split("\n")
    filled = (pair for pair in enumerate(head, start=1) if pair[1].strip(" \t,;"))
    for number, line in islice(filled, MAX_TITLE_ROWS):
        split = {s: _split(line, s) for s in _SEPARATORS if s in line.strip()}
        # A space counts last, and the separator that makes most cells first.
        for separator in sorted(split, key=lambda s: (s == " ", -len(split[s]))):
            if len(names := split[separator]) > MAX_COLUMNS and separator != " ":
                raise HeatshiftError(f"{origin} has over {MAX_COLUMNS:,} columns; export fewer")
            if 1 < len(names) <= MAX_COLUMNS:
                above = [_split(title, separator) for title in head[: number - 1] if title.strip()]
                yield Table(origin, names, _rows(origin, text, separator, number), above, separator)


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _rows(origin: str, text: str, separator: str, skipped: int) -> Callable[[], Rows]:
    def rows() -> Rows:
        lines = islice(_lines(text), skipped, None)
        if separator == " ":
            yield from enumerate(map(str.split, lines), start=skipped + 1)
            return
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for row in reader:
                yield skipped + reader.line_num, row
        except csv.Error as error:
            line = skipped + reader.line_num
            raise HeatshiftError(f"{origin}, line {line}: {error}; check the quotes") from None

    return rows


def _lines(text: str, block: int = 1 << 18) -> Iterator[str]:
    """Split a block at a time, so that a look at the first rows does not copy the whole file."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + block) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _tidied(cell: str) -> str:
    text = cell.translate(_TIDY).lower()
    if text.endswith((")", "-")):  # as accountants write a negative number
        return re.sub(r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$", r"-\1\2", text)
    return text


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number, with either decimal mark."""
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d[.,]?(e[-+]?\d+)?", _tidied(cell)))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or marks a missing value, as n/a does."""
    return cell.translate(_TIDY).lower() in _MISSING


def read_numbers(cells: Cells, place: int, options: ReadOptions) -> Array:
    """Parse a column with a decimal point or comma. A missing value becomes NaN."""
    given, name = cells.columns[place], cells.table.names[place]
    tidy = {cell: _tidied(cell) for cell in dict.fromkeys(given)}
    texts = {cell: text for cell, text in tidy.items() if text not in _MISSING}
    decimal = _decimal_mark(cells, place, texts, options)
    group, values = ",."[decimal == ","], dict.fromkeys(tidy, np.nan)
    well_grouped = re.compile(_GROUPED.format(mark=group) + rf"(?:[{decimal}]\d*)?").fullmatch
    for cell, text in texts.items():
        if group in text and not well_grouped(text) and is_number(text):
            message = f"{name} mixes decimal points and commas; use one throughout"
            raise cells.fault(given.index(cell), message)
        try:
            values[cell] = float(text.replace(group, "").replace(",", "."))
        except ValueError:
            values[cell] = np.inf
        if not abs(values[cell]) < MAX_MAGNITUDE or "_" in text:
            message = f"{name} is {cell[:40]!r}; put in a number, or leave the cell empty"
            raise cells.fault(given.index(cell), message)
    return np.fromiter(map(values.__getitem__, given), float, len(given))


def _decimal_mark(cells: Cells, place: int, texts: dict[str, str], options: ReadOptions) -> str:
    """Find the decimal mark: one that cannot be a thousands separator in some cell."""
    if not cells.table.separator:
        return "."
    grouped = {mark: re.compile(_GROUPED.format(mark=mark)).fullmatch for mark in ".,"}
    unclear = None
    for cell, text in texts.items():
        if (last := max(text.rfind("."), text.rfind(","))) < 0:
            continue
        mark = text[last]
        if not grouped[mark](text):
            return mark
        if text.count(mark) > 1:
            return ",."[mark == ","]
        unclear = unclear or (cell, mark)
    if unclear is None or (unclear[1], cells.table.separator) == (".", ","):
        return "."
    if options.decimal:
        return "," if options.decimal == "comma" else "."
    # All marks are followed by three digits. Beside a whole 987, they may group thousands.
    if any(len(text.lstrip("+-")) == 3 and text.lstrip("+-").isdigit() for text in texts.values()):
        raise cells.fault(
            cells.columns[place].index(unclear[0]),
            f"in {unclear[0]!r} the mark may group thousands or begin decimals; say which is the "
            f"decimal one with {options.how_to_set('decimal', 'point')} (or comma)",
        )
    return unclear[1]
