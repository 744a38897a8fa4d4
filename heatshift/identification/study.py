"""Identify a grey-box model of the house from a log, and validate it on unseen data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from building import Home
from building.identification.dataset import Dataset
from building.identification.demand import compressor_and_elements, heat_to_follow_kw
from building.identification.estimates import estimates
from building.identification.heat_source import large_enough, predicted_electricity_kw
from building.identification.house_fit import TooLittleDataError, prepared
from building.identification.kalman import KalmanFilter, rmse_k
from building.identification.model_update import HomeFit, fit_home
from building.identification.parameters import values_of
from building.identification.regression import ParameterEstimate
from building.symbolic import Array
from building.time_windows import Flags
from heatshift.blas import single_threaded_blas
from heatshift.errors import HeatshiftError
from heatshift.identification.datasets import MAX_DAYS, dataset_of, metered_electricity_kw
from heatshift.identification.exclusions import Exclusion, excluded_steps
from heatshift.identification.outdoor_sensor import FAULT_STD, outdoor_fault
from heatshift.identification.refits import learnt_settings
from heatshift.identification.signals import Signal, recorded_signals
from heatshift.identification.tables import FRAME_ORIGIN, frame_signals, read_signals
from heatshift.inputs.loading import load_weather
from heatshift.io.options import ReadOptions
from heatshift.io.records_db import FILE_NAME
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario

_MAX_RESPONSE_FACTOR = 3.0
"""The priors alone know the response better than this. A log that does not contradicts itself."""


@dataclass(frozen=True, kw_only=True)
class Identification:
    """A fitted model, and its predictions.

    Attributes
    ----------
    given, scenario
        The scenario before the fit, and after it. They have the same house unless `is_learnt`.
    fit
        The fits of the home's parts.
    parameters
        The estimates for house and emitter, by names that carry their units.
    sensor_fault
        What is wrong with the outdoor sensor, if anything.
    is_excluded
        Which steps the user left out.
    dataset
        The measurements on a regular grid.
    first_unseen
        The first row that the fit has not seen, or 0 if it has seen all.
    predicted_c
        The written model's predictions of the zone's temperature [°C], by lead time [h].
    held_out_k
        Their errors [K] where each half of the log is predicted by a fit to the other.
    first_free
        The row at which `free_run_c` begins.
    free_run_c
        The zone's temperature [°C], simulated from the inputs alone.
    notices
        What was assumed.
    """

    given: Scenario
    scenario: Scenario
    fit: HomeFit
    parameters: dict[str, ParameterEstimate]
    sensor_fault: str | None
    is_excluded: Flags
    dataset: Dataset
    first_unseen: int
    predicted_c: dict[int, Array]
    held_out_k: dict[int, float | None]
    first_free: int
    free_run_c: Array
    notices: list[str]

    @property
    def is_learnt(self) -> bool:
        """Whether the fit was taken over: its heat loss is known, and it is plausible."""
        return self.scenario is not self.given

    @property
    def objection(self) -> str | None:
        """Why the model is not good enough to control by, or None if it is.

        A plan needs the room's response to heat. Gains that cannot be predicted do not spoil that,
        so the error of a prediction is no test.
        """
        if not self.fit.house.knows_heat_loss:
            return "the log does not tell the heat loss"
        response = self.parameters["response_k_kw"]
        if response.high > _MAX_RESPONSE_FACTOR * response.value:
            return "the log does not tell how the room answers to heat"
        return self.fit.house.implausibility

    @property
    def corrects_heat_pump(self) -> bool:
        """Whether the heat pump's fit was taken over."""
        pump = self.fit.heat_pump
        return bool(self.is_learnt and pump and pump.applied_to(self.given.home.heat_pump))

    def error_k(self, predicted_c: Array) -> float | None:
        """Return the RMSE [K] of predictions from `first_unseen` on, or None if there are none."""
        unseen = slice(self.first_unseen, None)
        return rmse_k(predicted_c[unseen], self.dataset.zone_temp_c[unseen])


