"""Replay forecasts as they were issued."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from forecast.forecaster import Forecast, Forecaster, ModelForecaster, QuantileSeries
from forecast.information_set import GroundTruth, InformationSet
from forecast.series import HOUR_S, Array, Integers, Series

QUANTITIES = ("price", "temp", "ghi")
"""The spot price [currency/kWh], the outdoor temperature [°C] and the irradiance [W/m²]."""
LOW = "_q10"
"""Ends the name of a quantity's 10 % quantile."""
MAX_SPACING_S = 6 * HOUR_S
"""Values of one issue that are no further apart than this stand for the time between them."""
_TIME_BITS = 33


@dataclass(frozen=True)
class IssuedValues:
    """The forecasts of one quantity. A temperature is for an instant, and all else for a step.

    Attributes
    ----------
    step_s
        The spacing of the valid times [s].
    keys, values
        For each value, the number of its valid step and then its issue time, as the high and the
        low bits of one integer. They ascend, so a search finds the latest issue for a step.
    """

    step_s: int
    keys: Integers
    values: Array

    @classmethod
    def of(
        cls, issue_s: Integers, valid_s: Integers, values: Array, is_instant: bool
    ) -> "IssuedValues":
        """Sort forecasts, and fill those of each issue to a step of an hour or less."""
        step_s, order = int(np.gcd.reduce(valid_s, initial=HOUR_S)), np.lexsort((valid_s, issue_s))
        issue_s, slots, values = issue_s[order], valid_s[order] // step_s, values[order]
        gaps = np.diff(slots, append=slots[-1])
        is_bridged = np.append(np.diff(issue_s) == 0, False) & (gaps * step_s <= MAX_SPACING_S)
        counts = np.where(is_bridged, gaps, 1)
        if not is_instant:  # an issue's last value holds as long as the one before it
            counts = np.where(~is_bridged & np.roll(is_bridged, 1), np.roll(counts, 1), counts)
        counts = np.maximum(counts, 1)
        rows = np.repeat(np.arange(len(slots)), counts)
        within = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
        slopes = is_instant * is_bridged * np.diff(values, append=values[-1]) / counts
        keys = ((slots[rows] + within) << _TIME_BITS) + issue_s[rows]
        order = np.argsort(keys, kind="stable")
        return cls(step_s, keys[order], (values[rows] + within * slopes[rows])[order])

    def latest(self, valid_s: Integers, now_s: Integers | int) -> Array:
        """Return each time's value by the last issue up to `now_s` that has one, or else NaN."""
        slots = valid_s // self.step_s
        rows = np.searchsorted(self.keys, (slots << _TIME_BITS) + now_s, "right") - 1
        return np.where(
            (rows >= 0) & (self.keys[rows] >> _TIME_BITS == slots), self.values[rows], np.nan
        )

    def known_at(self, now_s: int, end_s: int) -> Series:
        """Return the latest forecast from the present step up to and including `end_s`."""
        times_s = np.arange(
            now_s // self.step_s * self.step_s, end_s + 2 * self.step_s, self.step_s
        )
        return Series(int(times_s[0]), self.step_s, self.latest(times_s, now_s))


Archive = Mapping[str, IssuedValues]
"""Forecasts by quantity, for any of `QUANTITIES` and their `LOW` quantiles."""


@dataclass(frozen=True)
class ArchiveForecaster:
    """Uses the archive's latest forecasts, and `base` for whatever those lack.

    Published prices and the temperature that is read now take precedence. The price's
    quantiles keep the distances that they have in `base`. The weather's are the archive's, mirrored
    about the mean; without any, it is taken as certain.
    """

    base: Forecaster
    archive: Archive

    def forecast(self, info: InformationSet, step_s: int, steps: int) -> Forecast:
        """Forecast the means over `steps` steps of `step_s` seconds, from now on."""
        forecast = self.base.forecast(info, step_s, steps)
        changes, sources = {}, list(forecast.sources)
        names = "spot_per_kwh", "outdoor_temp_c", "ghi_w_m2"
        for number, (quantity, name) in enumerate(zip(QUANTITIES, names, strict=True)):
            if quantity not in self.archive:
                continue
            means, rows = self._means(quantity, info, step_s, steps), getattr(forecast, name).rows
            if quantity == "price":
                means[info.now_s + step_s * np.arange(steps) < info.published.end_s] = np.nan
                spread = rows - rows[:, :1]
            elif quantity + LOW in self.archive:
                low = self._means(quantity + LOW, info, step_s, steps)
                spread = np.outer(np.nan_to_num(means - low).clip(0), [0, -1, 1])
            else:
                spread = np.zeros_like(rows)
            moved = means[:, None] + spread
            moved = np.maximum(moved, 0) if quantity == "ghi" else moved
            changes[name] = QuantileSeries(np.where(np.isnan(moved), rows, moved))
            sources[number] = sources[number] if np.isnan(means).all() else "archive"
        return replace(forecast, **changes, sources=tuple(sources))  # type: ignore[arg-type]

    def _means(self, quantity: str, info: InformationSet, step_s: int, steps: int) -> Array:
        issued = self.archive[quantity].known_at(info.now_s, info.now_s + steps * step_s)
        if not quantity.startswith("temp"):
            return issued.means(info.now_s, step_s, steps)
        if np.isnan(issued.values[0]):
            issued.values[0] = info.temp_c[-1]
        return issued.interpolated_means(info.now_s, step_s, steps)


def issue_hourly(
    forecaster: ModelForecaster, truth: GroundTruth, issues_s: Integers, hours: int
) -> Array:
    """Forecast at each time in turn. The result is by issue, hour from then on, and quantity.

    The quantities are `QUANTITIES`, and then the 10 % quantiles of the weather.
    """
    infos = map(truth.known_at, issues_s.tolist())
    issues = [forecaster.hourly(info, info.hour, hours) for info in infos]
    rows = np.array(issues).transpose(0, 2, 1, 3)
    return np.concatenate([rows[..., 0], rows[:, :, 1:, 1]], axis=2)
