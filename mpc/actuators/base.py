"""What the inner loop asks of the unit, and what all its interfaces have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from building import Comfort, Home, Setpoint
from building.heating_curve import THERMOSTAT_BAND_K
from building.onboard_control import ELEMENT_ROOM_GAP_K
from building.signals import FieldLimits
from building.symbolic import Array
from building.time_windows import Flags, Integers
from mpc import constants
from mpc.actuators.budget import WriteBudget
from mpc.actuators.cycling import CompressorCycling
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import ExpectedResponse, HorizonData
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters
from mpc.state_io import Stateful
from mpc.unit_curve import UnitCurve

NEARLY_ALL = 0.95
"""A heat above this share of what the flow or the compressor can give counts as all of it."""
ROOMS = FieldLimits(10.0, 30.0, 0.01)
"""The range and step of the room's setpoint where the unit states none."""


class Outlook(NamedTuple):
    """The flow that will be wanted in the plan's next steps, from the present one on.

    For each there are the control `steps` until it, and the `hours` that are left of it. Where it
    `rests`, any cooler flow does as well.
    """

    steps: Integers
    hours: Array
    flow_c: Array
    rests: Flags


class Request(NamedTuple):
    """What the inner loop wants of the unit, in the terms of every interface.

    `heat_kw` and `capacity_kw` include further sources, but not the element. `opening` is the
    emitter's share of the full flow's heat, or None unless the rest is to stay in the buffer.
    `zone_c` is what the room's sensor is to read. A strategy with a thermostat of its own gives
    `full_flow_c`, the room temperature up to which the flow is full.
    """

    heat_kw: float
    heater_kw: float
    flow_c: float
    emitter_kw: float
    opening: float | None
    zone_c: float
    capacity_kw: float
    outlook: Callable[[], Outlook]
    full_flow_c: float | None = None


class Actuator(Stateful, ABC):
    """One interface to the unit.

    It has `cycling` unless the unit cycles its compressor by itself.
    """

    stored_attributes: ClassVar[tuple[str, ...]] = ("_chilled_h",)
    shifts_curve: ClassVar = False
    _hours_per_write = _chilled_h = 0.0

    def __init__(
        self, home: Home, comfort: Comfort, estimator: DisturbanceKalmanFilter, budget: WriteBudget
    ):
        self._home, self._estimator, self._budget = home, estimator, budget
        self.curve = UnitCurve(home, comfort, estimator, **self._curve_prior())
        self.cycling = CompressorCycling(home) if self._cycles() else None
        self._rooms = self._budget.limits_of("zone_temp_c", ROOMS)

    def _curve_prior(self) -> dict[str, Any]:
        """Return the arguments by which `UnitCurve` describes this input."""
        return {}

    def _cycles(self) -> bool:
        return False

    @property
    def _read_c(self) -> float:
        """The room as the unit's sensor reads it [°C]."""
        return self._estimator.zone_temp_c + self._estimator.sensor_error_k

    @abstractmethod
    def setpoint(self, request: Request, ahead: HorizonData, outdoor_c: float) -> Setpoint:
        """Return the setpoint that comes nearest to a request, with the room's that will act."""

    @abstractmethod
    def expected_response(self, applied: Setpoint, is_cold: bool) -> ExpectedResponse:
        """Return what the unit must do under the last setpoint, which has the ordered heat."""

    @property
    def target_c(self) -> float | None:
        """The flow temperature that the unit holds under the last setpoint, if any [°C]."""
        return None

    def observe(self, ahead: HorizonData, outdoor_c: float, hours: float) -> None:
        """Learn from a time [h] that the estimator has just taken in."""
        is_chilled = 0 < ahead.zone_min_c[0] - self._read_c < ELEMENT_ROOM_GAP_K
        fading = 0.15 if self._chilled_h < constants.CHILLED_H else 0.002  # so, for some weeks
        hours /= max(self._home.emitter.lag_h, 1)  # a screed is slow to leave any dip
        chilled_h = self._chilled_h + hours * (is_chilled - fading)
        self._chilled_h = float(min(max(chilled_h, 0), 1.5 * constants.CHILLED_H))

    def own_flow_c(self, ahead: HorizonData) -> Array | None:
        """Return the unit's own target with the room at its setting [°C], if that is known."""
        room_c = self.curve.own_room_c(ahead)
        own_c = self.curve.flow_c(0.0, ahead.outdoor_temp_c, room_c, room_c)
        return own_c if self._home.unit.cold_tank_temp_c else None

    def release_control(self) -> None:
        """Record that the unit is under its own control."""

    def parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        """Return what a plan must know of the interface: here the cost of moving the flow."""
        hours = max(self._hours_per_write, not self._home.has_buffer)
        weight = constants.MOVE_COST * hours * self._home.house.heat_loss_kw_k
        return {"move_weight": np.full(len(horizon), weight)} if weight else {}

    def _room_c(self, request: Request, ahead: HorizonData, calls_element: bool = False) -> float:
        """Return a room setpoint that lets the heat through, and calls the element only if told.

        A log may hide a thermostat, so one is allowed for wherever that costs no writes and moves
        no curve.
        """
        home, unit, zone_c = self._home, self._home.unit, self._read_c
        if "zone_temp_c" not in unit.taken_fields:
            return float(self.curve.own_room_c(ahead)[0])
        gap_k = unit.heater_room_gap_k or ELEMENT_ROOM_GAP_K
        is_quick = home.emitter.lag_h < constants.QUICK_EMITTER_H and not home.has_buffer
        has_thermostat = unit.room_control == "thermostat" or self._chilled_h >= constants.CHILLED_H
        if calls_element:
            wanted_c = max(zone_c + 2 * gap_k, request.zone_c)
        elif not has_thermostat and (self.shifts_curve or self._rooms.writes_per_day):
            wanted_c = min(float(ahead.zone_min_c[0]), zone_c + gap_k / 2)
        elif request.full_flow_c is not None:
            wanted_c = min(request.full_flow_c + THERMOSTAT_BAND_K / 2, zone_c + gap_k)
        elif request.opening is not None:
            wanted_c = min(request.zone_c, zone_c + gap_k / 2)
            wanted_c += (request.opening - 0.5) * THERMOSTAT_BAND_K
        elif is_quick and not unit.heater_room_gap_k:
            wanted_c = zone_c + constants.WIDE_GAP_K
        else:  # between the thermostat's band and the element's threshold; rounded up for the first
            wanted_c = zone_c + constants.OPEN_GAP_K + (self._rooms.step or 0) / 2
        wanted_c = self._rooms.nearest(wanted_c)
        return self._budget.write("zone_temp_c", wanted_c, constants.ROOM_GAIN) or wanted_c
