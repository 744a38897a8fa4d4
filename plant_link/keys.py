"""CURVE keys, which encrypt the link and authenticate its two ends."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from plant_link.private_files import make_private, write_private
from plant_link.protocol import LinkError

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
_MAX_FILE_BYTES = 10_000
_REMEDY = "`heatshift keys NAME` makes NAME.key and NAME.key_secret"


@dataclass(frozen=True)
class KeyPair:
    """A public and a secret key in Z85 encoding. Its `repr` hides the secret one."""

    public: bytes
    secret: bytes = field(repr=False)


@dataclass(frozen=True)
class ServerKeys:
    """A server's own key pair, and the public keys of the clients that it accepts."""

    own: KeyPair
    allowed: frozenset[bytes]


@dataclass(frozen=True)
class ClientKeys:
    """A client's own key pair, and the server's public key."""

    own: KeyPair
    server: bytes


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Generate a key pair, and write it as ZeroMQ certificate files.

    Parameters
    ----------
    stem
        The files' path without their suffix.

    Returns
    -------
    public, secret : pathlib.Path
        The two files. The secret one is created readable by its owner only.

    Raises
    ------
    LinkError
        If either file exists or cannot be written.
    """
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    if taken := [path for path in paths if path.exists()]:
        raise LinkError(f"{taken[0]} exists; choose another name, or remove it first")
    text = f'curve\n    public-key = "{public}"\n'
    try:
        stem.parent.mkdir(parents=True, exist_ok=True)
        write_private(paths[1], f'{text}    secret-key = "{secret}"\n')
        paths[0].write_text(text, "ascii")
    except OSError as error:
        raise LinkError(f"cannot write {paths[1]}: {error.strerror}; choose another") from None
    return paths


def read_pair(path: Path) -> KeyPair:
    """Read the key pair from a `.key_secret` file, and make that private."""
    secret = _key(path, "secret")
    make_private(path)
    return KeyPair(zmq.curve_public(secret), secret)


def read_public(path: Path) -> bytes:
    """Read the public key from a certificate file."""
    return _key(path, "public")


def read_allowed(paths: Iterable[Path]) -> frozenset[bytes]:
    """Read the clients' public keys from files, and from the `.key` files in folders."""
    files = [f for p in paths for f in (p.glob(f"*{PUBLIC_SUFFIX}") if p.is_dir() else [p])]
    if not files:
        raise LinkError(f"no client is allowed; name its public key with --allow. {_REMEDY}")
    return frozenset(map(read_public, files))


def _key(path: Path, kind: str) -> bytes:
    """Read one key. No error message shows the file's contents."""
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_FILE_BYTES).replace(b"\0", b"")  # as from UTF-16
    except OSError as error:
        # Any other name might be the key itself.
        name = path if path.suffix in (PUBLIC_SUFFIX, SECRET_SUFFIX) else f"the {kind} key's file"
        raise LinkError(f"{name}: {error.strerror}; {_REMEDY}") from None
    found = re.search(kind.encode() + rb"-key\s*=\s*[\"']([!-~]{40})[\"']", text)
    if not found or not set(found[1]) <= set(z85.Z85CHARS):
        raise LinkError(f"{path} holds no {kind} key; {_REMEDY}")
    return found[1]
