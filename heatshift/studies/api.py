"""The studies as Python calls. The commands of the same purpose are thin shells around these.

Each call returns a `StudyResult`. It may be made from a notebook, or from a script without a
``__main__`` guard, since worker processes do not import the caller's script.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from heatshift.errors import HeatshiftError
from heatshift.io.atomic_write import check_writable, write_files
from heatshift.report.study import StudyResult
from heatshift.scenario.loading import (
    Source,
    TimeSeriesSource,
    load_scenario,
)
from heatshift.scenario.model import Scenario
from heatshift.simulation.session import Progress
from heatshift.studies import arguments
from heatshift.studies.arguments import checked, flag
from heatshift.studies.backtest import own_archive, run_backtest
from heatshift.studies.calls import (
    Folder,
    houses_of,
    log_of,
    path_of,
    progress_of,
    run_study,
    scenario_of,
    study_scenario_of,
)
from heatshift.studies.population.api import MAX_HOMES
from heatshift.studies.population.sensitivity import run_over_homes
from heatshift.studies.sensitivity import ErrorGrid, run_sensitivity
from heatshift.studies.sweep import combinations_of, run_sweep
from heatshift.studies.value.design import Choices
from heatshift.studies.value.study import run_value_study

# Identification and the planning studies are imported in their calls, because their solvers are
# slow to import.


def sweep(
    vary: Mapping[str, Iterable[Any]],
    scenario: Source = None,
    *,
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    inputs: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    strategy: str | None = None,
    foresight: str | None = None,
    plant_model: str | None = None,
    step_minutes: int | None = None,
    settings: Mapping[str, Any] | None = None,
    baseline: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: Folder = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Simulate every combination of some keys' values, as `heatshift sweep` does.

    Parameters
    ----------
    vary
        Scenario keys, each with its values as a list, tuple, range or array, as in
        ``{"tank.volume_l": [200, 800]}``. A value is whatever the key takes: a number, a name, a
        date, a list, or a dictionary for a whole section. At most 10,000 combinations.
    scenario, prices, weather, start, days, settings
        As for `simulate`.
    inputs
        Further inputs of the price forecast, such as load: files, or a DataFrame.
    strategy
        A strategy's name. Controllers of your own run in `simulate` and `compare`.
    foresight
        What the controller knows of the future: "forecast" or "perfect".
    plant_model
        Which plant is simulated: "detailed" or "matched".
    step_minutes
        The control step [min]: 60, 30 or 15.
    baseline
        Whether to tune and run the heating curve for each combination too.
    jobs
        The number of worker processes. By default one for each core; 1 runs in this process.
    scheduler
        The address of a Dask scheduler to run on, in place of `jobs`.
    cache
        The folder in which finished runs are kept, so that none is repeated. By default
        ``heatshift/runs`` in ``$XDG_CACHE_HOME`` or ``~/.cache``.
    progress
        Called with a task's name and the share of it that is done.

    Returns
    -------
    StudyResult
        Its `table` has a row for each combination, with the varied keys, the fields of `Score`,
        `net_cost`, `baseline_net_cost`, `baseline_too_cold_kh` [K·h] and `saving_pct` [%]. A run
        that failed, or was not a valid scenario, has its cause in `error`.

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right, and if no combination is a valid scenario.

    Examples
    --------
    >>> result = heatshift.sweep({"tank.volume_l": [200, 800]}, days=7)
    >>> result.table[["tank.volume_l", "net_cost", "too_cold_kh"]]
    """
    given, combinations = dict(locals()), combinations_of(vary)
    chosen, baseline = scenario_of(given), flag("baseline", baseline)
    return run_study(lambda runner: run_sweep(chosen, combinations, baseline, runner), given)


