"""The storage study's parameters, its linear program, and spot prices at other shares of PV.

The linear program is equations 1 to 9 of Tschiesche (2017) with the flows eliminated, and equation
numbers refer to that thesis. With the level x, the demand d, the retention factor a and the price
of heat c, it is::

    minimise    Σ c[t] q[t],  where q[t] = d[t] + x[t] − a x[t−1]
    subject to  0 ≤ q[t] ≤ capacity,  |q[t] − d[t]| ≤ flow,  0 ≤ x[t] ≤ size
"""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator
from scipy.special import ndtri
from scipy.stats import rankdata

from building.parameters import Parameters
from building.symbolic import Array
from heatshift.inputs.standard_profiles import Profile
from heatshift.studies.energy_system.inputs import COMMON_SECTIONS, StudyScenario
from heatshift.studies.energy_system.milp import LinearProgram, previous
from heatshift.studies.runner import key_of

ENOUGH_SHARE = 0.99
"""A store is large enough once it saves this share of what an unlimited one saves."""
_SIZE_GROWTH = 1.25
_MIN_SIZE_H = 0.5
_GERMAN_PV_PCT = {2005: 0.0, 2010: 2.0, 2012: 4.5, 2015: 6.5, 2020: 9.0, 2023: 12.0}
"""Rough assumptions for PV's share of German electricity use [%], by year."""
Share = Annotated[float, Field(ge=0, le=60)]


class Category(Parameters):
    """A kind of heat user, with its BDEW load profile and its yearly demand [MWh]."""

    name: str = Field(max_length=100)
    profile: Profile
    demand_mwh: float = Field(gt=0, le=1e8)


class Storage(Parameters):
    """The section `[storage]`. configs/studies/storage.toml explains each key."""

    hours: float = Field(ge=0, le=1000)
    cop: float | Literal["weather"]
    sink_temp_c: float = Field(ge=20, le=80)
    loss_pct_per_h: float = Field(ge=0, le=50)
    capacity_pct: float = Field(gt=0, le=1000)
    flow_pct: float = Field(gt=0, le=100)
    horizon_h: int = Field(ge=1, le=168)
    equal_demand_mwh: float = Field(gt=0, le=1e8)
    interest_pct: float = Field(ge=0, le=50)
    lifetime_years: int = Field(ge=1, le=100)
    pv_shares_pct: tuple[Share, ...] = Field(max_length=6)
    present_pv_pct: Share | None = None
    residual_spread_pct: float = Field(ge=1, le=100)
    categories: tuple[Category, ...] = Field(min_length=1, max_length=100)

    @field_validator("cop", mode="before")
    @classmethod
    def _possible(cls, cop: object) -> object:
        if str(cop).lower() == "weather":
            return "weather"
        if not (isinstance(cop, int | float) and 0.5 <= cop <= 10):
            raise ValueError('give a number from 0.5 to 10, or "weather"')
        return cop


class StorageScenario(StudyScenario):
    """The scenario of `heatshift study storage`."""

    command = "storage"
    bases: ClassVar[tuple[str, ...]] = ("storage",)
    read_sections: ClassVar[set[str] | None] = COMMON_SECTIONS | {"storage", "heat_pump", "pv"}

    storage: Storage


@dataclass(frozen=True)
class Heating:
    """A heat demand, and the heat pump and store that serve it.

    Attributes
    ----------
    demand_kwh
        The heat demand in each step [kWh].
    capacity_kwh
        The most heat that the heat pump makes in a step [kWh].
    flow_kwh
        The most heat that enters or leaves the store in a step [kWh].
    retention
        The share of the stored heat that is left a step later.
    """

    demand_kwh: Array
    capacity_kwh: float
    flow_kwh: float
    retention: float

    def limits_kwh(self) -> tuple[Array, Array]:
        """Return the bounds on the store's net charge in each step [kWh].

        The heat pump makes the charge plus the demand (equations 3 to 5, 7 and 8).
        """
        return (
            -np.minimum(self.demand_kwh, self.flow_kwh),
            np.minimum(self.capacity_kwh - self.demand_kwh, self.flow_kwh),
        )

    def heat_kwh(self, levels_kwh: Array) -> Array:
        """Return the heat pump's output [kWh], given the level after each step (equation 6)."""
        before_kwh: Array = np.append(0, levels_kwh[:-1])
        return self.demand_kwh + levels_kwh - self.retention * before_kwh


class _LevelProgram:
    """The linear program. The levels are its only variables, and each step has one row."""

    def __init__(self, retention: float, low_kwh: Array, high_kwh: Array):
        self.lp, self._retention = LinearProgram(presolve="off"), retention
        self.levels = self.lp.add_variables(len(low_kwh))
        terms = [(1.0, self.levels), (-retention, previous(self.levels))]
        self.rows = self.lp.add_rows(low_kwh, terms, high_kwh)

    def set_price(self, heat_price: Array) -> None:
        """Set the objective, scaled by the largest price.

        A kWh more at the end of a step is bought in that step, and what is left of it need not be
        bought in the next.
        """
        cost = heat_price - self._retention * np.append(heat_price[1:], 0)
        self.lp.set_costs(self.levels, cost / (np.abs(heat_price).max() or 1))


