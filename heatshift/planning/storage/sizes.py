"""One demand at every size of store and every price scenario, as a job for the runner."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from building.algebra import Array
from heatshift.planning.storage.model import AnnualOptimum, Heating, rolling_heat_kwh
from heatshift.studies.store import key_of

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
