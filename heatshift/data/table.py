"""A table of text cells under a header, wherever that stands and however cells are separated."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, islice, takewhile
from operator import itemgetter
from typing import Any, Self

from heatshift.errors import HeatshiftError

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 1_000
MAX_ROWS = 2_000_000
_MAX_HEAD_CHARACTERS = 200_000
_CHUNK_ROWS = 256
_SEPARATORS = (";", "\t", ",", "|", " ")

Row = tuple[int, Sequence[str]]
Rows = Iterator[Row]


def key_of(name: str) -> str:
    """A name without its case and spacing: " Price-EUR " is price_eur."""
    return re.sub(r"[\s_-]+", "_", name.strip().strip("\"'\ufeff").strip().casefold())


@dataclass(frozen=True)
class Cells:
    """Some columns of a table's rows, by their places in it."""

    table: "Table"
    lines: Sequence[int]
    columns: Mapping[int, Sequence[str]]

    def where(self, kept: Sequence[Any]) -> Self:
        columns = {place: list(compress(cells, kept)) for place, cells in self.columns.items()}
        return type(self)(self.table, list(compress(self.lines, kept)), columns)

    def fault(self, row: int, complaint: str) -> HeatshiftError:
        table = self.table
        return HeatshiftError(f"{table.origin}, {table.row_word} {self.lines[row]}: {complaint}")


@dataclass(frozen=True)
class Table:
    origin: str
    names: list[str]
    rows: Callable[[], Rows]
    """Those under the header, each with its line."""
    above: list[list[str]] = field(default_factory=list)
    separator: str = ""
    row_word: str = "line"

    @classmethod
    def of_records(cls, origin: str, columns: Mapping[str, Sequence[Any]]) -> Self:
        """Columns from JSON or XML, whose numbers have a decimal point."""
        if len({len(values) for values in columns.values()}) > 1:
            raise HeatshiftError(f"{origin}: its lists differ in length; download it again")
        texts = [["" if v is None else str(v) for v in values] for values in columns.values()]
        names, rows = list(columns), lambda: enumerate(zip(*texts, strict=True), start=1)
        return cls(origin, names, rows, row_word="entry")

    @cached_property
    def keys(self) -> list[str]:
        return [key_of(name) for name in self.names]

    def matching(self, pattern: str) -> list[int]:
        """The places of the columns whose whole key fits a regular expression."""
        return [place for place, key in enumerate(self.keys) if re.fullmatch(pattern, key)]

    def first(self, *patterns: str) -> int | None:
        return next((place for pattern in patterns for place in self.matching(pattern)), None)

    def listing(self, places: Sequence[int] | None = None) -> str:
        names = self.names if places is None else [self.names[place] for place in places]
        text = ", ".join(filter(None, names))
        return text if len(text) <= 400 else f"{text[:400]}…"

    def head(self, count: int) -> list[list[str]]:
        """The first rows that are not empty, at the header's width."""
        filled = (row for _, row in islice(self.rows(), 1000) if any(map(str.strip, row)))
        width = len(self.names)
        return [[c.strip() for c in [*row, *[""] * width][:width]] for row in islice(filled, count)]

    def take(self, places: Sequence[int], ends: Callable[[Sequence[str]], bool] | None) -> Cells:
        """Rows with none of these cells are skipped. `ends` knows the first row past the table."""
        lines: list[int] = []
        columns: dict[int, list[str]] = {place: [] for place in places}
        rows = takewhile(lambda row: not ends(row[1]), self.rows()) if ends else self.rows()
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            if (picked := self._picked(chunk, places)) is None:
                chunk = list(self._evened(chunk, places))
                picked = [[row[place].strip() for _, row in chunk] for place in places]
            lines += map(itemgetter(0), chunk)
            for place, cells in zip(places, picked, strict=True):
                columns[place] += cells
            if len(lines) > MAX_ROWS:
                raise too_many_rows(self.origin)
        return Cells(self, lines, columns)

    def _picked(self, chunk: list[Row], places: Sequence[int]) -> list[list[str]] | None:
        """The quick way, for rows of which none is short, long, empty or a comment."""
        rows = list(map(itemgetter(1), chunk))
        if set(map(len, rows)) != {len(self.names)} or "#" in "".join(map(itemgetter(0), rows)):
            return None
        picked = [list(map(str.strip, map(itemgetter(place), rows))) for place in places]
        return picked if all(picked[0]) else None

    def _evened(self, chunk: list[Row], places: Sequence[int]) -> Rows:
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
    return HeatshiftError(f"{origin} has over {MAX_ROWS:,} rows; export a shorter period")


def tables_in(origin: str, text: str) -> Iterator[Table]:
    """Each of the first lines as a header, with each separator that it has."""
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
    """A block at a time, so that a look at the first rows does not copy the whole file."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + block) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end
