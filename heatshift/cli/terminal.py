"""What commands show: progress on standard error, results on standard output."""

import ctypes
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table

from heatshift.errors import printable


def console(stderr: bool = False) -> Console:
    """Users' names and paths are printed as they are, never read as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


@contextmanager
def working() -> Iterator[Callable[[str, float], None]]:
    """Show progress, and send whatever a library prints meanwhile to standard error."""
    errors = console(stderr=True)
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bars = Progress(
        *columns,
        console=errors,
        transient=True,
        disable=not errors.is_terminal,
        refresh_per_second=4,
    )
    tasks: dict[str, TaskID] = {}
    shown: dict[str, int] = {}

    def advance(name: str, share: float) -> None:
        if name not in tasks:
            tasks[name] = bars.add_task(name, total=100)
        percent, before = int(100 * share), shown.get(name)
        if percent != before:
            shown[name] = percent
            bars.update(tasks[name], completed=percent)
            if bars.disable and (before is None or percent // 20 > before // 20):
                errors.print(f"{name}: {percent} %")

    with stdout_aside(), bars:
        yield advance


@contextmanager
def stdout_aside() -> Iterator[TextIO]:
    """Solvers write their banners from C, past Python's streams. Yields the real one."""
    sys.stdout.flush()
    with os.fdopen(os.dup(1), "w", errors="replace") as real:
        os.dup2(2, 1)
        try:
            with redirect_stdout(sys.stderr):
                yield real
        finally:
            if os.name == "posix":
                ctypes.CDLL(None).fflush(None)
            os.dup2(real.fileno(), 1)


def print_json(content: dict[str, Any]) -> None:
    """Print the one object of `--json`."""
    print(json.dumps(content, indent=2, allow_nan=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table whose first column holds labels."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table)


def print_messages(warnings: Iterable[str], notices: Iterable[str], stderr: bool = False) -> None:
    """Print warnings and notices."""
    for label, style, texts in (("Warning", "red", warnings), ("Note", "yellow", notices)):
        for text in texts:
            console(stderr).print(f"{label}: {printable(text)}", style=style, soft_wrap=True)


def print_where(out: Path | None) -> None:
    """Say where the report is, or how to get one."""
    text = f"Open {out / 'report.html'} for the charts." if out else "Add --out DIR for charts."
    console().print(text, soft_wrap=True)
