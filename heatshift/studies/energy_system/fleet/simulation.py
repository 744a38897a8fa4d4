"""Simulation of the fleet under on/off control and Puchegger's rule (equations 2 to 7).

The rule puts each store into one of three modes. Consumer fills it from PV surplus. Locked leaves
room for the surplus that is expected. Supplier fills it when the spot price is low. The fleet is
split into chunks, each of which is a job that simulates all its households at once.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar, get_args

import numpy as np

from building.symbolic import Array
from building.time_windows import Flags
from heatshift.errors import HeatshiftError
from heatshift.io.timestamps import utc_text
from heatshift.studies.energy_system.fleet.households import (
    Group,
    Households,
    Loads,
    SharedInputs,
    Stores,
)
from heatshift.studies.energy_system.fleet.settings import Fleet
from heatshift.studies.runner import key_of
from mpc.strategies.tank_charging import ceilings

Mode = Literal["on_off", "own_use", "rule"]
"""The controls: a thermostat, a thermostat with Consumer and Locked, and the whole rule."""
MODES: tuple[Mode, ...] = get_args(Mode)
Parts = TypeVar("Parts", Stores, Loads)
SCENARIOS = ("base", "expansion")
"""The fleet as it is, and with PV on more of its roofs."""
CHUNK_SIZE = 1700
"""The largest number of households in one job."""
MAX_BACKLOG_H = 12
"""A device counts as too small once its backlog exceeds this many hours at full power."""
_FULL_TOLERANCE_KWH = 1e-9


def has_pv_surplus(stores: Stores, loads: Loads, threshold: float) -> Flags:
    """Find where the PV surplus is at least `threshold` times a device's draw (mode Consumer)."""
    return np.asarray(
        -loads.residual_kwh[:, None] >= threshold * stores.max_heat_kwh * loads.electricity_per_heat
    )


def max_levels_for_pv(stores: Stores, expected: Loads, threshold: float) -> Array:
    """Return the highest levels that leave room for the expected PV surplus (mode Locked) [kWh].

    `expected` has the loads of one day, which is assumed to repeat. `threshold` is as in
    `has_pv_surplus`.
    """
    gains_kwh = (
        has_pv_surplus(stores, expected, threshold) * stores.max_heat_kwh - expected.demand_kwh
    )
    return ceilings(np.concatenate([gains_kwh] * 2), stores.capacity_kwh)[: len(gains_kwh)]


class FleetControl:
    """One control applied to the stores of many households.

    An empty store is always heated. A negative level is a backlog of heat that must be made up.

    Attributes
    ----------
    level_kwh
        The present levels [kWh].
    levels_kwh
        The levels after each step of the last call of `heat_kwh` [kWh].
    """

    def __init__(self, stores: Stores, mode: Mode):
        self._stores, self._mode = stores, mode
        self.level_kwh = stores.start_kwh
        self.levels_kwh = np.zeros(0)
        self._is_on = np.zeros(self.level_kwh.shape, dtype=bool)
        self._with_heat_pump = np.flatnonzero(stores.heat_pump)

    def heat_kwh(
        self, demand_kwh: Array, sunny: Flags, max_levels_kwh: Array, is_cheap: Flags
    ) -> Array:
        """Simulate some steps, and return the heat put into each store in each [kWh].

        Parameters
        ----------
        demand_kwh
            The heat taken, by step, store and household [kWh].
        sunny
            The result of `has_pv_surplus`, in the same shape.
        max_levels_kwh
            The result of `max_levels_for_pv`, in the same shape [kWh].
        is_cheap
            For each step, whether the spot price is at most the rule's threshold.
        """
        capacity_kwh, max_heat_kwh, _, retention = self._stores[:4]
        heat_kwh, self.levels_kwh = np.empty_like(demand_kwh), np.empty_like(demand_kwh)
        if self._mode == "on_off":
            max_levels_kwh = np.broadcast_to(capacity_kwh, demand_kwh.shape)
        for step, max_level_kwh in enumerate(max_levels_kwh):
            left_kwh = retention * self.level_kwh - demand_kwh[step]
            self._is_on |= left_kwh < 0
            target_kwh = max_level_kwh * (is_cheap[step] if self._mode == "rule" else self._is_on)
            if self._mode != "on_off":
                np.maximum(target_kwh, capacity_kwh * sunny[step], out=target_kwh)
            heat = np.minimum(
                np.maximum(target_kwh - left_kwh, 0), max_heat_kwh, out=heat_kwh[step]
            )
            if len(self._with_heat_pump):
                self._share_heat_pump(heat, left_kwh)
            self.level_kwh = np.add(left_kwh, heat, out=self.levels_kwh[step])
            self._is_on &= self.level_kwh < max_level_kwh - _FULL_TOLERANCE_KWH
        return heat_kwh

    def _share_heat_pump(self, heat_kwh: Array, left_kwh: Array) -> None:
        """Divide a heat pump between two stores: demand before charging, and hot water first."""
        at = self._with_heat_pump
        max_heat, (water, heating) = self._stores.max_heat_kwh[0, at], heat_kwh[:, at]
        short = np.maximum(-left_kwh[:, at], 0)
        heat_kwh[0, at] = water = np.minimum(water, np.maximum(short[0], max_heat - short[1]))
        heat_kwh[1, at] = np.minimum(heating, max_heat - water)


