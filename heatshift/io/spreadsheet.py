"""The sheets of an xlsx workbook as text, so that the table reader can read them like CSV."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice

from heatshift.errors import HeatshiftError
from heatshift.io.table import MAX_COLUMNS, MAX_ROWS, too_many_rows

MAX_UNPACKED_BYTES = 300_000_000
MAX_SHEETS = 10


def sheets_as_text(origin: str, raw: bytes) -> Iterator[str]:
    """Yield each sheet as tab-separated text.

    A formula gives its saved value, and is never evaluated.
    """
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