def sensitivity(
    scenario: Source = None,
    *,
    kinds: Iterable[str] = ErrorGrid.kinds,
    sizes: Iterable[float] = ErrorGrid.sizes,
    biases: Iterable[float] = ErrorGrid.biases,
    persistence_h: Iterable[float] = ErrorGrid.persistences_h,
    scales: Iterable[float] = ErrorGrid.scales,
    seeds: int = ErrorGrid.seeds,
    homes: int = 0,
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    inputs: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    plant_model: str | None = None,
    step_minutes: int | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: Folder = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Measure what forecast errors cost in money and comfort, as `heatshift sensitivity` does.

    The strategy `economic` runs in closed loop with the real forecaster's errors scaled, and with
    synthetic errors added to perfect foresight.

    Parameters
    ----------
    kinds
        The series whose errors are studied singly: any of "price", "temperature" and "sun".
    sizes, biases
        Standard deviations and means of the synthetic errors, as multiples of a typical error.
        That is 2 K, 0.2 of a clear sky's irradiance, and half the price's standard deviation.
    persistence_h
        Correlation times [h] to try at the typical size, beside the usual 12 h.
    scales
        Factors on all of the real forecaster's errors.
    seeds
        The number of draws of each synthetic error, from 1 to 100.
    homes
        With a number, the study runs on so many homes of `population`, in place of the scenario's
        house. The `table` then has a column `home`.
    days
        The length of each run [d]. By default 90, or all of the data if there is less.
    scenario, prices, weather, inputs, start, plant_model, step_minutes, settings
        As for `sweep`.
    jobs, scheduler, cache, progress
        As for `sweep`.

    Returns
    -------
    StudyResult
        Its `table` has a row for each error level, named by `kind`, `varied` and `level`.
        `net_cost`, `extra_cost` (over perfect foresight), `saving_share_pct` [%] and `too_cold_kh`
        [K·h] each have the columns ``_mean``, ``_low`` and ``_high``, for a 95 % interval.

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right, and if a reference run fails.
    """
    chosen = scenario_of(given := dict(locals()))
    grid = ErrorGrid(
        arguments.names("kinds", kinds),
        arguments.numbers("sizes", sizes),
        arguments.numbers("biases", biases),
        arguments.numbers("persistence_h", persistence_h),
        arguments.numbers("scales", scales),
        checked("seeds", seeds, int, "a whole number from 1 to 100"),
    )
    expected = f"a whole number from 0 to {MAX_HOMES}"
    if not 0 <= (count := checked("homes", homes, int, expected)) <= MAX_HOMES:
        raise arguments.invalid("homes", homes, expected)
    if count:
        return run_study(lambda runner: run_over_homes(chosen, grid, count, runner), given)
    return run_study(lambda runner: run_sensitivity(chosen, grid, runner), given)


def backtest(
    scenario: Source = None,
    *,
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    inputs: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    archive: str | Path | None = None,
) -> StudyResult:
    """Forecast each local day from the data before it, as `heatshift forecast` does.

    Parameters
    ----------
    scenario, prices, weather, inputs, start, days, progress
        As for `sweep`. Data before `start` is the forecasters' history.
    settings
        Changes to the scenario, as in ``{"forecast.price_model": "varma"}``.
    archive
        A CSV file to write every hour's forecasts to, in the form that `data.forecasts` takes.

    Returns
    -------
    StudyResult
        Its `table` is indexed by the series: "price", "temperature" and "sun". It has `mae`,
        `rmse` and `bias` in that row's `unit`, `rmae` (the MAE relative to a seasonal naive
        forecast's), `coverage_pct` of the 80 % interval [%], and `model`. With prices of your own
        but no weather, only the price is scored. ``tables["forecasts.csv"]`` has the forecasts.

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right.
    """
    chosen = scenario_of(locals())
    result = run_backtest(chosen, progress_of(progress))
    if archive is not None:
        path = Path(checked("archive", archive, str, "a file's name")).expanduser()
        write_files(path.parent, {path.name: own_archive(chosen)})
    return result


def identify(
    log: str | Path | Sequence[str | Path] | pd.DataFrame,
    scenario: Source = None,
    *,
    columns: Mapping[str, str] | None = None,
    weather: TimeSeriesSource = None,
    fit_days: float | None = None,
    exclude: str | Iterable[str | tuple[str | date, str | date]] | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    settings: Mapping[str, Any] | None = None,
    scenario_file: str | Path | None = None,
    units: Mapping[str, str] | None = None,
    stamps: str | None = None,
) -> StudyResult:
    """Fit a grey-box RC model of the house to measurements, as `heatshift identify` does.

    Parameters
    ----------
    log
        One or several files that `heatshift data` can read, a service's state folder, or a
        DataFrame whose index has a time zone. It covers from half a day to 400 days, and holds
        `zone_temp_c` [°C], `outdoor_temp_c` [°C], and the heat or else the electricity.
    scenario, settings
        As for `simulate`. The scenario gives the priors, and whatever is not fitted.
    columns
        The column or sensor for each role, as in ``{"zone_temp_c": "Room"}``. A column that has a
        role's name needs no entry. The roles are `zone_temp_c`, `outdoor_temp_c`, `tank_temp_c`,
        `ghi_w_m2` and `ghi_kw_m2`; `heat`, `electricity` and `hot_water`, each followed by
        `_kw`, `_w`, `_kwh` (in each interval) or `_meter_kwh` (a meter's count); and in a file
        `time`, or `time_h` for elapsed hours.
    weather
        As for `simulate`. It supplies the outdoor temperature and irradiance that the log lacks,
        and is not kept in the fitted scenario.
    fit_days
        Fit only the first so many days [d], and predict the rest.
    exclude
        Times to leave out, such as those of a stove or of guests. Each is a daily window
        ("17:00-23:00", or "17:00-23:00 sat-sun"), a date, or a span ("2023-01-20/2023-01-22", or a
        pair of dates or times). A date is a whole day, and times without a zone are the site's.
    timezone
        The time zone of a file's stamps that have none. By default the site's.
    date_order
        "day-first" or "month-first", where a file leaves it open.
    decimal
        "point" or "comma", where a file leaves it open.
    scenario_file
        Where to write the fitted scenario as TOML. By default nothing is written.
    units
        A role's unit, as in ``{"zone_temp_c": "degF"}``, in place of the file's and the role's own.
    stamps
        Whether a stamp is its interval's "start" or "end", or marks a "change" of the value.

    Returns
    -------
    StudyResult
        Its `scenario` has the fitted house, ready for `simulate`. Its `table` is indexed by the
        parameter, and has `value`, `low` and `high` (the 95 % interval), `unit`, whether the
        data `determined` it, a `note`, and the `status`: "measured", "assumed" or "undetermined".
        The keys of the house and its heating follow as further rows.
        ``tables["predictions.csv"]`` has the predictions.

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right.
    """
    given = dict(locals())
    from heatshift.identification.daily import daily_result, is_daily
    from heatshift.identification.exclusions import parse_exclusion
    from heatshift.identification.report import identification_result
    from heatshift.identification.study import identify_house

    chosen = scenario_of(given)
    source = log_of(given, chosen)
    if scenario is None and chosen.name == load_scenario().name:
        files = [] if isinstance(source.source, pd.DataFrame) else source.source
        name = files[0].resolve().stem[:200] if files else "Identified house"
        chosen = load_scenario(chosen, {"name": name})
    days = None if fit_days is None else arguments.number("fit_days", fit_days)
    items = [] if exclude is None else arguments.plain(arguments.listed(exclude))
    exclusions = [parse_exclusion(item, chosen.site.zone) for item in items]
    if target := path_of("scenario_file", scenario_file):
        check_writable(target.parent)

    notices: list[str] = []
    signals = source.signals(chosen, notices)
    # The weather was for the fit, and a run on it would need that period's prices.
    data = {"data": scenario_of(given | {"weather": None}).data}
    if is_daily(signals):
        notices += ["--fit-days has no effect on energy by the day."] * (days is not None)
        kept = chosen.model_copy(update=data)
        result = daily_result(source.origin, signals, kept, exclusions, notices, target)
    else:
        found = identify_house(source.origin, signals, chosen, notices, days, exclusions)
        result = identification_result(
            found, found.scenario.model_copy(update=data), target, chosen
        )
    if target:
        write_files(target.parent, {target.name: result.scenario_text()})
    return result


def predict_electricity(
    log: str | Path | Sequence[str | Path] | pd.DataFrame,
    scenario: Source = None,
    *,
    columns: Mapping[str, str] | None = None,
    weather: TimeSeriesSource = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    settings: Mapping[str, Any] | None = None,
    units: Mapping[str, str] | None = None,
    stamps: str | None = None,
) -> pd.DataFrame:
    """Predict the heat pump's electricity from the heat and the temperatures in a log.

    In a step with less heat than the unit's minimum output, it is taken to run at that output for
    a part of the step, and to rest otherwise. With more heat it runs throughout. Heat beyond its
    capacity is the heating element's, if there is one. Hot water is left out.

    Parameters
    ----------
    log, columns, weather, timezone, date_order, decimal, units, stamps
        As for `identify`. The log must have the heat.
    scenario, settings
        As for `simulate`. Usually this is the scenario that `identify` fitted to another log.

    Returns
    -------
    pandas.DataFrame
        For each step, by its start: `heat_kw`, `predicted_kw`, and the metered `electricity_kw`.
        What is not known is NaN.

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right.
    """
    given = dict(locals())
    from heatshift.identification.study import electricity_table

    chosen = scenario_of(given)
    return electricity_table(log_of(given, chosen), chosen)


def value_study(
    scenario: Source = None,
    *,
    houses: Iterable[str | Path | Scenario] | None = None,
    tanks_l: Iterable[float] | None = None,
    strategies: Iterable[str] | None = None,
    foresights: Iterable[str] | None = None,
    tariffs: Iterable[str] | None = None,
    devices: Iterable[str] | None = None,
    full: bool = False,
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    inputs: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    strategy: str | None = None,
    plant_model: str | None = None,
    step_minutes: int | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: Folder = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Set savings against the cost of controls and tank, as `heatshift study value` does.

    The scenario is the reference, and its section ``[value]`` gives the costs. Each list names
    what to try beside it; an empty list varies nothing.

    Parameters
    ----------
    houses
        Presets, files or scenarios whose building, emitters and heat pump are tried. By default
        the Efficient House, or the Standard House if that is the reference.
    tanks_l
        Buffer volumes [l]. By default a quarter of the scenario's and 2.5 times it.
    strategies
        By default all that optimise.
    foresights
        By default "forecast" and "perfect".
    tariffs
        By default "spot", "charges", "fixed-levy", "dynamic-levy", "vat" and "time-of-use".
    devices
        Of "boiler" and "battery". Each is added, or removed if the scenario has it. By default
        both, unless another list or `full` is given.
    full
        Whether to run the full factorial design. Otherwise one factor changes at a time, but
        strategy and foresight together.
    scenario, prices, weather, inputs, start, days, strategy, plant_model, step_minutes, settings
        As for `sweep`.
    jobs, scheduler, cache, progress
        As for `sweep`.

    Returns
    -------
    StudyResult
        Its `table` has a row for each variant, the reference first: the yearly `saving` against
        the tuned heating curve, its parts `efficiency` and `price_response`, `too_cold_kh` [K·h],
        and the controls' `net_present_value` and `payback_years`. Where volumes differ,
        ``tables["tanks.csv"]`` appraises each step up, and ``tables["devices.csv"]`` each device.

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right, and if the reference run fails.
    """
    chosen = scenario_of(given := dict(locals()))
    choices = Choices(
        houses=None if houses is None else houses_of(houses),
        tanks_l=None if tanks_l is None else arguments.numbers("tanks_l", tanks_l),
        strategies=None if strategies is None else arguments.names("strategies", strategies),
        foresights=None if foresights is None else arguments.names("foresights", foresights),
        tariffs=None if tariffs is None else arguments.names("tariffs", tariffs),
        full=flag("full", full),
        devices=None if devices is None else arguments.names("devices", devices),
    )
    return run_study(lambda runner: run_value_study(chosen, choices, runner), given)


def storage_study(
    scenario: Source = None,
    *,
    demand: TimeSeriesSource = None,
    hours: float | None = None,
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: Folder = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Find what a heat store saves on spot prices by its size, as `heatshift study storage` does.

    Parameters
    ----------
    scenario
        A TOML file with the keys that differ from the study's preset, or the `scenario` of an
        earlier result of this study. By default the preset.
    demand
        The heat demand: files, a Series [kW], or a DataFrame with `heat_kw` or `heat_mw`.
        By default the standard profiles of the preset's categories of user.
    hours
        The largest store, in hours of the peak load [h].
    prices, weather, start, days, settings, jobs, scheduler, cache, progress
        As for `sweep`.

    Returns
    -------
    StudyResult
        Its `table` has a row for each `demand` and set of `prices`, with the costs without and
        with the largest store. ``tables["sizes.csv"]`` has the saving at every size.

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right.
    """
    given = dict(locals())
    from heatshift.studies.energy_system.storage import model, study

    chosen = study_scenario_of(model.StorageScenario, given)
    return run_study(lambda runner: study.storage_study(chosen, runner), given)


def fleet_study(
    scenario: Source = None,
    *,
    scale: float | None = None,
    foresight: str | None = None,
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: Folder = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Find what controlling a fleet's heating gains, as `heatshift study fleet` does.

    Parameters
    ----------
    scenario
        As for `storage_study`.
    scale
        A factor on the number of households of each type.
    foresight, prices, weather, start, days, settings, jobs, scheduler, cache, progress
        As for `sweep`.

    Returns
    -------
    StudyResult
        Its `table` has a row for each type of household, with the yearly `customer_surplus` and
        `supplier_surplus` of one household. ``tables["load.csv"]`` has the fleet's load [kW].

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right.
    """
    given = dict(locals())
    from heatshift.studies.energy_system.fleet import study
    from heatshift.studies.energy_system.fleet.settings import FleetScenario

    chosen = study_scenario_of(FleetScenario, given)
    return run_study(lambda runner: study.fleet_study(chosen, runner), given)


def power_to_heat_study(
    scenario: Source = None,
    *,
    demand: TimeSeriesSource = None,
    wind: TimeSeriesSource = None,
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: Folder = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Value wind and surplus PV as heat in a heat grid, as `heatshift study power-to-heat` does.

    Parameters
    ----------
    scenario
        As for `storage_study`.
    demand
        The grid's heat demand, in the same forms as for `storage_study`.
    wind
        A wind farm's capacity factor, from 0 to 1: files or a Series. By default it is modelled
        from the weather's `wind_m_s`.
    prices, weather, start, days, settings, jobs, scheduler, cache, progress
        As for `sweep`.

    Returns
    -------
    StudyResult
        Its `table` has a row for each case, with the heat supplied [MWh] and the `saving` in a
        year. ``tables["series.csv"]`` has the time series.

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right.
    """
    given = dict(locals())
    from heatshift.studies.energy_system.power_to_heat import model, study

    chosen = study_scenario_of(model.PowerToHeatScenario, given)
    return run_study(lambda runner: study.power_to_heat_study(chosen, runner), given)


def district_study(
    scenario: Source = None,
    *,
    demand: TimeSeriesSource = None,
    source_temp: TimeSeriesSource = None,
    extension: str | None = None,
    year: int | str | None = None,
    store: bool | None = None,
    mode: str | None = None,
    tree: bool = False,
    time_limit_s: float | None = None,
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: Folder = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Value a flexible heat pump in district heating, as `heatshift study district` does.

    Parameters
    ----------
    scenario
        The portfolio of units: "city-1" (the default), "city-2", "city-3", "village-1", a TOML
        file, or the `scenario` of an earlier result of this study.
    demand
        The heat demand, in the same forms as for `storage_study`. A Series is in kW.
    source_temp
        The temperature of the heat pump's source [°C]: files or a Series.
    extension
        The unit that is added, such as "river", "wastewater", "electric-boiler" or "none".
    year
        The year whose costs apply: 2016 or 2030 in the presets.
    store
        Whether the portfolio's heat store is used. By default it is.
    mode
        The heat pump's operation: "flexible" or "inflexible". By default both.
    tree
        Whether to solve every year, extension and mode, with the store and without. With no
        `scenario`, that is done for all four presets.
    time_limit_s
        The solver's time limit for each case [s].
    prices, weather, start, days, settings, jobs, scheduler, cache, progress
        As for `sweep`.

    Returns
    -------
    StudyResult
        Its `table` has a row for each case, with its `cost`, the solver's `gap_pct` [%] and
        `co2_t` [t]. Where both modes were solved, ``tables["values.csv"]`` has the value of
        flexibility. Without `tree`, a table ``dispatch-….csv`` has each hourly schedule.

    Raises
    ------
    HeatshiftError
        For anything that the caller can put right, such as a demand that the units cannot meet.
    """
    given = dict(locals())
    from heatshift.studies.energy_system.district import study
    from heatshift.studies.energy_system.district.settings import DistrictScenario

    if not flag("tree", tree):
        chosen = study_scenario_of(DistrictScenario, given)
        return run_study(lambda runner: study.district_study(chosen, runner), given)
    if fixed := [name for name in ("year", "store", "mode") if given[name] is not None]:
        raise HeatshiftError(f"--tree tries every {fixed[0]}; leave out one of the two options")
    if extension and source_temp is None:
        raise HeatshiftError("--tree tries every extension; leave out one of the two options")
    sources = [scenario] if scenario else DistrictScenario.presets()
    portfolios = [study_scenario_of(DistrictScenario, given | {"scenario": s}) for s in sources]
    return run_study(lambda runner: study.tree_study(portfolios, runner), given)
