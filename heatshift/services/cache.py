"""Replies that will not change any more, kept on disk."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from heatshift.errors import HeatshiftError
from heatshift.report.folder import write_files
from heatshift.services.http import Request

FORMAT_VERSION = 1


class Cache:
    """One JSON file a request. A file that cannot be read or written only costs a download."""

    def __init__(self, folder: Path, refresh: bool = False):
        self._folder, self._refresh = folder, refresh

    def get(self, request: Request) -> bytes | None:
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stored = json.loads((self._folder / _name(request)).read_text(encoding="utf-8"))
            if stored["format_version"] == FORMAT_VERSION and not self._refresh:
                return bytes(stored["body"].encode())
        return None

    def put(self, request: Request, body: bytes) -> None:
        stored = {"format_version": FORMAT_VERSION, "body": body.decode(errors="replace")}
        with suppress(HeatshiftError):
            write_files(self._folder, {_name(request): json.dumps(stored)})


def _name(request: Request) -> str:
    asked = json.dumps([request.url, dict(request.query)], sort_keys=True)
    return f"{hashlib.sha256(asked.encode()).hexdigest()[:32]}.json"
