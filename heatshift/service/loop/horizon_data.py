"""The live controller's forecasts and limits: the scenario's, as the owner has changed them."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from building.comfort import Holiday
from building.time_windows import TimeGrid
from forecast.forecaster import Forecast
from forecast.series import HOUR_S
from heatshift.control.step import HorizonDataBuilder, with_limit
from heatshift.scenario.model import Scenario
from heatshift.service.loop.plan_record import PlanRecord
from heatshift.service.owner.overrides import Override, Overrides
from heatshift.service.owner.settings import OwnerSettings
from heatshift.service.store.history import History
from mpc.interface import HorizonData

FELT_K, MAX_FELT_S = 0.5, 8 * HOUR_S
"""A boost lasts at least until the room is this much warmer, if that takes no longer than this."""
_BOOST_K = 1.25
"""A boost's target rises by this within the emitter's lag. Any faster, and a floor overshoots."""
_DRAWS = ("hot_water_kw", "hot_water_high_kw")


class OverriddenHorizonData:
    """A `HorizonDataBuilder` that applies the overrides, and the band as it is set."""

    def __init__(self, history: History, overrides: Overrides, settings: OwnerSettings):
        self._history, self._overrides, self._settings = history, overrides, settings
        self._cached: tuple[object, Scenario, HorizonDataBuilder] | None = None
        self.zone_temp_c: float | None = None
        """The latest measured zone temperature, from which a boost rises."""
        self.lag_h = settings.scenario.home.emitter.lag_h
        """The emitter's, in the model that is in use."""
        self.last: HorizonData | None = None
        """The result of the latest call."""

    def scenario(self, now_s: int) -> Scenario:
        """The scenario with the owner's settings and holiday, and a tariff for the prices' kind."""
        return self._current(now_s)[0]

    def band_c(self, now_s: int) -> tuple[float, float]:
        """The edges of the comfort band at a time [°C]."""
        scenario = self.scenario(now_s)
        low_c, high_c = scenario.comfort.band_c(TimeGrid.of(scenario.site.zone, now_s, now_s + 1))
        return float(low_c[0]), float(high_c[0])

    def __call__(self, forecast: Forecast, now_s: int) -> HorizonData:
        """The controller's input for the horizon that starts at `now_s`."""
        (scenario, build), current = self._current(now_s), self._overrides.current(now_s)
        ahead = self.last = build(forecast, now_s)
        times_s = now_s + scenario.step_s * np.arange(len(ahead.zone_min_c))
        if ahead.away is not None:  # the forecast of the draws knows no override
            draws = {n: kw for n in _DRAWS if (kw := getattr(ahead, n)) is not None}
            ahead = replace(ahead, **{n: kw * (1 - ahead.away) for n, kw in draws.items()})
        if (limit := current.get("power_limit")) and limit.value is not None:
            ahead = with_limit(ahead, limit.value, (times_s < limit.until_s).sum())
        if (hot := current.get("hot_water")) and ahead.hot_water_min_c is not None:
            hot_c = (times_s < hot.until_s) * scenario.hot_water.compressor_reach_c
            ahead = replace(ahead, hot_water_min_c=np.maximum(ahead.hot_water_min_c, hot_c))
        if not (boost := current.get("boost")):
            return ahead
        # The boost is not part of the band, so the rise does not count as a comfort violation.
        base_c = ahead.zone_min_c if ahead.zone_early_c is None else ahead.zone_early_c
        lead_h = (times_s - now_s + scenario.step_s) / HOUR_S
        from_c = self.zone_temp_c or base_c[0]
        boosted_c = np.minimum(from_c + _BOOST_K * lead_h / self.lag_h, self._target_c(boost))
        is_boosted = times_s < max(boost.until_s, 0 if boost.value else boost.start_s + MAX_FELT_S)
        return replace(
            ahead,
            zone_early_c=np.maximum(base_c, is_boosted * boosted_c),
            heater_barred=1.0 * (is_boosted & (from_c >= ahead.zone_min_c[0])),
        )

    def complete_boost(self, plan: PlanRecord) -> None:
        """Give a new boost its target, and let it last until the plan's room is warmer."""
        if (boost := self._overrides.current(plan.times_s[0]).get("boost")) and not boost.value:
            times_s = np.arange(plan.times_s[0], boost.start_s + MAX_FELT_S, 300)
            rises_k = np.interp(times_s, plan.times_s, plan.zone_temp_c) - plan.zone_temp_c[0]
            felt_s = min(times_s[rises_k >= FELT_K].tolist(), default=None)
            until_s = max(boost.until_s, felt_s or 0)
            self._overrides.set(
                Override("boost", boost.start_s, until_s, self._target_c(boost), felt_s)
            )

    def _target_c(self, boost: Override) -> float:
        """`service.boost_k` above the band's lower edge, but at least a kelvin above the room."""
        raised_c = self.band_c(boost.start_s)[0] + self._settings.scenario.service.boost_k
        return boost.value or round(2 * max(raised_c, (self.zone_temp_c or 0) + 1)) / 2

    def _current(self, now_s: int) -> tuple[Scenario, HorizonDataBuilder]:
        holiday, scenario = self._overrides.current(now_s).get("holiday"), self._settings.scenario
        is_all_in, data = self._history.prices_are_all_in, self._history.tariff_data
        key = holiday, scenario.comfort, scenario.trial, is_all_in, id(data)
        if self._cached is None or self._cached[0] != key:
            scenario, comfort = scenario.on_all_in_prices() if is_all_in else scenario, key[1]
            if holiday:
                start, end = (datetime.fromtimestamp(s, UTC) for s in holiday[1:3])
                holidays = (*comfort.holidays, Holiday(start=start, end=end))
                comfort = comfort.model_copy(update={"holidays": holidays})
            scenario = scenario.model_copy(update={"comfort": comfort})
            self._cached = key, scenario, HorizonDataBuilder(scenario, data)
        return self._cached[1:]
