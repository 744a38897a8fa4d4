"""Tables of text cells, from delimited text, workbooks and records.

A column's position, counted from 0, is called its place. Cells are indexed by their line.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import islice
from typing import Any, Self

import pandas as pd

from heatshift.errors import HeatshiftError
from heatshift.io.text import decoded

MAX_TITLE_ROWS, MAX_COLUMNS, MAX_ROWS = 100, 1_000, 6_000_000
MAX_UNPACKED_BYTES = 300_000_000
_HEAD_CHARACTERS, _HEAD_ROWS = 200_000, 50
_FILLED_LINE = re.compile(r"^.*[^\s,;].*\n?", re.MULTILINE)
_COMMENT = re.compile(r"\n#(?!N[/V]).*")
Sheets = Mapping[str, str]
"""The text of each sheet, by its name. A text file is one sheet."""


def normalised_name(name: str) -> str:
    """Return a name in lower case with underscores: " Price-EUR " becomes price_eur."""
    return re.sub(r"[\s_-]+", "_", name.strip().strip("\"'\ufeff").strip().casefold())


@dataclass(frozen=True)
class Table:
    """A header, and the rows under it, whose columns are parsed on demand."""

    origin: str
    """The source's name, for messages."""
    names: list[str]
    body: str | pd.DataFrame = ""
    """The cells, or a text that has them from the character `start` on."""
    start: int = 0
    separator: str = ""
    """Empty if the source is not delimited text, so that its numbers have a decimal point."""
    above: list[list[str]] = field(default_factory=list)
    """The cells of the lines above the header."""
    notices: tuple[str, ...] = ()

    @classmethod
    def of(cls, origin: str, frame: pd.DataFrame) -> Self:
        """Make a table of values from JSON, XML or pandas."""
        if frame.shape[1] > MAX_COLUMNS or len(frame) > MAX_ROWS:
            raise too_many_rows(origin)
        cells = pd.DataFrame(frame.astype(str).fillna("").to_numpy(), range(1, len(frame) + 1))
        return cls(origin, list(map(str, frame.columns)), cells)

    @cached_property
    def keys(self) -> list[str]:
        """The normalised column names."""
        return [normalised_name(name) for name in self.names]

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows that are not empty, padded or cut to the header's width."""
        if not isinstance(self.body, str):
            return list(self.body[:_HEAD_ROWS].to_numpy().tolist())
        found = _FILLED_LINE.finditer(self.body, self.start, self.start + _HEAD_CHARACTERS)
        lines = islice(
            (line[0] for line in found if not _COMMENT.match(f"\n{line[0]}")), _HEAD_ROWS
        )
        width = len(self.names)
        return [[*_split(line, self.separator), *[""] * width][:width] for line in lines]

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

    def fault(self, line: Any, message: str) -> HeatshiftError:
        """Make an error that names the source and a line."""
        word = "line" if self.separator else "entry"
        return HeatshiftError(f"{self.origin}, {word} {line}: {message}")

    def without_first_row(self) -> Self:
        """Return the table less its first row, such as one of units."""
        if not isinstance(self.body, str):
            return replace(self, body=self.body[1:])
        return replace(self, start=next(_FILLED_LINE.finditer(self.body, self.start)).end())

    def take(self, places: Iterable[int] | None = None) -> pd.DataFrame:
        """Return these columns or all, without comments, repeated headers and empty rows."""
        places = list(dict.fromkeys(range(len(self.names)) if places is None else places))
        cells = self._parsed(self.body, places) if isinstance(self.body, str) else self.body[places]
        is_kept = (cells.to_numpy() != "").any(axis=1)
        if name := self.names[places[0]]:
            is_kept &= cells[places[0]].to_numpy() != name
        return cells if is_kept.all() else cells[is_kept]

    def _parsed(self, text: str, places: list[int]) -> pd.DataFrame:
        width = len(self.names)
        widest = self.separator.join("x" * (width + 1))  # so that a cell too many shows
        try:
            cells = pd.read_csv(
                io.BytesIO(_COMMENT.sub("\n", f"{widest}\n{text[self.start :]}").encode()),
                sep=r"\s+" if self.separator == " " else self.separator,
                header=None,
                usecols=[*places, width],
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )[1:]
        except pd.errors.ParserError:
            raise HeatshiftError(
                f"{self.origin} has a quote that is never closed; close it"
            ) from None
        cells.index += text.count("\n", 0, self.start)
        if self.separator != "\t" and (is_long := cells[width] != "").any():
            raise self.fault(
                is_long.idxmax(),
                f"{width + 1} cells under {width} column names; with a decimal comma, separate "
                "the cells by semicolons",
            )
        return cells[places]


