"""What the commands that run studies share: their options, and how a result is shown."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Exit, Option

from heatshift.cli import options as o
from heatshift.errors import HeatshiftError

if TYPE_CHECKING:
    from heatshift.report.study import StudyResult
    from heatshift.simulation.session import Progress

Result = TypeVar("Result")
Jobs = Annotated[int | None, Option(metavar="N", help="Processes to use. Default: all cores.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def listing(text: str) -> Any:
    """Return an option that takes values with commas between them, with this help text."""
    return Option(metavar="A,B", help=text)


def numbers(option: str, text: str) -> tuple[float, ...]:
    """Read the finite numbers in an option's text, which has commas between them."""
    try:
        found = tuple(float(part) for part in text.split(",") if part.strip())
    except ValueError:
        found = (math.nan,)
    if not all(map(math.isfinite, found)):
        raise HeatshiftError(f'{option} {text}: write numbers with commas between, or "" for none')
    return found


def run_study(call: Callable[..., "StudyResult"], arguments: Mapping[str, Any], **own: Any) -> None:
    """Make a study's Python call from a command's arguments, and show the result.

    Parameters
    ----------
    call
        A function of `heatshift.studies.api` that takes `jobs`.
    arguments
        The command's arguments by name. Those that commands share are passed on from here.
    **own
        The arguments of the call that belong to this study alone.
    """
    from heatshift.io.atomic_write import cache_folder

    out, settings = arguments["out"], o.settings_from(arguments)
    cache = out / "runs" if out else cache_folder("runs")
    shared = {name: arguments[name] for name in ("scenario", "jobs", "scheduler")}

    def work(progress: "Progress") -> "StudyResult":
        study = call(**shared, **own, settings=settings, cache=cache, progress=progress)
        if study.reused_runs:
            print(f"{study.reused_runs} finished runs were taken from {cache}.")
        return study

    report(work, out, arguments["as_json"])


def worked_out(
    work: Callable[["Progress"], Result], save: Callable[[Result, Path], None], out: Path | None
) -> Result:
    """Check `out`, do the work with its progress shown, and save the result there."""
    from heatshift.cli import terminal
    from heatshift.io.atomic_write import check_writable

    if out:
        check_writable(out)
    with terminal.working() as progress:
        result = work(progress)
        if out:
            save(result, out)
    return result


def report(work: Callable[["Progress"], "StudyResult"], out: Path | None, as_json: bool) -> None:
    """Run a study, save it and print it. Exit with status 1 if any of its runs failed."""
    from heatshift.cli import terminal

    study = worked_out(work, lambda found, folder: found.save(folder), out)
    if as_json:
        terminal.print_json(study.to_dict())
    else:
        screen = terminal.console()
        screen.print(f"\n{study.heading}", style="bold")
        for section in study.main_sections:
            screen.print(f"\n{section.heading}. {section.text}")
            terminal.print_table(section.columns, section.rows)
        screen.print("\n".join(study.verdict))
    terminal.print_messages(study.warnings, study.notices, stderr=as_json)
    if not as_json:
        terminal.print_where(out)
    for failure in study.failures:
        terminal.console(stderr=True).print(f"Failed: {failure}", style="red", soft_wrap=True)
    if study.failures:
        raise Exit(1)
