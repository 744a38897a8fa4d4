"""Controllers: economic model predictive control (MPC), simpler strategies and a heating curve.

docs/architecture.md follows one control step through these modules.
Nothing in this package does I/O.
"""

from mpc.interface import HorizonData
from mpc.settings import ControlSettings

__all__ = ["ControlSettings", "HorizonData"]
