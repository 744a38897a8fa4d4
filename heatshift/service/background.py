"""Whatever may be slow: fetching and fitting. No setpoint waits for it."""

import logging
import threading
from functools import partial

from forecast.series import HOUR_S
from heatshift.inputs import builtin_year
from heatshift.service import sources
from heatshift.service.context import ServiceContext
from heatshift.service.feeds import FILES, Feed, PriceFeed, WeatherFeed

BUILT_IN_NOTICE = (
    "This is a rehearsal on the built-in year. Its prices are synthetic, and its weather "
    "forecast is exact."
)
_JOBS = ("prices", "weather", "forecasts", "learning")
_log = logging.getLogger(__name__)


class Background:
    """Each job has a thread, so a service that hangs holds up no other. On a simulated clock they
    run in turn before each step instead: time stands still for them, and results can be repeated.
    """

    def __init__(self, parts: ServiceContext):
        self._parts, scenario = parts, parts.scenario
        has_prices = scenario.data.prices and scenario.tariff.needs_spot
        self._price_files = sources.price_files(scenario) if has_prices else None
        self._weather_files = sources.weather_files(scenario) if scenario.data.weather else None
        is_fetched = scenario.service.price_source or not scenario.data.prices
        wanted = is_fetched and scenario.tariff.needs_spot
        self._price_service = sources.price_service(scenario) if wanted else None
        self._feeds: dict[str, Feed] = {}
        self._is_for_real: bool | None = None
        self._wakers: dict[str, threading.Event] = {}
        self._foreseen_for: int | None = None
        self._now_s, self._is_stopped = 0, False
        self.notices: list[str] = []

    def read_files(self) -> None:
        """It raises what is wrong with them."""
        for files in filter(None, (self._price_files, self._weather_files)):
            files(0, 0)

    def catch_up(self, now_s: int) -> None:
        """On the caller's thread."""
        self._prepare(now_s)
        for name in _JOBS:
            self._run(name)

    def wake(self, now_s: int) -> None:
        self._prepare(now_s)
        for name in _JOBS:
            if name not in self._wakers:
                self._wakers[name] = threading.Event()
                threading.Thread(target=self._work, args=(name,), name=name, daemon=True).start()
            self._wakers[name].set()

    def _prepare(self, now_s: int) -> None:
        self._now_s, is_real = now_s, self._parts.clock.is_real
        if self._is_for_real != is_real:
            self._is_for_real, self._feeds = is_real, self._make_feeds(is_real)

    def stop(self) -> None:
        self._is_stopped = True
        for waker in self._wakers.values():
            waker.set()

    def _make_feeds(self, is_real: bool) -> dict[str, Feed]:
        """A virtual plant on a clock of its own has the built-in year, unless it is given files."""
        parts, scenario = self._parts, self._parts.scenario
        files, service, chosen = self._price_files, self._price_service, scenario.service
        weather = {FILES: self._weather_files} if self._weather_files else {}
        self.notices = []
        if not is_real and service and not chosen.price_source:
            files, service = sources.built_in_prices(scenario), None
            self.notices = [BUILT_IN_NOTICE]
        if chosen.weather_source == "open-meteo" or not (
            chosen.weather_source or weather or not is_real
        ):
            weather["weather_service"] = sources.weather_service(scenario)
        elif not (chosen.weather_source or weather):
            weather["built_in_weather"] = builtin_year.typical_weather
        feeds: dict[str, Feed] = {}
        if files or service:
            feeds["prices"] = PriceFeed(
                scenario, parts.history, parts.alarms, parts.clock, files, service
            )
        if weather:
            feeds["weather"] = WeatherFeed(parts.history, parts.alarms, parts.clock, weather)
        return feeds

    def _work(self, name: str) -> None:
        while self._wakers[name].wait() and not self._is_stopped:
            self._wakers[name].clear()
            self._run(name)

    def _run(self, name: str) -> None:
        jobs = {"forecasts": self._foresee, "learning": self._learn}
        job = jobs.get(name, partial(self._feed, name))
        alarms = self._parts.alarms
        try:
            job()
        except Exception as error:  # the next round may well succeed
            if not any(alarm.name == f"{name}_fault" for alarm in alarms.active):
                _log.exception("The work on %s failed.", name)
            alarms.set(f"{name}_fault", f"The work on {name} failed ({type(error).__name__})")
        else:
            alarms.set(f"{name}_fault", None)

    def _feed(self, name: str) -> None:
        if name in self._feeds and self._feeds[name].update():
            self._foreseen_for = None
            if waker := self._wakers.get("forecasts"):
                waker.set()

    def _learn(self) -> None:
        self._parts.learner.update(self._now_s)

    def _foresee(self) -> None:
        parts, now_s = self._parts, self._now_s
        scenario, has_pv = parts.scenario, parts.scenario.pv.kwp or parts.scenario.data.pv
        # Only PV's forecast learns anything within an hour.
        if self._foreseen_for != (period := now_s // (scenario.step_s if has_pv else HOUR_S)):
            self._foreseen_for = period
            parts.forecasts.renew(now_s)
