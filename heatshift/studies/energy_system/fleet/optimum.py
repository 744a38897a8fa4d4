"""The optimal operation of one household's stores with perfect foresight, as a linear program."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from building.symbolic import Array, queue_length
from heatshift.studies.energy_system.fleet.households import (
    Group,
    Households,
    Loads,
    SharedInputs,
    Stores,
)
from heatshift.studies.energy_system.fleet.simulation import accounts, stored_heat_credit
from heatshift.studies.energy_system.milp import LinearProgram, Term, first_only, previous
from heatshift.studies.runner import key_of


@dataclass(frozen=True)
class OptimumJob:
    """A job that finds the accounts of one household under optimal operation.

    Attributes
    ----------
    shared
        The inputs that all households share.
    group
        A group of exactly one household.
    """

    shared: SharedInputs
    group: Group

    @property
    def key(self) -> str:
        """The key of the result in the cache."""
        return key_of(self)

    def __call__(self) -> dict[str, Any]:
        """Return the household's import [kWh], export [kWh] and spot cost over the period."""
        shared, household = self.shared, Households(self.shared, [self.group])
        loads, stores = household.loads(slice(None)), household.stores
        credit = stored_heat_credit(shared, np.eye(2), stores.heat_pump)
        left_per_kwh = shared.fleet.charges_per_kwh * credit[0] + credit[2]
        levels_kwh, net_kwh = optimal_dispatch(
            stores, loads, shared.spot_per_kwh, shared.fleet.charges_per_kwh, left_per_kwh
        )
        totals = accounts(shared, slice(None), net_kwh) - credit @ levels_kwh[-1]
        return {"accounts": totals.tolist()}


def optimal_dispatch(
    stores: Stores, loads: Loads, spot: Array, charges: float, left_per_kwh: Array
) -> tuple[Array, Array]:
    """Minimise the joint cost of the customer and the supplier.

    Import costs the two of them the spot price plus the charges, and export earns the spot price. A
    store may have only the backlog that it would also have at full power.

    Parameters
    ----------
    stores, loads
        Those of one household.
    spot
        The spot price in each step [currency/kWh].
    charges
        The network charges and taxes on import [currency/kWh].
    left_per_kwh
        The value of the heat that is left in each store at the end [currency/kWh].

    Returns
    -------
    levels_kwh
        Both stores' levels after each step [kWh].
    net_kwh
        The net import in each step [kWh].
    """
    capacity, max_heat, _, retention, start = (part[:, 0] for part in stores[:-1])
    residual, demand, electricity_per_heat = (part[..., 0] for part in loads)
    is_shared, count, lp = stores.heat_pump[0], len(spot), LinearProgram()
    backlog = queue_length(demand - max_heat)
    if is_shared:
        water = demand[:, 0] - np.diff(backlog[:, 0], prepend=0)
        backlog[:, 1] = queue_length(demand[:, 1] + water - max_heat[1])
    demand = demand - np.outer(first_only(1, count), retention * start)
    levels, heats = [], []
    for store in range(2):
        # The heat is the level's rise plus the demand, so the levels are the only variables.
        price = (spot + charges) * electricity_per_heat[:, store]
        cost = price - np.append(retention[store] * price[1:], left_per_kwh[store])
        levels.append(level := lp.add_variables(count, -backlog[:, store], capacity[store], cost))
        heats.append([(1.0, level), (-retention[store], previous(level))])
        lp.add_rows(-demand[:, store], heats[-1], max_heat[store] - demand[:, store])
    if is_shared:
        lp.add_rows(-np.inf, heats[0] + heats[1], max_heat[0] - demand.sum(axis=1))
    if len(sunny := np.flatnonzero(residual < 0)):
        # Everything is priced as import, so export, which earns no charges, is debited them.
        terms: list[Term] = [(1.0, lp.add_variables(len(sunny), cost=charges))]
        terms += [
            (f * electricity_per_heat[sunny, n], v[sunny]) for n in range(2) for f, v in heats[n]
        ]
        lp.add_rows(-(residual + (demand * electricity_per_heat).sum(axis=1))[sunny], terms, np.inf)
    levels_kwh = lp.solve().values[np.array(levels).T]
    heat_kwh = demand + levels_kwh - retention * np.vstack([np.zeros(2), levels_kwh[:-1]])
    return levels_kwh, residual + (heat_kwh * electricity_per_heat).sum(axis=1)
