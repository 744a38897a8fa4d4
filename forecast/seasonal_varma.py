"""Price and temperature as one VARMA of their deviations from a weekly and a daily profile."""

import numpy as np

from forecast.persistence import persist
from forecast.profile import Profile
from forecast.record import Known
from forecast.series import Array, Integers
from forecast.varma import VarmaFilter
from forecast.varma_fit import Order, fit_varma

WEEK_H = 168
TRAINING_H = 8760
_PUBLISHED_AHEAD_H = 36
PRICE_PROFILE_WEEKS = 8
TEMP_PROFILE_DAYS = 15

# Each order, and the hours of deviations that it needs.
_ORDERS = (
    (Order((1, 2, 3, 23, 24, 25, 48, 167, 168, 169), (1, 24)), 6 * WEEK_H),
    (Order((1, 2, 23, 24, 25), (1,)), WEEK_H),
)


class SeasonalVarma:
    """Refits itself every few days, and follows each new hour in between.

    Price deviations pass through asinh, which tames spikes of either sign and, unlike a
    logarithm, takes negative prices. Until there are two weeks of history it uses persistence.
    """

    def __init__(self, refit_days: int, horizon_h: int):
        self._refit_h = 24 * refit_days
        self._steps = max(horizon_h + 3, _PUBLISHED_AHEAD_H)
        self._profiles = Profile(WEEK_H, PRICE_PROFILE_WEEKS), Profile(24, TEMP_PROFILE_DAYS)
        self._deviations: list[tuple[float, float]] = []
        self._filter: VarmaFilter | None = None
        self._fitted_at = 0
        self._scales = np.ones(2)

    @property
    def name(self) -> str:
        return "varma" if self._filter else "persistence"

    def predict(self, known: Known, hours: int) -> tuple[Array, Array]:
        """Prices and temperature readings for `hours` hours from the current one."""
        histories = known.price_per_kwh, known.temp_c
        edge = self._catch_up(known)
        price, temp_c = (persist(history, known.hour, hours) for history in histories)
        if self._filter is None:
            return price, temp_c
        slots = _slots(known, edge, edge + self._steps)
        seasonal = np.column_stack(
            [p.expected(s) for p, s in zip(self._profiles, slots, strict=True)]
        )
        ahead = np.full(seasonal.shape, np.nan)
        for column, history in enumerate(histories):
            news = history[edge : edge + self._steps]
            ahead[: len(news), column] = news
        course = seasonal + self._unscaled(self._filter.forecast(self._scaled(ahead - seasonal)))
        for column, (values, history) in enumerate(zip((price, temp_c), histories, strict=True)):
            unknown = np.arange(max(len(history), known.hour), known.hour + hours)
            values[unknown - known.hour] = course[unknown - edge, column]
        return price, temp_c

    def _catch_up(self, known: Known) -> int:
        """Take in the hours for which both series are known, and return their count."""
        seen, edge = len(self._deviations), min(len(known.price_per_kwh), len(known.temp_c))
        price_profile, temp_profile = self._profiles
        news = zip(
            *(slots.tolist() for slots in _slots(known, seen, edge)),
            known.price_per_kwh[seen:edge].tolist(),
            known.temp_c[seen:edge].tolist(),
            strict=True,
        )
        self._deviations += [
            (price_profile.observe(week_slot, price), temp_profile.observe(day_slot, temp_c))
            for week_slot, day_slot, price, temp_c in news
        ]
        if edge - self._fitted_at >= (self._refit_h if self._filter else 24):
            self._fit()
        elif self._filter:
            for deviation in self._deviations[seen:]:
                self._filter.observe(self._scaled(np.array(deviation)))
        return edge

    def _fit(self) -> None:
        edge = len(self._deviations)
        usable = min(edge - WEEK_H, TRAINING_H)  # the first week only fills the profile
        order = next((order for order, needed in _ORDERS if usable >= needed), None)
        if order is None:
            return
        deviations = np.array(self._deviations[-usable:])
        self._fitted_at, self._filter = edge, None
        if not deviations.any():
            return
        self._scales = np.maximum(np.abs(deviations).mean(axis=0), 1e-6) * [2.0, 1.0]
        y = self._scaled(deviations)
        self._filter = VarmaFilter(fit_varma(y, order), y, self._steps)

    def _scaled(self, deviations: Array) -> Array:
        y = deviations / self._scales
        y[..., 0] = np.arcsinh(y[..., 0])
        return y

    def _unscaled(self, y: Array) -> Array:
        y[..., 0] = np.sinh(np.clip(y[..., 0], -10, 10))
        return y * self._scales


def _slots(known: Known, first: int, last: int) -> tuple[Integers, Integers]:
    """Each hour's place in the local week, which prices follow, and in the sun's day."""
    almanac = known.almanac
    return (
        24 * almanac.weekday[first:last] + almanac.local_hour[first:last],
        np.arange(first, last) % 24,
    )
