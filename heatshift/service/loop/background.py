"""The slow jobs, fetching and fitting, which no setpoint waits for."""

import logging
import threading
from functools import partial

from building.time_windows import TimeGrid
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError, need_extra
from heatshift.inputs import builtin_year
from heatshift.scenario.model import Scenario
from heatshift.service.context import ServiceContext
from heatshift.service.feeds import sources
from heatshift.service.feeds.schedule import (
    WEATHER_FILES,
    Feed,
    MarketWeatherFeed,
    PriceFeed,
    WeatherFeed,
)

BUILT_IN_NOTICE = (
    "This is a rehearsal on the built-in year. Its prices are synthetic, and its weather "
    "forecast is exact."
)
_JOBS = ("prices", "tariff", "weather", "market_weather", "forecasts", "learning", "estimates")
_log = logging.getLogger(__name__)


class BackgroundJobs:
    """Updates prices, weather, forecasts, the identified model and the estimate of the saving.

    On a wall clock each job has its own thread, so a web service that hangs holds up no other job.
    On a simulated clock the jobs run in turn before each step, which makes results reproducible. A
    job that fails raises an alarm and runs again in the next cycle.

    Attributes
    ----------
    notices
        What the status page should say about the data sources.
    """

    def __init__(self, context: ServiceContext):
        self._context, scenario = context, context.scenario
        has_prices = scenario.data.prices and scenario.tariff.needs_spot
        self._price_files = sources.price_files(scenario) if has_prices else None
        self._weather_files = sources.weather_files(scenario) if scenario.data.weather else None
        self._tariff_files = sources.tariff_files(scenario)
        self._price_entities, self._weather_entity = _entity_sources(scenario)
        is_fetched = scenario.service.price_source or not (
            scenario.data.prices or self._price_entities
        )
        wanted = is_fetched and scenario.tariff.needs_spot
        self._price_service = sources.price_service(scenario) if wanted else None
        self._feeds: dict[str, Feed] = {}
        self._feeds_are_live: bool | None = None
        self._wake_events: dict[str, threading.Event] = {}
        self._forecast_period: int | None = None
        self._now_s, self._is_stopped = 0, False
        self.notices: list[str] = []

    def read_files(self) -> None:
        """Read the price and weather files once, to check them.

        Raises
        ------
        HeatshiftError
            If a file is missing or faulty.
        """
        for files in filter(None, (self._price_files, self._weather_files)):
            files(0, 0)
        self._context.history.tariff_data = self._tariff_files(0, 0)

    def run_blocking(self, now_s: int) -> None:
        """Run every job once, on the caller's thread."""
        self._prepare(now_s)
        for name in _JOBS:
            self._run(name)

    def run_in_threads(self, now_s: int) -> None:
        """Wake each job's thread, starting it if need be, and return at once."""
        self._prepare(now_s)
        for name in _JOBS:
            if name not in self._wake_events:
                self._wake_events[name] = threading.Event()
                threading.Thread(
                    target=self._thread_main, args=(name,), name=name, daemon=True
                ).start()
            self._wake_events[name].set()

    def _prepare(self, now_s: int) -> None:
        self._now_s, is_real = now_s, self._context.clock.is_real
        if self._feeds_are_live != is_real:
            self._feeds_are_live, self._feeds = is_real, self._make_feeds(is_real)

    def stop(self) -> None:
        """Let each thread end after its current job."""
        self._is_stopped = True
        for event in self._wake_events.values():
            event.set()

    def _make_feeds(self, is_real: bool) -> dict[str, Feed]:
        """Choose the data sources. A virtual clock defaults to the built-in year."""
        context, scenario = self._context, self._context.scenario
        files = self._price_entities or self._price_files
        service, settings = self._price_service, scenario.service
        weather = {WEATHER_FILES: self._weather_files} if self._weather_files else {}
        if self._weather_entity:
            weather["weather_entity"] = self._weather_entity
        self.notices = []
        if not is_real and service and not settings.price_source:
            files, service = sources.built_in_prices(scenario), None
            self.notices = [BUILT_IN_NOTICE]
        if settings.weather_source == "open-meteo" or not (
            settings.weather_source or weather or not is_real
        ):
            weather["weather_service"] = sources.weather_service(scenario)
        elif not (settings.weather_source or weather):
            weather["built_in_weather"] = partial(builtin_year.typical_weather, scenario.site)
        feeds: dict[str, Feed] = {}
        if files or service:
            feeds["prices"] = PriceFeed(
                scenario, context.history, context.alarms, context.clock, files, service
            )
        if weather:
            feeds["weather"] = WeatherFeed(context.history, context.alarms, context.clock, weather)
        if places := [sources.weather_service(scenario, at) for at in settings.market_places]:
            feeds["market_weather"] = MarketWeatherFeed(
                context.history, context.alarms, context.clock, places
            )
        return feeds

    def _thread_main(self, name: str) -> None:
        while self._wake_events[name].wait() and not self._is_stopped:
            self._wake_events[name].clear()
            self._run(name)

    def _run(self, name: str) -> None:
        jobs = {
            "forecasts": self._renew_forecasts,
            "tariff": self._renew_tariff_data,
            "learning": self._refit,
            "estimates": self._estimate_saving,
        }
        job = jobs.get(name, partial(self._update_feed, name))
        alarms = self._context.alarms
        try:
            job()
        except Exception as error:  # the next attempt may well succeed
            if f"{name}_fault" not in alarms:
                _log.exception("The work on %s failed.", name)
            alarms.set(f"{name}_fault", f"The work on {name} failed ({type(error).__name__})")
        else:
            alarms.set(f"{name}_fault", None)

    def _update_feed(self, name: str) -> None:
        if name in self._feeds and self._feeds[name].update():
            self._forecast_period = None
            if event := self._wake_events.get("forecasts"):
                event.set()

    def _renew_tariff_data(self) -> None:
        """Read the tariff's files if they have changed. After a fault, the last content stays."""
        history, scenario, fault = self._context.history, self._context.scenario, None
        try:
            if (data := self._tariff_files(0, 0)) is not history.tariff_data:
                history.tariff_data = data
                history.price_revision += any(vars(data).values())
        except HeatshiftError as error:
            fault = str(error)
        today = int(TimeGrid.of(scenario.site.zone, self._now_s, self._now_s + 1).day[0])
        feed_in = history.tariff_data.feed_in_per_kwh
        if scenario.tariff.day_kinds and today not in history.tariff_data.day_kinds:
            fault = fault or "Today's kind is not known, so it has none; add it to data.day_kinds"
        elif feed_in and feed_in.end_s <= self._now_s:
            fault = fault or "The export prices have run out; renew data.feed_in"
        self._context.alarms.set("tariff_files", fault)

    def _refit(self) -> None:
        self._context.learner.update(self._now_s)

    def _estimate_saving(self) -> None:
        context = self._context
        if not context.learner.knows_house:  # the error of a guessed house would pass for a saving
            return
        scenario = context.learner.scenario.model_copy(update={"comfort": context.band.comfort})
        context.review.renew_estimate(scenario, context.cost_tracker, self._now_s)

    def _renew_forecasts(self) -> None:
        context, now_s = self._context, self._now_s
        scenario, has_pv = context.scenario, context.scenario.pv.kwp or context.scenario.data.pv
        # Only the PV forecast gains from new data within an hour.
        if self._forecast_period != (period := now_s // (scenario.step_s if has_pv else HOUR_S)):
            self._forecast_period = period
            context.forecasts.renew(now_s)


def _entity_sources(
    scenario: Scenario,
) -> tuple[sources.PriceSource | None, sources.WeatherSource | None]:
    service = scenario.service
    if not (service.price_entities or service.weather_entity):
        return None, None
    if service.price_entities and (scenario.data.prices or not scenario.tariff.needs_spot):
        raise HeatshiftError(
            "service.price_entities would have no effect beside data.prices or a tariff with its "
            "own prices; leave one of them out"
        )
    need_extra("bridge", "websockets")
    from heatshift.service.feeds.entity_sources import EntityPrices, EntityWeather

    return (
        EntityPrices(scenario) if service.price_entities else None,
        EntityWeather(scenario) if service.weather_entity else None,
    )
