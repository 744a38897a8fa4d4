"""The home's electricity meter and its bill."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from building.symbolic import Array
from building.time_windows import TICK_H, TICK_S, TimeGrid
from forecast.series import Series
from heatshift.inputs.period import TimeRange
from heatshift.scenario.model import Scenario

QUARTER_S = 900
_TICKS_PER_QUARTER = QUARTER_S // TICK_S


class Bill:
    """Prices the heating's electricity over a period.

    Each five minutes are priced by themselves, whatever the control step. Import and export are
    netted over each quarter hour, so none has both.

    Parameters
    ----------
    scenario
        Gives the tariff and the import limit.
    span
        The period and its control step.
    spot
        Spot prices [currency/kWh].
    meters
        Mean power of `pv` and `household` [kW], where the home has them.
    """

    def __init__(
        self, scenario: Scenario, span: TimeRange, spot: Series, meters: Mapping[str, Series]
    ):
        self._span, self._import_limit_kw = span, scenario.grid.import_limit_kw
        time_grid, tariff = (
            TimeGrid.of(scenario.site.zone, span.start_s, span.end_s),
            scenario.tariff,
        )
        grid = span.start_s, TICK_S, len(time_grid)
        self._buying = tariff.buying_per_kwh(spot.means(*grid), tariff.rates(time_grid))
        self._selling = tariff.selling_per_kwh(spot.means(*grid))
        self._kwh = {n: meters[n].means(*grid) * TICK_H for n in ("pv", "household") if n in meters}
        self._others_kwh = self._kwh.get("household", 0.0) - self._kwh.get("pv", 0.0)
        self._months: list[tuple[slice, float]] = []
        """Each month's quarter hours, and what a kW of its peak costs: pro rata for part of one."""
        if tariff.peak_per_kw_month:
            lengths_s = (time_grid.month_edges_s(1) - time_grid.month_edges_s(0))[
                ::_TICKS_PER_QUARTER
            ]
            months = time_grid.month[::_TICKS_PER_QUARTER]
            _, firsts, counts = np.unique(months, return_index=True, return_counts=True)
            shares = np.where(
                counts * QUARTER_S < lengths_s[firsts] - 3600,
                counts * QUARTER_S / lengths_s[firsts],
                1,
            )
            charge = tariff.peak_per_kw_month * tariff.vat_factor
            self._months = [
                (slice(first, first + count), charge * share)
                for first, count, share in zip(firsts, counts, shares, strict=True)
            ]

    def cost_without_heating(self) -> float:
        """The bill that PV and household load would have by themselves [currency]."""
        return float(self.costs_without_heating().sum())

    def costs_without_heating(self) -> Array:
        """That bill in each step [currency]."""
        return self.columns(np.zeros(len(self._buying)))["cost"]

    def columns(self, heating_kwh: Array) -> dict[str, Array]:
        """The trace's columns, from the heating's electricity in each five minutes [kWh]."""
        net_kwh = heating_kwh + self._others_kwh
        quarters_kwh = net_kwh.reshape(-1, _TICKS_PER_QUARTER).sum(axis=1)
        exporting = np.repeat(quarters_kwh < 0, _TICKS_PER_QUARTER)
        import_kw = np.maximum(quarters_kwh, 0) * 3600 / QUARTER_S
        columns = {
            "price_per_kwh": self._by_step(self._buying).mean(axis=1),
            "cost": self._summed(net_kwh * np.where(exporting, self._selling, self._buying)),
        }
        if self._months:
            # The charge is booked as the month's peak rises.
            rises = [
                per_kw * np.diff(np.maximum.accumulate(import_kw[quarters]), prepend=0)
                for quarters, per_kw in self._months
            ]
            columns["peak_cost"] = self._summed(np.concatenate(rises))
            columns["cost"] += columns["peak_cost"]
        if self._kwh or self._months or self._import_limit_kw:
            columns |= {f"{name}_kwh": self._summed(kwh) for name, kwh in self._kwh.items()}
            columns["import_kwh"] = self._summed(np.maximum(quarters_kwh, 0))
            columns["export_kwh"] = self._summed(np.maximum(-quarters_kwh, 0))
            columns["peak_import_kw"] = self._by_step(import_kw).max(axis=1)
        if "pv" in self._kwh:
            columns["feed_in_per_kwh"] = self._by_step(self._selling).mean(axis=1)
        if self._import_limit_kw:
            over_kwh = net_kwh - self._import_limit_kw * TICK_H
            columns["over_limit_kwh"] = self._summed(np.where(over_kwh > 1e-6, over_kwh, 0))
        return columns

    def _by_step(self, values: Any) -> Array:
        return np.asarray(values).reshape(self._span.steps, -1)

    def _summed(self, values: Array) -> Array:
        return np.asarray(self._by_step(values).sum(axis=1))
