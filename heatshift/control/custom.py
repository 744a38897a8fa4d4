"""Adapters that put a user's own controller or forecaster into the control step."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from building import Measurement, Setpoint
from building.symbolic import Array
from forecast.forecaster import Forecast, Forecaster, QuantileSeries
from forecast.information_set import InformationSet
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError
from mpc.interface import Decision, HorizonData

ControlFunction = Callable[[Measurement, HorizonData], Setpoint]
ForecastFunction = Callable[[pd.DataFrame, pd.DatetimeIndex], pd.DataFrame]

_PRICE, _TEMP, _GHI = COLUMNS = "price_eur_mwh", "temp_c", "ghi_w_m2"
_POSSIBLE = {_PRICE: (-1e8, 1e8), _TEMP: (-90.0, 60.0), _GHI: (-np.inf, 1500.0)}
"""A statistical model may well predict a negative irradiance, which counts as none."""


class CustomController(Protocol):
    """A controller of your own, as an object. A function with the same arguments serves too."""

    def decide(self, measurement: Measurement, ahead: HorizonData) -> Setpoint:
        """Choose the setpoint for the control step that starts now.

        Parameters
        ----------
        measurement
            The plant's sensors. A reading that is not available is None.
        ahead
            Forecasts and limits, with one entry for each step of the horizon, from this one on.

        Returns
        -------
        Setpoint
            Whatever it leaves out stays under the heat pump's own control.
        """


class CustomForecaster(Protocol):
    """A forecaster of your own, as an object. A function with the same arguments serves too."""

    def forecast(self, history: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
        """Forecast the steps of the horizon. It is called once for each step, in order of time.

        Parameters
        ----------
        history
            What is known now, by the hour in UTC: the spot price `price_eur_mwh` [currency/MWh],
            the outdoor temperature `temp_c` [°C] and the global horizontal irradiance `ghi_w_m2`
            [W/m²]. Prices reach as far as they are published, so the weather columns end in NaN.
        times
            The start of each step of the horizon, in UTC. The first is now.

        Returns
        -------
        pandas.DataFrame
            Means over those steps, in any of the three columns. heatshift's own models fill in
            the other columns, and prices that are already published stay as they are.
        """


def name_of(given: object) -> str:
    """The name of a function, or of an object's class."""
    name = getattr(given, "__name__", type(given).__name__)
    return name if name.isidentifier() and name != "partial" else "custom"


def _function_of(given: object, method: str, arguments: str) -> Any:
    function = getattr(given, method, given)
    if isinstance(given, type):
        raise HeatshiftError(f"{given.__name__} is a class; pass an instance, {given.__name__}()")
    if not callable(function):
        raise HeatshiftError(
            f"{repr(given)[:60]} cannot be called; pass a function f({arguments}), or an object "
            f"with a method {method}({arguments})"
        )
    return function


class ControllerAdapter:
    """A user's controller, with the interface of `mpc.interface.Controller`."""

    def __init__(self, given: ControlFunction | CustomController, horizon_steps: int):
        self._decide: ControlFunction = _function_of(given, "decide", "measurement, ahead")
        self._name, self.horizon_steps = name_of(given), horizon_steps

    def decide(
        self,
        measurement: Measurement,
        ahead: HorizonData | None,
        past_ghi_w_m2: float | None = None,
    ) -> Decision:
        """Ask the user's controller. It gets copies, so that it may change them."""
        assert ahead is not None
        setpoint = self._decide(measurement, deepcopy(ahead))
        if not isinstance(setpoint, Setpoint):
            raise HeatshiftError(
                f"the controller {self._name} returned {repr(setpoint)[:60]} at "
                f"{measurement.time:%Y-%m-%d %H:%M} UTC; return a building.Setpoint, such as "
                "Setpoint(tank_temp_c=35), or Setpoint() to leave the heat pump to itself"
            )
        return Decision(setpoint)


