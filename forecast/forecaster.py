"""The one interface through which a controller learns of the future."""

from dataclasses import dataclass
from typing import Protocol

from forecast.record import Known, Record
from forecast.seasonal_varma import SeasonalVarma
from forecast.series import HOUR_S, Array, Series
from forecast.settings import ForecastSettings
from forecast.sun import predict_ghi_w_m2


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Means over each step from now on."""

    spot_per_kwh: Array
    outdoor_temp_c: Array
    ghi_w_m2: Array
    source: str
    """The model that made it, which is a simpler one while history is short."""


class Forecaster(Protocol):
    def forecast(self, known: Known, step_s: int, steps: int) -> Forecast: ...


class PerfectForesight:
    """The truth. Past the end of the data, the last values hold."""

    def __init__(self, record: Record):
        self._record = record

    def forecast(self, known: Known, step_s: int, steps: int) -> Forecast:
        record, grid = self._record, (known.now_s, step_s, steps)
        return Forecast(
            spot_per_kwh=record.price_per_kwh.means(*grid),
            outdoor_temp_c=record.temp_c.interpolated_means(*grid),
            ghi_w_m2=record.ghi_w_m2.means(*grid),
            source="perfect",
        )


class ModelForecaster:
    """Published prices as far as they reach, and hourly models for everything else."""

    def __init__(self, settings: ForecastSettings, horizon_h: int):
        self._varma = SeasonalVarma(settings.refit_days, horizon_h)

    def forecast(self, known: Known, step_s: int, steps: int) -> Forecast:
        start_s, grid = known.hour_start_s, (known.now_s, step_s, steps)
        hours = -((start_s - known.now_s - steps * step_s) // HOUR_S)
        price, temp_c = self._varma.predict(known, hours + 1)
        return Forecast(
            spot_per_kwh=_with_published(Series(start_s, HOUR_S, price), known).means(*grid),
            outdoor_temp_c=Series(start_s, HOUR_S, temp_c).interpolated_means(*grid),
            ghi_w_m2=Series(start_s, HOUR_S, predict_ghi_w_m2(known, hours)).means(*grid),
            source=self._varma.name,
        )


def _with_published(hourly: Series, known: Known) -> Series:
    published = known.published
    if not len(published.values):
        return hourly
    steps = (hourly.end_s - published.start_s) // published.step_s
    prices = hourly.means(published.start_s, published.step_s, steps)
    if not len(known.price_per_kwh):
        prices[:] = published.values[-1]
    prices[: len(published.values)] = published.values[:steps]
    return Series(published.start_s, published.step_s, prices)


def make_forecaster(settings: ForecastSettings, record: Record, horizon_h: int) -> Forecaster:
    if settings.foresight == "perfect":
        return PerfectForesight(record)
    return ModelForecaster(settings, horizon_h)
