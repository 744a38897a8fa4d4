"""The best that one household's stores could do, with the whole period known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from building.symbolic import Array, queue_length
from heatshift.studies.energy_system.fleet.households import (
    Group,
    Households,
    Needs,
    SharedInputs,
    Stores,
)
from heatshift.studies.energy_system.fleet.simulation import accounts, stored_credit
from heatshift.studies.energy_system.milp import LinearProgram, Term, at_first, earlier
from heatshift.studies.runner import key_of


@dataclass(frozen=True)
class OptimumJob:
    area: SharedInputs
    group: Group
    """Of one household."""

    @property
    def key(self) -> str:
        return key_of(self)

    def __call__(self) -> dict[str, Any]:
        area, household = self.area, Households(self.area, [self.group])
        needs, stores = household.needs(slice(None)), household.stores
        worth = stored_credit(area, np.eye(2), stores.heat_pump)
        left_per_kwh = area.fleet.charges_per_kwh * worth[0] + worth[2]
        levels_kwh, net_kwh = best_course(
            stores, needs, area.spot_per_kwh, area.fleet.charges_per_kwh, left_per_kwh
        )
        found = accounts(area, slice(None), net_kwh) - worth @ levels_kwh[-1]
        return {"accounts": found.tolist()}


def best_course(
    stores: Stores, needs: Needs, spot: Array, charges: float, left_per_kwh: Array
) -> tuple[Array, Array]:
    """The stores' levels and the meter, at the least cost to customer and supplier together.

    Import costs them the spot price and the charges, and export earns the spot price. A store may
    lag behind its demand only as far as it does at full power.
    """
    capacity, most, _, kept, start = (part[:, 0] for part in stores[:-1])
    residual, demand, per_heat = (part[..., 0] for part in needs)
    is_shared, count, programme = stores.heat_pump[0], len(spot), LinearProgram()
    lag = queue_length(demand - most)
    if is_shared:
        water = demand[:, 0] - np.diff(lag[:, 0], prepend=0)
        lag[:, 1] = queue_length(demand[:, 1] + water - most[1])
    demand = demand - np.outer(at_first(1, count), kept * start)
    levels, heats = [], []
    for store in range(2):
        # Heat is the level's rise and the demand, so only levels need be variables.
        price = (spot + charges) * per_heat[:, store]
        cost = price - np.append(kept[store] * price[1:], left_per_kwh[store])
        levels.append(level := programme.variables(count, -lag[:, store], capacity[store], cost))
        heats.append([(1.0, level), (-kept[store], earlier(level))])
        programme.rows(-demand[:, store], heats[-1], most[store] - demand[:, store])
    if is_shared:
        programme.rows(-np.inf, heats[0] + heats[1], most[0] - demand.sum(axis=1))
    if len(sunny := np.flatnonzero(residual < 0)):
        # All is priced as import, and what is exported does not earn the charges back.
        terms: list[Term] = [(1.0, programme.variables(len(sunny), cost=charges))]
        terms += [(f * per_heat[sunny, n], v[sunny]) for n in range(2) for f, v in heats[n]]
        programme.rows(-(residual + (demand * per_heat).sum(axis=1))[sunny], terms, np.inf)
    levels_kwh = programme.solve().values[np.array(levels).T]
    heat_kwh = demand + levels_kwh - kept * np.vstack([np.zeros(2), levels_kwh[:-1]])
    return levels_kwh, residual + (heat_kwh * per_heat).sum(axis=1)
