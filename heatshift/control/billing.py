"""The home's electricity meter and its bill."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from building.device import Device, Flows
from building.devices import DEVICE_SENSORS
from building.peak_charge import PeakCharge
from building.symbolic import Array
from building.time_windows import TICK_H, TICK_S, TimeGrid, blocks_s
from forecast.series import Series
from heatshift.inputs.period import TimeRange
from heatshift.scenario.model import Scenario
from heatshift.tariff.schedule import TariffData, TariffSchedule

QUARTER_S = 900
_TICKS_PER_QUARTER = QUARTER_S // TICK_S


def billed_meters(device: Device) -> list[str]:
    """The columns of a device's meters, if it keeps accounts of its own."""
    has_costs = type(device).accounts is not Device.accounts
    return [s.column for s in device.sensors.values() if s.is_meter and has_costs]


def _drawn_kwh(flows: Flows) -> Any:
    signs = {sensor.column: sensor.grid_sign for sensor in DEVICE_SENSORS.values()}
    return sum(signs[name] * kwh for name, kwh in flows.items() if signs[name])


def _by_quarter(kwh: Array) -> Array:
    return np.asarray(kwh.reshape(-1, _TICKS_PER_QUARTER).sum(axis=1))


def _exported(net_kwh: Array) -> Array:
    """The net energy of each five minutes whose quarter hour exports, and otherwise 0."""
    return np.asarray(net_kwh * np.repeat(_by_quarter(net_kwh) < 0, _TICKS_PER_QUARTER))


