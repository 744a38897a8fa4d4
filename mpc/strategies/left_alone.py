"""Decide whether plans are expected to beat the unit under its own control."""

import math
from typing import ClassVar

import numpy as np

from building import Comfort, Home
from building.casadi_thread import BufferedFunction
from building.heating_curve import HeatingCurve
from mpc import constants
from mpc.interface import HorizonData
from mpc.ocp.parameters import OcpParameters
from mpc.ocp.planner import Plan
from mpc.ocp.rollout import OUTPUTS, rollout_function, time_switches
from mpc.state_io import Stateful


class ExpectedGain(Stateful):
    """Compares each plan with the unit left alone, on the same model and by the same objective.

    The gain and the unit's own use of electricity are averaged over a few days, because a switch
    between the two costs writes and takes the house hours to follow.
    """

    stored_attributes: ClassVar = {"gain_kwh": "_gain_kwh", "use_kwh": "_use_kwh"}

    def __init__(self, home: Home, comfort: Comfort):
        self._home, self._comfort = home, comfort
        self._curve = HeatingCurve.of_unit(home, comfort.highest_min_temp_c)
        self._functions: dict[object, BufferedFunction] = {}
        self._gain_kwh = self._use_kwh = 0.0

    @property
    def is_worthwhile(self) -> bool:
        """Whether the gain exceeds what the model can be wrong by."""
        return self._gain_kwh > constants.MIN_GAIN * self._use_kwh

    def update(
        self, plan: Plan, parameters: OcpParameters, ahead: HorizonData, hours: float
    ) -> None:
        """Take in a plan with its parameters and forecasts, made `hours` after the last one."""
        home, horizon = self._home, plan.horizon
        parameters = parameters | time_switches(home, self._comfort, ahead, horizon)
        if (key := (horizon, tuple(parameters))) not in self._functions:
            sizes = {name: len(values) for name, values in parameters.items()}
            self._functions[key] = BufferedFunction(
                lambda: rollout_function(home, self._curve, horizon, sizes)
            )
        function = self._functions[key]
        function.inputs["p"][:] = np.concatenate(list(parameters.values()))
        function()
        power_kw = function.outputs["outputs"].reshape(len(horizon), -1)[
            :, OUTPUTS.index("power_kw")
        ]
        gain_kwh = float(function.outputs["cost"][0] - plan["objective"][0])
        weight = -math.expm1(-hours / constants.GAIN_H)
        self._gain_kwh += weight * (gain_kwh - self._gain_kwh)
        # A kelvin's heat loss is added, so that there is a threshold in summer too.
        use_kwh = float((power_kw + home.house.heat_loss_kw_k) @ horizon.hours)
        self._use_kwh += weight * (use_kwh - self._use_kwh)
