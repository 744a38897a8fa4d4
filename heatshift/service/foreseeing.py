"""Forecasts from the service's history, by the simulation's own forecasters."""

from dataclasses import dataclass

import numpy as np

from building.algebra import Array
from building.schedule import DAY_S, Calendar
from forecast.almanac import Almanac
from forecast.catalogue import make_models
from forecast.forecaster import Forecast, Forecaster, ModelForecaster
from forecast.meters import Guesses, WithMeters
from forecast.record import Record
from forecast.series import HOUR_S, Series
from forecast.sun import USUAL_INDEX
from forecast.weather_service import WithIssuedWeather
from heatshift.data import meters
from heatshift.scenario.model import Scenario
from heatshift.service.history import HISTORY_S, History, Name, filled
from heatshift.simulation.bill import QUARTER_S

SPARE_H = 12
"""A forecast reaches this far beyond the horizon, so that it serves while the next is made."""
_WEEK_S = 7 * DAY_S
_LEAST_PAST_S = 2 * DAY_S
_AHEAD_S = 16 * DAY_S
_ASSUMED_PER_KWH = {False: 0.1, True: 0.3}
"""A spot and an all-in price for when none has ever come. Plans then go for efficiency alone."""
_METERED: dict[str, Name] = {"pv": "pv_kwh", "household": "household_kwh"}


@dataclass(frozen=True)
class Foresight:
    start_s: int
    forecast: Forecast


class Foreseer:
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
        self._almanac: tuple[int, Almanac, Guesses] | None = None
        self._learnt: tuple[int, int, Array, ModelForecaster] | None = None

    def __call__(self, now_s: int) -> Foresight:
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
        forecaster: Forecaster = WithIssuedWeather(
            own, temp_c, ghi_w_m2, scenario.forecast.service_error
        )
        if known.meters:
            forecaster = WithMeters(forecaster, guesses)
        return Foresight(known.now_s, forecaster.forecast(known, step_s, hours * HOUR_S // step_s))

    def _forecaster(self, record: Record, now_s: int, prices: Array) -> ModelForecaster:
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

    def _record(self, now_s: int) -> tuple[Record, Guesses]:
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
        return Record(
            Series(start_s, QUARTER_S, prices[4 * skipped :]),
            Series(start_s, HOUR_S, filled(temp_c, HOUR_S, 0.0)[skipped:]),
            Series(start_s, HOUR_S, np.where(np.isnan(ghi_w_m2), usual_w_m2, ghi_w_m2)),
            scenario.site.place,
            publication,
            meters=self._meters(guesses, max(start_s, hour_s - meters.HISTORY_S), now_s),
            almanac=almanac,
        ), guesses

    def _known_ahead(self, start_s: int, now_s: int) -> tuple[Almanac, Guesses]:
        scenario, kept = self._scenario, self._almanac
        end_s = now_s // _WEEK_S * _WEEK_S + _WEEK_S + _AHEAD_S
        hours = (end_s - start_s) // HOUR_S
        if not kept or kept[0] != start_s or len(kept[1].weekday) != hours:
            calendar = Calendar.of(scenario.site.zone, max(start_s, end_s - 80 * DAY_S), end_s)
            guesses = Guesses(meters.usual_kw(scenario, calendar), scenario.pv.kwp)
            kept = self._almanac = start_s, Almanac.of(scenario.site.place, start_s, hours), guesses
        return kept[1:]

    def _meters(self, guesses: Guesses, start_s: int, now_s: int) -> dict[str, Series]:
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
