"""What every controller is given, and what it gives back."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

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
    outdoor_low_c: Array | None = None
    ghi_low_w_m2: Array | None = None
    """The 10 % quantiles of the weather, where it is uncertain."""

    def __getitem__(self, steps: slice) -> "Outlook":
        series: dict[str, Any] = {
            name: v[steps] for name, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return Outlook(**series)


@dataclass(frozen=True)
class Decision:
    setpoint: Setpoint
    fallback: Fallback | None = None


class Controller(Protocol):
    @property
    def horizon_steps(self) -> int:
        """How many steps of outlook the next decision needs. With 0 it is given none."""

    def decide(
        self, measurement: Measurement, outlook: Outlook | None, past_ghi_w_m2: float | None = None
    ) -> Decision:
        """`past_ghi_w_m2` is the irradiance over the last step, where it has been measured."""
