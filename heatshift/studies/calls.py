"""Turn the arguments that the study calls share into a scenario, a log or a runner."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from heatshift.errors import HeatshiftError
from heatshift.io.atomic_write import cache_folder
from heatshift.io.options import ReadOptions
from heatshift.report.study import StudyResult
from heatshift.scenario.loading import (
    ARGUMENT_KEYS,
    Source,
    given_keys,
    load_scenario,
)
from heatshift.scenario.model import Scenario
from heatshift.simulation.session import Progress
from heatshift.studies import arguments
from heatshift.studies.arguments import checked, invalid
from heatshift.studies.energy_system.inputs import Kind, load_study
from heatshift.studies.runner import ResultCache, Runner, choose_backend

if TYPE_CHECKING:
    from heatshift.identification.study import LogSource

Folder = str | Path | None

_KEYS = {
    **ARGUMENT_KEYS,
    "hours": "storage.hours",
    "scale": "fleet.scale",
    "extension": "district.extension",
    "year": "district.year",
    "store": "district.with_store",
    "mode": "district.mode",
    "time_limit_s": "district.solver.time_limit_s",
}
"""The scenario key that each argument of these calls stands for."""


def changed_keys(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that a call sets: its `settings`, and then its arguments that stand for a key."""
    settings = {} if given["settings"] is None else given["settings"]
    if not (isinstance(settings, Mapping) and all(isinstance(key, str) for key in settings)):
        raise invalid("settings", settings, 'keys and values, as in {"tank.volume_l": 500}')
    if not isinstance(strategy := given.get("strategy"), str | None):
        raise invalid("strategy", strategy, "a name; your own controller runs in compare")
    keys = arguments.plain({key: given.get(name) for name, key in _KEYS.items()})
    changes: dict[str, Any] = arguments.plain(settings)
    return changes | given_keys(keys)


def checked_source(name: str, source: Any) -> Source:
    """Return the argument `name` if it can stand for a scenario."""
    if not isinstance(source, Scenario | str | PathLike | None):
        raise invalid(name, source, "a TOML file, a preset's name or a Scenario")
    return Path(source) if isinstance(source, PathLike) else source


def scenario_of(given: Mapping[str, Any]) -> Scenario:
    """The scenario that a call names, with the keys that it sets."""
    return load_scenario(checked_source("scenario", given["scenario"]), changed_keys(given))


def log_of(given: Mapping[str, Any], scenario: Scenario) -> "LogSource":
    """A call's log, with the column of each role, and how a file is read."""
    from heatshift.identification.roles import checked_columns
    from heatshift.identification.study import LogSource

    log, what = given["log"], "files, a service's folder or a DataFrame"
    if not isinstance(log, pd.DataFrame):
        paths = log if isinstance(log, list | tuple) and log else [log]
        log = [Path(checked("log", path, str, what)) for path in paths]
    columns, units = (
        checked_columns(checked(name, given[name] or {}, dict, "a dictionary of roles").items())
        for name in ("columns", "units")
    )
    names = "timezone", "date_order", "decimal", "stamps"
    data = load_scenario(scenario, given_keys({f"data.{name}": given[name] for name in names})).data
    options = ReadOptions(timezone=data.timezone, date_order=data.date_order, decimal=data.decimal)
    return LogSource(log, columns, units, replace(options, stamps=given["stamps"] and data.stamps))


def study_scenario_of(kind: type[Kind], given: Mapping[str, Any]) -> Kind:
    """A planning study's scenario, with the keys that a call sets."""
    source = checked_source("scenario", given["scenario"])
    if not isinstance(source, Scenario):
        return load_study(kind, source, changed_keys(given))
    if not isinstance(chosen := scenario_of(given), kind):
        raise HeatshiftError(
            f"{source.name} is not a scenario of the {kind.command} study; give a file, "
            "or change the study's preset with settings"
        )
    return chosen


def houses_of(houses: object) -> dict[str, Scenario]:
    """The scenarios of the argument `houses`, by their names."""
    named: dict[str, Scenario] = {}
    for item in arguments.listed(houses):
        house = load_scenario(source := checked_source("one of houses", item))
        name = str(source) if isinstance(source, str | Path) else house.name
        if named.setdefault(name, house) != house:
            raise HeatshiftError(f"two houses are called {name}; give each its own name")
    return named


def path_of(name: str, value: object) -> Path | None:
    """The argument `name` as a path, if it is given."""
    return None if value is None else Path(checked(name, value, str, "a path")).expanduser()


def progress_of(progress: Progress | None) -> Progress:
    """The argument `progress`, or a function that does nothing."""
    if not (progress is None or callable(progress)):
        raise invalid("progress", progress, "a function of a task's name and its share")
    return progress or (lambda task, share: None)


def run_study(study: Callable[[Runner], StudyResult], given: Mapping[str, Any]) -> StudyResult:
    """Run a study on the backend and with the cache that a call's arguments choose."""
    jobs, scheduler = given["jobs"], given["scheduler"]
    backend = choose_backend(
        None if jobs is None else checked("jobs", jobs, int, "a whole number of processes"),
        None if scheduler is None else checked("scheduler", scheduler, str, "an address"),
    )
    folder = path_of("cache", given["cache"]) or cache_folder("runs")
    runner = Runner(backend, ResultCache(folder), progress_of(given["progress"]))
    return replace(study(runner), reused_runs=runner.reused)
