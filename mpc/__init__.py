"""Controllers: the optimal-control problem, its estimator and solvers, and the heating curve."""

from mpc.settings import ControlSettings

__all__ = ["ControlSettings"]
