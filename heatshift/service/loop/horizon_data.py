"""The live controller's forecasts and limits: the scenario's, changed by a holiday or a boost."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from building.comfort import Holiday
from building.time_windows import TimeGrid
from forecast.forecaster import Forecast
from heatshift.control.step import HorizonDataBuilder
from heatshift.scenario.model import Scenario
from heatshift.service.owner.overrides import Overrides
from heatshift.service.owner.settings import BandSetting
from heatshift.service.store.history import History
from mpc.interface import HorizonData

BOOST_K_PER_H = 0.25
"""The rate at which a boost raises the target. Floor heating cannot warm a room much faster."""
_SAFETY_BELOW_BAND_K = 2.0
_DRAWS = ("hot_water_kw", "hot_water_high_kw")


class OverriddenHorizonData:
    """A `HorizonDataBuilder` that applies the overrides, and the band as it is set.

    A holiday is added to the scenario's holidays. A boost raises the target from the measured zone
    temperature at `BOOST_K_PER_H`, up to `service.boost_k` above the lower comfort limit.
    """

    def __init__(
        self, scenario: Scenario, history: History, overrides: Overrides, band: BandSetting
    ):
        self._scenario, self._history, self._overrides, self._band = (
            scenario,
            history,
            overrides,
            band,
        )
        self._cached: tuple[object, Scenario, HorizonDataBuilder] | None = None
        self.zone_temp_c: float | None = None
        """The latest measured zone temperature, from which a boost rises."""
        self.last: HorizonData | None = None
        """The result of the latest call."""

    def scenario(self, now_s: int) -> Scenario:
        """The scenario with the present band and holiday, and a tariff for the prices' kind."""
        return self._current(now_s)[0]

    def safety_min_c(self, now_s: int) -> float:
        """The safety minimum [°C]: `service.safety_min_c`, but at least 2 K below the band."""
        scenario = self.scenario(now_s)
        low_c, _ = scenario.comfort.band_c(TimeGrid.of(scenario.site.zone, now_s, now_s + 1))
        return min(scenario.service.safety_min_c, float(low_c[0]) - _SAFETY_BELOW_BAND_K)

    def __call__(self, forecast: Forecast, now_s: int) -> HorizonData:
        """The controller's input for the horizon that starts at `now_s`."""
        ahead = self._current(now_s)[1](forecast, now_s)
        if ahead.away is not None:  # the forecast of the draws knows no override
            draws = {n: kw for n in _DRAWS if (kw := getattr(ahead, n)) is not None}
            ahead = replace(ahead, **{n: kw * (1 - ahead.away) for n, kw in draws.items()})
        self.last = ahead
        if not (boost := self._overrides.current(now_s).get("boost")):
            return ahead
        # The boost is not part of the band, so the rise does not count as a comfort violation.
        base_c = ahead.zone_min_c if ahead.zone_early_c is None else ahead.zone_early_c
        lead_s = self._scenario.step_s * np.arange(len(base_c))
        rising_c = (self.zone_temp_c or base_c[0]) + BOOST_K_PER_H * lead_s / 3600
        boosted_c = np.minimum(rising_c, ahead.zone_min_c + self._scenario.service.boost_k)
        is_boosted = now_s + lead_s <= boost.until_s
        return replace(
            ahead,
            zone_early_c=np.maximum(base_c, is_boosted * boosted_c),
            heater_barred=1.0 * (is_boosted & (rising_c[0] >= ahead.zone_min_c[0])),
        )

    def _current(self, now_s: int) -> tuple[Scenario, HorizonDataBuilder]:
        holiday, comfort = self._overrides.current(now_s).get("holiday"), self._band.comfort
        is_all_in, data = self._history.prices_are_all_in, self._history.tariff_data
        key = holiday, comfort, is_all_in, id(data)
        if self._cached is None or self._cached[0] != key:
            if holiday:
                start, end = (
                    datetime.fromtimestamp(s, UTC) for s in (holiday.start_s, holiday.until_s)
                )
                holidays = (*comfort.holidays, Holiday(start=start, end=end))
                comfort = comfort.model_copy(update={"holidays": holidays})
            scenario = self._scenario.on_all_in_prices() if is_all_in else self._scenario
            scenario = scenario.model_copy(update={"comfort": comfort})
            self._cached = key, scenario, HorizonDataBuilder(scenario, data)
        return self._cached[1:]
