"""A tariff's prices over time, with its changes, holidays, kinds of day and export prices."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from zoneinfo import ZoneInfo

import holidays
import numpy as np

from building.peak_charge import PeakCharge
from building.symbolic import Array
from building.time_windows import DAY_S, Integers, TimeGrid, day_number, scheduled_values
from forecast.information_set import PublicationSchedule
from forecast.series import Series
from heatshift.tariff.terms import PriceFormula, Tariff


@dataclass(frozen=True)
class TariffData:
    """The parts of a tariff that are series, and no terms of its contract.

    Attributes
    ----------
    day_kinds
        The kind of each local day, by its number since 1970.
    feed_in_per_kwh
        What export earns [currency/kWh], in place of the contract's own figures.
    fuel_per_kwh
        What fuel costs, with tax [currency/kWh].
    """

    day_kinds: Mapping[int, str] = field(default_factory=dict)
    feed_in_per_kwh: Series | None = None
    fuel_per_kwh: Series | None = None

    def fuel_at(self, times_s: Integers) -> Array | None:
        """Return the fuel's price at these times, if there is a file. Its last price holds on."""
        return self.fuel_per_kwh.held(times_s) if self.fuel_per_kwh else None


@dataclass(frozen=True)
class TariffSchedule:
    """A tariff at a site. The bill, the plan and the baseline all take their prices from here.

    Attributes
    ----------
    country
        Whose public holidays count, or "" for none.
    """

    tariff: Tariff
    zone: ZoneInfo
    country: str = ""
    data: TariffData = field(default_factory=TariffData)

    def first_unannounced_day(self, now_s: int) -> int | None:
        """Return the first local day whose kind is not known at a time, or None without kinds."""
        if not self.data.day_kinds:
            return None
        until_s = PublicationSchedule(self.zone, self.tariff.day_kind_time).known_until_s(now_s)
        return int(TimeGrid.of(self.zone, until_s, until_s + 1).day[0])

    def formula(self, grid: TimeGrid, unannounced_day: int | None = None) -> PriceFormula:
        """Return the price's coefficients at each time of a grid.

        From `unannounced_day` on, the days are taken to be of the kind of the day before it.
        """
        formulas = [t.price_formula(g) for t, g in self._annotated(grid, unannounced_day)]
        return PriceFormula(*np.choose(self._in_force(grid), np.array(formulas)))

    def feed_in_per_kwh(
        self, grid: TimeGrid, step_s: int, now_s: int | None = None
    ) -> Array | None:
        """Return each step's mean export price by the file, if there is one [currency/kWh].

        What it lacks, or what is not published at `now_s`, repeats the last day that is.
        """
        if (series := self.data.feed_in_per_kwh) is None:
            return None
        end_s = series.end_s
        if now_s is not None:
            end_s = min(end_s, self.tariff.publication(self.zone).known_until_s(now_s))
        ticks_s = grid.utc_s[:, None] + np.arange(0, step_s, min(step_s, series.step_s))
        days_back = np.maximum((ticks_s - end_s) // DAY_S + 1, 0)
        return np.asarray(series.held(ticks_s - DAY_S * days_back).mean(axis=1))

    def peak_weights(self, grid: TimeGrid) -> Array:
        """Return the factor by which import counts towards the peak at each time of a grid."""
        weights = [
            scheduled_values(g, not t.peak_windows, ((w, w.weight) for w in t.peak_windows))
            for t, g in self._annotated(grid)
        ]
        return np.asarray(np.choose(self._in_force(grid), weights))

    def peak_charge(self, day: int) -> PeakCharge | None:
        """Return the peak charge that is in force on a local day, if there is one."""
        return [t for first, t in self.tariff.versions if first <= day][-1].peak_charge

    def standing_per_s(self, grid: TimeGrid) -> Array:
        """Return the standing charge at each time of a grid [currency/s]."""
        month_s = grid.month_edges_s(1) - grid.month_edges_s(0)
        per_s = [
            t.standing_per_day / DAY_S + t.standing_per_month / month_s
            for _, t in self.tariff.versions
        ]
        return np.asarray(np.choose(self._in_force(grid), per_s))

    def _in_force(self, grid: TimeGrid) -> Integers:
        firsts = [first for first, _ in self.tariff.versions]
        return np.asarray(np.searchsorted(firsts, grid.day, "right") - 1)

    def _annotated(
        self, grid: TimeGrid, unannounced_day: int | None = None
    ) -> list[tuple[Tariff, TimeGrid]]:
        """Each version of the tariff, and the grid with the days as that version counts them."""
        days, kinds = range(int(grid.day[0]) - 1, int(grid.day[-1]) + 1), self.data.day_kinds
        last = days[-1] if unannounced_day is None else unannounced_day - 1
        grid = replace(grid, day_kinds={d: kinds.get(min(d, last), "") for d in days if kinds})
        public: list[date] = []
        if self.country and any(t.holidays_as_sunday for _, t in self.tariff.versions):
            years = range(1969 + days[0] // 366, 1972 + days[-1] // 365)
            public = list(holidays.country_holidays(self.country, years=years))
        with_holidays = replace(grid, as_sunday=tuple(map(day_number, public)))
        return [
            (tariff, with_holidays if tariff.holidays_as_sunday else grid)
            for _, tariff in self.tariff.versions
        ]
