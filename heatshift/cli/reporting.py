"""What the commands that run studies share: their options, the runner, and the report."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Exit, Option

from heatshift.errors import HeatshiftError

if TYPE_CHECKING:
    from heatshift.report.study import StudyResult
    from heatshift.simulation.session import Progress
    from heatshift.studies.runner import Runner

Result = TypeVar("Result")
Jobs = Annotated[int | None, Option(metavar="N", help="Processes to use. Default: all cores.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def listing(text: str) -> Any:
    return Option(metavar="A,B", help=text)


def numbers(option: str, text: str) -> tuple[float, ...]:
    try:
        found = tuple(dict.fromkeys(float(part) for part in text.split(",") if part.strip()))
    except ValueError:
        found = (math.nan,)
    if not all(map(math.isfinite, found)):
        raise HeatshiftError(f'{option} {text}: write numbers with commas between, or "" for none')
    return found


def with_runner(
    work: Callable[["Runner"], "StudyResult"],
    jobs: int | None,
    scheduler: str | None,
    out: Path | None,
) -> Callable[["Progress"], "StudyResult"]:
    from heatshift.io.atomic_write import cache_folder
    from heatshift.studies.runner import ResultCache, Runner, choose_backend

    backend, store = (
        choose_backend(jobs, scheduler),
        ResultCache(out / "runs" if out else cache_folder("runs")),
    )

    def run(progress: "Progress") -> "StudyResult":
        runner = Runner(backend, store, progress)
        study = work(runner)
        if runner.reused:
            print(f"{runner.reused} finished runs were taken from {store.folder}.")
        return study

    return run


def worked_out(
    work: Callable[["Progress"], Result], save: Callable[[Result, Path], None], out: Path | None
) -> Result:
    """With its progress shown, and saved to a folder that was checked beforehand."""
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
    from heatshift.cli import terminal

    study = worked_out(work, lambda found, folder: found.save(folder), out)
    if as_json:
        terminal.print_json(study.to_dict())
    else:
        screen = terminal.console()
        screen.print(f"\n{study.title}: {study.scenario.name}, {study.period}", style="bold")
        for section in study.sections:
            if section.rows and not section.detail:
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
