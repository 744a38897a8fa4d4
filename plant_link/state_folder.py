"""A folder that one process at a time keeps its state in."""

import fcntl
import json
import os
from pathlib import Path
from typing import Any, Self

from plant_link.protocol import LinkError


class StateFolder:
    """The lock is on the folder itself: it needs no room on the disk, and ends with the process."""

    def __init__(self, path: Path):
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._handle = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise LinkError(
                f"--state {path} cannot be used: {error.strerror}; "
                "give a folder that you may write to"
            ) from None
        try:
            fcntl.flock(self._handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self.close()
            raise LinkError(
                f"another heatshift is already running on --state {path}; "
                "stop it first, or give another folder"
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        os.close(self._handle)

    def read(self, name: str, version: int) -> dict[str, Any]:
        """Empty if nothing has been written yet."""
        path = self.path / name
        try:
            stored = json.loads(path.read_bytes())
            is_newer = stored["version"] > version
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, KeyError, TypeError):
            raise self.damaged(name) from None
        if is_newer:
            raise LinkError(f"{path} was written by a later heatshift; upgrade this one")
        return dict(stored)

    def damaged(self, name: str) -> LinkError:
        return LinkError(
            f"{self.path / name} is damaged; check the unit's settings, then remove it"
        )

    def write(self, name: str, version: int, content: dict[str, Any], sync: bool = True) -> None:
        """All of it or nothing. With `sync` it outlasts a power cut."""
        aside = self.path / f"{name}.new"
        with aside.open("w", encoding="utf-8") as file:
            json.dump({"version": version, **content}, file)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        aside.replace(self.path / name)
        if sync:
            os.fsync(self._handle)
