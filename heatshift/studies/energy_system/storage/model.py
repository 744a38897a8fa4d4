"""One demand at every size of store and every price scenario, as a job for the runner.

Spot prices at another share of PV, by moving along the prices' own merit order.

The heat pump and its store as a linear programme: the thesis's equations 1 to 9.

The keys of configs/studies/storage.toml.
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
from heatshift.studies.energy_system.inputs import COMMON, StudyScenario
from heatshift.studies.energy_system.milp import LinearProgram, earlier
from heatshift.studies.runner import key_of

Share = Annotated[float, Field(ge=0, le=60)]


class Category(Parameters):
    name: str = Field(max_length=100)
    profile: Profile
    demand_mwh: float = Field(gt=0, le=1e8)


class Storage(Parameters):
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
    command = "storage"
    bases: ClassVar[tuple[str, ...]] = ("storage",)
    read_sections: ClassVar[set[str] | None] = COMMON | {"storage", "heat_pump", "pv"}

    storage: Storage


@dataclass(frozen=True)
class Heating:
    """Energies are those of a step."""

    demand_kwh: Array
    capacity_kwh: float
    flow_kwh: float
    kept: float
    """The share of the store's heat that is still there a step later."""

    def limits_kwh(self) -> tuple[Array, Array]:
        """Of what goes into the store. The heat pump makes that and the demand (3 to 5, 7, 8)."""
        return (
            -np.minimum(self.demand_kwh, self.flow_kwh),
            np.minimum(self.capacity_kwh - self.demand_kwh, self.flow_kwh),
        )

    def heat_kwh(self, levels_kwh: Array) -> Array:
        """What the heat pump makes, for these levels after each step (6)."""
        before_kwh: Array = np.append(0, levels_kwh[:-1])
        return self.demand_kwh + levels_kwh - self.kept * before_kwh


class _Levels:
    """The store's levels are the only variables, and each step has one row."""

    def __init__(self, kept: float, low_kwh: Array, high_kwh: Array):
        self.programme, self._kept = LinearProgram(presolve="off"), kept
        self.levels = self.programme.variables(len(low_kwh))
        terms = [(1.0, self.levels), (-kept, earlier(self.levels))]
        self.rows = self.programme.rows(low_kwh, terms, high_kwh)

    def price(self, heat_price: Array) -> None:
        """A kWh more at a step's end is bought then, and spares what is left of it in the next."""
        cost = heat_price - self._kept * np.append(heat_price[1:], 0)
        self.programme.set_costs(self.levels, cost / (np.abs(heat_price).max() or 1))


class AnnualOptimum:
    """The store starts empty. Each solve starts from the one before."""

    def __init__(self, heating: Heating, heat_price: Array):
        self._heating, self._model = heating, _Levels(heating.kept, *heating.limits_kwh())
        self._model.price(heat_price)

    def heat_kwh(self, size_kwh: float) -> Array:
        self._model.programme.set_bounds(self._model.levels, 0, size_kwh)
        return self._heating.heat_kwh(self._model.programme.solve().values)


def rolling_heat_kwh(heating: Heating, heat_price: Array, size_kwh: float, steps: int) -> Array:
    """Each step is the first of a plan that knows so many steps, and values nothing after them."""
    low, high, price = (np.append(v, np.zeros(steps)) for v in (*heating.limits_kwh(), heat_price))
    model, levels_kwh = _Levels(heating.kept, low[:steps], high[:steps]), [0.0]
    model.programme.set_bounds(model.levels, 0, size_kwh)
    for first in range(len(heat_price)):
        limits = np.array([low[first : first + steps], high[first : first + steps]])
        limits[:, 0] += heating.kept * levels_kwh[-1]
        model.programme.set_limits(model.rows, *limits)
        model.price(price[first : first + steps])
        levels_kwh.append(model.programme.solve().values[0])
    return heating.heat_kwh(np.array(levels_kwh[1:]))


_GERMAN_PV_PCT = {2005: 0.0, 2010: 2.0, 2012: 4.5, 2015: 6.5, 2020: 9.0, 2023: 12.0}
"""Rough assumptions."""


def usual_pv_pct(year: int) -> float:
    return float(np.interp(year, list(_GERMAN_PV_PCT), list(_GERMAN_PV_PCT.values())))


def at_pv_share(spot: Array, pv: Array, present_pct: float, pct: float, spread_pct: float) -> Array:
    """The residual load is taken as normal, and the price as rising with it.

    So each price's rank gives its residual load, and the sorted prices are the merit order. Further
    PV lowers the residual load, but is curtailed before it pushes a price below zero.
    `pv` has a mean of 1 over the year, and `spread_pct` is the residual load's without any PV.
    """
    residual = ndtri((rankdata(spot) - 0.5) / len(spot))
    less = (pct - present_pct) * pv / np.hypot(spread_pct, present_pct * pv.std())
    moved = np.interp(residual - less, np.sort(residual), np.sort(spot))
    return np.asarray(np.maximum(moved, np.minimum(spot, 0)))


NEARLY_ALL = 0.99
_GROWTH = 1.25
_LEAST_H = 0.5


@dataclass(frozen=True)
class SizesJob:
    """The demand has a peak of 1 kW, so a store's kWh are hours, and all costs scale with it."""

    heating: Heating
    heat_prices: dict[str, Array]
    """The first is the given one."""
    sizes_h: tuple[float, ...]
    horizon_steps: int

    @property
    def key(self) -> str:
        return key_of(self)

    def __call__(self) -> dict[str, Any]:
        price = next(iter(self.heat_prices.values()))
        rolling_kwh = rolling_heat_kwh(self.heating, price, self.sizes_h[-1], self.horizon_steps)
        return {
            "rolling_cost": float(price @ rolling_kwh),
            "prices": {name: self._curve(price) for name, price in self.heat_prices.items()},
        }

    def _curve(self, price: Array) -> dict[str, Any]:
        optimum, without = AnnualOptimum(self.heating, price), price @ self.heating.demand_kwh

        def cost(size_h: float) -> float:
            return float(price @ optimum.heat_kwh(size_h) if size_h else without)

        sizes_h, costs = list(self.sizes_h), list(map(cost, self.sizes_h))
        wanted = NEARLY_ALL * (without - cost(np.inf)) - 1e-9
        while without - costs[-1] < wanted:
            sizes_h.append(max(_GROWTH * sizes_h[-1], _LEAST_H))
            costs.append(cost(sizes_h[-1]))
        # The saving is concave in the size, so between two sizes it is at least on their line.
        enough_h = np.interp(wanted, without - np.array(costs), sizes_h)
        return {"costs": costs[: len(self.sizes_h)], "enough_h": float(enough_h)}
