"""Identify a grey-box model of the house from a log, and validate it on unseen data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from building import Home
from building.identification import predictions
from building.identification.dataset import Dataset
from building.identification.heat_source import (
    HeatPumpFit,
    identified_heat_pump,
    predicted_electricity_kw,
)
from building.identification.kalman import KalmanFilter
from building.identification.model_selection import (
    ModelSelection,
    TooLittleDataError,
    prepare_dataset,
    select_model,
)
from building.identification.model_update import IdentifiedHome, identify_home
from building.identification.regression import ParameterEstimate
from building.identification.uncertainty import (
    parameter_estimates,
    time_constants_h,
)
from building.symbolic import Array
from building.time_windows import Flags
from heatshift.blas import single_threaded_blas
from heatshift.errors import HeatshiftError
from heatshift.identification.datasets import (
    DERIVED_NOTICE,
    MAX_DAYS,
    clear_sky_w_m2,
    dataset_of,
    has_dates,
)
from heatshift.identification.exclusions import Exclusion, excluded_steps
from heatshift.identification.refits import identified_minimum
from heatshift.identification.signals import Signal, recorded_signals
from heatshift.identification.tables import FRAME_ORIGIN, frame_signals, read_signals
from heatshift.inputs.loading import load_weather
from heatshift.io.options import ReadOptions
from heatshift.io.records_db import FILE_NAME
from heatshift.scenario.model import Scenario


@dataclass(frozen=True, kw_only=True)
class Identification:
    """A fitted model, and its predictions.

    Attributes
    ----------
    scenario
        The given scenario, with the fitted house and heat pump.
    selection
        The model structures that were tried, and the chosen one's fit.
    parameters, time_constants_h
        The estimates, by names that carry their units, and the time constants [h], slowest first.
    given
        The scenario before the fit.
    home
        The fitted home, with how its emitter was found.
    heat_pump
        The fit of the heat pump, where both heat and electricity are metered.
    is_excluded
        Which steps the user left out.
    dataset
        The measurements on a regular grid.
    first_unseen
        The row from which `predicted_c` comes from a fit that has not seen the data.
    predicted_c
        Predictions of the zone's temperature [°C], by lead time [h].
    first_free
        The row at which `free_run_c` begins.
    free_run_c
        The zone's temperature [°C], simulated from the inputs alone.
    notices
        What was assumed.
    """

    scenario: Scenario
    selection: ModelSelection
    parameters: dict[str, ParameterEstimate]
    time_constants_h: list[ParameterEstimate]
    given: Scenario
    home: IdentifiedHome
    heat_pump: HeatPumpFit | None
    is_excluded: Flags
    dataset: Dataset
    first_unseen: int
    predicted_c: dict[int, Array]
    first_free: int
    free_run_c: Array
    notices: list[str]

    @property
    def corrects_heat_pump(self) -> bool:
        """Whether the heat pump's fit was taken over."""
        return bool(self.heat_pump and self.heat_pump.applied_to(self.given.home.heat_pump))

    def error_k(self, predicted_c: Array) -> float | None:
        """Return the RMSE [K] of predictions on the unseen rows, or None if there are none."""
        unseen = slice(self.first_unseen, None)
        return predictions.rmse_k(predicted_c[unseen], self.dataset.zone_temp_c[unseen])


