"""The true prices and weather, and the part of them that is known at a time.

When a price becomes known.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from forecast.calendar_features import CalendarFeatures, Location
from forecast.series import HOUR_S, Array, Series


@dataclass(frozen=True)
class PublicationSchedule:
    """Day-ahead prices come out at a local time for the next local day.

    With `at` None prices are real-time: only the current one is known.
    """

    zone: ZoneInfo
    at: time | None = time(13)

    def known_until_s(self, now_s: int) -> int:
        """Every price whose interval starts before this time is known now."""
        if self.at is None:
            return now_s + 1
        now = datetime.fromtimestamp(now_s, self.zone)
        first_unknown_day = now.date() + timedelta(days=2 if now.time() >= self.at else 1)
        return int(datetime.combine(first_unknown_day, time(), self.zone).timestamp())


INPUTS_KNOWN_AT = time(12)
"""Further inputs for a day are taken as known when its auction closes, on the day before."""

_ALMANAC_AHEAD_H = 240


@dataclass(frozen=True)
class InformationSet:
    """All that a forecaster may see. Its arrays are hourly from `start_s`, and end at the news."""

    start_s: int
    now_s: int
    price_per_kwh: Array
    """Means of the hours that are wholly published."""
    temp_c: Array
    """Readings on the hour, up to the current hour's."""
    ghi_w_m2: Array
    """Means of the hours that are over."""
    wind_m_s: Array
    """Readings like the temperature's; empty where there are none."""
    inputs: Array
    """A column for each further input of the price, such as a load forecast; NaN where missing."""
    published: Series
    """Prices at the market's own resolution."""
    almanac: CalendarFeatures
    publication: PublicationSchedule
    meters: Mapping[str, Series]
    """Mean kW of pv, household and hot_water, where the home has them, in intervals now over."""

    @property
    def hour(self) -> int:
        """Where the current hour stands in the arrays."""
        return (self.now_s - self.start_s) // HOUR_S

    def as_of(self, now_s: int) -> "InformationSet":
        """What was known then."""
        hour, prices = (now_s - self.start_s) // HOUR_S, self.published
        published = prices.between(prices.start_s, self.publication.known_until_s(now_s))
        inputs = self.inputs
        if inputs.size:
            until_s = PublicationSchedule(self.publication.zone, INPUTS_KNOWN_AT).known_until_s(
                now_s
            )
            inputs = inputs[: (until_s - self.start_s) // HOUR_S]
        return InformationSet(
            self.start_s,
            now_s,
            self.price_per_kwh[: (published.end_s - self.start_s) // HOUR_S],
            self.temp_c[: hour + 1],
            self.ghi_w_m2[:hour],
            self.wind_m_s[: hour + 1],
            inputs,
            published,
            self.almanac,
            self.publication,
            {
                name: kw.between(kw.start_s, now_s - kw.step_s + 1)
                for name, kw in self.meters.items()
            },
        )


class GroundTruth:
    """Spot prices and weather over the history and the run.

    Forecasters are handed only `known_at`, so that none can see ahead by mistake.
    """

    def __init__(
        self,
        price_per_kwh: Series,
        temp_c: Series,
        ghi_w_m2: Series,
        place: Location,
        publication: PublicationSchedule,
        inputs: Series | None = None,
        wind_m_s: Series | None = None,
        meters: Mapping[str, Series] | None = None,
        almanac: CalendarFeatures | None = None,
    ):
        """`almanac` saves working out again one that starts at the same hour, and reaches on."""
        self.price_per_kwh, self.temp_c, self.ghi_w_m2 = price_per_kwh, temp_c, ghi_w_m2
        start_s = max(price_per_kwh.start_s, temp_c.start_s) // HOUR_S * HOUR_S
        price_hours = (price_per_kwh.end_s - start_s) // HOUR_S
        hours = -((start_s - temp_c.end_s) // HOUR_S)
        stamps_s = start_s + HOUR_S * np.arange(max(hours, price_hours))
        hourly_inputs = np.empty((0, 0))
        if inputs is not None:
            hourly_inputs = inputs.means(start_s, HOUR_S, len(stamps_s))
            hourly_inputs[(stamps_s < inputs.start_s) | (stamps_s >= inputs.end_s)] = np.nan
        self.in_hindsight = InformationSet(
            start_s,
            max(price_per_kwh.end_s, temp_c.end_s),
            price_per_kwh.means(start_s, HOUR_S, price_hours),
            temp_c.held(stamps_s[:hours]),
            ghi_w_m2.means(start_s, HOUR_S, hours),
            np.empty(0) if wind_m_s is None else wind_m_s.held(stamps_s[:hours]),
            hourly_inputs,
            price_per_kwh,
            almanac or CalendarFeatures.of(place, start_s, len(stamps_s) + _ALMANAC_AHEAD_H),
            publication,
            meters or {},
        )
        """Everything, by the hour."""

    def known_at(self, now_s: int) -> InformationSet:
        return self.in_hindsight.as_of(now_s)