def too_many_rows(origin: str) -> HeatshiftError:
    """Make the error for a source with more than `MAX_ROWS` rows."""
    return HeatshiftError(f"{origin} has over {MAX_ROWS:,} rows; export a shorter period")


def tables_in(origin: str, sheets: Sheets) -> Iterator[Table]:
    """Yield candidates: each of a sheet's first lines as the header, with each separator in it.

    The rows of other sheets that have the same header follow on.
    """
    if sum(text.count("\n") for text in sheets.values()) > MAX_ROWS + MAX_TITLE_ROWS:
        raise too_many_rows(origin)
    for name, text in sheets.items():
        lines = list(islice(_FILLED_LINE.finditer(text, 0, _HEAD_CHARACTERS), MAX_TITLE_ROWS))
        for number, line in enumerate(lines):
            rests = {
                n: f"\n{t}".partition(f"\n{line[0]}")[2] for n, t in sheets.items() if n != name
            }
            fates = f"has other columns than {name}, and is left out", f"is joined to {name}"
            notices = tuple(
                f"{origin}: the sheet {other} {fates[bool(rest)]}."
                for other, rest in rests.items()
                if rest or sheets[other].count("\n") > 5
            )
            whole = "".join([text, *rests.values()])
            split = {s: _split(line[0], s) for s in ";\t,| " if s in line[0].strip(" \n")}
            # A space counts last, and the separator that makes most cells first.
            for separator in sorted(split, key=lambda s: (s == " ", -len(split[s]))):
                if len(names := split[separator]) > MAX_COLUMNS and separator != " ":
                    raise HeatshiftError(f"{origin} has over {MAX_COLUMNS:,} columns; export fewer")
                if 1 < len(names) <= MAX_COLUMNS:
                    above = [_split(title[0], separator) for title in lines[:number]]
                    yield Table(origin, names, whole, line.end(), separator, above, notices)


def _split(line: str, separator: str) -> list[str]:
    rows = csv.reader([line.strip(" \n")[:100_000]], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(rows, [])]


def sheets_in(origin: str, raw: bytes) -> Sheets:
    """Return a file's text, or each sheet of a workbook with tabs between its saved values."""
    if not raw.startswith(b"PK\x03\x04"):
        return {"": decoded(origin, raw)}
    try:
        _check_archive(origin, zipfile.ZipFile(io.BytesIO(raw)))
        with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles that it lacks
            book = pd.read_excel(io.BytesIO(raw), None, header=None, dtype=object, na_filter=False)
    except HeatshiftError:
        raise
    except Exception:  # openpyxl raises whatever its parsers do
        raise HeatshiftError(
            f"{origin} is no xlsx workbook, or is damaged; if it is a zip archive, unpack it, "
            "and otherwise save it as CSV"
        ) from None
    return {
        name: "".join("\t".join(map(_text, row)).rstrip() + "\n" for row in sheet.to_numpy())
        for name, sheet in book.items()
    }


def _check_archive(origin: str, archive: zipfile.ZipFile) -> None:
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise HeatshiftError(
            f"{origin} unpacks to over {MAX_UNPACKED_BYTES / 1e6:g} MB; save it as CSV, or split it"
        )
    for part in archive.infolist():
        if b"<!DOCTYPE" in (start := archive.open(part).read(4096)):
            raise HeatshiftError(f"{origin} declares XML entities; save it as CSV")
        size = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', start)
        if size and 26 ** (len(size[1]) - 1) * int(size[2]) > 2 * MAX_ROWS:
            raise HeatshiftError(
                f"{origin} has cells as far as {size[1].decode()}{int(size[2])}; clear them"
            )


def _text(value: object) -> str:
    if isinstance(value, datetime):  # days as a float do not hit the second
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, float) and value == value:  # with an exponent, no mark groups thousands
        return f"{value!r}" if "e" in repr(value) else f"{value!r}e0"
    return " ".join(str(value).replace('"', "").split())
