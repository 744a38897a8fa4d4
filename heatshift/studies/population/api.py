"""The population study as a Python call. `heatshift population` is a thin shell around it."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, TypeVar

from building.onboard_control import INTERFACES
from heatshift.errors import HeatshiftError
from heatshift.report.study import StudyResult
from heatshift.scenario.loading import Source, TimeSeriesSource, load_scenario
from heatshift.scenario.model import Scenario
from heatshift.simulation.session import Progress
from heatshift.studies.arguments import checked, invalid, names
from heatshift.studies.calls import Folder, changed_keys, checked_source, run_study
from heatshift.studies.population.homes import DEVICES, DRAWN_SECTIONS, SEED_SETS
from heatshift.studies.population.report import population_result
from heatshift.studies.population.study import Design, run_homes

MAX_HOMES = 999

Name = TypeVar("Name", bound=str)


def population(
    scenario: Source = None,
    *,
    homes: int = 10,
    seeds: str = "tuning",
    interface: str = "temperature",
    devices: Iterable[str] = (),
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    inputs: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    strategy: str | None = None,
    foresight: str | None = None,
    step_minutes: int | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: Folder = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Run a strategy on homes that are drawn at random, as `heatshift population` does.

    Each home also runs under the tuned heating curve, and left alone.

    Parameters
    ----------
    scenario
        Gives the site, data, comfort band and controller. Its house and heating system are
        replaced. Unless it states a tariff, each home draws one.
    homes
        The number of homes, up to 999. Home n is the same whatever their number.
    seeds
        "tuning" for choosing a controller's constants, or "reporting" for judging it. The two sets
        share no home.
    interface
        What the units accept: "power", "temperature", "curve_offset", "room" or "sg_ready".
    devices
        Of "boiler" and "battery": what every home gets besides, in a drawn size. A boiler comes
        with a smaller heat pump, and a battery with PV and a household.
    settings
        Changes to the scenario. One to a key that is drawn holds in every home.
    prices, weather, inputs, start, days, strategy, foresight, step_minutes
        As for `sweep`.
    jobs, scheduler, cache, progress
        As for `sweep`.

    Returns
    -------
    StudyResult
        Its `table` has a row for each home, the worst first, with its structure. `net_cost`,
        `too_cold_kh` [K·h] and `starts` are the strategy's, and with `curve_` or `left_alone_` in
        front a reference's. `curve_saving_pct` [%] and `curve_starts_ratio` compare the strategy
        with the tuned curve, and likewise for `left_alone_`. A home that failed has the cause in
        `error`. The result's `homes` has each home's scenario by its number.

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right, and if no home can be set up.

    Examples
    --------
    >>> result = heatshift.population(homes=4, days=7)
    >>> worst = heatshift.simulate(result.homes[result.table["home"][0]])
    """
    given = dict(locals())
    expected = f"a whole number from 1 to {MAX_HOMES}"
    if not 1 <= (count := checked("homes", homes, int, expected)) <= MAX_HOMES:
        raise invalid("homes", homes, expected)
    changes = {key.strip().lower(): value for key, value in changed_keys(given).items()}
    for key, argument in ("seed", "seeds"), ("unit.accepts", "interface"):
        if key in changes:
            raise HeatshiftError(f"a population sets {key} itself; choose its {argument} instead")
    added = tuple(_choice("devices", name, DEVICES) for name in names("devices", devices))
    sections = (*DRAWN_SECTIONS, *added, *["pv", "household"] * ("battery" in added))
    sections += ("cooling",) * ("air-to-air" in added)
    drawn = {key: value for key, value in changes.items() if key.split(".")[0] in sections}
    others = {key: value for key, value in changes.items() if key not in drawn}
    base = load_scenario(checked_source("scenario", scenario), others)
    design = Design(
        base,
        _choice("seeds", seeds, SEED_SETS),
        _choice("interface", interface, INTERFACES),
        drawn,
        count,
        added,
    )
    notices = _replaced_sections(base, sections)
    return run_study(
        lambda runner: population_result(design, *run_homes(design, runner), notices), given
    )


def _choice(name: str, value: object, choices: Sequence[Name]) -> Name:
    expected = f"one of {', '.join(choices)}"
    text = checked(name, value, str, expected).strip().lower().replace("-", "_")
    if text not in choices:
        raise invalid(name, value, expected)
    return choices[choices.index(text)]


def _replaced_sections(base: Scenario, sections: Sequence[str]) -> list[str]:
    standard = Scenario()
    own = [f"[{name}]" for name in sections if getattr(base, name) != getattr(standard, name)]
    return [f"No effect, because homes are drawn: the scenario's {', '.join(own)}."] * bool(own)
