"""What heat has lately cost."""

from collections import deque

from building import Measurement
from mpc.memory import Remembers

_LEAST_HEAT_KWH = 1.0


class HeatPrice(Remembers):
    """p_th,24h = Σ price · electricity / Σ heat, by the meters, over the last 24 hours."""

    remembered = ("steps", "last")

    def __init__(self, step_h: float):
        self._steps: deque[tuple[float, float]] = deque(maxlen=round(24 / step_h))
        self._last: tuple[float, float, float] | None = None

    def observe(self, measurement: Measurement, price_per_kwh: float) -> None:
        """`price_per_kwh` is that of the step which begins now."""
        electricity_kwh, heat_kwh = measurement.electricity_meter_kwh, measurement.heat_meter_kwh
        last, self._last, step = self._last, None, (0.0, 0.0)
        if electricity_kwh is not None and heat_kwh is not None:
            self._last = electricity_kwh, heat_kwh, price_per_kwh
            if last and electricity_kwh >= last[0]:  # a meter that falls has been reset
                step = last[2] * (electricity_kwh - last[0]), heat_kwh - last[1]
        self._steps.append(step)

    @property
    def per_kwh(self) -> float | None:
        """None after a day without heat."""
        cost, heat_kwh = (sum(step[part] for step in self._steps) for part in (0, 1))
        return cost / heat_kwh if heat_kwh > _LEAST_HEAT_KWH else None