def accounts(shared: SharedInputs, steps: slice, net_kwh: Array) -> Array:
    """Return the households' accounts over some steps, from their net import in each [kWh].

    Returns
    -------
    numpy.ndarray
        Three rows: the import [kWh], the export [kWh], and the cost of the net import at spot
        prices [currency].
    """
    bought_kwh = np.maximum(net_kwh, 0).sum(axis=0)
    sold_kwh = bought_kwh - net_kwh.sum(axis=0)
    return np.array([bought_kwh, sold_kwh, shared.spot_per_kwh[steps] @ net_kwh])


def stored_heat_credit(shared: SharedInputs, level_kwh: Array, heat_pump: Flags) -> Array:
    """Value the heat left in the stores as import avoided, in the three rows of `accounts`.

    The period's mean COP and mean spot price are used.
    """
    kwh = (level_kwh / np.where(heat_pump, shared.cop.mean(axis=1)[:, None], 1)).sum(axis=0)
    return np.outer([1, 0, shared.spot_per_kwh.mean()], kwh)


@dataclass(frozen=True)
class ChunkJob:
    """A job that simulates a part of the fleet over the whole period, under each control.

    Attributes
    ----------
    shared
        The inputs that all households share.
    groups
        The households.
    weights
        For each scenario and group, 1 if the group is in the scenario and 0 otherwise.
    """

    shared: SharedInputs
    groups: tuple[Group, ...]
    weights: Array

    @property
    def key(self) -> str:
        """The key of the result in the cache."""
        return key_of(self)

    def __call__(self) -> dict[str, Any]:
        """Return each group's accounts and each scenario's total load [W], by control."""
        shared, households = self.shared, Households(self.shared, self.groups)
        stores, threshold = households.stores, shared.fleet.surplus_threshold
        solar = np.flatnonzero(households.pv_kwp)
        # Without PV, own use is plain on/off.
        columns: dict[Mode, Any] = {m: solar if m == "own_use" else slice(None) for m in MODES}
        with_pv = _select(stores, solar)
        controls = {mode: FleetControl(_select(stores, at), mode) for mode, at in columns.items()}
        totals = {mode: np.zeros((3, len(households.group))) for mode in MODES}
        weights = self.weights[:, households.group]
        loads_kwh = {mode: np.zeros((len(weights), len(shared.day))) for mode in ("on_off", "rule")}
        yesterday: Loads | None = None
        for steps in shared.days():
            loads = households.loads(steps)
            today = _select(loads, solar)
            sunny = np.zeros(loads.demand_kwh.shape, dtype=bool)
            sunny[..., solar] = has_pv_surplus(with_pv, today, threshold)
            max_levels_kwh = np.broadcast_to(stores.capacity_kwh, sunny.shape).copy()
            if expected := today if shared.perfect_foresight else yesterday:
                max_levels_kwh[..., solar] = max_levels_for_pv(with_pv, expected, threshold)[
                    : len(sunny)
                ]
            yesterday = today
            for mode, at in columns.items():
                part, control = _select(loads, at), controls[mode]
                heat_kwh = control.heat_kwh(
                    part.demand_kwh, sunny[..., at], max_levels_kwh[..., at], shared.is_cheap[steps]
                )
                net_kwh = part.residual_kwh + np.einsum(
                    "tsh,tsh->th", heat_kwh, part.electricity_per_heat
                )
                totals[mode][:, at] += accounts(shared, steps, net_kwh)
                if mode in loads_kwh:
                    loads_kwh[mode][:, steps] = weights @ net_kwh.T
            self._check_backlog(households, controls["rule"].levels_kwh, steps.start)
        for mode, at in columns.items():
            totals[mode][:, at] -= stored_heat_credit(
                shared, controls[mode].level_kwh, stores.heat_pump[at]
            )
        totals["own_use"] = np.where(households.pv_kwp > 0, totals["own_use"], totals["on_off"])
        firsts = np.flatnonzero(np.diff(households.group, prepend=-1))
        return {
            "accounts": {m: np.add.reduceat(totals[m], firsts, axis=1).T.tolist() for m in MODES},
            "load_w": {
                mode: np.round(1000 * kwh / shared.step_h).astype(int).tolist()
                for mode, kwh in loads_kwh.items()
            },
        }

    def _check_backlog(self, households: Households, levels_kwh: Array, first: int) -> None:
        shared = self.shared
        too_low = (
            levels_kwh < -MAX_BACKLOG_H / shared.step_h * households.stores.max_heat_kwh - 1e-9
        )
        if too_low.any():
            step, store, column = np.argwhere(too_low)[0]
            household = shared.fleet.types[self.groups[households.group[column]].type]
            key = "its heating_kw" if store or household.heat_pump else "fleet.water_heater_kw"
            raise HeatshiftError(
                f"a household of {household.name} cannot meet its demand: at "
                f"{utc_text(shared.start_s + (first + step) * shared.step_s)} its "
                f"{('hot water', 'heating')[store]} is {-levels_kwh[step, store, column]:.1f} kWh "
                f"short, over {MAX_BACKLOG_H} hours of its power; raise {key}"
            )


