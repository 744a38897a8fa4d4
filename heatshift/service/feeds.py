"""When prices and weather are fetched, and what is done when they do not come."""

from typing import Protocol

import numpy as np

from building.time_windows import DAY_S, Integers, TimeGrid
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.download.http import ServiceError
from heatshift.errors import HeatshiftError, NoDataError
from heatshift.io.timestamps import utc_text
from heatshift.scenario.model import Scenario
from heatshift.service.alarms import Alarms
from heatshift.service.history import HISTORY_S, History
from heatshift.service.sources import FORECAST_DAYS, PriceSource, Quotes, WeatherSource
from plant_link.clock import Clock

FIRST_WAIT_S, LONGEST_WAIT_S = 300.0, 3600.0
LATE_S = 2 * HOUR_S
"""Prices that are this long overdue raise an alarm."""
_MENDED_S = 30 * DAY_S
"""Gaps in the last so many seconds are asked for again with every request."""
_LEAST_ZERO_QUARTERS = 48
_WEATHER_EVERY_S = HOUR_S
FILES = "weather_files"


class Feed(Protocol):
    def update(self) -> bool:
        """Fetch if that is due. Returns whether anything new has come."""


class Backoff:
    """Waits double after each failure, and are never shorter than a service has asked for."""

    def __init__(self, clock: Clock):
        self._clock, self._from_s, self._wait_s, self._failures = clock, 0.0, 0.0, 0

    @property
    def is_over(self) -> bool:
        return not 0 <= self._clock.elapsed_s() - self._from_s < self._wait_s

    def rest(self, seconds: float) -> None:
        self._from_s, self._wait_s, self._failures = self._clock.elapsed_s(), seconds, 0

    def failed(self, error: Exception | None = None) -> None:
        asked_s = error.retry_after_s if isinstance(error, ServiceError) else 0.0
        usual_s = min(FIRST_WAIT_S * 2 ** min(self._failures, 10), LONGEST_WAIT_S)
        self._from_s, self._wait_s = self._clock.elapsed_s(), max(usual_s, min(asked_s, DAY_S))
        self._failures += 1


class PriceFeed:
    """A service is asked only while published prices are lacking. Files are always looked at."""

    def __init__(
        self,
        scenario: Scenario,
        history: History,
        alarms: Alarms,
        clock: Clock,
        files: PriceSource | None,
        service: PriceSource | None,
    ):
        self._scenario, self._history, self._alarms, self._clock = scenario, history, alarms, clock
        self._files, self._service, self._backoff = files, service, Backoff(clock)
        self._publication = scenario.tariff.publication(scenario.site.zone)
        self._taken: tuple[Quotes, int] | None = None
        self._has_the_past = False

    def update(self) -> bool:
        now_s = int(self._clock.now_s()) // QUARTER_S * QUARTER_S
        until_s = self._publication.known_until_s(int(self._clock.now_s()))
        is_new = self._files is not None and self._from_files(self._files, now_s, until_s)
        if self._service and self._backoff.is_over:
            is_new |= self._from_service(self._service, now_s, until_s)
        overdue = self._lacking_s(
            now_s, max(self._publication.known_until_s(now_s - LATE_S), now_s + 1)
        )
        remedy = "" if self._service else " Renew the price files, or set service.price_source."
        self._alarms.set(
            "prices",
            f"There are no prices from {utc_text(int(overdue[0]))}, so plans use a forecast of "
            f"them.{remedy}"
            if len(overdue)
            else None,
        )
        return is_new

    def _lacking_s(self, start_s: int, end_s: int) -> Integers:
        prices = self._history.prices(start_s, end_s, self._scenario.tariff)
        return start_s + QUARTER_S * np.flatnonzero(np.isnan(prices))

    def _from_files(self, files: PriceSource, now_s: int, until_s: int) -> bool:
        try:
            quotes = files(now_s - HISTORY_S, until_s)
        except HeatshiftError as error:
            self._alarms.set("price_files", str(error))
            return False
        self._alarms.set("price_files", None)
        if self._taken and self._taken[0] is quotes and self._taken[1] == until_s:
            return False
        self._taken = quotes, until_s
        return self._take(quotes, now_s, until_s)

    def _from_service(self, service: PriceSource, now_s: int, until_s: int) -> bool:
        if len(self._lacking_s(now_s, until_s)):
            lacking_s = self._lacking_s(now_s - _MENDED_S, until_s)
            span_s = min(int(lacking_s[0]), now_s) // DAY_S * DAY_S, (now_s // DAY_S + 2) * DAY_S
        elif not self._has_the_past:
            self._has_the_past = True
            lacking_s = self._lacking_s(now_s - HISTORY_S, now_s - _MENDED_S)
            if len(lacking_s) < DAY_S // QUARTER_S:
                return False
            span_s = int(lacking_s[0]), int(lacking_s[-1]) + QUARTER_S
        else:
            self._alarms.set("price_service", None)
            return False
        is_new, fault = False, None
        try:
            is_new = self._take(service(*span_s), now_s, until_s)
        except NoDataError:
            pass  # as is usual until the auction's results are out
        except HeatshiftError as error:
            fault = error
            self._has_the_past &= span_s[1] > now_s
        self._alarms.set("price_service", str(fault) if fault else None)
        if fault or len(self._lacking_s(now_s, until_s)):
            self._backoff.failed(fault)
        else:
            self._backoff.rest(0)
        return is_new

    def _take(self, quotes: Quotes, now_s: int, until_s: int) -> bool:
        """Nothing is taken before its publication, so a file of a whole year gives nothing away."""
        times_s, is_real = quotes.times_s, self._without_placeholders(quotes, now_s)
        wanted = is_real & (times_s >= now_s - HISTORY_S) & (times_s < until_s)
        return self._history.put_prices(times_s[wanted], quotes.per_kwh[wanted], quotes.all_in)

    def _without_placeholders(self, quotes: Quotes, now_s: int) -> np.ndarray:
        """Some sources send a day of exact zeros until that day is published."""
        is_real = np.ones(len(quotes.times_s), dtype=bool)
        near = TimeGrid.of(self._scenario.site.zone, now_s - DAY_S, now_s + 3 * DAY_S, QUARTER_S)
        for day in np.unique(near.day[near.utc_s >= now_s]):
            inside = np.isin(quotes.times_s, near.utc_s[near.day == day])
            if inside.sum() >= _LEAST_ZERO_QUARTERS and not quotes.per_kwh[inside].any():
                is_real &= ~inside
        self._alarms.set(
            "zero_prices",
            None
            if is_real.all()
            else f"All prices from {utc_text(int(quotes.times_s[is_real.argmin()]))} came as "
            "exactly zero, so that day is taken as not published yet.",
        )
        return is_real


