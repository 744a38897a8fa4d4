"""One control step: measurement → forecasts → tariff → controller → setpoint."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from building import Measurement
from building.algebra import Array
from forecast.forecaster import Forecast
from forecast.series import HOUR_S
from heatshift.outlook import Outlooks
from heatshift.scenario.model import Scenario
from mpc.controller import Controller, Decision, Outlook


class Present(Protocol):
    """The least that is known at a step's start."""

    @property
    def now_s(self) -> int: ...

    @property
    def ghi_w_m2(self) -> Array:
        """Hourly means, which end with the last hour's."""


Knowledge_contra = TypeVar("Knowledge_contra", bound=Present, contravariant=True)


class Foreseeing(Protocol[Knowledge_contra]):
    def forecast(self, known: Knowledge_contra, step_s: int, steps: int) -> Forecast: ...


class ControlStep(Generic[Knowledge_contra]):
    """It has no clock and reads no file, so it is the same in a simulation and in the service."""

    def __init__(
        self,
        scenario: Scenario,
        controller: Controller,
        forecaster: Foreseeing[Knowledge_contra],
        outlooks: Callable[[Forecast, int], Outlook] | None = None,
    ):
        self._controller, self._forecaster = controller, forecaster
        self._step_s, self._outlooks = scenario.step_s, outlooks or Outlooks(scenario)
        self._prepared: tuple[object, Outlook | None] = None, None

    def prepare(self, known: Knowledge_contra) -> None:
        """The outlook needs no measurement, so it can be made while that is on its way."""
        self._prepared = known, self._outlook(known)

    def _outlook(self, known: Knowledge_contra) -> Outlook | None:
        if not (steps := self._controller.horizon_steps):
            return None
        return self._outlooks(self._forecaster.forecast(known, self._step_s, steps), known.now_s)

    def __call__(self, measurement: Measurement, known: Knowledge_contra) -> Decision:
        ahead = self._prepared[1] if self._prepared[0] is known else self._outlook(known)
        step_is_last_hour = self._step_s == HOUR_S and len(known.ghi_w_m2)
        past_ghi_w_m2 = float(known.ghi_w_m2[-1]) if step_is_last_hour else None
        return self._controller.decide(measurement, ahead, past_ghi_w_m2)
