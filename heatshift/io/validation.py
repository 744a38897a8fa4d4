"""Messages for the mistakes that pydantic finds in a TOML file."""

from collections.abc import Sequence
from difflib import get_close_matches

from pydantic_core import ErrorDetails


def describe_error(fault: ErrorDetails, keys: Sequence[str], page: str) -> str:
    """Describe an error without showing the value, which might be a password.

    Parameters
    ----------
    keys
        The format's keys, of which the nearest is suggested for an unknown one.
    page
        The page of the docs that lists them.
    """
    key = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden":
        nearest = get_close_matches(str(fault["loc"][-1]), keys, 1)
        hint = f"did you mean {nearest[0]}?" if nearest else f"{page} lists the keys"
        return f"unknown key {key}; {hint}"
    if fault["type"] == "timezone_aware":
        return f"{key} needs a time with its offset from UTC, such as 2019-01-01T00:00:00+01:00"
    requirement = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{key}: {requirement}".removeprefix(": ")
