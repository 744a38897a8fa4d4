"""Write a set of files so that a reader never finds one half written."""

import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from platformdirs.unix import Unix

from heatshift.errors import HeatshiftError
from plant_link.private_files import make_private


def cache_folder(name: str) -> Path:
    """Return the folder of this name in the user's cache, which may not exist yet.

    The cache is private, since it tells where the house is and what it uses.
    """
    cache = Unix("heatshift").user_cache_path
    with suppress(OSError):  # whoever writes there reports it
        cache.mkdir(0o700, parents=True, exist_ok=True)
    make_private(cache)
    return cache / name


def check_writable(folder: Path) -> None:
    """Raise `HeatshiftError` if a folder cannot be written to or created.

    This creates nothing. Call it before a long run, so that the results are not lost after it.
    """
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise _unwritable(folder, error) from None


def write_files(folder: Path, texts: Mapping[str, str]) -> None:
    """Write texts, by file name, to a temporary folder, then move them into `folder`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if taken := [name for name in texts if (folder / name).is_dir()]:
            raise HeatshiftError(
                f"{folder / taken[0]} is a folder; move it, or choose another --out"
            )
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
            for name, text in texts.items():
                Path(staging, name).write_text(text, encoding="utf-8", newline="\n")
            for name in texts:
                Path(staging, name).replace(folder / name)
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(folder: Path, error: OSError) -> HeatshiftError:
    return HeatshiftError(
        f"cannot write to {folder}: {error.strerror}; choose a folder that you may write to "
        "and that has room"
    )
