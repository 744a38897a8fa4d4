"""The outlook of a live service: the scenario's, changed by a holiday or a boost."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from building.comfort import Holiday
from building.time_windows import TimeGrid
from forecast.forecaster import Forecast
from heatshift.control.step import HorizonDataBuilder
from heatshift.scenario.model import Scenario
from heatshift.service.history import History
from heatshift.service.overrides import Override, Overrides
from mpc.interface import HorizonData

BOOST_K_PER_H = 0.25
"""A floor cannot warm a room much faster."""
_SAFETY_BELOW_BAND_K = 2.0


class OverriddenHorizonData:
    def __init__(self, scenario: Scenario, history: History, overrides: Overrides):
        self._given, self._history, self._overrides = scenario, history, overrides
        self._kept: tuple[tuple[Override | None, bool], Scenario, HorizonDataBuilder] | None = None
        self.zone_temp_c: float | None = None
        """The room as last measured, from which a boost rises."""
        self.last: HorizonData | None = None

    def scenario(self, now_s: int) -> Scenario:
        return self._current(now_s)[0]

    def safety_min_c(self, now_s: int) -> float:
        scenario = self.scenario(now_s)
        low_c, _ = scenario.comfort.band_c(TimeGrid.of(scenario.site.zone, now_s, now_s + 1))
        return min(scenario.service.safety_min_c, float(low_c[0]) - _SAFETY_BELOW_BAND_K)

    def __call__(self, forecast: Forecast, now_s: int) -> HorizonData:
        self.last = outlook = self._current(now_s)[1](forecast, now_s)
        if not (boost := self._overrides.current(now_s).get("boost")):
            return outlook
        # It is no part of the band, so the climb does not count as cold that the house suffered.
        usual_c = outlook.zone_min_c if outlook.zone_early_c is None else outlook.zone_early_c
        lead_s = self._given.step_s * np.arange(len(usual_c))
        rising_c = (self.zone_temp_c or usual_c[0]) + BOOST_K_PER_H * lead_s / 3600
        boosted_c = np.minimum(rising_c, outlook.zone_min_c + self._given.service.boost_k)
        is_boosted = now_s + lead_s <= boost.until_s
        return replace(
            outlook,
            zone_early_c=np.maximum(usual_c, is_boosted * boosted_c),
            heater_barred=1.0 * (is_boosted & (rising_c[0] >= outlook.zone_min_c[0])),
        )

    def _current(self, now_s: int) -> tuple[Scenario, HorizonDataBuilder]:
        key = self._overrides.current(now_s).get("holiday"), self._history.prices_are_all_in
        if self._kept is None or self._kept[0] != key:
            scenario = self._given.on_all_in_prices() if key[1] else self._given
            if away := key[0]:
                start, end = (datetime.fromtimestamp(s, UTC) for s in (away.start_s, away.until_s))
                holidays = (*scenario.comfort.holidays, Holiday(start=start, end=end))
                comfort = scenario.comfort.model_copy(update={"holidays": holidays})
                scenario = scenario.model_copy(update={"comfort": comfort})
            self._kept = key, scenario, HorizonDataBuilder(scenario)
        return self._kept[1:]
