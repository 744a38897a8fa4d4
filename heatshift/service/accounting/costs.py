"""The heating's cost so far, from the meters, by the same bill as in a simulation."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime, time
from typing import Any

import numpy as np
import pandas as pd

from building.time_windows import DAY_S, TICK_S, TimeGrid
from forecast.series import HOUR_S, Series
from heatshift.control.billing import QUARTER_S, Bill, billed_meters
from heatshift.inputs.period import TimeRange
from heatshift.scenario.model import Scenario
from heatshift.service.store.database import StateKey, Store
from heatshift.service.store.history import HISTORY_S, LOAD_AND_PV_SERIES, History, fill_gaps
from heatshift.tariff import Tariff

PERIODS, WEEK_DAYS = ("today", "week", "month", "total"), 7
BILLED = ("cost", "price_per_kwh", "fuel_heat_kwh")
"""The columns of `Costs.quarters`."""
_TICKS_PER_QUARTER = QUARTER_S // TICK_S
_MONTH_QUARTERS = 32 * DAY_S // QUARTER_S


@dataclass(frozen=True)
class PeriodTotals:
    """The heating's cost and energy over one period.

    The cost is the home's bill with the heating and its fuel, less the bill without it. The heat is
    None without a heat meter. The price of `unpriced_kwh` is not known yet, and is estimated.
    """

    cost: float
    electricity_kwh: float
    heat_kwh: float | None
    unpriced_kwh: float

    def to_json(self) -> dict[str, Any]:
        """The totals under their keys in status.json."""
        return asdict(self)


@dataclass(frozen=True)
class Costs:
    """The totals of the local day, of the last seven, of the month, and since `since_s`."""

    since_s: int
    today: PeriodTotals
    week: PeriodTotals
    month: PeriodTotals
    total: PeriodTotals
    quarters: pd.DataFrame = field(compare=False)
    """Each quarter hour's cost, all-in price and heat from fuel, by its start [s since the epoch].

    The cost is NaN where the fuel is not metered, so that a trial never counts it as a saving.
    """

    @property
    def by_period(self) -> dict[str, PeriodTotals]:
        """The totals, by the period's key in status.json."""
        return {name: getattr(self, name) for name in PERIODS}


