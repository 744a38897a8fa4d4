"""Forecasts for the live controller, made from the history by the simulation's own models.

`ForecastWorker` fits the models, on a background thread. `CachedForecaster` serves its latest
result to the control step, which therefore never waits for a fit.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from building.symbolic import Array
from building.time_windows import DAY_S, TimeGrid
from forecast.calendar_features import CalendarFeatures
from forecast.forecaster import Forecast, Forecaster, ModelForecaster, QuantileSeries
from forecast.information_set import GroundTruth, InformationSet
from forecast.load_and_pv import LoadAndPvForecaster, Priors
from forecast.models.irradiance import USUAL_INDEX
from forecast.registry import make_models
from forecast.series import HOUR_S, Series
from forecast.weather_service import CORRECTION_FADES_H, IssuedWeatherForecaster, site_weather
from heatshift.control.billing import QUARTER_S
from heatshift.inputs import load_and_pv
from heatshift.scenario.model import Scenario
from heatshift.service.store.history import HISTORY_S, LOAD_AND_PV_SERIES, History, fill_gaps

EXTRA_HORIZON_H = 12
"""A forecast reaches this far beyond the horizon, so that it can be used while the next is made."""
_WEEK_S = 7 * DAY_S
_MIN_HISTORY_S = 2 * DAY_S
_MIN_WIND_SHARE = 0.9
_CALENDAR_AHEAD_S = 16 * DAY_S
_ASSUMED_PER_KWH = {False: 0.1, True: 0.3}
"""The spot (False) and all-in (True) price if none is known. Plans then maximise efficiency."""


@dataclass(frozen=True)
class StepInfo:
    """A step's start, the last hour's irradiance or NaN, and the measured outdoor temperature."""

    now_s: int
    ghi_w_m2: Array
    outdoor_temp_c: float | None


@dataclass(frozen=True)
class IssuedForecast:
    """A forecast, and the start of its first step [s since the epoch]."""

    start_s: int
    forecast: Forecast


@dataclass(frozen=True)
class _IssuedWeather:
    """The weather service's latest forecast, as a `WeatherService`."""

    history: History

    def _from_now(self, name: str, info: InformationSet, hours: int) -> Array:
        return self.history.get(name, info.start_s + HOUR_S * (info.hour + np.arange(hours)))

    def temp_c(self, info: InformationSet, hours: int) -> Array:
        return self._from_now("issued_temp_c", info, hours)

    def ghi_w_m2(self, info: InformationSet, hours: int) -> Array:
        return self._from_now("issued_ghi_w_m2", info, hours)

    def wind_m_s(self, info: InformationSet, hours: int) -> Array:
        return self._from_now("issued_wind_m_s", info, hours)

    def over_the_market(self, info: InformationSet, hours: int) -> tuple[Array, Array]:
        """The means over `service.market_places`, as a `MarketWeather`."""
        history, times_s = self.history, info.start_s + HOUR_S * np.arange(info.hour + hours)
        return history.get("market_ghi_w_m2", times_s), history.get("market_wind_m_s", times_s)


