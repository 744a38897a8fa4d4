"""The planner behind each rolling strategy."""

from typing import Protocol

from building import Home
from mpc.horizon import Horizon
from mpc.inputs import Inputs
from mpc.linear import LinearPlanner
from mpc.merit_order import MeritOrderPlanner
from mpc.planner import Planner, Schedule
from mpc.settings import ControlSettings
from mpc.threshold import ThresholdPlanner

OF_THE_PAPER = ("sc-mpc", "tc-mpc", "t-lift")
"""They value stored heat at what heat has cost in the last 24 hours."""


class Formulation(Protocol):
    def forget(self) -> None:
        """Make the next plan as a new planner would."""

    def solve(
        self, horizon: Horizon, inputs: Inputs, steps_on: int, rounds: int
    ) -> Schedule | None:
        """Plan for these inputs, `steps_on` steps after the last plan. None if it cannot."""


def as_planned(home: Home, settings: ControlSettings) -> Home:
    """The home as plans see it. The estimator always counts the tank's losses."""
    if settings.tank_losses:
        return home
    return home.model_copy(update={"tank": home.tank.model_copy(update={"loss_kw_k": 0.0})})


def formulation(home: Home, settings: ControlSettings) -> Formulation:
    if settings.strategy == "sc-mpc":
        return MeritOrderPlanner(home)
    if settings.strategy == "price-threshold":
        return ThresholdPlanner(home, settings)
    if settings.strategy in ("tc-mpc", "t-lift", "least-price"):
        return LinearPlanner(home, settings)
    return Planner(home, settings)
