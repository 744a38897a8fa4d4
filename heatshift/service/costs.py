"""What the heating has cost so far, by the same bill as in a simulation."""

from dataclasses import dataclass

import numpy as np

from building.time_windows import DAY_S, TICK_S, TimeGrid
from forecast.series import HOUR_S, Series
from heatshift.control.billing import QUARTER_S, Bill
from heatshift.inputs.period import TimeRange
from heatshift.scenario.model import Scenario
from heatshift.service.history import HISTORY_S, History, Name, filled

_OTHERS: dict[str, Name] = {"pv": "pv_kwh", "household": "household_kwh"}
_TICKS = QUARTER_S // TICK_S
_MONTH_QUARTERS = 32 * DAY_S // QUARTER_S


@dataclass(frozen=True)
class Spent:
    cost: float
    """The home's bill with the heating, less that without it."""
    electricity_kwh: float
    heat_kwh: float | None
    unpriced_kwh: float
    """The part whose price is not known yet, and is estimated."""


@dataclass(frozen=True)
class Costs:
    since_s: int
    today: Spent
    month: Spent
    total: Spent


class Accounts:
    """It adds up when asked, and then not again for five minutes unless prices change."""

    def __init__(self, scenario: Scenario, history: History):
        self._scenario, self._history = scenario, history
        self._kept: tuple[tuple[int, int], Costs | None] | None = None

    def costs(self, now_s: int) -> Costs | None:
        history, kept = self._history, self._kept
        if not (kept and kept[1]) or kept[0] != (now_s // TICK_S, history.price_changes):
            given = self._scenario
            billed = given.on_all_in_prices() if history.prices_are_all_in else given
            key = now_s // TICK_S, history.price_changes
            kept = self._kept = key, _costs_so_far(billed, history, now_s)
        return kept[1]


def _costs_so_far(scenario: Scenario, history: History, now_s: int) -> Costs | None:
    """None while no electricity has been metered, or no price is known at all."""
    end_s = now_s // QUARTER_S * QUARTER_S + QUARTER_S
    times_s = np.arange(end_s - HISTORY_S, end_s, QUARTER_S)
    if not (metered := np.isfinite(history.get("electricity_kwh", times_s))).any():
        return None
    times_s = times_s[metered.argmax() :]
    span = TimeRange(int(times_s[0]), QUARTER_S, len(times_s))
    if np.isnan(prices := history.prices(span.start_s, end_s, scenario.tariff)).all():
        return None

    def series(values: np.ndarray) -> Series:
        return Series(span.start_s, QUARTER_S, values)

    kwh = np.nan_to_num(history.get("electricity_kwh", times_s))
    heat_kwh = history.get("heat_kwh", times_s)
    others = {
        name: series(np.nan_to_num(history.get(stored, times_s)) * HOUR_S / QUARTER_S)
        for name, stored in _OTHERS.items()
    }
    bill = Bill(scenario, span, series(filled(prices, QUARTER_S, 0.0)), others)
    ticks_kwh = np.repeat(kwh / _TICKS, _TICKS)
    cost = bill.columns(ticks_kwh)["cost"] - bill.columns(0 * ticks_kwh)["cost"]

    def of_last(count: int) -> Spent:
        part = slice(len(kwh) - count, None)
        return Spent(
            round(float(cost[part].sum()), 4),
            round(float(kwh[part].sum()), 3),
            None if np.isnan(heat_kwh).all() else round(float(np.nansum(heat_kwh[part])), 3),
            round(float(kwh[part] @ np.isnan(prices[part])), 3),
        )

    lately = TimeGrid.of(scenario.site.zone, int(times_s[-_MONTH_QUARTERS:][0]), end_s, QUARTER_S)
    today, month = (int((period == period[-1]).sum()) for period in (lately.day, lately.month))
    return Costs(span.start_s, of_last(today), of_last(month), of_last(len(kwh)))
