"""The controller that goes by each strategy's name."""

from collections.abc import Callable

from building.heating_curve import HeatingCurve
from heatshift.simulation.case import Case
from mpc.bound import BoundController
from mpc.controller import Controller
from mpc.curve import CurveController
from mpc.economic import EconomicController


def make_controller(case: Case, strategy: str, tuned: Callable[[], HeatingCurve]) -> Controller:
    scenario = case.scenario
    if strategy == "curve":
        return CurveController(tuned())
    if strategy == "bound":
        return BoundController(
            scenario.home, scenario.control, scenario.step_h, case.truth, case.stored_heat_per_kwh
        )
    return EconomicController(scenario.home, scenario.comfort, scenario.control, scenario.step_h)
