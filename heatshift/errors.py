"""The one error that heatshift raises on purpose."""

from importlib.util import find_spec


class HeatshiftError(Exception):
    """Something that the user can put right. The message names the cause and the remedy."""


class NoDataError(HeatshiftError):
    """A reply is in order, and holds nothing for the period."""


def need_extra(extra: str, *modules: str) -> None:
    if lacking := [name for name in modules if find_spec(name) is None]:
        raise HeatshiftError(
            f"this needs {lacking[0]}, which is in the {extra} extra; where heatshift is "
            f'installed, run pip install "heatshift[{extra}]"'
        )


def printable(text: str) -> str:
    """Text from a file must not steer the terminal that shows it."""
    return "".join(sign if sign.isprintable() or sign.isspace() else "?" for sign in text)