class CostTracker:
    """Computes the costs on request, and caches them for five minutes or until prices change.

    Each time is billed by the tariff that the service had then.
    """

    def __init__(self, scenario: Scenario, history: History, store: Store):
        self._scenario, self._history, self._store = scenario, history, store
        tariffs = store.stored(StateKey.TARIFFS, [])
        self._cached: tuple[tuple[int, int], Costs | None] | None = None
        self._tariffs: list[tuple[int, Tariff]] = []
        """Each with the time from which it holds. The first also holds for all that is earlier."""
        with suppress(KeyError, TypeError, ValueError):
            self._tariffs = [(int(t["from_s"]), Tariff(**t["tariff"])) for t in tariffs]

    def note_tariff(self, now_s: int) -> None:
        """Record that the scenario's tariff holds from now on, or from `service.tariff_since`."""
        scenario, from_s = self._scenario, now_s // QUARTER_S * QUARTER_S
        tariff, (last_s, last) = scenario.tariff, self._tariffs[-1] if self._tariffs else (0, None)
        if since := scenario.service.tariff_since:
            from_s = min(
                from_s, int(datetime.combine(since, time(), scenario.site.zone).timestamp())
            )
            if scenario.data.all_in not in (None, self._history.prices_are_all_in):
                self._history.relabel_prices(from_s, now_s + 2 * DAY_S, bool(scenario.data.all_in))
        if last != tariff or (since and last_s > from_s):
            # Another currency is a correction, since amounts in two cannot be added.
            kept = [
                (s, t) for s, t in self._tariffs if s < from_s and t.currency == tariff.currency
            ]
            self._tariffs, self._cached = [*kept, (from_s, tariff)], None
            stored = [{"from_s": s, "tariff": t.model_dump(mode="json")} for s, t in self._tariffs]
            self._store.save_state(StateKey.TARIFFS, stored)

    def costs(self, now_s: int) -> Costs | None:
        """The costs up to now, or None until there are meter readings and prices."""
        history, cached = self._history, self._cached
        if not (cached and cached[1]) or cached[0] != (now_s // TICK_S, history.price_revision):
            scenarios = {}
            for from_s, tariff in self._tariffs or [(0, self._scenario.tariff)]:
                then = self._scenario.model_copy(update={"tariff": tariff})
                scenarios[from_s] = then.on_all_in_prices() if history.prices_are_all_in else then
            key = now_s // TICK_S, history.price_revision
            cached = self._cached = key, _costs_so_far(scenarios, history, now_s)
        return cached[1]


def _costs_so_far(scenarios: dict[int, Scenario], history: History, now_s: int) -> Costs | None:
    """None while no electricity has been metered, or no price is known at all."""
    end_s = now_s // QUARTER_S * QUARTER_S + QUARTER_S
    times_s = np.arange(end_s - HISTORY_S, end_s, QUARTER_S)
    if not (metered := np.isfinite(history.get("electricity_kwh", times_s))).any():
        return None
    times_s = times_s[metered.argmax() :]
    span = TimeRange(int(times_s[0]), QUARTER_S, len(times_s))

    def series(values: np.ndarray) -> Series:
        return Series(span.start_s, QUARTER_S, values)

    kwh = np.nan_to_num(history.get("electricity_kwh", times_s))
    heat_kwh = history.get("heat_kwh", times_s)
    others = {
        name: series(np.nan_to_num(history.get(stored, times_s)) * HOUR_S / QUARTER_S)
        for name, stored in LOAD_AND_PV_SERIES.items()
    }
    ticks_kwh = np.repeat(kwh / _TICKS_PER_QUARTER, _TICKS_PER_QUARTER)
    flows, lacking = {}, np.zeros(len(kwh), dtype=bool)
    for device in next(iter(scenarios.values())).devices.values():
        counted = {name: history.get(name, times_s) for name in billed_meters(device)}
        is_missing = np.isnan(list(counted.values())).any(axis=0)
        if not is_missing.all():
            for name, values in counted.items():
                flows[name] = (
                    np.repeat(np.nan_to_num(values), _TICKS_PER_QUARTER) / _TICKS_PER_QUARTER
                )
        if device.burns_fuel:
            lacking |= is_missing
    cost, prices, all_in, fuel_heat_kwh = np.zeros((4, len(kwh)))
    for number, (from_s, scenario) in enumerate(scenarios.items()):
        holds = (times_s >= from_s) | (number == 0)
        known = history.prices(span.start_s, end_s, scenario.tariff)
        spot = series(fill_gaps(known, QUARTER_S, 0.0))
        bill = Bill(scenario, span, spot, others, history.tariff_data)
        billed = bill.columns(ticks_kwh, bill.own_flows(ticks_kwh) | flows)
        cost[holds] = (billed["cost"] - bill.costs_without_heating())[holds]
        prices[holds], all_in[holds] = known[holds], billed["price_per_kwh"][holds]
        fuel_heat_kwh = billed.get("fuel_heat_kwh", fuel_heat_kwh)
    if np.isnan(prices).all():
        return None

    def totals_of_last(count: int) -> PeriodTotals:
        part = slice(len(kwh) - count, None)
        return PeriodTotals(
            round(float(cost[part].sum()), 4),
            round(float(kwh[part].sum()), 3),
            None if np.isnan(heat_kwh).all() else round(float(np.nansum(heat_kwh[part])), 3),
            round(float(kwh[part] @ np.isnan(prices[part])), 3),
        )

    grid = TimeGrid.of(scenario.site.zone, int(times_s[-_MONTH_QUARTERS:][0]), end_s, QUARTER_S)
    today, month = (int((period == period[-1]).sum()) for period in (grid.day, grid.month))
    all_in[np.isnan(prices)] = np.nan
    columns = (
        cost + np.where(lacking, np.nan, 0),
        all_in,
        np.where(lacking, np.nan, fuel_heat_kwh),
    )
    quarters = pd.DataFrame(dict(zip(BILLED, columns, strict=True)), index=times_s)
    week = int((grid.day > grid.day[-1] - WEEK_DAYS).sum())
    of_day, of_week, of_month, in_all = map(totals_of_last, (today, week, month, len(kwh)))
    return Costs(span.start_s, of_day, of_week, of_month, in_all, quarters)
