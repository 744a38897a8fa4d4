"""A table of text cells from a CSV file, and its columns as numbers."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from building.algebra import Array
from heatshift.data.text import read_text
from heatshift.errors import HeatshiftError

MAX_TITLE_ROWS = 50
_SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class Table:
    """`cells` has lower-case column names, and each row's line in the file as its index."""

    path: Path
    cells: pd.DataFrame

    def fault(self, row: int, complaint: str) -> HeatshiftError:
        return HeatshiftError(f"{self.path}, line {self.cells.index[row]}: {complaint}")

    def numbers(self, column: str, low: float, high: float) -> Array:
        """A column with a decimal point or a decimal comma, every value within a range."""
        given = self.cells[column]
        text = given.str.replace("−", "-").str.replace(r"[\s'’]", "", regex=True)
        # The last mark of a number that has two is the decimal mark, and the other groups digits.
        if text.str.contains(r",\d*$").any() and not text.str.contains(r",\d{3}\.").any():
            if (mixed := text.str.fullmatch(r"[-+]?\d*\.(\d{1,2}|\d{4,})")).any():
                raise self.fault(
                    int(mixed.to_numpy().argmax()),
                    f"{column} mixes decimal points and commas; use one throughout",
                )
            text = text.str.replace(".", "").str.replace(",", ".")
        values = pd.to_numeric(text.str.replace(",", ""), errors="coerce").to_numpy(float)
        if (wrong := ~((values >= low) & (values <= high))).any():
            row = int(wrong.argmax())
            found = f"is {given.iloc[row][:40]!r}" if given.iloc[row] else "is empty"
            raise self.fault(
                row,
                f"{column} {found}; put in a number from {low:g} to {high:g}, in its unit",
            )
        return np.asarray(values, dtype=float)


def read_table(path: Path, key_columns: tuple[str, ...], example: str) -> Table:
    """The rows under the first line that names a key column. Empty rows are skipped."""
    text = read_text(path)
    for skipped, line in enumerate(text[:100_000].split("\n")[:MAX_TITLE_ROWS]):
        for separator in _SEPARATORS:
            names = [_name(cell) for cell in line.split(separator)]
            if set(key_columns) & set(names) and len(names) > 1:
                return Table(path, _cells(path, text, separator, skipped, names))
    raise HeatshiftError(
        f"{path}: found no header with a column {key_columns[0]!r}; "
        f"the file should be CSV with the columns {example}"
    )


def _name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().strip("\"'").strip().lower())


def _cells(path: Path, text: str, separator: str, skipped: int, names: list[str]) -> pd.DataFrame:
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise HeatshiftError(f"{path}: there are two columns named {twice[0]}; remove one")
    body = "".join(text.split("\n", skipped + 1)[skipped + 1 :])
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True)
    rows, width = {}, len(names)
    try:
        for raw in reader:
            row, line = [cell.strip() for cell in raw], skipped + 1 + reader.line_num
            if any(row[width:]):
                raise HeatshiftError(
                    f"{path}, line {line}: {len(row)} cells under {width} column names; "
                    "with a decimal comma, separate the cells by semicolons"
                )
            if any(row) and not row[0].startswith("#"):
                rows[line] = row[:width] + [""] * (width - len(row))
    except csv.Error as error:
        line = skipped + 1 + reader.line_num
        raise HeatshiftError(f"{path}, line {line}: {error}; check the quotes") from None
    if not rows:
        raise HeatshiftError(f"{path} has a header but no rows; give a file with data")
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype=str)
