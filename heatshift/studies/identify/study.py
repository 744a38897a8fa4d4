"""Identify a grey-box model of the house from a log, and validate it on unseen data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from building.identification import predictions
from building.identification.dataset import Dataset
from building.identification.heat_source import CopCorrection, identified_heat_pump
from building.identification.kalman import KalmanFilter
from building.identification.model_selection import (
    ModelSelection,
    TooLittleDataError,
    prepare_dataset,
    select_model,
)
from building.identification.model_update import identified_home
from building.identification.uncertainty import (
    ParameterEstimate,
    parameter_estimates,
    time_constants_h,
)
from building.symbolic import Array
from heatshift.blas import single_threaded_blas
from heatshift.errors import HeatshiftError
from heatshift.identification.datasets import MAX_DAYS, dataset_of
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
    cop
        The correction of the data sheet's COP, where both heat and electricity are metered.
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
    cop: CopCorrection | None
    dataset: Dataset
    first_unseen: int
    predicted_c: dict[int, Array]
    first_free: int
    free_run_c: Array
    notices: list[str]

    def error_k(self, predicted_c: Array) -> float | None:
        """Return the RMSE [K] of predictions on the unseen rows, or None if there are none."""
        unseen = slice(self.first_unseen, None)
        return predictions.rmse_k(predicted_c[unseen], self.dataset.zone_temp_c[unseen])


def identify_house(
    source: Path | pd.DataFrame,
    scenario: Scenario,
    columns: Mapping[str, str],
    options: ReadOptions,
    fit_days: float | None = None,
) -> Identification:
    """Read a log, select and fit a model, and predict with it.

    Parameters
    ----------
    source
        A file, a service's state folder, or a DataFrame.
    scenario
        It gives the priors, and weather for what the log lacks.
    columns
        The column or sensor for each role.
    options
        How a file is read.
    fit_days
        If given, the days after so many [d] are only predicted.
    """
    origin = str(source.expanduser()) if isinstance(source, Path) else FRAME_ORIGIN
    home, notices = scenario.home, list[str]()
    signals = _with_weather(
        _signals(source, scenario, columns, options, notices), scenario, notices
    )
    raw = dataset_of(origin, signals, home, notices)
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
            ) from None
        pump, cop = identified_heat_pump(raw[: raw.rows_in(fitted_h)], home)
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
            scenario=scenario.with_home(
                identified_home(home, selection.dataset, selection.fit, pump)
            ),
            selection=selection,
            parameters=parameter_estimates(selection.fit),
            time_constants_h=time_constants_h(selection.fit),
            cop=cop,
            dataset=dataset,
            first_unseen=fitted_rows if fit_days else 0,
            predicted_c=predicted_c,
            first_free=first_free,
            free_run_c=predictions.free_run_c(kalman, values, first_free - 1),
            notices=notices,
        )


def _signals(
    source: Path | pd.DataFrame,
    scenario: Scenario,
    columns: Mapping[str, str],
    options: ReadOptions,
    notices: list[str],
) -> dict[str, Signal]:
    if isinstance(source, pd.DataFrame):
        return frame_signals(source, columns, notices)
    path = source.expanduser()
    if (path / FILE_NAME).is_file() or (path.name == FILE_NAME and path.is_file()):
        return recorded_signals(path if path.is_dir() else path.parent, MAX_DAYS - 1)
    try:
        return read_signals(path, columns, options, notices)
    except HeatshiftError as error:
        if options.timezone or "has no zone" not in str(error):
            raise
    zone = scenario.site.timezone
    signals = read_signals(path, columns, replace(options, timezone=zone), [])
    notices.append(f"The times have no zone, and are taken as {zone}; --timezone sets it.")
    return signals


def _with_weather(
    signals: dict[str, Signal], scenario: Scenario, notices: list[str]
) -> dict[str, Signal]:
    """Fill in the outdoor temperature and irradiance from the scenario's weather, if lacking."""
    has = {role for role, signal in signals.items() if np.isfinite(signal.values).any()}
    lacks_sun = not has & {"ghi_w_m2", "ghi_kw_m2"}
    if scenario.data.weather and (lacks_sun or "outdoor_temp_c" not in has):
        weather = load_weather(scenario, notices)
        times_s, room_s = weather.temp_c.times_s.astype(float), signals["zone_temp_c"].times_s
        if "zone_temp_c" in has and not times_s[0] < np.median(room_s) < times_s[-1]:
            notices.append("The weather files are for another period, so they are not used.")
            return signals
        if "outdoor_temp_c" not in has:
            signals["outdoor_temp_c"] = Signal(times_s, weather.temp_c.values)
        if lacks_sun:
            signals["ghi_w_m2"] = Signal(times_s, weather.ghi_w_m2.values)
    return signals
