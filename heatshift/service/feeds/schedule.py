"""When prices and weather are fetched, and what happens when they do not arrive."""

from collections.abc import Sequence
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
from heatshift.service.feeds.sources import (
    FORECAST_DAYS,
    PriceSource,
    QuarterHourPrices,
    WeatherSource,
)
from heatshift.service.store.history import HISTORY_S, History
from plant_link.clock import Clock

FIRST_WAIT_S, MAX_WAIT_S = 300.0, 3600.0
LATE_S = 2 * HOUR_S
"""Prices that are this long overdue raise an alarm."""
_BACKFILL_S = 30 * DAY_S
"""Gaps this far back are included in every request for prices."""
_MIN_PLACEHOLDER_QUARTERS = 48
_WEATHER_EVERY_S, _MARKET_WEATHER_EVERY_S = HOUR_S, 6 * HOUR_S
WEATHER_FILES = "weather_files"


class Feed(Protocol):
    """Keeps some series of the history up to date."""

    def update(self) -> bool:
        """Fetch if that is due, and return whether anything new has arrived."""


class RetryTimer:
    """Times requests, with exponential back-off after failures.

    The wait doubles from `FIRST_WAIT_S` to `MAX_WAIT_S`. If a web service asks for a longer one, it
    is granted up to a day.
    """

    def __init__(self, clock: Clock):
        self._clock, self._from_s, self._wait_s, self._failures = clock, 0.0, 0.0, 0

    @property
    def is_due(self) -> bool:
        """Whether the wait is over."""
        return not 0 <= self._clock.elapsed_s() - self._from_s < self._wait_s

    def succeeded(self, wait_s: float) -> None:
        """Reset the back-off, and wait `wait_s` before the next request."""
        self._from_s, self._wait_s, self._failures = self._clock.elapsed_s(), wait_s, 0

    def failed(self, error: Exception | None = None) -> None:
        """Start the next, longer wait."""
        requested_s = error.retry_after_s if isinstance(error, ServiceError) else 0.0
        backoff_s = min(FIRST_WAIT_S * 2 ** min(self._failures, 10), MAX_WAIT_S)
        self._from_s = self._clock.elapsed_s()
        self._wait_s = max(backoff_s, min(requested_s, DAY_S))
        self._failures += 1


class PriceFeed:
    """Keeps the history's prices up to date.

    Files or entities are checked at every update. A web service is asked only while published
    prices are missing. Either source may be None.
    """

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
        self._files, self._service, self._retry = files, service, RetryTimer(clock)
        self._publication = scenario.tariff.publication(scenario.site.zone)
        self._last_stored: tuple[QuarterHourPrices, int] | None = None
        self._has_history = False

    def update(self) -> bool:
        """Fetch if that is due, and return whether any price is new."""
        now_s = int(self._clock.now_s()) // QUARTER_S * QUARTER_S
        until_s = self._publication.known_until_s(int(self._clock.now_s()))
        is_new = self._files is not None and self._from_files(self._files, now_s, until_s)
        if self._service and self._retry.is_due:
            is_new |= self._from_service(self._service, now_s, until_s)
        overdue = self._missing_s(
            now_s, max(self._publication.known_until_s(now_s - LATE_S), now_s + 1)
        )
        source = "entities" if self._scenario.service.price_entities else "files"
        remedy = "" if self._service else f" Renew the price {source}, or set service.price_source."
        self._alarms.set(
            "prices",
            f"There are no prices from {utc_text(int(overdue[0]))}, so plans use a forecast of "
            f"them.{remedy}"
            if len(overdue)
            else None,
        )
        return is_new

    def _missing_s(self, start_s: int, end_s: int) -> Integers:
        prices = self._history.prices(start_s, end_s, self._scenario.tariff)
        return start_s + QUARTER_S * np.flatnonzero(np.isnan(prices))

    def _from_files(self, files: PriceSource, now_s: int, until_s: int) -> bool:
        try:
            prices = files(now_s - HISTORY_S, until_s)
        except HeatshiftError as error:
            self._alarms.set("price_files", str(error))
            return False
        self._alarms.set("price_files", None)
        if self._last_stored and self._last_stored[0] is prices and self._last_stored[1] == until_s:
            return False
        self._last_stored = prices, until_s
        self._service = None if prices.all_in else self._service  # spot prices cannot fill in
        if prices.predicted:
            self._history.predicted_per_kwh = dict(zip(*prices.predicted, strict=True))
        return self._store(prices, now_s, until_s)

    def _from_service(self, service: PriceSource, now_s: int, until_s: int) -> bool:
        if len(self._missing_s(now_s, until_s)):
            missing_s = self._missing_s(now_s - _BACKFILL_S, until_s)
            span_s = min(int(missing_s[0]), now_s) // DAY_S * DAY_S, (now_s // DAY_S + 2) * DAY_S
        elif not self._has_history:
            self._has_history = True
            missing_s = self._missing_s(now_s - HISTORY_S, now_s - _BACKFILL_S)
            if len(missing_s) < DAY_S // QUARTER_S:
                return False
            span_s = int(missing_s[0]), int(missing_s[-1]) + QUARTER_S
        else:
            self._alarms.set("price_service", None)
            return False
        is_new, fault = False, None
        try:
            is_new = self._store(service(*span_s), now_s, until_s)
        except NoDataError:
            pass  # as is usual until the auction's results are out
        except HeatshiftError as error:
            fault = error
            self._has_history &= span_s[1] > now_s
        self._alarms.set("price_service", str(fault) if fault else None)
        if fault or len(self._missing_s(now_s, until_s)):
            self._retry.failed(fault)
        else:
            self._retry.succeeded(0)
        return is_new

    def _store(self, prices: QuarterHourPrices, now_s: int, until_s: int) -> bool:
        """Store only what is published by now, so that a file of a whole year reveals nothing."""
        times_s, is_published = prices.times_s, self._is_published(prices, now_s)
        wanted = is_published & (times_s >= now_s - HISTORY_S) & (times_s < until_s)
        return self._history.put_prices(times_s[wanted], prices.per_kwh[wanted], prices.all_in)

    def _is_published(self, prices: QuarterHourPrices, now_s: int) -> np.ndarray:
        """Mask out placeholders: some sources send a day of exact zeros until it is published."""
        is_published = np.ones(len(prices.times_s), dtype=bool)
        grid = TimeGrid.of(self._publication.zone, now_s - DAY_S, now_s + 3 * DAY_S, QUARTER_S)
        for day in np.unique(grid.day[grid.utc_s >= now_s]):
            inside = np.isin(prices.times_s, grid.utc_s[grid.day == day])
            if inside.sum() >= _MIN_PLACEHOLDER_QUARTERS and not prices.per_kwh[inside].any():
                is_published &= ~inside
        self._alarms.set(
            "zero_prices",
            None
            if is_published.all()
            else f"All prices from {utc_text(int(prices.times_s[is_published.argmin()]))} came as "
            "exactly zero, so that day is taken as not published yet.",
        )
        return is_published