class AnnualOptimum:
    """The optimal operation over the whole period with perfect foresight, from an empty store.

    Parameters
    ----------
    heating
        The demand and the plant.
    heat_price
        The electricity price over the COP in each step [currency/kWh].
    """

    def __init__(self, heating: Heating, heat_price: Array):
        self._heating, self._model = (
            heating,
            _LevelProgram(heating.retention, *heating.limits_kwh()),
        )
        self._model.set_price(heat_price)

    def heat_kwh(self, size_kwh: float) -> Array:
        """Return the heat pump's output in each step [kWh], warm-started from the last size."""
        self._model.lp.set_bounds(self._model.levels, 0, size_kwh)
        return self._heating.heat_kwh(self._model.lp.solve().values)


def rolling_heat_kwh(heating: Heating, heat_price: Array, size_kwh: float, steps: int) -> Array:
    """Return the heat pump's output in each step under receding-horizon control [kWh].

    Parameters
    ----------
    heating
        The demand and the plant.
    heat_price
        The electricity price over the COP in each step [currency/kWh].
    size_kwh
        The store's capacity [kWh].
    steps
        The length of the horizon, over which prices and demand are known. There is no terminal
        cost.
    """
    low, high, price = (np.append(v, np.zeros(steps)) for v in (*heating.limits_kwh(), heat_price))
    model, levels_kwh = _LevelProgram(heating.retention, low[:steps], high[:steps]), [0.0]
    model.lp.set_bounds(model.levels, 0, size_kwh)
    for first in range(len(heat_price)):
        limits = np.array([low[first : first + steps], high[first : first + steps]])
        limits[:, 0] += heating.retention * levels_kwh[-1]
        model.lp.set_row_bounds(model.rows, *limits)
        model.set_price(price[first : first + steps])
        levels_kwh.append(model.lp.solve().values[0])
    return heating.heat_kwh(np.array(levels_kwh[1:]))


def default_pv_share_pct(year: int) -> float:
    """Return the assumed share of PV in German electricity use in a year [%]."""
    return float(np.interp(year, list(_GERMAN_PV_PCT), list(_GERMAN_PV_PCT.values())))


def prices_at_pv_share(
    spot: Array, pv: Array, present_pct: float, pct: float, spread_pct: float
) -> Array:
    """Estimate spot prices at another share of PV, by moving each step along the merit order.

    The residual load is taken to be normally distributed, and the price to rise with it. Each
    price's rank then gives its residual load, and the sorted prices are the merit order. Further PV
    lowers the residual load, but is curtailed before it pushes a price below zero.

    Parameters
    ----------
    spot
        The given spot prices, in any unit. The result has the same one.
    pv
        The PV output in each step, scaled to a yearly mean of 1.
    present_pct, pct
        PV's share of electricity use in the given prices, and in the result [%].
    spread_pct
        The standard deviation of the residual load without any PV [% of the mean load].
    """
    residual = ndtri((rankdata(spot) - 0.5) / len(spot))
    extra_pv = (pct - present_pct) * pv / np.hypot(spread_pct, present_pct * pv.std())
    moved = np.interp(residual - extra_pv, np.sort(residual), np.sort(spot))
    return np.asarray(np.maximum(moved, np.minimum(spot, 0)))


@dataclass(frozen=True)
class SizesJob:
    """A job that finds the cost of one demand for every store size and price scenario.

    Attributes
    ----------
    heating
        Scaled to a peak demand of 1 kW, so that a store's size in kWh equals its size in hours. All
        costs are proportional to the peak.
    heat_prices
        The price of heat in each step [currency/kWh], by scenario. The given prices come first.
    sizes_h
        The store sizes in rising order [h of peak demand].
    horizon_steps
        The horizon of the receding-horizon run, which uses the given prices and the largest store.
    """

    heating: Heating
    heat_prices: dict[str, Array]
    sizes_h: tuple[float, ...]
    horizon_steps: int

    @property
    def key(self) -> str:
        """The key of the result in the cache."""
        return key_of(self)

    def __call__(self) -> dict[str, Any]:
        """Return the receding-horizon cost, and each scenario's costs and sufficient size."""
        price = next(iter(self.heat_prices.values()))
        rolling_kwh = rolling_heat_kwh(self.heating, price, self.sizes_h[-1], self.horizon_steps)
        return {
            "rolling_cost": float(price @ rolling_kwh),
            "prices": {name: self._cost_curve(price) for name, price in self.heat_prices.items()},
        }

    def _cost_curve(self, price: Array) -> dict[str, Any]:
        optimum, cost_without = AnnualOptimum(self.heating, price), price @ self.heating.demand_kwh

        def cost(size_h: float) -> float:
            return float(price @ optimum.heat_kwh(size_h) if size_h else cost_without)

        sizes_h, costs = list(self.sizes_h), list(map(cost, self.sizes_h))
        target_saving = ENOUGH_SHARE * (cost_without - cost(np.inf)) - 1e-9
        while cost_without - costs[-1] < target_saving:
            sizes_h.append(max(_SIZE_GROWTH * sizes_h[-1], _MIN_SIZE_H))
            costs.append(cost(sizes_h[-1]))
        # The saving is concave in the size, so between two sizes it is at least on their chord.
        enough_h = np.interp(target_saving, cost_without - np.array(costs), sizes_h)
        return {"costs": costs[: len(self.sizes_h)], "enough_h": float(enough_h)}
