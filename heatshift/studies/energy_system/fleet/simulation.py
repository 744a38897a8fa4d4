"""The whole fleet in chunks, as it is and with more PV.

A part of the fleet through the whole period, as a job for the runner.

On/off control and Puchegger's rule, for many households at once (equations 2 to 7).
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
    Needs,
    SharedInputs,
    Stores,
)
from heatshift.studies.energy_system.fleet.settings import Fleet
from heatshift.studies.runner import key_of
from mpc.strategies.tank_charging import ceilings

Mode = Literal["on_off", "own_use", "rule"]
"""own_use is on/off with the modes Consumer and Locked. rule has Supplier in on/off's place."""
_FULL_KWH = 1e-9


def is_sunny(stores: Stores, needs: Needs, threshold: float) -> Flags:
    """Consumer: the surplus is at least this share of what the device draws."""
    return np.asarray(-needs.residual_kwh[:, None] >= threshold * stores.most_kwh * needs.per_heat)


def room_for_pv(stores: Stores, expected: Needs, threshold: float) -> Array:
    """Locked: the highest level that leaves room for the surplus, if each day were this one."""
    gains_kwh = is_sunny(stores, expected, threshold) * stores.most_kwh - expected.demand_kwh
    return ceilings(np.concatenate([gains_kwh] * 2), stores.capacity_kwh)[: len(gains_kwh)]


class FleetControl:
    """An empty store is always heated. Below that, a level is heat that must be made up."""

    def __init__(self, stores: Stores, mode: Mode):
        self._stores, self._mode = stores, mode
        self.level_kwh = stores.start_kwh
        self.levels_kwh = np.zeros(0)
        """The levels after each of the last steps."""
        self._is_on = np.zeros(self.level_kwh.shape, dtype=bool)
        self._shared = np.flatnonzero(stores.heat_pump)

    def heat_kwh(self, demand_kwh: Array, sunny: Flags, tops_kwh: Array, is_cheap: Flags) -> Array:
        capacity_kwh, most_kwh, _, kept = self._stores[:4]
        heat_kwh, self.levels_kwh = np.empty_like(demand_kwh), np.empty_like(demand_kwh)
        if self._mode == "on_off":
            tops_kwh = np.broadcast_to(capacity_kwh, demand_kwh.shape)
        for step, top_kwh in enumerate(tops_kwh):
            left_kwh = kept * self.level_kwh - demand_kwh[step]
            self._is_on |= left_kwh < 0
            goal_kwh = top_kwh * (is_cheap[step] if self._mode == "rule" else self._is_on)
            if self._mode != "on_off":
                np.maximum(goal_kwh, capacity_kwh * sunny[step], out=goal_kwh)
            heat = np.minimum(np.maximum(goal_kwh - left_kwh, 0), most_kwh, out=heat_kwh[step])
            if len(self._shared):
                self._share(heat, left_kwh)
            self.level_kwh = np.add(left_kwh, heat, out=self.levels_kwh[step])
            self._is_on &= self.level_kwh < top_kwh - _FULL_KWH
        return heat_kwh

    def _share(self, heat_kwh: Array, left_kwh: Array) -> None:
        """One heat pump serves first what is needed, and hot water before heating."""
        at = self._shared
        most, (water, heating) = self._stores.most_kwh[0, at], heat_kwh[:, at]
        short = np.maximum(-left_kwh[:, at], 0)
        heat_kwh[0, at] = water = np.minimum(water, np.maximum(short[0], most - short[1]))
        heat_kwh[1, at] = np.minimum(heating, most - water)


MODES: tuple[Mode, ...] = get_args(Mode)
Parts = TypeVar("Parts", Stores, Needs)
LONGEST_LAG_H = 12
"""A device that is further behind its demand than this cannot meet it."""


def accounts(area: SharedInputs, steps: slice, net_kwh: Array) -> Array:
    """For each household: import, export, and what their balance costs on the spot market."""
    bought_kwh = np.maximum(net_kwh, 0).sum(axis=0)
    sold_kwh = bought_kwh - net_kwh.sum(axis=0)
    return np.array([bought_kwh, sold_kwh, area.spot_per_kwh[steps] @ net_kwh])


def stored_credit(area: SharedInputs, level_kwh: Array, heat_pump: Flags) -> Array:
    """Heat that is left at the end counts as electricity that was not bought."""
    kwh = (level_kwh / np.where(heat_pump, area.cop.mean(axis=1)[:, None], 1)).sum(axis=0)
    return np.outer([1, 0, area.spot_per_kwh.mean()], kwh)