class WeatherFeed:
    """Keeps the history's weather forecast up to date.

    A web service is asked every hour, and its last forecast stays in use if it fails. Files are
    checked at every update if they are the only source.

    Parameters
    ----------
    sources
        The sources, each by the name of its alarm. A later one overwrites an earlier one.
    """

    def __init__(
        self, history: History, alarms: Alarms, clock: Clock, sources: dict[str, WeatherSource]
    ):
        self._history, self._alarms, self._clock = history, alarms, clock
        self._sources, self._retry = sources, RetryTimer(clock)
        self._have_history: set[str] = set()

    def update(self) -> bool:
        """Fetch if that is due, and return whether any value is new."""
        hour_s, is_new = int(self._clock.now_s()) // HOUR_S * HOUR_S, False
        is_due = self._retry.is_due
        for name, source in self._sources.items():
            # While a service answers, its forecast is the one that counts.
            if not is_due and (name != WEATHER_FILES or len(self._sources) > 1):
                continue
            start_s = hour_s - (2 * DAY_S if name in self._have_history else HISTORY_S)
            try:
                is_new |= self._store(source, start_s, hour_s + FORECAST_DAYS * DAY_S)
            except HeatshiftError as error:
                self._alarms.set(name, str(error))
                if name != WEATHER_FILES:
                    self._retry.failed(error)
            else:
                self._alarms.set(name, None)
                self._have_history.add(name)
                if name != WEATHER_FILES:
                    self._retry.succeeded(_WEATHER_EVERY_S)
        is_missing = np.isnan(self._history.at("issued_temp_c", hour_s + 12 * HOUR_S))
        text = "No weather forecast reaches 12 hours ahead, so plans use our own."
        self._alarms.set("weather", text if is_missing else None)
        return is_new

    def _store(self, source: WeatherSource, start_s: int, end_s: int) -> bool:
        weather = source(start_s, end_s)
        first_s = max(start_s, -(-weather.temp_c.start_s // HOUR_S) * HOUR_S)
        if not len(times_s := np.arange(first_s, min(end_s, weather.temp_c.end_s), HOUR_S)):
            return False
        ghi_w_m2 = weather.ghi_w_m2.means(first_s, HOUR_S, len(times_s))
        if weather.wind_m_s:
            self._history.put("issued_wind_m_s", times_s, weather.wind_m_s.held(times_s))
        is_new = self._history.put("issued_temp_c", times_s, weather.temp_c.held(times_s))
        return self._history.put("issued_ghi_w_m2", times_s, ghi_w_m2) or is_new


class MarketWeatherFeed:
    """Keeps the mean sun and wind of several places in the bidding zone up to date.

    A mean is stored only for hours that all of the places have.
    """

    def __init__(
        self, history: History, alarms: Alarms, clock: Clock, places: Sequence[WeatherSource]
    ):
        self._history, self._alarms, self._clock = history, alarms, clock
        self._places, self._retry, self._past_s = places, RetryTimer(clock), HISTORY_S

    def update(self) -> bool:
        """Fetch if that is due, and return whether any value is new."""
        if not self._retry.is_due:
            return False
        hour_s = int(self._clock.now_s()) // HOUR_S * HOUR_S
        start_s, end_s = hour_s - self._past_s, hour_s + FORECAST_DAYS * DAY_S
        try:
            found = [source(start_s, end_s) for source in self._places]
            if len(winds := [w.wind_m_s for w in found if w.wind_m_s]) < len(found):
                raise HeatshiftError("a reply lacks the wind")
        except HeatshiftError as error:
            self._alarms.set("market_weather", f"No new weather for service.market_places: {error}")
            self._retry.failed(error)
            return False
        self._alarms.set("market_weather", None)
        self._retry.succeeded(_MARKET_WEATHER_EVERY_S)
        self._past_s, times_s = 2 * DAY_S, np.arange(start_s, end_s, HOUR_S)
        for wind in winds:
            times_s = times_s[(wind.start_s <= times_s) & (times_s < wind.end_s)]
        wind_m_s = np.mean([wind.held(times_s) for wind in winds], axis=0)
        ghi_w_m2 = np.mean([weather.ghi_w_m2.held(times_s) for weather in found], axis=0)
        is_new = self._history.put("market_wind_m_s", times_s, wind_m_s)
        return self._history.put("market_ghi_w_m2", times_s, ghi_w_m2) or is_new
