"""Parse cells as numbers, with either decimal mark and with any unit beside them."""

import re

import numpy as np
import pandas as pd

from building.symbolic import Array
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table
from heatshift.io.units import factor_between, unit_alone

MAX_MAGNITUDE = 1e15
_MISSING = re.compile(
    r"|--?|#?n/?a|#nv|#[a-z/0]+[!?]|n/e|nan|null|none|unavailable|unknown|undefined"
)
_TIDY = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(" \t\u00a0\u202f\u2009'’€£$")})
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{}]\d{{3}})+"
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[.,]?(e[-+]?\d+)?")


def _tidied(cell: str) -> str:
    text = cell.translate(_TIDY).lower()
    if text.endswith((")", "-")):  # as accountants write a negative number
        return re.sub(r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$", r"-\1\2", text)
    return text


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number."""
    return len(cell) < 60 and bool(_NUMBER.fullmatch(_tidied(cell)))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or marks a missing value, as n/a does."""
    return bool(_MISSING.fullmatch(_tidied(cell)))


def number_and_unit(cell: str) -> tuple[str, str] | None:
    """Split a cell such as "850 W", or return None if it is no number. The unit may be empty."""
    found = re.fullmatch(r"(.*\d)\s*([^\d\s.,()'’-]\S{0,9})\s*", cell[:60])
    if found and is_number(found[1]) and (found[2] == "%" or unit_alone(found[2])):
        return found[1], found[2]
    return (cell, "") if is_number(cell) else None


def read_numbers(table: Table, cells: pd.DataFrame, place: int, options: ReadOptions) -> Array:
    """Parse a column, in the unit of its first cell if that has one. A missing value is NaN."""
    (codes, given), name = pd.factorize(cells[place].to_numpy(object)), table.names[place]

    def fault(code: int, message: str) -> Exception:
        return table.fault(
            cells.index[(codes == code).argmax()], message.replace("CELL", repr(given[code][:40]))
        )

    texts = {n: text for n, text in enumerate(map(_tidied, given)) if not _MISSING.fullmatch(text)}
    values, factors = np.full(len(given), np.nan), np.ones(len(given))
    if texts and (unit := (number_and_unit(given[min(texts)]) or ("", ""))[1]):
        for code in texts:
            number, own = number_and_unit(given[code]) or (given[code], "")
            if (factor := factor_between(own or unit, unit)) is None:
                raise fault(code, f"CELL is not in {unit}; keep to one unit")
            texts[code], factors[code] = _tidied(number), factor
    decimal, unclear = _decimal_mark(texts, table.separator, options)
    if unclear is not None:
        raise fault(
            unclear,
            "in CELL the mark may group thousands or begin decimals; say which is the decimal "
            f"one with {options.how_to_set('decimal', 'point')} (or comma)",
        )
    group = ",."[decimal == ","]
    is_grouped = re.compile(_GROUPED.format(group) + rf"(?:[{decimal}]\d*)?").fullmatch
    for code, text in texts.items():
        if group in text and not is_grouped(text) and is_number(text):
            raise fault(code, f"{name} mixes decimal points and commas; use one throughout")
        try:
            values[code] = float(text.replace(group, "").replace(",", ".").replace("_", "?"))
        except ValueError:
            values[code] = np.inf
    if (wrong := np.abs(values) >= MAX_MAGNITUDE).any():
        raise fault(
            int(wrong.argmax()), f"{name} is CELL; put in a number, or leave the cell empty"
        )
    return np.asarray((values * factors)[codes])


def _decimal_mark(
    texts: dict[int, str], separator: str, options: ReadOptions
) -> tuple[str, int | None]:
    """The mark that cannot group thousands in some cell, and a cell that leaves it open."""
    unclear, mark = None, "."
    for code, text in texts.items() if separator else ():
        if (last := max(text.rfind("."), text.rfind(","))) >= 0:
            unclear, mark = code if unclear is None else unclear, text[last]
            if not re.fullmatch(_GROUPED.format(mark), text):
                return mark, None
            if text.count(mark) > 1:
                return ",."[mark == ","], None
    if unclear is None or (mark, separator) == (".", ","):
        return ".", None
    if options.decimal:
        return ".,"[options.decimal == "comma"], None
    # All marks are followed by three digits. Beside a whole 987, they may group thousands.
    return mark, unclear if any(re.fullmatch(r"[-+]?\d{3}", t) for t in texts.values()) else None