class Bill:
    """Prices the heating's electricity, and what the home's devices use, over a period.

    Each five minutes are priced by themselves, whatever the control step. Import and export are
    netted over each quarter hour, so none has both.

    Parameters
    ----------
    scenario
        Gives the tariff, the import limit and the devices.
    span
        The period and its control step.
    spot
        Spot prices [currency/kWh].
    meters
        Mean power of `pv` and `household` [kW], where the home has them.
    data
        The tariff's own series, if it has any.
    """

    def __init__(
        self,
        scenario: Scenario,
        span: TimeRange,
        spot: Series,
        meters: Mapping[str, Series],
        data: TariffData | None = None,
    ):
        self._span, self._import_limit_kw = span, scenario.grid.import_limit_kw
        self._schedule = schedule = scenario.tariff_schedule(data)
        self._subsidised_kwh = scenario.tariff.subsidy_kwh_per_month
        self._tariff, self._pv = scenario.tariff, scenario.pv
        self._devices, self._co2_kg_per_kwh = scenario.devices, scenario.tariff.co2_kg_per_kwh
        grid = span.start_s, TICK_S, (span.end_s - span.start_s) // TICK_S
        self._kwh = {n: meters[n].means(*grid) * TICK_H for n in ("pv", "household") if n in meters}
        self._others_kwh = self._kwh.get("household", 0.0) - self._kwh.get("pv", 0.0)
        self._can_export = "pv" in self._kwh or scenario.can_export
        blocks = [self._rates(spot, *block) for block in blocks_s(span.start_s, span.end_s)]
        rates = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        self._buying, self._selling, self._standing = (
            rates[n] for n in ("buying", "selling", "standing")
        )
        self._subsidy, self._fuel_per_kwh = rates.get("subsidy"), rates.get("fuel")
        self._months: list[slice] = []
        self._peaks: list[_MonthlyPeak] = []
        if self._subsidised_kwh or scenario.tariff.has_peak_charge:
            quarters = TimeGrid.of(scenario.site.zone, span.start_s, span.end_s, QUARTER_S)
            _, firsts = np.unique(quarters.month, return_index=True)
            self._months = [slice(*edges) for edges in pairwise([*firsts, len(quarters)])]
        if scenario.tariff.has_peak_charge:
            self._peaks = [_MonthlyPeak(schedule, quarters, month) for month in self._months]

    def _rates(self, spot: Series, start_s: int, end_s: int) -> dict[str, Array]:
        """The prices in each five minutes of a block, and the standing charge in each step."""
        schedule, time_grid = self._schedule, TimeGrid.of(self._schedule.zone, start_s, end_s)
        formula, spot_per_kwh = (
            schedule.formula(time_grid),
            spot.means(start_s, TICK_S, len(time_grid)),
        )
        by_file = schedule.feed_in_per_kwh(time_grid, TICK_S)
        standing = schedule.standing_per_s(time_grid) * TICK_S
        rates = {
            "buying": formula.buying_per_kwh(spot_per_kwh),
            "selling": formula.selling_per_kwh(spot_per_kwh) if by_file is None else by_file,
            "standing": standing.reshape(-1, self._span.step_s // TICK_S).sum(axis=1),
        }
        if self._subsidised_kwh:
            unsubsidised = formula._replace(subsidy_share=0).buying_per_kwh(spot_per_kwh)
            rates["subsidy"] = unsubsidised - rates["buying"]
        if (fuel_per_kwh := schedule.data.fuel_at(time_grid.utc_s)) is not None:
            rates["fuel"] = fuel_per_kwh
        return rates

    def cost_without_heating(self) -> float:
        """The bill that PV and household load would have, with any battery [currency]."""
        return float(self.costs_without_heating().sum())

    def costs_without_heating(self) -> Array:
        """That bill in each step [currency]."""
        none = np.zeros(len(self._buying))
        return self.columns(none, self.own_flows(none))["cost"]

    def own_flows(self, heating_kwh: Array) -> dict[str, Array]:
        """What stores of electricity would do by their own rules, in each five minutes [kWh]."""
        flows: dict[str, Array] = {}
        for device in self._devices.values():
            net_kw = (heating_kwh + self._others_kwh + _drawn_kwh(flows)) / TICK_H
            flows |= device.own_flows(net_kw, TICK_H) or {}
        return flows

    def columns(self, heating_kwh: Array, flows: Flows | None = None) -> dict[str, Array]:
        """The trace's columns, from the energies of each five minutes [kWh].

        Parameters
        ----------
        heating_kwh
            The heating's electricity.
        flows
            What the devices' meters count. A device whose meters it lacks is left out.
        """
        flows = flows or {}
        columns = self._electricity_columns(heating_kwh + self._others_kwh + _drawn_kwh(flows))
        for device in self._devices.values():
            if (meters := billed_meters(device)) and flows.keys() >= set(meters):
                for name, values in device.accounts(flows, self._fuel_per_kwh).items():
                    columns[name] = columns.get(name, 0) + self._summed(values)
        if "fuel_cost" in columns:
            columns["cost"] += columns["fuel_cost"]
        if "co2_kg" in columns:
            columns["co2_kg"] += self._co2_kg_per_kwh * self._summed(heating_kwh)
        return columns

    def _electricity_columns(self, net_kwh: Array) -> dict[str, Array]:
        others_kwh, others_price = self._others_kwh + 0 * net_kwh, self._tariff.household_per_kwh
        is_apart = others_price is not None and not self._tariff.cascade
        sold_kwh = -_exported(others_kwh if is_apart else net_kwh)
        bought_kwh = net_kwh + sold_kwh
        curtailed_kwh = self._curtailed(sold_kwh)
        sold_kwh = sold_kwh - curtailed_kwh
        cost = bought_kwh * self._buying - sold_kwh * self._selling
        if others_price is not None:
            cost += (others_kwh - _exported(others_kwh)) * (others_price - self._buying)
        import_kw = _by_quarter(bought_kwh) * 3600 / QUARTER_S
        columns = {
            "price_per_kwh": self._by_step(self._buying).mean(axis=1),
            "cost": self._summed(cost),
        }
        if self._subsidised_kwh:
            columns["cost"] += self._summed(self._subsidy_withheld(bought_kwh))
        if self._standing.any():
            columns["standing_cost"] = self._standing
            columns["cost"] += self._standing
        if self._peaks:
            booked = np.concatenate([peak.booked(import_kw) for peak in self._peaks])
            columns["peak_cost"] = self._summed(booked)
            columns["cost"] += columns["peak_cost"]
        if self._kwh or self._peaks or self._import_limit_kw or self._can_export:
            columns |= {
                f"{name}_kwh": self._summed(kwh - curtailed_kwh * (name == "pv"))
                for name, kwh in self._kwh.items()
            }
            columns["import_kwh"], columns["export_kwh"] = map(self._summed, (bought_kwh, sold_kwh))
            columns["peak_import_kw"] = self._by_step(import_kw).max(axis=1)
        if self._can_export:
            columns["feed_in_per_kwh"] = self._by_step(self._selling).mean(axis=1)
        if self._import_limit_kw:
            over_kwh = net_kwh - self._import_limit_kw * TICK_H
            columns["over_limit_kwh"] = self._summed(np.where(over_kwh > 1e-6, over_kwh, 0))
        return columns

    def _curtailed(self, sold_kwh: Array) -> Array:
        """What the inverter holds back of each quarter hour's export, in each five minutes."""
        limit_kw = np.inf if self._pv.export_limit_kw is None else self._pv.export_limit_kw
        limit_kwh = np.where(self._pv.curtails & (self._selling < 0), 0, limit_kw * TICK_H)
        export_kwh, pv_kwh = _by_quarter(sold_kwh), self._kwh.get("pv", 0 * sold_kwh)
        excess_kwh = np.clip(export_kwh - _by_quarter(limit_kwh), 0, _by_quarter(pv_kwh))
        return np.asarray(
            sold_kwh * np.repeat(excess_kwh / np.maximum(export_kwh, 1e-12), _TICKS_PER_QUARTER)
        )

    def _subsidy_withheld(self, import_kwh: Array) -> Array:
        """The subsidy on what exceeds each month's limit."""
        beyond_kwh = []
        for month in self._months:
            ticks = slice(month.start * _TICKS_PER_QUARTER, month.stop * _TICKS_PER_QUARTER)
            excess_kwh = np.maximum(np.cumsum(import_kwh[ticks]) - self._subsidised_kwh, 0)
            beyond_kwh.append(np.diff(excess_kwh, prepend=0))
        return np.asarray(np.concatenate(beyond_kwh) * self._subsidy)

    def _by_step(self, values: Any) -> Array:
        return np.asarray(values).reshape(self._span.steps, -1)

    def _summed(self, values: Array) -> Array:
        return np.asarray(self._by_step(values).sum(axis=1))


class _MonthlyPeak:
    """The peak charge of one month, by the terms of its first day, pro rata for part of it."""

    def __init__(self, schedule: TariffSchedule, quarters: TimeGrid, month: slice):
        grid = TimeGrid(quarters.utc_s[month], quarters.local_s[month], quarters.zone)
        self._month, self._charge = month, schedule.peak_charge(int(grid.day[0])) or PeakCharge()
        whole_s, covered_s = (
            grid.month_edges_s(1)[0] - grid.month_edges_s(0)[0],
            len(grid) * QUARTER_S,
        )
        self._share = covered_s / whole_s if covered_s < whole_s - 3600 else 1.0
        self._weights = schedule.peak_weights(grid)
        # By the local clock, but with the hour that repeats in autumn as two.
        interval_s = self._charge.interval_s
        starts_s = grid.utc_s - grid.local_s % interval_s
        self._intervals = np.unique(starts_s, return_index=True)[1]
        self._days = np.unique(grid.day[self._intervals], return_index=True)[1]

    def booked(self, import_kw: Array) -> Array:
        """The charge in each of the month's quarter hours, booked as the peak rises."""
        charge, quarters_kw = self._charge, import_kw[self._month] * self._weights
        means_kw = np.add.reduceat(quarters_kw, self._intervals) * QUARTER_S / charge.interval_s
        a_day = 1 if charge.one_a_day else charge.count
        candidates = np.concatenate(
            [
                first + np.sort(np.argsort(-day_kw, kind="stable")[:a_day])
                for first, day_kw in zip(
                    self._days, np.split(means_kw, self._days[1:]), strict=True
                )
            ]
        )
        count, so_far_kw = min(charge.count, len(candidates)), np.zeros(len(candidates))
        for number in range(len(candidates)):
            so_far_kw[number] = np.sort(means_kw[candidates[: number + 1]])[-count:].sum() / count
        booked, amounts = np.zeros(len(quarters_kw)), self._share * charge.amount(so_far_kw)
        booked[self._intervals[candidates]] = np.diff(amounts, prepend=0)
        return booked
