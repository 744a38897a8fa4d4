"""Choose the sources of prices and weather, and keep the history and the forecasts up to date."""

from collections.abc import Callable
from functools import partial

from building.time_windows import TimeGrid
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError, need_extra
from heatshift.inputs import builtin_year
from heatshift.scenario.model import Scenario
from heatshift.service.alarms import Alarms
from heatshift.service.clock import ServiceClock
from heatshift.service.feeds import sources
from heatshift.service.feeds.forecasts import CachedForecaster
from heatshift.service.feeds.schedule import (
    WEATHER_FILES,
    Feed,
    MarketWeatherFeed,
    PriceFeed,
    WeatherFeed,
)
from heatshift.service.store.history import History

BUILT_IN_NOTICE = (
    "This is a rehearsal on the built-in year. Its prices are synthetic, and its weather "
    "forecast is exact."
)


class FeedUpdates:
    """Has the `jobs` that do so, by name. Each takes the time, and returns whether it had news."""

    def __init__(
        self,
        scenario: Scenario,
        history: History,
        alarms: Alarms,
        clock: ServiceClock,
        forecasts: CachedForecaster,
    ):
        self._scenario, self._history, self._alarms = scenario, history, alarms
        self._clock, self._forecasts = clock, forecasts
        has_prices = scenario.data.prices and scenario.tariff.needs_spot
        self._price_files = sources.price_files(scenario) if has_prices else None
        self._weather_files = sources.weather_files(scenario) if scenario.data.weather else None
        self._tariff_files = sources.tariff_files(scenario)
        self._price_entities, self._weather_entity = _entity_sources(scenario)
        # The market's prices can fill the gaps only of others that are the market's too.
        is_spot = not scenario.data.all_in and scenario.tariff.spot_factor == 1
        is_asked = scenario.service.price_source and (is_spot or not self._price_entities)
        wanted = scenario.tariff.needs_spot and (
            is_asked or not (has_prices or self._price_entities)
        )
        self._price_service = sources.price_service(scenario) if wanted else None
        self._feeds: dict[str, Feed] = {}
        self._feeds_are_live: bool | None = None
        self._forecast_period: int | None = None
        self.notices: list[str] = []
        self.jobs: dict[str, Callable[[int], bool | None]] = {
            **{
                name: partial(self._update, name)
                for name in ("prices", "weather", "market_weather")
            },
            "tariff": self._renew_tariff_data,
            "forecasts": self._renew_forecasts,
        }

    def read_files(self) -> None:
        """Read the price and weather files once. One that is faulty raises `HeatshiftError`."""
        for files in filter(None, (self._price_files, self._weather_files)):
            files(0, 0)
        self._history.tariff_data = self._tariff_files(0, 0)

    def follow_clock(self) -> None:
        """Choose the sources anew if the clock has turned out to be real, or not."""
        if self._feeds_are_live != (is_real := self._clock.is_real):
            self._feeds_are_live, self._feeds = is_real, self._make_feeds(is_real)

    def _make_feeds(self, is_real: bool) -> dict[str, Feed]:
        """Choose the data sources. A virtual clock defaults to the built-in year."""
        scenario, shared = self._scenario, (self._history, self._alarms, self._clock)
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
            feeds["prices"] = PriceFeed(scenario, *shared, files, service)
        if weather:
            feeds["weather"] = WeatherFeed(*shared, weather)
        if places := [sources.weather_service(scenario, at) for at in settings.market_places]:
            feeds["market_weather"] = MarketWeatherFeed(*shared, places)
        return feeds

    def _update(self, name: str, _: int) -> bool:
        if is_new := name in self._feeds and self._feeds[name].update():
            self._forecast_period = None
        return is_new

    def _renew_tariff_data(self, now_s: int) -> None:
        """Read the tariff's files if they have changed. After a fault, the last content stays."""
        history, scenario, fault = self._history, self._scenario, None
        try:
            if (data := self._tariff_files(0, 0)) is not history.tariff_data:
                history.tariff_data = data
                history.price_revision += any(vars(data).values())
        except HeatshiftError as error:
            fault = str(error)
        today = int(TimeGrid.of(scenario.site.zone, now_s, now_s + 1).day[0])
        feed_in = history.tariff_data.feed_in_per_kwh
        if scenario.tariff.day_kinds and today not in history.tariff_data.day_kinds:
            fault = fault or "Today's kind is not known, so it has none; add it to data.day_kinds"
        elif feed_in and feed_in.end_s <= now_s:
            fault = fault or "The export prices have run out; renew data.feed_in"
        self._alarms.set("tariff_files", fault)

    def _renew_forecasts(self, now_s: int) -> None:
        # Only the PV forecast gains from new data within an hour.
        scenario, has_pv = self._scenario, self._scenario.pv.kwp or self._scenario.data.pv
        if self._forecast_period != (period := now_s // (scenario.step_s if has_pv else HOUR_S)):
            self._forecast_period = period
            self._forecasts.renew(now_s)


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
    from heatshift.service.feeds.entity_prices import EntityPrices
    from heatshift.service.feeds.entity_weather import EntityWeather

    return (
        EntityPrices(scenario) if service.price_entities else None,
        EntityWeather(scenario) if service.weather_entity else None,
    )
