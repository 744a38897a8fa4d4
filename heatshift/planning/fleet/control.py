"""On/off control and Puchegger's rule, for many households at once (equations 2 to 7)."""

from typing import Literal

import numpy as np

from building.algebra import Array
from building.schedule import Flags
from heatshift.planning.fleet.households import Needs, Stores
from mpc.threshold import ceilings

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


class Control:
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