class CachedForecaster:
    """The latest forecast, updated with the published prices and the measured outdoor temperature.

    If no fitted forecast covers the horizon, a persistence forecast is made on the spot.
    """

    def __init__(self, scenario: Scenario, history: History):
        self._scenario, self._history = scenario, history
        self._fitted, self._persistence = (
            ForecastWorker(scenario, history, fits) for fits in (True, False)
        )
        self._latest: IssuedForecast | None = None
        self.sources: tuple[str, ...] = ()
        """The names of the models behind the last forecast's price, temperature and irradiance."""

    def renew(self, now_s: int) -> None:
        """Fit the models and replace the cached forecast. Call it from one thread at a time."""
        self._latest = self._fitted(now_s)

    def published(self, start_s: int, steps: int) -> Array:
        """The mean price of each step [currency/kWh]; NaN unless all of the step is published."""
        step_s = self._scenario.step_s
        prices = self._history.prices(start_s, start_s + steps * step_s, self._scenario.tariff)
        return np.asarray(prices.reshape(steps, step_s // QUARTER_S).mean(axis=1))

    def outdoor_temp_c(self, now_s: int) -> float:
        """The expected outdoor temperature in the step that starts at `now_s` [°C]."""
        return float(self._horizon_forecast(now_s, 1).outdoor_temp_c.expected[0])

    def forecast(self, info: StepInfo, step_s: int, steps: int) -> Forecast:
        """The forecast for `steps` steps of `step_s` seconds, from `info.now_s` on.

        The temperature is corrected by its present bias, which decays with the lead time t::

            T(t) = T_forecast(t) + (T_measured − T_forecast(0)) · exp(−t / CORRECTION_FADES_H)

        T_forecast(0) is extrapolated linearly from the means of the first two steps.
        """
        forecast = self._horizon_forecast(info.now_s, steps)
        published = self.published(info.now_s, steps)[:, None]
        temp_c, self.sources = forecast.outdoor_temp_c.rows, forecast.sources
        if info.outdoor_temp_c is not None:
            bias_k = info.outdoor_temp_c - (1.5 * temp_c[0, 0] - 0.5 * temp_c[1, 0])
            lead_h = (np.arange(steps) + 0.5) * step_s / HOUR_S
            temp_c = temp_c + bias_k * np.exp(-lead_h / CORRECTION_FADES_H)[:, None]
        # A source's own prediction takes the place of ours, and keeps our spread.
        rows, predicted = forecast.spot_per_kwh.rows, self._history.predicted_per_kwh
        times_s = range(info.now_s, info.now_s + steps * step_s, QUARTER_S)
        theirs = np.reshape([predicted.get(s, np.nan) for s in times_s], (steps, -1)).mean(axis=1)
        rows = rows + np.nan_to_num(theirs - forecast.spot_per_kwh.expected)[:, None]
        spot = QuantileSeries(np.where(np.isnan(published), rows, published))
        return replace(forecast, spot_per_kwh=spot, outdoor_temp_c=QuantileSeries(temp_c))

    def _horizon_forecast(self, now_s: int, steps: int) -> Forecast:
        if latest := self._latest:
            first = (now_s - latest.start_s) // self._scenario.step_s
            if 0 <= first <= len(latest.forecast.spot_per_kwh.rows) - steps:
                return latest.forecast[first : first + steps]
        return self._persistence(now_s).forecast[:steps]


class ForecastWorker:
    """Makes a forecast from the history when it is called with the time.

    The models keep their fit for as long as the history only grows. They are rebuilt once a week,
    when real prices replace ones that were filled in, and when the wind comes or goes.
    Without `fitting` it uses persistence, which takes milliseconds where a fit may take seconds.
    """

    def __init__(self, scenario: Scenario, history: History, fitting: bool):
        self._scenario, self._history = scenario, history
        self._history_s = HISTORY_S - _WEEK_S if fitting else _MIN_HISTORY_S
        own = scenario.forecast.weather_model.replace("service", "combined")
        changes = {"weather_model": own}
        changes |= {} if fitting else {"weather_model": "persistence", "price_model": "persistence"}
        self._settings = scenario.forecast.model_copy(update=changes)
        self._cached_features: tuple[int, CalendarFeatures, Priors] | None = None
        self._cached_models: tuple[int, int, Array, bool, ModelForecaster] | None = None

    def __call__(self, now_s: int) -> IssuedForecast:
        """Forecast from the current step to `EXTRA_HORIZON_H` beyond the horizon."""
        scenario, history = self._scenario, self._history
        step_s, hours = scenario.step_s, scenario.control.horizon_h + EXTRA_HORIZON_H
        truth, priors = self._truth_from_history(now_s)
        info = truth.known_at(now_s // step_s * step_s)
        times_s = now_s // HOUR_S * HOUR_S + HOUR_S * np.arange(hours + 2)
        temp_c, ghi_w_m2 = (
            Series(int(times_s[0]), HOUR_S, history.get(name, times_s))
            for name in ("issued_temp_c", "issued_ghi_w_m2")
        )
        own = self._forecaster(truth, info.now_s, info.price_per_kwh)
        forecaster: Forecaster = IssuedWeatherForecaster(
            own, temp_c, ghi_w_m2, scenario.forecast.service_error
        )
        if info.meters:
            forecaster = LoadAndPvForecaster(forecaster, priors)
        return IssuedForecast(
            info.now_s, forecaster.forecast(info, step_s, hours * HOUR_S // step_s)
        )

    def _forecaster(self, truth: GroundTruth, now_s: int, prices: Array) -> ModelForecaster:
        start_s, forecaster = truth.in_hindsight.start_s, None
        has_wind = bool(truth.in_hindsight.wind_m_s.size)
        if has_places := self._scenario.service.market_places:
            has_wind = not np.isnan(self._history.at("market_wind_m_s", now_s // HOUR_S * HOUR_S))
        if self._cached_models:
            first_s, then_s, earlier, had_wind, cached = self._cached_models
            is_grown = then_s <= now_s and np.array_equal(earlier, prices[: len(earlier)])
            is_same = first_s == start_s and had_wind == has_wind
            forecaster = cached if is_same and is_grown else None
        if forecaster is None:
            self._cached_models = None  # or both would be in memory at once
            issued = _IssuedWeather(self._history)
            market = issued.over_the_market if has_places else partial(site_weather, issued)
            models = make_models(self._settings, truth, 0, market)
            # If prices are missing, the known ones may end up to a day before now.
            hours = self._scenario.control.horizon_h + EXTRA_HORIZON_H + 24
            forecaster = models.forecaster(hours)
        self._cached_models = start_s, now_s, prices, has_wind, forecaster
        return forecaster

    def _truth_from_history(self, now_s: int) -> tuple[GroundTruth, Priors]:
        scenario, history, hour_s = self._scenario, self._history, now_s // HOUR_S * HOUR_S
        publication = scenario.tariff.publication(scenario.site.zone)
        first_s = (now_s - self._history_s) // _WEEK_S * _WEEK_S
        prices = history.prices(first_s, publication.known_until_s(now_s), scenario.tariff)
        last = int(np.flatnonzero(np.isfinite(prices)).max(initial=-1))
        prices = prices[: max(last + 1, (hour_s - DAY_S - first_s) // QUARTER_S)]
        times_s = np.arange(first_s, hour_s + 1, HOUR_S)
        measured_c = history.get("outdoor_temp_c", times_s)
        temp_c = np.where(np.isnan(measured_c), history.get("issued_temp_c", times_s), measured_c)

        unusable_s = max(_unusable_s(prices, QUARTER_S), _unusable_s(temp_c, HOUR_S))
        start_s = min(first_s + unusable_s, now_s - _MIN_HISTORY_S) // DAY_S * DAY_S
        skipped = (start_s - first_s) // HOUR_S
        (features, priors) = self._features_and_priors(start_s, now_s)
        ghi_w_m2 = history.get("issued_ghi_w_m2", times_s[skipped:])
        usual_w_m2 = USUAL_INDEX * features.clear_ghi_w_m2[: len(ghi_w_m2)]
        prices = fill_gaps(prices, QUARTER_S, _ASSUMED_PER_KWH[history.prices_are_all_in])
        wind_m_s = history.get("issued_wind_m_s", times_s[skipped:])
        has_wind = np.isfinite(wind_m_s).mean() > _MIN_WIND_SHARE
        return GroundTruth(
            Series(start_s, QUARTER_S, prices[4 * skipped :]),
            Series(start_s, HOUR_S, fill_gaps(temp_c, HOUR_S, 0.0)[skipped:]),
            Series(start_s, HOUR_S, np.where(np.isnan(ghi_w_m2), usual_w_m2, ghi_w_m2)),
            scenario.site.place,
            publication,
            wind_m_s=Series(start_s, HOUR_S, fill_gaps(wind_m_s, HOUR_S, 0.0))
            if has_wind
            else None,
            meters=self._meters(priors, max(start_s, hour_s - load_and_pv.HISTORY_S), now_s),
            calendar=features,
        ), priors

    def _features_and_priors(self, start_s: int, now_s: int) -> tuple[CalendarFeatures, Priors]:
        scenario, cached = self._scenario, self._cached_features
        end_s = now_s // _WEEK_S * _WEEK_S + _WEEK_S + _CALENDAR_AHEAD_S
        hours = (end_s - start_s) // HOUR_S
        if not cached or cached[0] != start_s or len(cached[1].weekday) != hours:
            grid = TimeGrid.of(scenario.site.zone, max(start_s, end_s - 80 * DAY_S), end_s)
            priors = Priors(load_and_pv.usual_kw(scenario, grid), scenario.pv.kwp)
            features = CalendarFeatures.of(scenario.site.place, start_s, hours)
            cached = self._cached_features = start_s, features, priors
        return cached[1:]

    def _meters(self, priors: Priors, start_s: int, now_s: int) -> dict[str, Series]:
        """Past load and PV [kW]. Hot water draws have no meter, so they keep their prior."""
        end_s = now_s // QUARTER_S * QUARTER_S
        names = [*priors.standard_kw, *["pv"] * bool(priors.pv_kwp or self._scenario.data.pv)]
        found = dict.fromkeys(names, Series(end_s, QUARTER_S, np.empty(0)))
        for name in found.keys() & LOAD_AND_PV_SERIES.keys():
            kwh = self._history.get(LOAD_AND_PV_SERIES[name], np.arange(start_s, end_s, QUARTER_S))
            if len(valid := np.flatnonzero(np.isfinite(kwh))):
                kw = fill_gaps(kwh[valid[0] : valid[-1] + 1], QUARTER_S, 0.0) * HOUR_S / QUARTER_S
                found[name] = Series(start_s + QUARTER_S * int(valid[0]), QUARTER_S, kw)
        return found


def _unusable_s(values: Array, step_s: int) -> int:
    """The time up to the end of the last gap of over a week, or 0 if there are no values."""
    if not len(valid := np.flatnonzero(np.isfinite(values))):
        return 0
    after_gaps = valid[np.diff(valid, prepend=-len(values) - _WEEK_S) * step_s > _WEEK_S]
    return int(after_gaps[-1]) * step_s