def _select(parts: Parts, columns: Any) -> Parts:
    cut: list[Any] = [part[..., columns] for part in parts]
    return type(parts)(*cut)


def chunk_jobs(shared: SharedInputs) -> list[ChunkJob]:
    """Split the fleet into jobs of equal size.

    A household that gets PV in the expansion is simulated twice, with it and without.
    """
    groups = _groups(shared.fleet)
    total = sum(len(group.numbers) for group, _ in groups)
    room = size = -(-total // -(-total // CHUNK_SIZE))
    chunks: list[list[tuple[Group, tuple[int, int]]]] = [[]]
    for group, weights in groups:
        numbers = group.numbers
        while numbers:
            if not room:
                chunks.append([])
                room = size
            chunks[-1].append((replace(group, numbers=numbers[:room]), weights))
            numbers, room = numbers[room:], room - len(numbers[:room])
    return [
        ChunkJob(
            shared, tuple(group for group, _ in chunk), np.array([w for _, w in chunk], float).T
        )
        for chunk in chunks
    ]


def _groups(fleet: Fleet) -> list[tuple[Group, tuple[int, int]]]:
    groups = []
    for index, household in enumerate(fleet.types):
        count, home = fleet.count(household), fleet.home(household)
        unchanged = count if household.pv_kwp else count - round(count * home.expansion_pct / 100)
        groups += [
            (Group(index, range(unchanged), household.pv_kwp), (1, 1)),
            (Group(index, range(unchanged, count), 0.0), (1, 0)),
            (Group(index, range(unchanged, count), home.expansion_kwp), (0, 1)),
        ]
    return groups


@dataclass
class FleetTotals:
    """The sums over the results of a fleet's jobs.

    Attributes
    ----------
    accounts
        By control, and for each scenario and type: import [kWh], export [kWh] and spot cost.
    load_w
        By control, the net load for each scenario and step [W].
    """

    accounts: dict[str, Array]
    load_w: dict[str, Array]

    @classmethod
    def empty(cls, shared: SharedInputs) -> "FleetTotals":
        """Return totals of zero."""
        return cls(
            {mode: np.zeros((len(SCENARIOS), len(shared.fleet.types), 3)) for mode in MODES},
            {mode: np.zeros((len(SCENARIOS), len(shared.day))) for mode in ("on_off", "rule")},
        )

    def add(self, job: ChunkJob, result: dict[str, Any]) -> None:
        """Add the result of a job.

        Every term is rounded to a multiple of 2⁻²⁰, so the sums do not depend on the jobs' order.
        """
        for mode, groups in result["accounts"].items():
            for group, weights, part in zip(job.groups, job.weights.T, groups, strict=True):
                rounded = np.round(np.array(part) * 2**20) / 2**20
                self.accounts[mode][:, group.type] += np.outer(weights, rounded)
        for mode, watts in result["load_w"].items():
            self.load_w[mode] += watts


def customers_bill(fleet: Fleet, accounts: Array) -> Array:
    """Return the cost of import at the retail price, less the feed-in payment [currency]."""
    return np.asarray(accounts @ [fleet.retail_per_kwh, -fleet.feed_in_per_kwh, 0])


def suppliers_margin(fleet: Fleet, accounts: Array) -> Array:
    """Return the supplier's energy revenue, less feed-in payments and spot cost [currency]."""
    return np.asarray(accounts @ [fleet.energy_per_kwh, -fleet.feed_in_per_kwh, -1])


def surpluses(fleet: Fleet, accounts: dict[str, Array]) -> tuple[Array, Array]:
    """Return what the rule gains for the customers and for the supplier [currency].

    The customers' baseline is on/off control. The supplier's is a customer who already uses its own
    PV. `accounts` holds the accounts of each control.
    """
    bills, margins = (
        {mode: money(fleet, part) for mode, part in accounts.items()}
        for money in (customers_bill, suppliers_margin)
    )
    return bills["on_off"] - bills["rule"], margins["rule"] - margins["own_use"]
