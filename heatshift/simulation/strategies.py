"""The controller that goes by each strategy's name."""

from collections.abc import Callable

from heatshift.scenario.model import Scenario
from heatshift.simulation.case import Case
from mpc.bound import BoundController
from mpc.controller import Controller
from mpc.curve import CurveController
from mpc.economic import EconomicController
from mpc.tuning import Tuning


def make_controller(case: Case, scenario: Scenario, tuned: Callable[[], Tuning]) -> Controller:
    """`scenario` is the case's, with the strategy and what the plant accepts."""
    strategy = scenario.control.strategy
    if strategy == "curve":
        return CurveController(tuned().curve, case.installation.switches(tuned().programme))
    if strategy == "bound":
        return BoundController(
            scenario.home, scenario.control, scenario.step_h, case.truth, case.stored_heat_per_kwh
        )
    return EconomicController(scenario.home, scenario.comfort, scenario.control, scenario.step_h)