@dataclass(frozen=True)
class ChunkJob:
    area: SharedInputs
    groups: tuple[Group, ...]
    weights: Array
    """For each scenario, 1 for the groups that are in it and 0 for the others."""

    @property
    def key(self) -> str:
        return key_of(self)

    def __call__(self) -> dict[str, Any]:
        """By mode: each group's accounts, and each scenario's summed load in W."""
        area, households = self.area, Households(self.area, self.groups)
        stores, threshold = households.stores, area.fleet.surplus_threshold
        solar = np.flatnonzero(households.pv_kwp)
        # Without PV, own use is plain on/off.
        columns: dict[Mode, Any] = {m: solar if m == "own_use" else slice(None) for m in MODES}
        with_pv = _of(stores, solar)
        controls = {mode: FleetControl(_of(stores, at), mode) for mode, at in columns.items()}
        totals = {mode: np.zeros((3, len(households.group))) for mode in MODES}
        weights = self.weights[:, households.group]
        loads_kwh = {mode: np.zeros((len(weights), len(area.day))) for mode in ("on_off", "rule")}
        yesterday: Needs | None = None
        for steps in area.days():
            needs = households.needs(steps)
            today = _of(needs, solar)
            sunny = np.zeros(needs.demand_kwh.shape, dtype=bool)
            sunny[..., solar] = is_sunny(with_pv, today, threshold)
            tops_kwh = np.broadcast_to(stores.capacity_kwh, sunny.shape).copy()
            if expected := today if area.is_foreseen else yesterday:
                tops_kwh[..., solar] = room_for_pv(with_pv, expected, threshold)[: len(sunny)]
            yesterday = today
            for mode, at in columns.items():
                own, control = _of(needs, at), controls[mode]
                heat_kwh = control.heat_kwh(
                    own.demand_kwh, sunny[..., at], tops_kwh[..., at], area.is_cheap[steps]
                )
                net_kwh = own.residual_kwh + np.einsum("tsh,tsh->th", heat_kwh, own.per_heat)
                totals[mode][:, at] += accounts(area, steps, net_kwh)
                if mode in loads_kwh:
                    loads_kwh[mode][:, steps] = weights @ net_kwh.T
            self._check(households, controls["rule"].levels_kwh, steps.start)
        for mode, at in columns.items():
            totals[mode][:, at] -= stored_credit(
                area, controls[mode].level_kwh, stores.heat_pump[at]
            )
        totals["own_use"] = np.where(households.pv_kwp > 0, totals["own_use"], totals["on_off"])
        firsts = np.flatnonzero(np.diff(households.group, prepend=-1))
        return {
            "accounts": {m: np.add.reduceat(totals[m], firsts, axis=1).T.tolist() for m in MODES},
            "load_w": {
                mode: np.round(1000 * kwh / area.step_h).astype(int).tolist()
                for mode, kwh in loads_kwh.items()
            },
        }

    def _check(self, households: Households, levels_kwh: Array, first: int) -> None:
        area = self.area
        too_low = levels_kwh < -LONGEST_LAG_H / area.step_h * households.stores.most_kwh - 1e-9
        if too_low.any():
            step, store, column = np.argwhere(too_low)[0]
            one = area.fleet.types[self.groups[households.group[column]].type]
            key = "its heating_kw" if store or one.heat_pump else "fleet.water_heater_kw"
            raise HeatshiftError(
                f"a household of {one.name} cannot meet its demand: at "
                f"{utc_text(area.start_s + (first + step) * area.step_s)} its "
                f"{('hot water', 'heating')[store]} is {-levels_kwh[step, store, column]:.1f} kWh "
                f"short, over {LONGEST_LAG_H} hours of its power; raise {key}"
            )


def _of(parts: Parts, columns: Any) -> Parts:
    cut: list[Any] = [part[..., columns] for part in parts]
    return type(parts)(*cut)


SCENARIOS = ("base", "expansion")
CHUNK = 1700
"""The most households in one job."""


def chunk_jobs(area: SharedInputs) -> list[ChunkJob]:
    """A household that gets PV is run twice. The chunks are of one size."""
    groups = _groups(area.fleet)
    total = sum(len(group.numbers) for group, _ in groups)
    room = size = -(-total // -(-total // CHUNK))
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
        ChunkJob(area, tuple(group for group, _ in chunk), np.array([w for _, w in chunk], float).T)
        for chunk in chunks
    ]


def _groups(fleet: Fleet) -> list[tuple[Group, tuple[int, int]]]:
    groups = []
    for place, one in enumerate(fleet.types):
        count, home = fleet.count(one), fleet.home(one)
        stay = count if one.pv_kwp else count - round(count * home.expansion_pct / 100)
        groups += [
            (Group(place, range(stay), one.pv_kwp), (1, 1)),
            (Group(place, range(stay, count), 0.0), (1, 0)),
            (Group(place, range(stay, count), home.expansion_kwp), (0, 1)),
        ]
    return groups


@dataclass
class FleetTotals:
    accounts: dict[str, Array]
    """By mode, for each scenario and type: import, export and spot cost."""
    load_w: dict[str, Array]
    """By mode, for each scenario and step."""

    @classmethod
    def empty(cls, area: SharedInputs) -> "FleetTotals":
        return cls(
            {mode: np.zeros((len(SCENARIOS), len(area.fleet.types), 3)) for mode in MODES},
            {mode: np.zeros((len(SCENARIOS), len(area.day))) for mode in ("on_off", "rule")},
        )

    def add(self, job: ChunkJob, result: dict[str, Any]) -> None:
        """Every term is a multiple of 2⁻²⁰, so the sums do not depend on the chunks' order."""
        for mode, groups in result["accounts"].items():
            for group, weights, own in zip(job.groups, job.weights.T, groups, strict=True):
                rounded = np.round(np.array(own) * 2**20) / 2**20
                self.accounts[mode][:, group.type] += np.outer(weights, rounded)
        for mode, watts in result["load_w"].items():
            self.load_w[mode] += watts


def customers_bill(fleet: Fleet, accounts: Array) -> Array:
    return np.asarray(accounts @ [fleet.retail_per_kwh, -fleet.feed_in_per_kwh, 0])


def suppliers_margin(fleet: Fleet, accounts: Array) -> Array:
    return np.asarray(accounts @ [fleet.energy_per_kwh, -fleet.feed_in_per_kwh, -1])


def surpluses(fleet: Fleet, accounts: dict[str, Array]) -> tuple[Array, Array]:
    """The customer's against on/off, and the supplier's against a customer who uses its own PV."""
    bills, margins = (
        {mode: money(fleet, own) for mode, own in accounts.items()}
        for money in (customers_bill, suppliers_margin)
    )
    return bills["on_off"] - bills["rule"], margins["rule"] - margins["own_use"]
