"""An xlsx workbook's sheets as text, for the one table reader.

A table of text cells under a header, wherever that stands and however cells are separated.

A column of a table as numbers, with a decimal point or a decimal comma.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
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
MAX_ROWS = 2_000_000
MAX_MAGNITUDE = 1e15
_MAX_HEAD_CHARACTERS = 200_000
_CHUNK_ROWS = 256
_SEPARATORS = (";", "\t", ",", "|", " ")

Row = tuple[int, Sequence[str]]
Rows = Iterator[Row]


def normalised_name(name: str) -> str:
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
        return [normalised_name(name) for name in self.names]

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


_MISSING = {
    *("", "-", "--", "n/a", "#n/a", "#nv", "na", "n/e"),
    *("nan", "null", "none", "unavailable", "unknown"),
}
_TIDY = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(" \t\u00a0\u202f\u2009'’€£$")})
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"


def _tidied(cell: str) -> str:
    text = cell.translate(_TIDY).lower()
    if text.endswith((")", "-")):  # as accountants write a negative number
        return re.sub(r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$", r"-\1\2", text)
    return text


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d[.,]?(e[-+]?\d+)?", _tidied(cell)))


def is_missing(cell: str) -> bool:
    return cell.translate(_TIDY).lower() in _MISSING


def read_numbers(cells: Cells, place: int, options: ReadOptions) -> Array:
    """NaN stands for a value that is marked as missing."""
    given, name = cells.columns[place], cells.table.names[place]
    tidy = {cell: _tidied(cell) for cell in dict.fromkeys(given)}
    texts = {cell: text for cell, text in tidy.items() if text not in _MISSING}
    decimal = _decimal_mark(cells, place, texts, options)
    group, values = ",."[decimal == ","], dict.fromkeys(tidy, np.nan)
    well_grouped = re.compile(_GROUPED.format(mark=group) + rf"(?:[{decimal}]\d*)?").fullmatch
    for cell, text in texts.items():
        if group in text and not well_grouped(text) and is_number(text):
            complaint = f"{name} mixes decimal points and commas; use one throughout"
            raise cells.fault(given.index(cell), complaint)
        try:
            values[cell] = float(text.replace(group, "").replace(",", "."))
        except ValueError:
            values[cell] = np.inf
        if not abs(values[cell]) < MAX_MAGNITUDE or "_" in text:
            complaint = f"{name} is {cell[:40]!r}; put in a number, or leave the cell empty"
            raise cells.fault(given.index(cell), complaint)
    return np.fromiter(map(values.__getitem__, given), float, len(given))


def _decimal_mark(cells: Cells, place: int, texts: dict[str, str], options: ReadOptions) -> str:
    """A mark that cannot group digits in some cell is the decimal one."""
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


MAX_UNPACKED_BYTES = 300_000_000
MAX_SHEETS = 10


def sheets_as_text(origin: str, raw: bytes) -> Iterator[str]:
    """Cells are separated by tabs. A formula gives its saved value, and is never worked out."""
    from openpyxl import load_workbook  # few runs need it

    try:
        _check_archive(origin, zipfile.ZipFile(io.BytesIO(raw)))
        with warnings.catch_warnings(action="ignore"):  # it remarks on styles that it lacks
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        for sheet in book.worksheets[:MAX_SHEETS]:
            sheet.reset_dimensions()  # some programs state wrong ones
            text, rows = io.StringIO(), sheet.iter_rows(values_only=True)
            cells = (map(_text, row[: MAX_COLUMNS + 1]) for row in islice(rows, MAX_ROWS))
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
            if next(rows, None) is not None:
                raise too_many_rows(origin)
            yield text.getvalue()
    except HeatshiftError:
        raise
    except Exception:  # openpyxl raises whatever its parsers do
        raise HeatshiftError(
            f"{origin} is no xlsx workbook, or is damaged; if it is a zip archive, unpack it, "
            "and otherwise save it as CSV"
        ) from None


def _check_archive(origin: str, archive: zipfile.ZipFile) -> None:
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise HeatshiftError(
            f"{origin} unpacks to over {MAX_UNPACKED_BYTES / 1e6:g} MB; save it as CSV, or split it"
        )
    for part in archive.infolist():
        with archive.open(part) as file:
            if b"<!DOCTYPE" in file.read(4096):
                raise HeatshiftError(f"{origin} declares XML entities; save it as CSV")


def _text(value: object) -> str:
    if isinstance(value, datetime):  # days as a float do not hit the second
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, float):  # with an exponent, no mark can be taken for a thousands separator
        return f"{value!r}" if "e" in repr(value) else f"{value!r}e0"
    return "" if value is None else " ".join(str(value).split())