def identify_house(
    origin: str,
    signals: dict[str, Signal],
    scenario: Scenario,
    notices: list[str],
    fit_days: float | None = None,
    exclusions: Sequence[Exclusion] = (),
) -> Identification:
    """Select and fit a model, and predict with it.

    Parameters
    ----------
    origin, signals, notices
        What messages call the log, its signals, and what was assumed in reading it.
    scenario
        It gives the priors.
    fit_days
        If given, the days after so many [d] are only predicted.
    exclusions
        The times to leave out.
    """
    home, raw = scenario.home, _dataset(origin, signals, scenario, notices)
    zone = scenario.site.zone if has_dates(raw) else ZoneInfo("UTC")
    for exclusion in exclusions:
        if not excluded_steps([exclusion], raw, zone).any():
            notices.append(
                f"Nothing of the log lies in {exclusion.text}, which was to be left out."
            )
    raw = raw.without(excluded_steps(exclusions, raw, zone))
    if fit_days is not None and not 0.5 <= fit_days < raw.days - 0.1:
        raise HeatshiftError(
            f"--fit-days {fit_days:g}: {origin} covers {raw.days:.1f} days; give at least 0.5, "
            "and leave some to predict"
        )
    dataset, fitted_h = prepare_dataset(raw, home), 24 * (fit_days or raw.days)
    fitted_rows = dataset.rows_in(fitted_h) if fit_days else len(dataset)
    with single_threaded_blas():
        try:
            selection = select_model(dataset[:fitted_rows], home)
        except TooLittleDataError:
            raise HeatshiftError(
                f"{origin} has too few times with the room, the outdoor temperature and the heat "
                "all known; check its columns, or give a longer period"
                + ", or exclude less"
                * bool(exclusions)
            ) from None
        pump, pump_fit = identified_heat_pump(raw[: raw.rows_in(fitted_h)], home)
        found = identify_home(home, selection.dataset, selection.fit, pump)
        if (unlogged := selection.dataset.unlogged) is not None:
            dataset = replace(dataset, unlogged=np.pad(unlogged, (0, len(dataset) - len(unlogged))))
        kalman = KalmanFilter(selection.fit.structure, dataset)
        first_free = fitted_rows if fit_days else selection.last_third
        values, predicted_c = selection.chosen.early_fit.values, selection.chosen.predicted_c
        if fit_days:
            values = selection.fit.values
            predicted_c = {
                h: predictions.predicted_c(kalman, values, dataset.rows_in(h)) for h in predicted_c
            }
        if pump.scale != home.heat_pump.scale:
            notices.append(
                f"The heat pump's output levels off at {pump.scale / home.heat_pump.scale:.0%} of "
                "the data sheet's, which is taken as its size (heat_pump.scale)."
            )
        return Identification(
            scenario=_with_home(scenario, found.home),
            given=scenario,
            home=found,
            selection=selection,
            parameters=parameter_estimates(selection.fit),
            time_constants_h=time_constants_h(selection.fit),
            heat_pump=pump_fit,
            is_excluded=excluded_steps(exclusions, dataset, zone),
            dataset=dataset,
            first_unseen=fitted_rows if fit_days else 0,
            predicted_c=predicted_c,
            first_free=first_free,
            free_run_c=predictions.free_run_c(kalman, values, first_free - 1),
            notices=notices,
        )


def electricity_table(log: "LogSource", scenario: Scenario) -> pd.DataFrame:
    """Return a log's heat with its predicted and metered electricity."""
    notices: list[str] = []
    dataset = _dataset(log.origin, log.signals(scenario, notices), scenario, notices)
    if DERIVED_NOTICE in notices:
        raise HeatshiftError(
            f"{log.origin} has no heat to predict the electricity from; name its column as "
            "heat_kw or heat_meter_kwh"
        )
    home = scenario.home.model_copy(update={"heat_pump": scenario.heat_pump_on_site})
    series = {
        "heat_kw": dataset.heat_kw,
        "predicted_kw": predicted_electricity_kw(dataset, home),
        "electricity_kw": np.nan if dataset.electricity_kw is None else dataset.electricity_kw,
    }
    times = pd.to_datetime(dataset.times_s.astype(np.int64), unit="s", utc=True)
    return pd.DataFrame(series, times.rename("time"))


