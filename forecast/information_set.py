"""The true prices and weather, and the part of them that is known at a given time."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from forecast.calendar_features import CalendarFeatures, Location
from forecast.series import HOUR_S, Array, Series

INPUTS_KNOWN_AT = time(12)
"""A day's exogenous inputs count as known when its auction closes, on the day before."""
_CALENDAR_AHEAD_H = 240


@dataclass(frozen=True)
class PublicationSchedule:
    """When prices become known.

    Attributes
    ----------
    zone
        The market's time zone.
    at
        The local time at which the prices of the next local day are published. None stands for
        real-time prices, of which only the current one is known.
    """

    zone: ZoneInfo
    at: time | None = time(13)

    def known_until_s(self, now_s: int) -> int:
        """Return the time [s since 1970] before which every price interval is known at `now_s`.

        An interval counts as before that time if it starts before it.
        """
        if self.at is None:
            return now_s + 1
        now = datetime.fromtimestamp(now_s, self.zone)
        first_unknown_day = now.date() + timedelta(days=2 if now.time() >= self.at else 1)
        return int(datetime.combine(first_unknown_day, time(), self.zone).timestamp())


@dataclass(frozen=True)
class InformationSet:
    """All that a forecaster may know at one time.

    The arrays are hourly from `start_s`. Each ends at its latest known value, so their lengths
    differ.

    Attributes
    ----------
    start_s, now_s
        The start of the history, on the hour, and the current time [s since 1970].
    price_per_kwh
        Mean spot prices of the hours that are completely published [currency/kWh].
    temp_c
        Outdoor temperatures read on the hour, up to the current hour [°C].
    ghi_w_m2
        Mean global horizontal irradiance of the hours that are over [W/m²].
    wind_m_s
        Wind speeds read on the hour [m/s]. It is empty if there are none.
    inputs
        One column for each exogenous input of the price model, such as a load forecast. Missing
        values are NaN.
    published
        The published spot prices at the market's own resolution [currency/kWh].
    calendar
        Calendar features, which reach into the future.
    publication
        When prices become known.
    meters
        Mean power [kW] of "pv", "household" and "hot_water", where the home has them, in the
        intervals that are over.
    """

    start_s: int
    now_s: int
    price_per_kwh: Array
    temp_c: Array
    ghi_w_m2: Array
    wind_m_s: Array
    inputs: Array
    published: Series
    calendar: CalendarFeatures
    publication: PublicationSchedule
    meters: Mapping[str, Series]

    @property
    def hour(self) -> int:
        """The index of the current hour in the arrays."""
        return (self.now_s - self.start_s) // HOUR_S

    def as_of(self, now_s: int) -> "InformationSet":
        """Return what was known at an earlier time [s since 1970]."""
        hour, prices = (now_s - self.start_s) // HOUR_S, self.published
        published = prices.between(prices.start_s, self.publication.known_until_s(now_s))
        inputs = self.inputs
        if inputs.size:
            schedule = PublicationSchedule(self.publication.zone, INPUTS_KNOWN_AT)
            inputs = inputs[: (schedule.known_until_s(now_s) - self.start_s) // HOUR_S]
        return InformationSet(
            self.start_s,
            now_s,
            self.price_per_kwh[: (published.end_s - self.start_s) // HOUR_S],
            self.temp_c[: hour + 1],
            self.ghi_w_m2[:hour],
            self.wind_m_s[: hour + 1],
            inputs,
            published,
            self.calendar,
            self.publication,
            {
                name: kw.between(kw.start_s, now_s - kw.step_s + 1)
                for name, kw in self.meters.items()
            },
        )


class GroundTruth:
    """The true spot prices and weather, over the history and the run.

    Forecasters receive only the result of `known_at`, so that none can look ahead by mistake.

    Parameters
    ----------
    price_per_kwh
        Spot prices [currency/kWh].
    temp_c
        Outdoor temperature readings [°C].
    ghi_w_m2
        Mean global horizontal irradiance [W/m²].
    location
        The site.
    publication
        When prices become known.
    inputs
        Exogenous inputs of the price model, one in each column.
    wind_m_s
        Wind speed readings [m/s].
    meters
        Mean power [kW] of "pv", "household" and "hot_water".
    calendar
        Calendar features to reuse. They must start at the same hour and reach past the data.

    Attributes
    ----------
    in_hindsight : InformationSet
        All the data, as known after their end.
    """

    def __init__(
        self,
        price_per_kwh: Series,
        temp_c: Series,
        ghi_w_m2: Series,
        location: Location,
        publication: PublicationSchedule,
        inputs: Series | None = None,
        wind_m_s: Series | None = None,
        meters: Mapping[str, Series] | None = None,
        calendar: CalendarFeatures | None = None,
    ):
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
            calendar or CalendarFeatures.of(location, start_s, len(stamps_s) + _CALENDAR_AHEAD_H),
            publication,
            meters or {},
        )

    def known_at(self, now_s: int) -> InformationSet:
        """Return what is known at a time [s since 1970]."""
        return self.in_hindsight.as_of(now_s)
