"""What every controller is given, and what it gives back."""

from dataclasses import dataclass
from typing import Literal, Protocol

from building import Measurement, Setpoint
from building.algebra import Array

Fallback = Literal["second_solver", "last_plan", "heating_curve"]


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """What is expected for each step of the horizon, from now on."""

    price_per_kwh: Array
    outdoor_temp_c: Array
    ghi_w_m2: Array
    zone_min_c: Array
    zone_max_c: Array
    past_ghi_w_m2: float | None = None
    """The irradiance over the step that has just ended, where it has been measured."""


@dataclass(frozen=True)
class Decision:
    setpoint: Setpoint
    fallback: Fallback | None = None


class Controller(Protocol):
    @property
    def horizon_steps(self) -> int:
        """How many steps of outlook the next decision needs. With 0 it is given none."""

    def decide(self, measurement: Measurement, outlook: Outlook | None) -> Decision: ...
