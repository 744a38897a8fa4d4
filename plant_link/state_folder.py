"""A locked folder in which a process keeps its state as versioned JSON files."""

import json
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from plant_link.private_files import make_folder_private, make_private, write_private
from plant_link.protocol import LinkError

_OWN_FILES = (
    *("lock", "api-token*", "heatshift.db*", "damaged-*.db*"),
    *("bridge.json*", "plant.json*", "truth.csv"),
)
"""What the service, a bridge and the plant keep. The folder may hold the user's files too."""


class StateFolder:
    """A state folder, which is created if necessary, made private, and locked until `close`.

    The lock is the operating system's, on an empty file, so it ends with the process.

    Raises
    ------
    LinkError
        If the folder cannot be used, or another process has locked it.
    """

    def __init__(self, path: Path):
        self.path, self._lock = path, FileLock(path / "lock", timeout=0, thread_local=False)
        try:
            path.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._lock.acquire()
            make_folder_private(path, _OWN_FILES)
        except Timeout:
            raise LinkError(
                f"another heatshift is already running on --state {path}; "
                "stop it first, or give another folder"
            ) from None
        except OSError as error:
            raise LinkError(
                f"--state {path} cannot be used: {error.strerror}; "
                "give a folder that you may write to"
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the lock."""
        self._lock.release()

    def read(self, name: str, version: int) -> dict[str, Any]:
        """Read a state file. The result is empty if the file does not exist.

        Parameters
        ----------
        name
            The file's name.
        version
            The latest format version that the caller can read.

        Raises
        ------
        LinkError
            If the file is damaged or has a later version.
        """
        make_private(path := self.path / name)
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
        """Make the error to raise for a file whose contents are invalid."""
        return LinkError(
            f"{self.path / name} is damaged; check the unit's settings, then remove it"
        )

    def write(self, name: str, version: int, content: dict[str, Any], sync: bool = True) -> None:
        """Replace a state file atomically.

        Parameters
        ----------
        name
            The file's name.
        version
            The format version, which is stored beside the content.
        content
            What to store as JSON.
        sync
            Whether to flush it to the disk, so that it survives a power cut.
        """
        write_private(self.path / name, json.dumps({"version": version, **content}), sync)
