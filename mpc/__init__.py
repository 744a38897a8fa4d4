"""Controllers: the optimal-control problem, its estimator and solvers, and the heating curve."""

from mpc.interface import HorizonData
from mpc.settings import ControlSettings

__all__ = ["ControlSettings", "HorizonData"]
