"""The forecaster that the control step sees. It never waits for a fit.

Forecasts from the service's history, by the simulation's own forecasters.
"""

from dataclasses import dataclass, replace

import numpy as np

from building.symbolic import Array
from building.time_windows import DAY_S, TimeGrid
from forecast.calendar_features import CalendarFeatures
from forecast.forecaster import Forecast, Forecaster, ModelForecaster, QuantileSeries
from forecast.information_set import GroundTruth
from forecast.load_and_pv import LoadAndPvForecaster, Priors
from forecast.models.irradiance import USUAL_INDEX
from forecast.registry import make_models
from forecast.series import HOUR_S, Series
from forecast.weather_service import CORRECTION_FADES_H, IssuedWeatherForecaster
from heatshift.control.billing import QUARTER_S
from heatshift.inputs import load_and_pv
from heatshift.scenario.model import Scenario
from heatshift.service.history import HISTORY_S, History, Name, filled

SPARE_H = 12
"""A forecast reaches this far beyond the horizon, so that it serves while the next is made."""
_WEEK_S = 7 * DAY_S
_LEAST_PAST_S = 2 * DAY_S
_AHEAD_S = 16 * DAY_S
_ASSUMED_PER_KWH = {False: 0.1, True: 0.3}
"""A spot and an all-in price for when none has ever come. Plans then go for efficiency alone."""
_METERED: dict[str, Name] = {"pv": "pv_kwh", "household": "household_kwh"}


@dataclass(frozen=True)
class IssuedForecast:
    start_s: int
    forecast: Forecast


