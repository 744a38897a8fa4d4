"""Forecasts of the home's own meters: PV, the household's load, and hot water at the taps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from forecast.calendar_features import SATURDAY
from forecast.forecaster import Forecast, Forecaster
from forecast.information_set import InformationSet
from forecast.series import HOUR_S, Array, Integers, Series

_YIELD_MEMORY_DAYS = 10
_FIRST_GUESS_W_M2 = 150.0
"""The first guess of a yield counts as much as one hour of this sun."""
_YIELD_PER_KWP = 0.85 / 1000
_NOWCAST_H = 0.75
_LEAST_CLEAR_W_M2 = 60.0


@dataclass(frozen=True)
class Priors:
    """What is known of the meters beforehand."""

    habits: Mapping[str, Series]
    """The usual course of household and hot water, by the hour; NaN while nobody is at home."""
    pv_kwp: float = 0.0


class _FadingMeans:
    """A mean for each slot, which starts at zero with the weight of a few values."""

    def __init__(self, slots: int, first_weight: float, memory: float):
        self.means, self._weights, self._memory = np.zeros(slots), [first_weight] * slots, memory

    def observe(self, slot: int, value: float) -> None:
        self._weights[slot] = min(self._weights[slot] + 1, self._memory)
        self.means[slot] += (value - self.means[slot]) / self._weights[slot]


class LoadProfileModel:
    """The usual course, corrected by the hour of the day, and then by the kind of day as well."""

    def __init__(self, usual: Series):
        self._usual = usual
        self._by_hour, self._by_day_and_hour = _FadingMeans(24, 2, 30), _FadingMeans(72, 5, 20)

    def observe(self, known: InformationSet, hours: Integers, actual_kw: Array) -> None:
        off_kw = actual_kw - self._usual.held(known.start_s + HOUR_S * hours)
        for slot, value in zip(_slots(known, hours).tolist(), off_kw.tolist(), strict=True):
            if np.isfinite(value):
                self._by_hour.observe(slot % 24, value)
                self._by_day_and_hour.observe(slot, value - self._by_hour.means[slot % 24])

    def expected_kw(self, known: InformationSet, hours: Integers) -> Array:
        slots, usual_kw = _slots(known, hours), self._usual.held(known.start_s + HOUR_S * hours)
        learnt_kw = self._by_hour.means[slots % 24] + self._by_day_and_hour.means[slots]
        return np.asarray(np.fmax(usual_kw + learnt_kw, 0))


def _slots(known: InformationSet, hours: Integers) -> Integers:
    kind = np.maximum(known.almanac.weekday[hours] - SATURDAY + 1, 0)
    return np.asarray(24 * kind + known.almanac.local_hour[hours])


class PvYieldModel:
    """PV's power for each W/m² of sun, by the hour of UTC, over the last ten days or so.

    So it learns any tilt, direction and shade from the meter.
    """

    def __init__(self, kwp: float):
        self._first_guess = kwp * _YIELD_PER_KWP
        self._kw, self._w_m2 = np.zeros(24), np.zeros(24)

    def observe(self, known: InformationSet, hours: Integers, actual_kw: Array) -> None:
        kept = 1 - 1 / _YIELD_MEMORY_DAYS
        for slot, kw, ghi in zip(
            self._slots(known, hours), actual_kw, known.ghi_w_m2[hours], strict=True
        ):
            self._kw[slot] = kept * self._kw[slot] + kw
            self._w_m2[slot] = kept * self._w_m2[slot] + ghi

    def per_w_m2(self, known: InformationSet, hours: Integers) -> Array:
        weight = _FIRST_GUESS_W_M2
        overall = (self._kw.sum() + weight * self._first_guess) / (self._w_m2.sum() + weight)
        by_hour = (self._kw + weight * overall) / (self._w_m2 + weight)
        return np.asarray(by_hour[self._slots(known, hours)])

    @staticmethod
    def _slots(known: InformationSet, hours: Integers) -> Integers:
        return (known.start_s // HOUR_S + hours) % 24


class LoadAndPvForecaster:
    """Adds the meters to another forecaster's prices and weather."""

    def __init__(self, inner: Forecaster, guesses: Priors):
        self._inner, self._yield = inner, PvYieldModel(guesses.pv_kwp)
        self._habits = {name: LoadProfileModel(usual) for name, usual in guesses.habits.items()}
        self._learnt: dict[str, int] = {}
        self._made_for: tuple[int, int] | None = None
        self._hourly: dict[str, Series] = {}

    def forecast(self, known: InformationSet, step_s: int, steps: int) -> Forecast:
        forecast, grid = self._inner.forecast(known, step_s, steps), (known.now_s, step_s, steps)
        if self._made_for != (wanted := (known.hour, steps * step_s // HOUR_S + 2)):
            self._made_for = wanted
            self._hourly = {
                name: self._by_the_hour(name, known, wanted[1]) for name in known.meters
            }
        meters = {name: series.means(*grid) for name, series in self._hourly.items()}
        if "pv" in meters:
            modelled_kw = meters["pv"] * forecast.ghi_w_m2.expected
            meters["pv"] = _from_the_last_step(modelled_kw, known, step_s)
        return replace(forecast, meters_kw=meters)

    def _by_the_hour(self, name: str, known: InformationSet, count: int) -> Series:
        model, past = self._habits.get(name, self._yield), known.meters[name]
        first = max(self._learnt.get(name, 0), -((known.start_s - past.start_s) // HOUR_S))
        last = self._learnt[name] = min((past.end_s - known.start_s) // HOUR_S, len(known.ghi_w_m2))
        if last > first:
            actual_kw = past.means(known.start_s + HOUR_S * first, HOUR_S, last - first)
            model.observe(known, np.arange(first, last), actual_kw)
        hours = known.hour + np.arange(count)
        ahead = model.expected_kw if isinstance(model, LoadProfileModel) else model.per_w_m2
        return Series(known.start_s + HOUR_S * known.hour, HOUR_S, ahead(known, hours))


def _from_the_last_step(modelled_kw: Array, known: InformationSet, step_s: int) -> Array:
    """The sky of the step just over says more about the next ones than a model of hours does."""
    past, clear = known.meters["pv"], known.almanac.clear_ghi_w_m2
    if past.end_s < known.now_s or past.start_s > known.now_s - step_s:
        return modelled_kw
    lead_h = step_s / HOUR_S * np.arange(-0.5, len(modelled_kw))
    hours = (known.now_s - known.start_s) / HOUR_S - 0.5 + lead_h
    first = max(int(hours[0]), 0)
    near = clear[first : int(hours[-1]) + 2]
    clear_w_m2 = np.interp(hours - first, np.arange(len(near)), near)
    if clear_w_m2[0] < _LEAST_CLEAR_W_M2:
        return modelled_kw
    same_sky_kw = past.means(known.now_s - step_s, step_s, 1)[0] * clear_w_m2[1:] / clear_w_m2[0]
    weight = np.exp(-lead_h[1:] / _NOWCAST_H)
    return np.asarray(weight * same_sky_kw + (1 - weight) * modelled_kw)
