"""The random part of the model, which identification fits and the controller's filter runs on.

The zone gets two unknown gains besides the expected ones. Each is a first-order Gauss-Markov
process. The quick one stands for cooking, guests and missed clouds, and the slow one for absences,
wind and the season.
"""

import numpy as np
from pydantic import Field

from building.parameters import Parameters
from building.rc_network import AffineMap, DiscreteModel
from building.symbolic import Array

GAINS_LAGS_H = np.array([3.0, 72.0])
"""The time constants of the quick and the slow gain [h]."""


class Noise(Parameters):
    """What the model cannot predict, as standard deviations. A heat is in K: kW over H_za."""

    quick_gains_k: float = Field(1.5, ge=0, le=100, description="Gains that last for hours.")
    slow_gains_k: float = Field(
        4.0, ge=0, le=100, description="Those that last for days, and an error of the heat loss."
    )
    zone_heat_k: float = Field(
        0.8, ge=0, le=100, description="An hour's mean of those that pass at once."
    )
    emitter_heat_k: float = Field(
        2.0, ge=0, le=100, description="An hour's error in the heat that reaches the emitter."
    )
    room_sensor_k: float = Field(0.06, ge=0.001, le=10, description="The room's reading.")
    flow_sensor_k: float = Field(
        3.0, ge=0.001, le=100, description="The flow's, which jumps with the compressor."
    )

    @property
    def gains_k(self) -> Array:
        """The standard deviations of the quick and the slow gain [K]."""
        return np.array([self.quick_gains_k, self.slow_gains_k])

    def augmented(
        self, step: DiscreteModel, end: AffineMap, loss_kw_k: float
    ) -> tuple[Array, Array]:
        """Return the transition matrix and the process noise's covariance over a step.

        The state is the network's temperatures, and then the quick and the slow gain [K].

        Parameters
        ----------
        step, end
            The network over the step, and the map to its end, which may include the pump.
        loss_kw_k
            The heat loss coefficient, H_za [kW/K].
        """
        network, decay = step.network, np.exp(-step.hours / GAINS_LAGS_H)
        size, roles = len(network.nodes), network.roles
        by_heat = loss_kw_k * end.to_inputs[:, [*map(network.index, (roles.zone, roles.supply))]]
        transition, covariance = np.zeros((2, size + 2, size + 2))
        transition[:size, :size], transition[:size, size:] = end.to_temps, by_heat[:, :1]
        transition[size:, size:] = np.diag(decay)
        white = by_heat * [self.zone_heat_k, self.emitter_heat_k]
        covariance[:size, :size] = white @ white.T / step.hours
        covariance[size:, size:] = np.diag(self.gains_k**2 * (1 - decay**2))
        return transition, covariance
