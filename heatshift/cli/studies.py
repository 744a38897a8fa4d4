"""`heatshift forecast`, `heatshift sensitivity` and `heatshift sweep`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from heatshift.cli import options as o
from heatshift.errors import HeatshiftError

if TYPE_CHECKING:
    from heatshift.simulation.session import Progress
    from heatshift.studies.runner import Runner
    from heatshift.studies.study import Study

Jobs = Annotated[int | None, Option(metavar="N", help="Processes to use. Default: all cores.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def _list_option(text: str) -> Any:
    return Option(metavar="A,B", help=text)


def forecast(
    scenario: o.ScenarioName = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    inputs: o.Inputs = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Backtest the forecasters: each local day from the data before it."""
    from heatshift.studies.backtest import backtest_study

    chosen = o.scenario_from(locals())
    _report(lambda progress: backtest_study(chosen, progress), out, as_json)


def sensitivity(
    scenario: o.ScenarioName = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    inputs: o.Inputs = None,
    start: o.Start = None,
    days: Annotated[int | None, Option(metavar="N", help="How many days. Default: 90.")] = None,
    settings: o.Settings = None,
    plant_model: o.PlantModel = None,
    step_minutes: o.StepMinutes = None,
    kind: Annotated[
        list[str] | None, Option(metavar="price|temperature|sun", help="Repeatable. Default: all.")
    ] = None,
    sizes: Annotated[str, _list_option("Sizes of added errors, in typical errors.")] = "1,2",
    biases: Annotated[str, _list_option("Their biases, likewise.")] = "-1,1",
    persistence: Annotated[str, _list_option("Hours that they last, beside the usual 12.")] = "2",
    scales: Annotated[str, _list_option("Factors on the real errors.")] = "0,0.5,1,1.5,2",
    seeds: Annotated[int, Option(metavar="N", help="Draws of each added error.")] = 3,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Measure what forecast errors cost in money and comfort."""
    from heatshift.studies import sensitivity as study

    chosen = o.scenario_from(locals())
    grid = study.Grid(
        tuple(dict.fromkeys(name.lower() for name in kind or study.Grid.kinds)),
        _numbers("--sizes", sizes),
        _numbers("--biases", biases),
        _numbers("--persistence", persistence),
        _numbers("--scales", scales),
        seeds,
    )
    _report(
        _with_runner(lambda r: study.sensitivity(chosen, grid, r), jobs, scheduler, out),
        out,
        as_json,
    )


def sweep(
    scenario: o.ScenarioName = None,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B,C", help="Repeatable: every combination is run.")
    ] = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    inputs: o.Inputs = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    strategy: o.Strategy = None,
    foresight: o.Foresight = None,
    plant_model: o.PlantModel = None,
    step_minutes: o.StepMinutes = None,
    no_baseline: o.NoBaseline = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Simulate every combination of some keys' values."""
    from heatshift.studies import sweep as study

    chosen, variations = o.scenario_from(locals()), study.parse_variations(vary or [])
    work = _with_runner(
        lambda runner: study.sweep(chosen, variations, runner, not no_baseline),
        jobs,
        scheduler,
        out,
    )
    _report(work, out, as_json)


def _numbers(option: str, text: str) -> tuple[float, ...]:
    try:
        numbers = tuple(dict.fromkeys(float(part) for part in text.split(",") if part.strip()))
    except ValueError:
        numbers = (math.nan,)
    if not all(map(math.isfinite, numbers)):
        raise HeatshiftError(f'{option} {text}: write numbers with commas between, or "" for none')
    return numbers


def _with_runner(
    work: Callable[["Runner"], "Study"], jobs: int | None, scheduler: str | None, out: Path | None
) -> Callable[["Progress"], "Study"]:
    from heatshift.studies.backends import choose_backend
    from heatshift.studies.runner import Runner
    from heatshift.studies.store import Store, default_folder

    backend, store = (
        choose_backend(jobs, scheduler),
        Store(out / "runs" if out else default_folder()),
    )

    def run(progress: "Progress") -> "Study":
        runner = Runner(backend, store, progress)
        study = work(runner)
        if runner.reused:
            print(f"{runner.reused} finished runs were taken from {store.folder}.")
        return study

    return run


def _report(work: Callable[["Progress"], "Study"], out: Path | None, as_json: bool) -> None:
    from heatshift.cli import terminal
    from heatshift.report.folder import check_writable
    from heatshift.report.saving import save_study

    if out:
        check_writable(out)
    with terminal.working() as progress:
        study = work(progress)
        if out:
            save_study(study, out)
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
