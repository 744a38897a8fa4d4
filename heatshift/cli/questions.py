"""Questions that a flag can answer, so that a script need not."""

import sys
from typing import Any

import typer

from heatshift.errors import HeatshiftError, printable

_MOST_SHOWN = 12


class Questions:
    """Gets each answer from its flag, from the only candidate, or else from the terminal.

    Attributes
    ----------
    taken, warnings : list of str
        What was chosen without asking, and what the owner should know.
    """

    def __init__(self, given: dict[str, Any]):
        self.given = given
        self.taken: list[str] = []
        self.warnings: list[str] = []

    def ask(
        self, name: str, what: str, likely: list[str] | None = None, secret: bool = False
    ) -> str:
        """Return the answer to the flag `name`, which stands for `what`."""
        flag, likely = _flag(name), (likely or [])[:_MOST_SHOWN]
        if (answer := self.given.get(name)) is not None:
            return str(answer).strip()
        if len(likely) == 1:
            self.taken.append(f"{likely[0]} is taken for {what}. {flag} names another.")
            return likely[0]
        if not (sys.stdin and sys.stdin.isatty()):
            such = f", such as {', '.join(likely)}" * bool(likely)
            raise HeatshiftError(f"the set-up needs {what}; give {flag}{such}")
        listed = "".join(f"\n  {n}. {printable(text)}" for n, text in enumerate(likely, start=1))
        answer = typer.prompt(
            f"{listed}\nEnter {what} ({flag})", hide_input=secret, err=True
        ).strip()
        return (
            dict(enumerate(likely, start=1)).get(int(answer), answer)
            if answer.isdecimal()
            else str(answer)
        )

    def agrees(self, name: str, what: str) -> bool:
        """Return the answer to a question of yes or no."""
        if (answer := self.ask(name, f"yes or no, {what}").lower()) not in ("y", "yes", "n", "no"):
            raise HeatshiftError(f"{_flag(name)} {answer[:40]}: answer yes or no")
        return answer.startswith("y")

    def number(self, name: str, what: str) -> float:
        """Return an answer that is a number, with either decimal mark."""
        from plant_link.bridge.transport import number_in

        if (number := number_in(answer := self.ask(name, what))) is None:
            raise HeatshiftError(f"{_flag(name)} {answer[:40]}: give a number")
        return number


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
