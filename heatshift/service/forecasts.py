"""The forecaster that the control step sees. It never waits for a fit."""

from dataclasses import dataclass, replace

import numpy as np

from building.algebra import Array
from forecast.forecaster import Band, Forecast
from forecast.series import HOUR_S
from forecast.weather_service import CORRECTION_FADES_H
from heatshift.scenario.model import Scenario
from heatshift.service.foreseeing import Foreseer, Foresight
from heatshift.service.history import History
from heatshift.simulation.bill import QUARTER_S


@dataclass(frozen=True)
class Moment:
    """The start of the step that is being decided."""

    now_s: int
    ghi_w_m2: Array
    """That of the last hour; NaN where no service has told it."""
    outdoor_temp_c: float | None


class Forecasts:
    """The latest foresight, with the newest prices and the newest outdoor reading laid over it."""

    def __init__(self, scenario: Scenario, history: History):
        self._scenario, self._history = scenario, history
        self._fitted, self._plain = (Foreseer(scenario, history, fits) for fits in (True, False))
        self._latest: Foresight | None = None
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

    def forecast(self, known: Moment, step_s: int, steps: int) -> Forecast:
        ahead, real = self._ahead(known.now_s, steps), self.published(known.now_s, steps)[:, None]
        temp_c, self.sources = ahead.outdoor_temp_c.rows, ahead.sources
        if known.outdoor_temp_c is not None:
            off_k = known.outdoor_temp_c - (1.5 * temp_c[0, 0] - 0.5 * temp_c[1, 0])
            lead_h = (np.arange(steps) + 0.5) * step_s / HOUR_S
            temp_c = temp_c + off_k * np.exp(-lead_h / CORRECTION_FADES_H)[:, None]
        spot = Band(np.where(np.isnan(real), ahead.spot_per_kwh.rows, real))
        return replace(ahead, spot_per_kwh=spot, outdoor_temp_c=Band(temp_c))

    def _ahead(self, now_s: int, steps: int) -> Forecast:
        if latest := self._latest:
            first = (now_s - latest.start_s) // self._scenario.step_s
            if 0 <= first <= len(latest.forecast.spot_per_kwh.rows) - steps:
                return latest.forecast[first : first + steps]
        return self._plain(now_s).forecast[:steps]
