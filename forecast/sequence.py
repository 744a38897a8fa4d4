"""The models' forecasts for every step of a period, whichever of them a controller asks for.

The models learn from their own past forecasts. Since none is skipped here, the sequence is the same
in every run, and can be made ahead of a run or once for many.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from forecast.forecaster import Forecast, HourlyForecast
from forecast.information_set import GroundTruth, InformationSet
from forecast.registry import make_models
from forecast.settings import ForecastSettings


@dataclass(frozen=True)
class ForecastSequence:
    """Yields a forecast for each time in turn, from what is known at that time.

    Attributes
    ----------
    settings, truth, seed
        As for `make_models`.
    horizon_h
        The length of the horizon [h].
    times_s
        The start of each step [s since 1970].
    """

    settings: ForecastSettings
    truth: GroundTruth
    seed: int
    horizon_h: int
    times_s: range

    def __iter__(self) -> Iterator[HourlyForecast]:
        forecaster = make_models(self.settings, self.truth, self.seed).forecaster(self.horizon_h)
        known = None
        for info in map(self.truth.known_at, self.times_s):
            if known != (known := (info.hour, len(info.price_per_kwh))):
                issued = forecaster.issue(info, self.horizon_h)
            yield issued


class SequenceForecaster:
    """A forecaster that reads a `ForecastSequence`, or a copy of its forecasts, up to the present.

    Parameters
    ----------
    times_s, forecasts
        The start of each step [s since 1970], and the forecast for it.
    """

    def __init__(self, times_s: range, forecasts: Iterable[HourlyForecast]):
        self._coming = zip(times_s, forecasts, strict=True)
        self._latest: tuple[int, HourlyForecast] | None = None

    def forecast(self, info: InformationSet, step_s: int, steps: int) -> Forecast:
        """Forecast the means over `steps` steps of `step_s` seconds, from now on."""
        while self._latest is None or self._latest[0] < info.now_s:
            self._latest = next(self._coming)
        issued_s, issued = self._latest
        if issued_s != info.now_s:
            raise ValueError("a sequence of forecasts is read in order, at the starts of its steps")
        return issued.by_step(info, step_s, steps)