class ForecastWorker:
    """With `fitting` it may take seconds. Without, it repeats yesterday and takes milliseconds.

    Its models keep what they have learnt for as long as the history only grows. They start afresh
    once a week, and when real prices take the place of ones that were filled in.
    """

    def __init__(self, scenario: Scenario, history: History, fitting: bool):
        self._scenario, self._history = scenario, history
        self._reach_s = HISTORY_S - _WEEK_S if fitting else _LEAST_PAST_S
        own = scenario.forecast.weather_model.replace("service", "combined")
        changes = {"weather_model": own}
        changes |= {} if fitting else {"weather_model": "persistence", "price_model": "persistence"}
        self._settings = scenario.forecast.model_copy(update=changes)
        self._almanac: tuple[int, CalendarFeatures, Priors] | None = None
        self._learnt: tuple[int, int, Array, ModelForecaster] | None = None

    def __call__(self, now_s: int) -> IssuedForecast:
        scenario, history = self._scenario, self._history
        step_s, hours = scenario.step_s, scenario.control.horizon_h + SPARE_H
        record, guesses = self._record(now_s)
        known = record.known_at(now_s // step_s * step_s)
        times_s = now_s // HOUR_S * HOUR_S + HOUR_S * np.arange(hours + 2)
        temp_c, ghi_w_m2 = (
            Series(int(times_s[0]), HOUR_S, history.get(name, times_s))
            for name in ("issued_temp_c", "issued_ghi_w_m2")
        )
        own = self._forecaster(record, known.now_s, known.price_per_kwh)
        forecaster: Forecaster = IssuedWeatherForecaster(
            own, temp_c, ghi_w_m2, scenario.forecast.service_error
        )
        if known.meters:
            forecaster = LoadAndPvForecaster(forecaster, guesses)
        return IssuedForecast(
            known.now_s, forecaster.forecast(known, step_s, hours * HOUR_S // step_s)
        )

    def _forecaster(self, record: GroundTruth, now_s: int, prices: Array) -> ModelForecaster:
        start_s, forecaster = record.in_hindsight.start_s, None
        if self._learnt:
            first_s, then_s, earlier, kept = self._learnt
            is_grown = then_s <= now_s and np.array_equal(earlier, prices[: len(earlier)])
            forecaster = kept if first_s == start_s and is_grown else None
        if forecaster is None:
            self._learnt = None  # or both would be in memory at once
            models = make_models(self._settings, record, 0)
            # Prices that have not come may end up to a day before now.
            hours = self._scenario.control.horizon_h + SPARE_H + 24
            forecaster = ModelForecaster(models.price, models.temperature, models.sun, hours)
        self._learnt = start_s, now_s, prices, forecaster
        return forecaster

    def _record(self, now_s: int) -> tuple[GroundTruth, Priors]:
        scenario, history, hour_s = self._scenario, self._history, now_s // HOUR_S * HOUR_S
        publication = scenario.tariff.publication(scenario.site.zone)
        first_s = (now_s - self._reach_s) // _WEEK_S * _WEEK_S
        prices = history.prices(first_s, publication.known_until_s(now_s), scenario.tariff)
        last = int(np.flatnonzero(np.isfinite(prices)).max(initial=-1))
        prices = prices[: max(last + 1, (hour_s - DAY_S - first_s) // QUARTER_S)]
        times_s = np.arange(first_s, hour_s + 1, HOUR_S)
        sensed_c = history.get("outdoor_temp_c", times_s)
        temp_c = np.where(np.isnan(sensed_c), history.get("issued_temp_c", times_s), sensed_c)

        unusable_s = max(_unusable_s(prices, QUARTER_S), _unusable_s(temp_c, HOUR_S))
        start_s = min(first_s + unusable_s, now_s - _LEAST_PAST_S) // DAY_S * DAY_S
        skipped, (almanac, guesses) = (
            (start_s - first_s) // HOUR_S,
            self._known_ahead(start_s, now_s),
        )
        ghi_w_m2 = history.get("issued_ghi_w_m2", times_s[skipped:])
        usual_w_m2 = USUAL_INDEX * almanac.clear_ghi_w_m2[: len(ghi_w_m2)]
        prices = filled(prices, QUARTER_S, _ASSUMED_PER_KWH[history.prices_are_all_in])
        return GroundTruth(
            Series(start_s, QUARTER_S, prices[4 * skipped :]),
            Series(start_s, HOUR_S, filled(temp_c, HOUR_S, 0.0)[skipped:]),
            Series(start_s, HOUR_S, np.where(np.isnan(ghi_w_m2), usual_w_m2, ghi_w_m2)),
            scenario.site.place,
            publication,
            meters=self._meters(guesses, max(start_s, hour_s - load_and_pv.HISTORY_S), now_s),
            almanac=almanac,
        ), guesses

    def _known_ahead(self, start_s: int, now_s: int) -> tuple[CalendarFeatures, Priors]:
        scenario, kept = self._scenario, self._almanac
        end_s = now_s // _WEEK_S * _WEEK_S + _WEEK_S + _AHEAD_S
        hours = (end_s - start_s) // HOUR_S
        if not kept or kept[0] != start_s or len(kept[1].weekday) != hours:
            calendar = TimeGrid.of(scenario.site.zone, max(start_s, end_s - 80 * DAY_S), end_s)
            guesses = Priors(load_and_pv.usual_kw(scenario, calendar), scenario.pv.kwp)
            kept = self._almanac = (
                start_s,
                CalendarFeatures.of(scenario.site.place, start_s, hours),
                guesses,
            )
        return kept[1:]

    def _meters(self, guesses: Priors, start_s: int, now_s: int) -> dict[str, Series]:
        """No meter shows the draws at the taps, so their forecast stays the habit."""
        end_s = now_s // QUARTER_S * QUARTER_S
        names = [*guesses.habits, *["pv"] * bool(guesses.pv_kwp or self._scenario.data.pv)]
        found = dict.fromkeys(names, Series(end_s, QUARTER_S, np.empty(0)))
        for name in found.keys() & _METERED.keys():
            kwh = self._history.get(_METERED[name], np.arange(start_s, end_s, QUARTER_S))
            if len(there := np.flatnonzero(np.isfinite(kwh))):
                kw = filled(kwh[there[0] : there[-1] + 1], QUARTER_S, 0.0) * HOUR_S / QUARTER_S
                found[name] = Series(start_s + QUARTER_S * int(there[0]), QUARTER_S, kw)
        return found


def _unusable_s(values: Array, step_s: int) -> int:
    """Models are fitted from the end of the last gap of over a week. No values rule nothing out."""
    if not len(there := np.flatnonzero(np.isfinite(values))):
        return 0
    after_gaps = there[np.diff(there, prepend=-len(values) - _WEEK_S) * step_s > _WEEK_S]
    return int(after_gaps[-1]) * step_s


@dataclass(frozen=True)
class StepInfo:
    """The start of the step that is being decided."""

    now_s: int
    ghi_w_m2: Array
    """That of the last hour; NaN where no service has told it."""
    outdoor_temp_c: float | None


class CachedForecaster:
    """The latest foresight, with the newest prices and the newest outdoor reading laid over it."""

    def __init__(self, scenario: Scenario, history: History):
        self._scenario, self._history = scenario, history
        self._fitted, self._plain = (
            ForecastWorker(scenario, history, fits) for fits in (True, False)
        )
        self._latest: IssuedForecast | None = None
        self.sources: tuple[str, ...] = ()
        """What the last forecast's price, temperature and sun came from."""

    def renew(self, now_s: int) -> None:
        """On any thread, one at a time."""
        self._latest = self._fitted(now_s)

    def published(self, start_s: int, steps: int) -> Array:
        """The prices of whole steps that have come; NaN for the others."""
        step_s = self._scenario.step_s
        prices = self._history.prices(start_s, start_s + steps * step_s, self._scenario.tariff)
        return np.asarray(prices.reshape(steps, step_s // QUARTER_S).mean(axis=1))

    def outdoor_temp_c(self, now_s: int) -> float:
        return float(self._ahead(now_s, 1).outdoor_temp_c.expected[0])

    def forecast(self, known: StepInfo, step_s: int, steps: int) -> Forecast:
        ahead, real = self._ahead(known.now_s, steps), self.published(known.now_s, steps)[:, None]
        temp_c, self.sources = ahead.outdoor_temp_c.rows, ahead.sources
        if known.outdoor_temp_c is not None:
            off_k = known.outdoor_temp_c - (1.5 * temp_c[0, 0] - 0.5 * temp_c[1, 0])
            lead_h = (np.arange(steps) + 0.5) * step_s / HOUR_S
            temp_c = temp_c + off_k * np.exp(-lead_h / CORRECTION_FADES_H)[:, None]
        spot = QuantileSeries(np.where(np.isnan(real), ahead.spot_per_kwh.rows, real))
        return replace(ahead, spot_per_kwh=spot, outdoor_temp_c=QuantileSeries(temp_c))

    def _ahead(self, now_s: int, steps: int) -> Forecast:
        if latest := self._latest:
            first = (now_s - latest.start_s) // self._scenario.step_s
            if 0 <= first <= len(latest.forecast.spot_per_kwh.rows) - steps:
                return latest.forecast[first : first + steps]
        return self._plain(now_s).forecast[:steps]