class WeatherFeed:
    """Files are always looked at, and the rest every hour. An old forecast still serves."""

    def __init__(
        self, history: History, alarms: Alarms, clock: Clock, sources: dict[str, WeatherSource]
    ):
        self._history, self._alarms, self._clock = history, alarms, clock
        self._sources, self._backoff = sources, Backoff(clock)
        self._have_the_past: set[str] = set()

    def update(self) -> bool:
        hour_s, is_new = int(self._clock.now_s()) // HOUR_S * HOUR_S, False
        is_due = self._backoff.is_over
        for name, source in self._sources.items():
            # While a service answers, its forecast is the one that counts.
            if not is_due and (name != FILES or len(self._sources) > 1):
                continue
            start_s = hour_s - (2 * DAY_S if name in self._have_the_past else HISTORY_S)
            try:
                is_new |= self._take(source, start_s, hour_s + FORECAST_DAYS * DAY_S)
            except HeatshiftError as error:
                self._alarms.set(name, str(error))
                if name != FILES:
                    self._backoff.failed(error)
            else:
                self._alarms.set(name, None)
                self._have_the_past.add(name)
                if name != FILES:
                    self._backoff.rest(_WEATHER_EVERY_S)
        is_lacking = np.isnan(self._history.at("issued_temp_c", hour_s + 12 * HOUR_S))
        text = "No weather forecast reaches 12 hours ahead, so plans use our own."
        self._alarms.set("weather", text if is_lacking else None)
        return is_new

    def _take(self, source: WeatherSource, start_s: int, end_s: int) -> bool:
        weather = source(start_s, end_s)
        first_s = max(start_s, -(-weather.temp_c.start_s // HOUR_S) * HOUR_S)
        if not len(times_s := np.arange(first_s, min(end_s, weather.temp_c.end_s), HOUR_S)):
            return False
        ghi_w_m2 = weather.ghi_w_m2.means(first_s, HOUR_S, len(times_s))
        is_new = self._history.put("issued_temp_c", times_s, weather.temp_c.held(times_s))
        return self._history.put("issued_ghi_w_m2", times_s, ghi_w_m2) or is_new
