"""A joint VARMA of the price's and the temperature's deviations from their seasonal profiles."""

from dataclasses import dataclass

import numpy as np

from forecast.information_set import InformationSet
from forecast.models.base import RefitTimer
from forecast.models.seasonal_profile import WEEK_H, SeasonalProfile, price_profile, week_slots
from forecast.models.varma import (
    Varma,
    VarmaFilter,
    VarmaOrder,
    fit_varma,
    fit_varma_exactly,
    select_order,
)
from forecast.series import Array
from forecast.settings import ForecastSettings

TRAINING_H = 8760
LIKELIHOOD_TRAINING_H = 6 * WEEK_H
TEMP_PROFILE_DAYS = 15
FITS_PER_SELECTION = 8
"""With eight weeks of training data, the order is selected again only after this many fits."""
_PUBLISHED_AHEAD_H = 49

ORDERS = (
    VarmaOrder((1, 2), (1,)),
    VarmaOrder((1, 2, 23, 24, 25), (1,)),
    VarmaOrder((1, 2, 3, 23, 24, 25, 48), (1, 24)),
    VarmaOrder((1, 2, 3, 23, 24, 25, 48, 167, 168, 169), (1, 24)),
)
"""The candidate orders. Each needs a history six times as long as its longest lag."""


class SeasonalVarma:
    """A VARMA of the deviations from a weekly price profile and a daily temperature profile.

    It is refitted every few days, and filters each new hour in between. Price deviations are
    transformed by asinh, which damps spikes of either sign and, unlike a logarithm, is defined for
    negative values.

    Parameters
    ----------
    settings
        The method and the interval of the fits.

    Attributes
    ----------
    price, temperature : SeriesModel
        The two series' forecasts.
    model : Varma or None
        The latest fit.
    training : numpy.ndarray
        The scaled deviations to which `model` was fitted, of shape (hours, 2).
    """

    def __init__(self, settings: ForecastSettings):
        self._exact = settings.varma_fit == "likelihood"
        self._refit_timer = RefitTimer(settings.refit_days)
        self._profiles = price_profile(), SeasonalProfile(24, TEMP_PROFILE_DAYS)
        self._deviations: list[tuple[float, float]] = []
        self._filter: VarmaFilter | None = None
        self._scales, self._fit_count, self._steps = np.ones(2), 0, 0
        self._order = ORDERS[0]
        self.model: Varma | None = None
        self.training = np.empty((0, 2))
        self.price, self.temperature = _Column(self, 0), _Column(self, 1)

    def predict(self, info: InformationSet, column: int, leads: int) -> Array | None:
        """Forecast one series, conditional on what is already known of the other.

        Parameters
        ----------
        info
            What is known now.
        column
            0 for the price [currency/kWh], 1 for the temperature [°C].
        leads
            The number of hours after the last known value of that series.

        Returns
        -------
        numpy.ndarray or None
            None if there is no fit, or if the hours lie beyond the filter's horizon.
        """
        origin = self._update(info, leads + _PUBLISHED_AHEAD_H)
        if self._filter is None:
            return None
        histories = info.price_per_kwh, info.temp_c
        # Rows up to the last one wanted, or the last one that is known.
        first = len(histories[column]) - origin
        steps = min(
            max(first + leads, *(len(history) - origin for history in histories)), self._steps
        )
        seasonal = np.empty((steps, 2))
        seasonal[:, 0] = self._profiles[0].expected(week_slots(info, origin, origin + steps))
        seasonal[:, 1] = self._profiles[1].expected(np.arange(origin, origin + steps) % 24)
        given = np.full((steps, 2), np.nan)
        for index, history in enumerate(histories):
            new_values = history[origin : origin + steps]
            given[: len(new_values), index] = new_values
        expected = seasonal + self._unscaled(self._filter.forecast(self._scaled(given - seasonal)))
        return expected[first : first + leads, column] if first + leads <= steps else None

    def _update(self, info: InformationSet, steps: int) -> int:
        """Process the new hours in which both series are known, and return the total count."""
        seen, origin = len(self._deviations), min(len(info.price_per_kwh), len(info.temp_c))
        prices, temps = self._profiles
        new_values = zip(
            week_slots(info, seen, origin).tolist(),
            info.price_per_kwh[seen:origin].tolist(),
            info.temp_c[seen:origin].tolist(),
            strict=True,
        )
        self._deviations += [
            (prices.observe(slot, price), temps.observe(hour % 24, temp_c))
            for hour, (slot, price, temp_c) in enumerate(new_values, start=seen)
        ]
        if self._refit_timer.due(origin, self._filter is not None):
            self._fit(steps)
        elif self._filter:
            for deviation in self._deviations[seen:]:
                self._filter.observe(self._scaled(np.array(deviation)))
        return origin

    def _fit(self, steps: int) -> None:
        # The first week only fills the profile.
        deviations = np.array(self._deviations[WEEK_H:][-TRAINING_H:])
        self._filter = self.model = None
        if len(deviations) < WEEK_H or not deviations.any():
            return
        self._scales = np.maximum(np.abs(deviations).mean(axis=0), 1e-6) * [2.0, 1.0]
        y = self._scaled(deviations)
        if self._exact:
            y = y[-LIKELIHOOD_TRAINING_H:]
            self.model = fit_varma_exactly(y, ar_order=2, ma_order=1)
        else:
            if self._fit_count % FITS_PER_SELECTION == 0 or len(y) < 8 * WEEK_H:
                self._order = select_order(y, [o for o in ORDERS if 6 * o.ar_lags[-1] <= len(y)])
            self.model = fit_varma(y, self._order)
        self.training, self._fit_count, self._steps = y, self._fit_count + 1, steps
        self._filter = VarmaFilter(self.model, y, steps)

    def _scaled(self, deviations: Array) -> Array:
        y = deviations / self._scales
        y[..., 0] = np.arcsinh(y[..., 0])
        return y

    def _unscaled(self, y: Array) -> Array:
        y[..., 0] = np.sinh(np.minimum(np.maximum(y[..., 0], -10), 10))
        return y * self._scales


@dataclass(frozen=True)
class _Column:
    """One of the two series, as a `SeriesModel`."""

    varma: SeasonalVarma
    column: int
    name: str = "varma"

    def predict(self, info: InformationSet, leads: int) -> Array | None:
        return self.varma.predict(info, self.column, leads)
