"""Controllers: economic model predictive control (MPC), simpler strategies and a heating curve.

One control step runs through these modules, in this order:

1. `heatshift.control.step` gets a forecast from `forecast.forecaster`, and makes a `HorizonData`.
2. `mpc.strategies.receding_horizon` takes that and the measurement, and calls the next three,
   the last through `mpc.strategies.cascade`. `mpc.strategies.sg_ready` sends states instead.
3. `mpc.estimator` updates the state and the disturbances, for offset-free control.
4. `mpc.ocp.planner` solves the optimal-control problem (OCP) of `mpc.ocp.components`.
5. `mpc.tracking` follows the plan by feedback from the room, between plans too, and one of
   `mpc.actuators` finds the setpoint at which the unit gives that heat, by `mpc.unit_curve`.

`mpc.constraint_tightening` sets the back-off from the lower comfort limit, and `mpc.baseline` has
the controller against which savings are measured. The tuning constants are in `mpc.constants`.
Nothing in this package does I/O.
"""

from mpc.interface import HorizonData
from mpc.settings import ControlSettings

__all__ = ["ControlSettings", "HorizonData"]
