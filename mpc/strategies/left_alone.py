"""Decide whether plans are expected to beat the unit under its own control."""

import math

from building import Home
from mpc import constants
from mpc.ocp.parameters import OcpParameters
from mpc.ocp.plan import Plan
from mpc.ocp.rollout import OUTPUTS, Rollout
from mpc.state_io import Stateful


class ExpectedGain(Stateful):
    """Compares each plan with the unit left alone, on the same model and by the same objective.

    The gain and the unit's own use of electricity are averaged over a few days, because a switch
    between the two costs writes and takes the house hours to follow.
    """

    stored_attributes = ("_gain_kwh", "_use_kwh")

    def __init__(self, home: Home):
        self._rollout, self._loss_kw_k = Rollout(home), home.house.heat_loss_kw_k
        self._gain_kwh = self._use_kwh = 0.0

    @property
    def is_worthwhile(self) -> bool:
        """Whether the gain exceeds what the model can be wrong by."""
        return self._gain_kwh >= constants.MIN_GAIN * self._use_kwh

    def update(self, plan: Plan, parameters: OcpParameters, hours: float) -> None:
        """Take in a plan made `hours` after the last, with its parameters and `own_settings`."""
        costs, outputs = self._rollout(plan.horizon, parameters)
        power_kw = outputs[0, :, OUTPUTS.index("power_kw")]
        gain_kwh = float(costs[0] - plan["objective"][0])
        weight = -math.expm1(-hours / constants.GAIN_H)
        self._gain_kwh += weight * (gain_kwh - self._gain_kwh)
        # A kelvin's heat loss is added, so that there is a threshold in summer too.
        use_kwh = float((power_kw + self._loss_kw_k) @ plan.horizon.hours)
        self._use_kwh += weight * (use_kwh - self._use_kwh)
