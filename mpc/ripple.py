"""Separate the compressor's cycles from the mean state, which plans and feedback are for."""

import math
from functools import lru_cache

import numpy as np

from building import Home
from building.hydraulics import EmitterLoop
from building.symbolic import Array
from mpc import constants
from mpc.estimator import DisturbanceKalmanFilter


class Ripple:
    """Filters the heat by which the unit departs from one that modulates down to zero::

        dx/dt = (A − 1 / τ) x + B (Q − Q_smooth)

    A and B are the network's. Q_smooth would hold the flow at its target, or is the mean of the
    runs that the inner loop orders. The estimate less x is the mean over the cycle. A unit makes up
    for a rest by itself, so feedback on the ripple would do that twice, and the loop would swing.
    Whatever lasts longer than τ is forgotten, and a run of over 2 τ adds no more.
    """

    def __init__(self, home: Home, estimator: DisturbanceKalmanFilter):
        self._home, self._estimator = home, estimator
        self._network = home.network(with_hot_water=False)
        roles = self._network.roles
        self._zone, self._sink = map(self._network.index, (roles.zone, roles.sink))
        self._state, self._model = np.zeros(len(self._network.nodes)), lru_cache(16)(self._build)
        self._lag_h, self._run_h = max(constants.RIPPLE_H, home.emitter.lag_h), 0.0

    @property
    def mean_temps_c(self) -> dict[str, float]:
        """Each node's temperature without the ripple [°C]."""
        temps_c = self._estimator.temps_c.items()
        return {node: c - k for (node, c), k in zip(temps_c, self._state.tolist(), strict=True)}

    @property
    def mean_zone_c(self) -> float:
        """That of the zone [°C]."""
        return self._estimator.zone_temp_c - float(self._state[self._zone])

    def reset(self) -> None:
        """Take the estimate for the mean."""
        self._state[:] = 0

    def observe(
        self, wanted_kw: float, target_c: float | None, capacity_kw: float, hours: float
    ) -> None:
        """Take in a time [h] that the estimator has just taken in."""
        (transition, per_kw), heat_kw = self._model(hours), max(self._estimator.heat_kw, 0)
        free_k = transition @ self._state
        if target_c is not None:
            above_k = self._estimator.tank_temp_c - free_k[self._sink] - target_c
            wanted_kw = min(max(heat_kw - above_k / per_kw[self._sink], 0), capacity_kw)
        self._run_h = (self._run_h + hours) * (heat_kw > 0.05 * capacity_kw)
        self._state = free_k + per_kw * (heat_kw - wanted_kw) * (self._run_h < 2 * self._lag_h)
        self._state /= max(abs(self._state[self._zone]) / constants.MAX_RIPPLE_K, 1)

    def _build(self, hours: float) -> tuple[Array, Array]:
        loop = EmitterLoop(self._home, self._network.discretise(hours))
        end = loop.pumped(self._home.emitter.max_flow_kw_k)
        return end.to_temps * math.exp(-hours / self._lag_h), end.to_inputs[:, self._sink]
