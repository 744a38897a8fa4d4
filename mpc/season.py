"""Choose between heating and cooling."""

import numpy as np

from building import Home
from building.cooling import SEASON_H
from building.symbolic import Array
from mpc.interface import HorizonData
from mpc.state_io import Stateful

_MARGIN_K, _LEAST_KH = 0.3, 1.0


class Season(Stateful):
    """Takes the mode without which the house would be further outside its band.

    That is judged by a free run over the horizon. A mode then stays for at least a day. Where
    the owner has `chosen` one, that holds, and `wants_other` says if the other would be better.
    """

    stored_attributes = ("cools", "_locked_h")

    def __init__(self, home: Home, step_h: float):
        self._home, self._network = home, home.network(with_hot_water=False)
        self._step = self._network.discretise(step_h)
        self.cools, self._locked_h = False, 0.0
        self.chosen: float | None = None
        self.wants_other = False

    def elapse(self, hours: float) -> None:
        """Count a time [h]."""
        self._locked_h = max(self._locked_h - hours, 0.0)

    def update(self, temps_c: dict[str, float], gains_kw: Array, ahead: HorizonData) -> None:
        """Choose the mode, from the nodes' temperatures and the zone's gains in each step."""
        network, zone, path_c = self._network, self._network.roles.zone, []
        state, around_c = network.state(temps_c), self._home.tank.surroundings_temp_c
        for gain_kw, outdoor_c in zip(gains_kw, ahead.outdoor_temp_c, strict=True):
            inputs = network.inputs(**{zone: gain_kw}, outdoor=outdoor_c, surroundings=around_c)
            state = self._step.end(state, inputs)
            path_c.append(state[network.index(zone)])
        outside_k = ahead.zone_min_c - path_c, path_c - ahead.zone_max_c
        needs_kh = self._step.hours * np.maximum(np.add(outside_k, _MARGIN_K), 0).sum(axis=1)
        self.cools = self.cools if self.chosen is None else self.chosen > 0.5
        self.wants_other = needs_kh[1 - self.cools] > needs_kh[int(self.cools)] + _LEAST_KH
        if self.wants_other and self.chosen is None and not self._locked_h:
            self.cools, self._locked_h = not self.cools, SEASON_H
