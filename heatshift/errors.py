"""The one error that heatshift raises on purpose."""


class HeatshiftError(Exception):
    """Something that the user can put right. The message names the cause and the remedy."""


class NoDataError(HeatshiftError):
    """A reply is in order, and holds nothing for the period."""


def printable(text: str) -> str:
    """Text from a file must not steer the terminal that shows it."""
    return "".join(sign if sign.isprintable() or sign.isspace() else "?" for sign in text)
