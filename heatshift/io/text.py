"""Read a user's text file, however it was saved."""

import codecs
import os
import re
from pathlib import Path

from heatshift.errors import HeatshiftError

MAX_FILE_BYTES = 400_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]|\xc2[\xa0-\xbf]|\xe2\x82\xac")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Decode a stray byte in a file that is otherwise UTF-8."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("heatshift-cp1252", _as_cp1252)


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
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and make all line ends line feeds."""
    text = _decode(raw)
    if text is None or "\0" in text:
        raise HeatshiftError(f"{origin} is not a text file; unpack it, or save it as CSV or xlsx")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            if encoding == "utf-8-sig" and _UTF8_LETTER.search(raw):
                return raw.decode(encoding, "heatshift-cp1252")
    return None
