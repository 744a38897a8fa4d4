"""Keep secrets and records from the computer's other users."""

import logging
import os
import stat
from collections.abc import Collection
from functools import cache
from pathlib import Path

_GROUP_AND_OTHERS = stat.S_IRWXG | stat.S_IRWXO
_log = logging.getLogger(__name__)


def make_private(path: Path) -> None:
    """Take away the access of the group and of others to a file or folder, if it exists.

    One that was given to another group, and to nobody else, is left, since its owner chose that.
    If the mode cannot be changed, that is only logged, so that the heating goes on.
    """
    try:
        found = path.stat()
    except OSError:
        return
    if os.name != "posix" or not (stat.S_ISREG(found.st_mode) or stat.S_ISDIR(found.st_mode)):
        return  # a secret may also come from a pipe or a device
    is_public = bool(found.st_mode & stat.S_IRWXO)
    if is_public or (found.st_mode & stat.S_IRWXG and found.st_gid == os.getegid()):
        try:
            path.chmod(stat.S_IMODE(found.st_mode) & ~_GROUP_AND_OTHERS)
        except OSError as error:
            if is_public and all(p.stat().st_mode & stat.S_IXOTH for p in path.resolve().parents):
                _warn_once(path, error.strerror)
        else:
            _log.info("Others could read %s, so it is now private.", path)


@cache
def _warn_once(path: Path, reason: str | None) -> None:
    _log.warning(
        "Others can read %s, and heatshift cannot change that (%s); give it to the user that "
        "heatshift runs as, and run chmod go= on it.",
        path,
        reason,
    )


def make_folder_private(folder: Path, own: Collection[str]) -> None:
    """Make heatshift's entries in a folder private, and the folder too unless it has other uses.

    Parameters
    ----------
    folder
        It has other uses if it holds anything else, is the working folder, or is shared like /tmp.
    own
        Glob patterns for the names of heatshift's entries.
    """
    entries = set(folder.glob("*"))
    ours = {entry for entry in entries if any(map(entry.match, own))}
    for entry in ours:
        if not entry.is_symlink():  # in a shared folder, anybody could point one anywhere
            make_private(entry)
    if ours == entries and not (folder.stat().st_mode & stat.S_ISVTX or folder.samefile(".")):
        make_private(folder)


def write_private(path: Path, text: str, sync: bool = True) -> None:
    """Replace a file atomically with one that only its owner can read.

    With `sync` it is flushed to the disk, so that it survives a power cut.
    """
    temporary = path.with_name(f"{path.name}.new")
    temporary.unlink(missing_ok=True)
    handle = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with os.fdopen(handle, "w", encoding="utf-8") as file:
        file.write(text)
        if sync:
            file.flush()
            os.fsync(handle)
    temporary.replace(path)
    if sync and os.name == "posix":  # elsewhere a folder cannot be opened
        handle = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
