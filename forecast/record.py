"""The true prices and weather, and the part of them that is known at a time."""

from dataclasses import dataclass

import numpy as np

from forecast.almanac import Almanac, Place
from forecast.publication import Publication
from forecast.series import HOUR_S, Array, Series

MAX_LEAD_H = 96


@dataclass(frozen=True)
class Known:
    """All that a forecaster may see. Its arrays are hourly from `start_s`, and end at the news."""

    start_s: int
    now_s: int
    price_per_kwh: Array
    """Means of the hours that are wholly published."""
    temp_c: Array
    """Readings on the hour, up to the current hour's."""
    ghi_w_m2: Array
    """Means of the hours that are over."""
    published: Series
    """Prices from now on, at the market's own resolution."""
    almanac: Almanac

    @property
    def hour(self) -> int:
        """Where the current hour stands in the arrays."""
        return (self.now_s - self.start_s) // HOUR_S

    @property
    def hour_start_s(self) -> int:
        return self.now_s - self.now_s % HOUR_S


class Record:
    """Spot prices and weather over the history and the run.

    Forecasters are handed only `known_at`, so that none can see ahead by mistake.
    """

    def __init__(
        self,
        price_per_kwh: Series,
        temp_c: Series,
        ghi_w_m2: Series,
        place: Place,
        publication: Publication,
    ):
        self.price_per_kwh, self.temp_c, self.ghi_w_m2 = price_per_kwh, temp_c, ghi_w_m2
        self.place, self.publication = place, publication
        self.start_s = max(price_per_kwh.start_s, temp_c.start_s) // HOUR_S * HOUR_S
        price_hours = (price_per_kwh.end_s - self.start_s) // HOUR_S
        weather_hours = -((self.start_s - temp_c.end_s) // HOUR_S)
        self.hourly_price_per_kwh = price_per_kwh.means(self.start_s, HOUR_S, price_hours)
        self.hourly_temp_c = temp_c.held(self.start_s + HOUR_S * np.arange(weather_hours))
        self.hourly_ghi_w_m2 = ghi_w_m2.means(self.start_s, HOUR_S, weather_hours)
        self.almanac = Almanac.of(place, self.start_s, weather_hours + 2 * MAX_LEAD_H)

    def known_at(self, now_s: int) -> Known:
        published = self.price_per_kwh.between(now_s, self.publication.known_until_s(now_s))
        hour = (now_s - self.start_s) // HOUR_S
        return Known(
            self.start_s,
            now_s,
            self.hourly_price_per_kwh[: (published.end_s - self.start_s) // HOUR_S],
            self.hourly_temp_c[: hour + 1],
            self.hourly_ghi_w_m2[:hour],
            published,
            self.almanac,
        )
