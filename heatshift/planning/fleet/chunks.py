"""A part of the fleet through the whole period, as a job for the runner."""

from dataclasses import dataclass
from typing import Any, TypeVar, get_args

import numpy as np

from building.algebra import Array
from building.schedule import Flags
from heatshift.data.stamps import utc_text
from heatshift.errors import HeatshiftError
from heatshift.planning.fleet.area import Area
from heatshift.planning.fleet.control import Control, Mode, is_sunny, room_for_pv
from heatshift.planning.fleet.households import Group, Households, Needs, Stores
from heatshift.studies.store import key_of

MODES: tuple[Mode, ...] = get_args(Mode)
Parts = TypeVar("Parts", Stores, Needs)
LONGEST_LAG_H = 12
"""A device that is further behind its demand than this cannot meet it."""


def accounts(area: Area, steps: slice, net_kwh: Array) -> Array:
    """For each household: import, export, and what their balance costs on the spot market."""
    bought_kwh = np.maximum(net_kwh, 0).sum(axis=0)
    sold_kwh = bought_kwh - net_kwh.sum(axis=0)
    return np.array([bought_kwh, sold_kwh, area.spot_per_kwh[steps] @ net_kwh])


def stored_credit(area: Area, level_kwh: Array, heat_pump: Flags) -> Array:
    """Heat that is left at the end counts as electricity that was not bought."""
    kwh = (level_kwh / np.where(heat_pump, area.cop.mean(axis=1)[:, None], 1)).sum(axis=0)
    return np.outer([1, 0, area.spot_per_kwh.mean()], kwh)


@dataclass(frozen=True)
class ChunkJob:
    area: Area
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
        controls = {mode: Control(_of(stores, at), mode) for mode, at in columns.items()}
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