def _with_home(scenario: Scenario, home: Home) -> Scenario:
    """Radiators that the fit left as they were stay in their own section."""
    fitted, before = scenario.with_home(home), scenario.home
    minimum = identified_minimum(home.heat_pump, before.heat_pump)
    parts: dict[str, object] = {
        "heat_pump": fitted.heat_pump.model_copy(update=minimum),
        "house": home.house.model_copy(update={"shade_above_c": scenario.house.shade_above_c}),
    }
    if home.heat_pump.model_dump() == before.heat_pump.model_dump():
        parts["heat_pump"] = scenario.heat_pump
    if home.emitter == before.emitter:
        parts |= {"emitter": scenario.emitter, "radiators": scenario.radiators}
    return fitted.model_copy(update=parts)


def _dataset(
    origin: str, signals: dict[str, Signal], scenario: Scenario, notices: list[str]
) -> Dataset:
    dataset = dataset_of(origin, signals, scenario.home, notices)
    if dataset.ghi_w_m2 is None and has_dates(dataset):
        return replace(dataset, clear_sky_w_m2=clear_sky_w_m2(dataset, scenario.site))
    return dataset


@dataclass(frozen=True)
class LogSource:
    """Measurements as a user has given them.

    Attributes
    ----------
    source
        Files, a service's state folder, or a DataFrame.
    columns, units
        The column or sensor for each role, and its unit where the user has stated one.
    options
        How a file is read.
    """

    source: Sequence[Path] | pd.DataFrame
    columns: Mapping[str, str]
    units: Mapping[str, str]
    options: ReadOptions

    @property
    def origin(self) -> str:
        """What messages call it."""
        if isinstance(self.source, pd.DataFrame):
            return FRAME_ORIGIN
        return ", ".join(str(path.expanduser()) for path in self.source)

    def signals(self, scenario: Scenario, notices: list[str]) -> dict[str, Signal]:
        """Read it. The scenario gives weather for what it lacks, and the time zone."""
        return _with_weather(self._own_signals(scenario.site.timezone, notices), scenario, notices)

    def _own_signals(self, zone: str, notices: list[str]) -> dict[str, Signal]:
        if isinstance(self.source, pd.DataFrame):
            return frame_signals(self.source, self.columns, notices, self.units)
        paths = [path.expanduser() for path in self.source]
        first, options, said = paths[0], self.options, list[str]()
        if (first / FILE_NAME).is_file() or (first.name == FILE_NAME and first.is_file()):
            if len(paths) > 1:
                raise HeatshiftError(f"{first} is a service's state; give it without other logs")
            return recorded_signals(first if first.is_dir() else first.parent, MAX_DAYS - 1)
        try:
            signals = read_signals(paths, self.columns, options, said, self.units)
        except HeatshiftError as error:
            if options.timezone or "has no zone" not in str(error):
                raise
            said = [f"The times have no zone, and are taken as {zone}; --timezone sets it."]
            options = replace(options, timezone=zone)
            signals = read_signals(paths, self.columns, options, said, self.units)
        notices += said
        return signals


def _with_weather(
    signals: dict[str, Signal], scenario: Scenario, notices: list[str]
) -> dict[str, Signal]:
    """Fill in the outdoor temperature and irradiance from the scenario's weather, if lacking."""
    has = {role for role, signal in signals.items() if np.isfinite(signal.values).any()}
    lacks_sun = not has & {"ghi_w_m2", "ghi_kw_m2"}
    if (
        "zone_temp_c" in has
        and scenario.data.weather
        and (lacks_sun or "outdoor_temp_c" not in has)
    ):
        weather = load_weather(scenario, notices)
        times_s, room_s = weather.temp_c.times_s.astype(float), signals["zone_temp_c"].times_s
        if not times_s[0] < np.median(room_s) < times_s[-1]:
            notices.append("The weather files are for another period, so they are not used.")
            return signals
        if "outdoor_temp_c" not in has:
            signals["outdoor_temp_c"] = Signal(times_s, weather.temp_c.values)
        if lacks_sun:
            signals["ghi_w_m2"] = Signal(times_s, weather.ghi_w_m2.values)
    return signals
