"""The errors that heatshift raises for a user's mistake, and helpers for their messages."""

import re
from importlib.util import find_spec


class HeatshiftError(Exception):
    """Something that the user can put right. The message names the cause and the remedy."""

    def __init__(self, message: object = ""):
        super().__init__(without_secrets(str(message)))  # many messages repeat what was given


class NoDataError(HeatshiftError):
    """A file or a service's reply is valid, but holds no values for the period."""


def need_extra(extra: str, *modules: str) -> None:
    """Raise `HeatshiftError` if one of `modules` is not installed, naming the extra with it."""
    if lacking := [name for name in modules if find_spec(name) is None]:
        raise HeatshiftError(
            f"this needs {lacking[0]}, which is in the {extra} extra; where heatshift is "
            f'installed, run pip install "heatshift[{extra}]"'
        )


def without_secrets(text: str) -> str:
    """Hide the login and the query of every address in a text. A path has made its // into /."""
    text = re.sub(r"(\w\w://?).{0,500}@|(\w:)(?![/\\])\S{0,500}@", r"\1\2…@", text)
    return re.sub(r"(:/[^\s?]{0,500}\?)[^\s'\"]+", r"\1…", text)


def printable(text: str) -> str:
    """Replace control characters, so that text from a file cannot control the terminal."""
    return "".join(
        character if character.isprintable() or character.isspace() else "?" for character in text
    )
