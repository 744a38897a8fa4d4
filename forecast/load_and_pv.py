"""Forecasts of the home's own meters: PV output, household load and hot-water demand."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from forecast.calendar_features import SATURDAY
from forecast.forecaster import Forecast, Forecaster
from forecast.information_set import InformationSet
from forecast.series import HOUR_S, Array, Integers, Series

HIGH_DRAW_FACTOR = 5.0
"""About the 98 % quantile of a busy hour's hot water over its mean, on VDI 4655's typical days."""
_YIELD_MEMORY_DAYS = 10
_PRIOR_WEIGHT_W_M2 = 150.0
"""The prior yield has the weight of one hour at this irradiance."""
_YIELD_PER_KWP = 0.85 / 1000
"""The prior yield [kW per kWp and W/m²]."""
_NOWCAST_H = 0.75
"""The time constant with which the PV nowcast gives way to the hourly model [h]."""
_NOWCAST_MIN_CLEAR_W_M2 = 60.0


@dataclass(frozen=True)
class Priors:
    """What is known of the meters before any reading.

    Attributes
    ----------
    standard_kw
        Hourly standard profiles [kW] of "household" and "hot_water". They are NaN while nobody is
        at home.
    pv_kwp
        The rated power of the PV array [kWp].
    """

    standard_kw: Mapping[str, Series]
    pv_kwp: float = 0.0


class _ExponentialMeans:
    """A running mean for each slot, which forgets exponentially after `memory` values.

    Each starts at zero, with the weight of `prior_weight` values.
    """

    def __init__(self, slots: int, prior_weight: float, memory: float):
        self.means, self._weights, self._memory = np.zeros(slots), [prior_weight] * slots, memory

    def observe(self, slot: int, value: float) -> None:
        self._weights[slot] = min(self._weights[slot] + 1, self._memory)
        self.means[slot] += (value - self.means[slot]) / self._weights[slot]


class LoadProfileModel:
    """A standard load profile, corrected by the running means of its residuals.

    The first correction is by the hour of the day. The second is by the hour and the type of day:
    workday, Saturday or Sunday.

    Parameters
    ----------
    standard_kw
        The hourly standard profile [kW]. Where it is NaN, no load is expected and none is learnt.
    """

    def __init__(self, standard_kw: Series):
        self._standard_kw = standard_kw
        self._by_hour, self._by_day_and_hour = (
            _ExponentialMeans(24, 2, 30),
            _ExponentialMeans(72, 5, 20),
        )

    def observe(self, info: InformationSet, hours: Integers, actual_kw: Array) -> None:
        """Update the corrections with the measured load [kW] at the hour indices `hours`."""
        residual_kw = actual_kw - self._standard_kw.held(info.start_s + HOUR_S * hours)
        for slot, value in zip(_slots(info, hours).tolist(), residual_kw.tolist(), strict=True):
            if np.isfinite(value):
                self._by_hour.observe(slot % 24, value)
                self._by_day_and_hour.observe(slot, value - self._by_hour.means[slot % 24])

    def expected_kw(self, info: InformationSet, hours: Integers) -> Array:
        """Forecast the mean load [kW] at the hour indices `hours`."""
        slots, standard_kw = (
            _slots(info, hours),
            self._standard_kw.held(info.start_s + HOUR_S * hours),
        )
        correction_kw = self._by_hour.means[slots % 24] + self._by_day_and_hour.means[slots]
        return np.asarray(np.fmax(standard_kw + correction_kw, 0))


def _slots(info: InformationSet, hours: Integers) -> Integers:
    day_type = np.maximum(info.calendar.weekday[hours] - SATURDAY + 1, 0)
    return np.asarray(24 * day_type + info.calendar.local_hour[hours])


class PvYieldModel:
    """The ratio of PV power to horizontal irradiance, for each hour of the UTC day.

    It is estimated from about the last ten days, and so learns the array's tilt, orientation and
    shading from the meter.

    Parameters
    ----------
    kwp
        The array's rated power [kWp], which sets the prior.
    """

    def __init__(self, kwp: float):
        self._prior_yield = kwp * _YIELD_PER_KWP
        self._kw, self._w_m2 = np.zeros(24), np.zeros(24)

    def observe(self, info: InformationSet, hours: Integers, actual_kw: Array) -> None:
        """Update the yield with the measured power [kW] at the hour indices `hours`."""
        forgetting = 1 - 1 / _YIELD_MEMORY_DAYS
        for slot, kw, ghi in zip(
            self._slots(info, hours), actual_kw, info.ghi_w_m2[hours], strict=True
        ):
            self._kw[slot] = forgetting * self._kw[slot] + kw
            self._w_m2[slot] = forgetting * self._w_m2[slot] + ghi

    def per_w_m2(self, info: InformationSet, hours: Integers) -> Array:
        """Return the yield [kW per W/m²] at the hour indices `hours`."""
        weight = _PRIOR_WEIGHT_W_M2
        overall = (self._kw.sum() + weight * self._prior_yield) / (self._w_m2.sum() + weight)
        by_hour = (self._kw + weight * overall) / (self._w_m2 + weight)
        return np.asarray(by_hour[self._slots(info, hours)])

    @staticmethod
    def _slots(info: InformationSet, hours: Integers) -> Integers:
        return (info.start_s // HOUR_S + hours) % 24


class LoadAndPvForecaster:
    """A forecaster that adds the home's meters to the prices and weather of `base`."""

    def __init__(self, base: Forecaster, priors: Priors):
        self._base, self._pv_model = base, PvYieldModel(priors.pv_kwp)
        self._load_models = {
            name: LoadProfileModel(standard_kw) for name, standard_kw in priors.standard_kw.items()
        }
        self._observed_until: dict[str, int] = {}
        self._cache_key: tuple[int, int] | None = None
        self._hourly: dict[str, Series] = {}

    def forecast(self, info: InformationSet, step_s: int, steps: int) -> Forecast:
        """Forecast `steps` steps of `step_s` seconds, including `meters_kw`."""
        forecast, grid = self._base.forecast(info, step_s, steps), (info.now_s, step_s, steps)
        if self._cache_key != (key := (info.hour, steps * step_s // HOUR_S + 2)):
            self._cache_key = key
            self._hourly = {name: self._hourly_forecast(name, info, key[1]) for name in info.meters}
        meters = {name: series.means(*grid) for name, series in self._hourly.items()}
        if "pv" in meters:
            modelled_kw = meters["pv"] * forecast.ghi_w_m2.expected
            meters["pv"] = _with_nowcast(modelled_kw, info, step_s)
        if "hot_water" in meters:
            meters["hot_water_high"] = HIGH_DRAW_FACTOR * meters["hot_water"]
        return replace(forecast, meters_kw=meters)

    def _hourly_forecast(self, name: str, info: InformationSet, count: int) -> Series:
        model, past = self._load_models.get(name, self._pv_model), info.meters[name]
        first = max(self._observed_until.get(name, 0), -((info.start_s - past.start_s) // HOUR_S))
        last = self._observed_until[name] = min(
            (past.end_s - info.start_s) // HOUR_S, len(info.ghi_w_m2)
        )
        if last > first:
            actual_kw = past.means(info.start_s + HOUR_S * first, HOUR_S, last - first)
            model.observe(info, np.arange(first, last), actual_kw)
        hours = info.hour + np.arange(count)
        predict = model.expected_kw if isinstance(model, LoadProfileModel) else model.per_w_m2
        return Series(info.start_s + HOUR_S * info.hour, HOUR_S, predict(info, hours))


def _with_nowcast(modelled_kw: Array, info: InformationSet, step_s: int) -> Array:
    """Blend in clear-sky persistence of the last step's PV power.

    It predicts the next few steps better than an hourly model does.
    """
    past, clear = info.meters["pv"], info.calendar.clear_ghi_w_m2
    if past.end_s < info.now_s or past.start_s > info.now_s - step_s:
        return modelled_kw
    lead_h = step_s / HOUR_S * np.arange(-0.5, len(modelled_kw))
    hours = (info.now_s - info.start_s) / HOUR_S - 0.5 + lead_h
    first = max(int(hours[0]), 0)
    near = clear[first : int(hours[-1]) + 2]
    clear_w_m2 = np.interp(hours - first, np.arange(len(near)), near)
    if clear_w_m2[0] < _NOWCAST_MIN_CLEAR_W_M2:
        return modelled_kw
    persistence_kw = past.means(info.now_s - step_s, step_s, 1)[0] * clear_w_m2[1:] / clear_w_m2[0]
    weight = np.exp(-lead_h[1:] / _NOWCAST_H)
    return np.asarray(weight * persistence_kw + (1 - weight) * modelled_kw)
