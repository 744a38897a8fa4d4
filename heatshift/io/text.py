"""Read a user's text file, however it was saved."""

import os
from pathlib import Path

from charset_normalizer import from_bytes

from heatshift.errors import HeatshiftError

MAX_FILE_BYTES = 400_000_000
_ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252", "cp932", "utf_16_le"]
"""In order of preference. A table has too few letters for its language to tell them apart."""


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Read a text file in any encoding that `decoded` knows."""
    return decoded(str(path), read_bytes(path, max_bytes))


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """Read a file, and raise `HeatshiftError` if it is missing, unreadable or too large."""
    try:
        with path.expanduser().open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            raw = b"" if size > max_bytes else file.read(size + 1 if size else max_bytes + 1)
    except FileNotFoundError:
        raise HeatshiftError(f"{path}: no such file; check its name and folder") from None
    except OSError as error:
        raise HeatshiftError(f"{path}: {error.strerror}; give a file that you may read") from None
    if max(size, len(raw)) > max_bytes:
        raise HeatshiftError(
            f"{path} is larger than the limit of {max_bytes / 1e6:g} MB; "
            "check that it is the right file, or split it"
        )
    return raw


def decoded(origin: str, raw: bytes) -> str:
    """Decode Unicode, Windows-1252 or Shift JIS, and make all line ends line feeds."""
    matches = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=100)
    for match in sorted(matches, key=lambda match: _ENCODINGS.index(match.encoding)):
        if "\0" not in (text := str(match)):
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise HeatshiftError(f"{origin} is not a text file; unpack it, or save it as CSV or xlsx")
