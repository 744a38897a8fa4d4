"""A column of a table as numbers, with a decimal point or a decimal comma."""

import re

import numpy as np

from building.algebra import Array
from heatshift.data.options import Options
from heatshift.data.table import Cells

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


def read_numbers(cells: Cells, place: int, options: Options) -> Array:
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
        if not abs(values[cell]) < 1e15 or "_" in text:
            complaint = f"{name} is {cell[:40]!r}; put in a number, or leave the cell empty"
            raise cells.fault(given.index(cell), complaint)
    return np.fromiter(map(values.__getitem__, given), float, len(given))


def _decimal_mark(cells: Cells, place: int, texts: dict[str, str], options: Options) -> str:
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
