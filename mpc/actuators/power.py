"""The interface `power`: the unit is told its heat."""

import math

from building import Setpoint
from mpc.actuators.base import NEARLY_ALL, Actuator, Request
from mpc.interface import ExpectedResponse, HorizonData


class PowerActuator(Actuator):
    """Orders the heats as they are wanted. The unit then has no part in cycling its compressor."""

    def _cycles(self) -> bool:
        return self._home.heat_pump.least_share > 0

    def setpoint(self, request: Request, ahead: HorizonData, outdoor_c: float) -> Setpoint:
        """Return the powers, and a room setpoint that lets the heat through."""
        throttles = request.opening is not None and "emitter_kw" in self._home.unit.taken_fields
        # The data sheet may understate the capacity, and a unit gives no more than it can.
        is_full = request.heat_kw > NEARLY_ALL * request.capacity_kw
        return Setpoint(
            hp_heat_kw=round(request.heat_kw * (1 + 0.25 * is_full), 4),
            heater_kw=round(request.heater_kw, 4),
            emitter_kw=round(request.emitter_kw, 4) if throttles else None,
            zone_temp_c=self._room_c(request, ahead),
        )

    def expected_response(self, applied: Setpoint, is_cold: bool) -> ExpectedResponse:
        """Expect the ordered heat, and none under an order to rest."""
        heat_kw = applied.hp_heat_kw or 0.0
        return ExpectedResponse(heat_kw, math.inf if heat_kw or applied.heater_kw else -math.inf)
