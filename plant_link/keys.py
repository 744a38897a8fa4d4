"""CURVE keys, which encrypt the link and say who may use it."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from plant_link.protocol import LinkError

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
_MAX_FILE_BYTES = 10_000
_REMEDY = "`heatshift keys NAME` makes NAME.key and NAME.key_secret"


@dataclass(frozen=True)
class KeyPair:
    public: bytes
    secret: bytes = field(repr=False)


@dataclass(frozen=True)
class ServerKeys:
    own: KeyPair
    allowed: frozenset[bytes]
    """The public keys of the clients that are answered."""


@dataclass(frozen=True)
class ClientKeys:
    own: KeyPair
    server: bytes


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write ZeroMQ's two certificate files. Only the owner can ever read the secret one."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    if taken := [path for path in paths if path.exists()]:
        raise LinkError(f"{taken[0]} exists; choose another name, or remove it first")
    text = f'curve\n    public-key = "{public}"\n'
    try:
        stem.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(paths[1], os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(f'{text}    secret-key = "{secret}"\n')
        paths[0].write_text(text, "ascii")
    except OSError as error:
        raise LinkError(f"cannot write {paths[1]}: {error.strerror}; choose another") from None
    return paths


def read_pair(path: Path) -> KeyPair:
    secret = _key(path, "secret")
    return KeyPair(zmq.curve_public(secret), secret)


def read_public(path: Path) -> bytes:
    return _key(path, "public")


def read_allowed(paths: Iterable[Path]) -> frozenset[bytes]:
    """From files, and from every public key's file in a folder."""
    files = [f for p in paths for f in (p.glob(f"*{PUBLIC_SUFFIX}") if p.is_dir() else [p])]
    if not files:
        raise LinkError(f"no client is allowed; name its public key with --allow. {_REMEDY}")
    return frozenset(map(read_public, files))


def _key(path: Path, kind: str) -> bytes:
    """No message shows what the file holds."""
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_FILE_BYTES).replace(b"\0", b"")  # as from UTF-16
    except OSError as error:
        raise LinkError(f"{path}: {error.strerror}; {_REMEDY}") from None
    found = re.search(kind.encode() + rb"-key\s*=\s*[\"']([!-~]{40})[\"']", text)
    if not found or not set(found[1]) <= set(z85.Z85CHARS):
        raise LinkError(f"{path} holds no {kind} key; {_REMEDY}")
    return found[1]