def identify_house(
    origin: str,
    signals: dict[str, Signal],
    scenario: Scenario,
    notices: list[str],
    fit_days: float | None = None,
    exclusions: Sequence[Exclusion] = (),
) -> Identification:
    """Fit the controller's model, and predict with the one that is written.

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
    given = _as_the_log_shows(origin, signals, scenario, notices)
    raw = dataset_of(origin, signals, given.home, notices)
    zone = given.site.zone if raw.has_dates else ZoneInfo("UTC")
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
    with single_threaded_blas():
        try:
            found = fit_home(raw[: raw.rows_in(24 * (fit_days or raw.days))], given.home)
        except TooLittleDataError:
            raise HeatshiftError(
                f"{origin} has too few times with the room, the outdoor temperature and the heat "
                "all known; check its columns, or give a longer period"
                + ", or exclude less"
                * bool(exclusions)
            ) from None
        house, halves, fault = found.house, found.house.of_halves(), outdoor_fault(raw)
        parameters = estimates(
            house.dataset, house.given, house.fit, [v for _, v in halves], FAULT_STD * bool(fault)
        )
        if fault and (sun := parameters.get("solar_aperture_m2")):
            parameters["solar_aperture_m2"] = replace(sun, determined=False)
        fitted = given
        if house.knows_heat_loss and not house.implausibility:
            fitted = _with_home(given, found.home, raw, _has_size(scenario) or given.home.heats_air)
        dataset = prepared(raw, given.home, house.dataset.step_s)
        if (unlogged := house.dataset.unlogged) is not None:
            dataset = replace(dataset, unlogged=np.pad(unlogged, (0, len(dataset) - len(unlogged))))
        kalman, values = (
            KalmanFilter(dataset, fitted.home),
            values_of(fitted.home, house.fit.values),
        )
        first_free = len(house.dataset) if fit_days else max(2 * len(dataset) // 3, 1)
        return Identification(
            given=given,
            scenario=fitted,
            fit=found,
            parameters=parameters,
            sensor_fault=fault,
            is_excluded=excluded_steps(exclusions, dataset, zone),
            dataset=dataset,
            first_unseen=first_free if fit_days else 0,
            predicted_c=kalman.predictions_c(values),
            held_out_k=house.held_out_k(halves),
            first_free=first_free,
            free_run_c=kalman.free_run_c(values, first_free - 1),
            notices=notices + _size_notices(scenario, fitted),
        )


def _as_the_log_shows(
    origin: str, signals: dict[str, Signal], scenario: Scenario, notices: list[str]
) -> Scenario:
    """Replace the defaults that belong to the Standard House, and not to any house."""
    settings: dict[str, float] = {}
    if "volume_l" not in scenario.tank.model_fields_set and not scenario.home.heats_air:
        settings["tank.volume_l"] = 0.0
        notices.append("No buffer tank is assumed. If there is one, state tank.volume_l.")
    # Without an element, all electricity counts as the compressor's.
    home = load_scenario(scenario, {**settings, "heater.power_kw": 0}).home
    dataset = dataset_of(origin, signals, home, [])
    flow_c = np.nan if dataset.tank_temp_c is None else dataset.tank_temp_c
    hottest_c = np.quantile(np.nan_to_num(flow_c), 0.99)
    if "max_temp_c" not in scenario.tank.model_fields_set and hottest_c > home.tank.max_temp_c:
        settings["tank.max_temp_c"] = min(float(np.ceil(hottest_c)), 90)
    if not _has_size(scenario):
        home = home.model_copy(update={"heat_pump": large_enough(dataset, home)})
        settings |= _size(home.heat_pump.scale, scenario)
        power_kw = metered_electricity_kw(dataset, signals) if dataset.heat_is_derived else None
        if home.heats_air and power_kw is not None:
            settings |= _elements(
                compressor_and_elements(dataset, power_kw, home), scenario, notices
            )
    return load_scenario(scenario, settings)


def _elements(
    found: tuple[float, float] | None, scenario: Scenario, notices: list[str]
) -> dict[str, float]:
    if not found:
        return {}
    power_kw = scenario.heater.power_kw or found[1]
    notices.append(
        "In the cold, the electricity rises faster than the house can need. That is taken for "
        f"backup elements of {power_kw:g} kW. If there are none, state heat_pump.scale."
    )
    return {"heat_pump.scale": found[0], "heater.power_kw": power_kw}


def _has_size(scenario: Scenario) -> bool:
    """Whether the unit's size is stated. An air-to-air unit's elements would pass for its size."""
    keys = {"points", "scale"} if scenario.home.heats_air else {"points"}
    return bool(keys & scenario.heat_pump.model_fields_set)


def _with_home(given: Scenario, home: Home, dataset: Dataset, has_data_sheet: bool) -> Scenario:
    size = {} if has_data_sheet else _size(large_enough(dataset, home).scale, given)
    return load_scenario(given, learnt_settings(given, home) | size)


def _size(scale: float, scenario: Scenario) -> dict[str, float]:
    return {} if scale == scenario.heat_pump.scale else {"heat_pump.scale": scale}


def _size_notices(before: Scenario, after: Scenario) -> list[str]:
    return [
        f"By the log, the heat pump has {after.heat_pump.scale / before.heat_pump.scale:.0%} of "
        "the data sheet's output, which is taken as its size (heat_pump.scale)."
    ] * (after.heat_pump.scale != before.heat_pump.scale)


def electricity_table(log: "LogSource", scenario: Scenario) -> pd.DataFrame:
    """Return a log's heat with its predicted and metered electricity."""
    notices: list[str] = []
    signals = log.signals(scenario, notices)
    dataset = dataset_of(log.origin, signals, scenario.home, notices)
    if dataset.heat_is_derived and scenario.home.heats_air:
        metered_kw = metered_electricity_kw(dataset, signals)
        needed_kw = heat_to_follow_kw(dataset, scenario.home)
        dataset = replace(dataset, heat_kw=needed_kw, electricity_kw=metered_kw)
    elif dataset.heat_is_derived:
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