class CustomForecasts:
    """A user's forecasts, made once for all the runs of a comparison.

    A second run goes back to the start. A forecaster that keeps state would by then have seen the
    future, so it is asked for every step in turn, also those that a run skips, and its answers
    are kept.

    Parameters
    ----------
    given
        The user's function or object.
    step_s
        The control step [s].
    steps
        The length of the horizon, in steps.
    """

    def __init__(self, given: ForecastFunction | CustomForecaster, step_s: int, steps: int):
        self._forecast: ForecastFunction = _function_of(given, "forecast", "history, times")
        self.name, self._step_s, self._steps = name_of(given), step_s, steps
        self._made: dict[int, dict[str, Array]] = {}
        self._gaps = 0

    def at(self, known: InformationSet) -> dict[str, Array]:
        """The columns that the user's forecaster gives at that time."""
        next_s = next(reversed(self._made), known.now_s - self._step_s) + self._step_s
        for now_s in range(next_s, known.now_s + 1, self._step_s):
            times = _utc_index(now_s, self._step_s, self._steps)
            columns = self._checked(self._forecast(_history(known.as_of(now_s)), times), times)
            self._gaps += any(np.isnan(values).any() for values in columns.values())
            self._made[now_s] = columns
        return self._made[known.now_s]

    @property
    def warnings(self) -> list[str]:
        """What the user should know of the forecasts so far."""
        if not self._gaps:
            return []
        return [
            f"{self._gaps:,} of {len(self._made):,} forecasts by {self.name} held NaN. "
            "heatshift's own forecast stood in for those values."
        ]

    def _checked(self, table: object, times: pd.DatetimeIndex) -> dict[str, Array]:
        def fault(what: str, remedy: str) -> HeatshiftError:
            return HeatshiftError(
                f"the forecaster {self.name} returned {what} at {times[0]:%Y-%m-%d %H:%M} UTC; "
                f"{remedy}"
            )

        wanted = f"return a DataFrame with index=times and any of {', '.join(COLUMNS)}"
        if not isinstance(table, pd.DataFrame):
            raise fault(f"a {type(table).__name__}", wanted)
        if odd := [str(name) for name in table.columns if name not in COLUMNS]:
            raise fault(f"the column {odd[0][:60]}", wanted)
        if table.columns.has_duplicates:
            raise fault("a column twice", wanted)
        index = table.index
        if isinstance(index, pd.DatetimeIndex) and index.tz and index.is_unique:
            if len(lacking := times.difference(index.tz_convert("UTC"))):
                raise fault(f"no row for {lacking[0]:%Y-%m-%d %H:%M}", wanted)
            table = table.reindex(times)
        elif len(table.columns) and not index.equals(pd.RangeIndex(len(times))):
            raise fault(f"{len(index)} rows that are not indexed by the {len(times)} times", wanted)
        columns = {}
        for name in table.columns:
            try:
                values = table[name].to_numpy(float, copy=True, na_value=np.nan)
            except (TypeError, ValueError):
                raise fault(f"other things than numbers in {name}", wanted) from None
            low, high = _POSSIBLE[name]
            if (impossible := (values < low) | (values > high) | np.isinf(values)).any():
                raise fault(f"{values[impossible][0]:g} in {name}", "check its unit")
            columns[name] = values
        return columns


class ForecasterAdapter:
    """heatshift's forecast, with the expected values that a user's forecaster gives in their place.

    The quantiles move along. So the comfort back-off is as wide as with heatshift's forecast, and
    a comparison shows the effect of the expected values alone.
    """

    def __init__(self, own: Forecaster, custom: CustomForecasts):
        self._own, self._custom = own, custom

    def forecast(self, known: InformationSet, step_s: int, steps: int) -> Forecast:
        """The forecast for `steps` steps of `step_s` seconds, from now on."""
        own, given = self._own.forecast(known, step_s, steps), self._custom.at(known)
        none = np.full(steps, np.nan)
        is_published = known.now_s + step_s * np.arange(1, steps + 1) <= known.published.end_s
        price_per_kwh = np.where(is_published, np.nan, given.get(_PRICE, none) / 1000)
        return replace(
            own,
            spot_per_kwh=_moved(own.spot_per_kwh, price_per_kwh),
            outdoor_temp_c=_moved(own.outdoor_temp_c, given.get(_TEMP, none)),
            ghi_w_m2=_moved(own.ghi_w_m2, given.get(_GHI, none), lowest=0.0),
        )


def _moved(own: QuantileSeries, expected: Array, lowest: float = -np.inf) -> QuantileSeries:
    moved = np.maximum(expected[:, None] + (own.rows - own.expected[:, None]), lowest)
    return QuantileSeries(np.where(np.isnan(moved), own.rows, moved))


def _utc_index(start_s: int, step_s: int, count: int) -> pd.DatetimeIndex:
    start = pd.Timestamp(start_s, unit="s", tz="UTC")
    return pd.date_range(start, periods=count, freq=pd.Timedelta(seconds=step_s), name="time")


def _history(known: InformationSet) -> pd.DataFrame:
    """A copy: the arrays of an information set are views of those that hold the future."""
    series = 1000 * known.price_per_kwh, known.temp_c, known.ghi_w_m2
    values = np.full((max(map(len, series)), len(COLUMNS)), np.nan)
    for column, known_values in enumerate(series):
        values[: len(known_values), column] = known_values
    return pd.DataFrame(values, _utc_index(known.start_s, HOUR_S, len(values)), list(COLUMNS))
