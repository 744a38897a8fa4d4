"""The whole fleet in chunks, as it is and with more PV."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from building.algebra import Array
from heatshift.planning.fleet.area import Area
from heatshift.planning.fleet.chunks import MODES, ChunkJob
from heatshift.planning.fleet.households import Group
from heatshift.planning.fleet.settings import Fleet

SCENARIOS = ("base", "expansion")
CHUNK = 1700
"""The most households in one job."""


def chunk_jobs(area: Area) -> list[ChunkJob]:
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
class Census:
    accounts: dict[str, Array]
    """By mode, for each scenario and type: import, export and spot cost."""
    load_w: dict[str, Array]
    """By mode, for each scenario and step."""

    @classmethod
    def empty(cls, area: Area) -> "Census":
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
