"""The heat pump and its store as a linear programme: the thesis's equations 1 to 9."""

from dataclasses import dataclass

import numpy as np

from building.algebra import Array
from heatshift.planning.linear import Programme, earlier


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
        self.programme, self._kept = Programme(presolve="off"), kept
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
