"""From a plan to the setpoint of each control step.

Turn a step of a plan into a setpoint of the kind that the plant takes.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from building import Home, Measurement, Setpoint
from building.heating_curve import THERMOSTAT_BAND_K
from building.onboard_control import Interface
from mpc.actuation.hot_water import HotWaterSupervisor
from mpc.actuation.unit_commitment import UnitCommitment
from mpc.estimator import plausible
from mpc.interface import HorizonData
from mpc.ocp.parameters import marginal_price, price_level
from mpc.ocp.planner import Plan
from mpc.state_io import Stateful

NEGLIGIBLE_KW = 0.005
_FULL_FLOW_TOLERANCE_KW = 0.01
_CLEARANCE_K = 0.3
"""How far a setpoint stays from a threshold of the unit's, for the noise of its sensors."""
_OFF_BELOW_ROOM_K = 5.0
_ELEMENT_TANK_GAP_K = 2.5
_ELEMENT_ROOM_GAP_K = 0.25
"""Unless its rule is stated, a unit adds its element when tank and room lag a little more."""


@dataclass(frozen=True)
class UnitState:
    """The plant at the step's start."""

    zone_temp_c: float
    tank_temp_c: float
    running: bool


def by_power(home: Home, schedule: Plan, step: int, heat_kw: float | None = None) -> Setpoint:
    """The thermostat's setting goes along with the floor's heat, for plants that ignore that.

    `heat_kw` takes the place of the plan's heat from the heat pump.
    """
    emitter_kw = _power_kw(schedule.at("emitter_kw", step))
    limit_kw, thermostat_c = _floor(home, schedule, step, emitter_kw)
    return Setpoint(
        hp_heat_kw=_power_kw(schedule.at("hp_heat_kw", step) if heat_kw is None else heat_kw),
        heater_kw=min(_power_kw(schedule.at("heater_kw", step)), home.heater.power_kw),
        emitter_kw=limit_kw,
        zone_temp_c=round(thermostat_c, 2),
    )


def _floor(home: Home, schedule: Plan, step: int, emitter_kw: float) -> tuple[float | None, float]:
    """The heat that the pump is to send, if it is limited, and the thermostat's setting."""
    if "set_temp_c" in schedule.series:  # the flow is full up to that temperature
        return emitter_kw, schedule.at("set_temp_c", step) + THERMOSTAT_BAND_K / 2
    zone_c, full_kw = schedule.at("zone_temp_c", step), schedule.at("full_flow_kw", step)
    if not home.has_buffer or (emitter_kw > 0 and full_kw - emitter_kw < _FULL_FLOW_TOLERANCE_KW):
        # At full flow the heat follows the tank's temperature, which a fixed figure would cut off.
        return None, zone_c + 2 * THERMOSTAT_BAND_K
    share = emitter_kw / full_kw if emitter_kw > 0 else 0.0
    return emitter_kw, zone_c + (share - 0.5) * THERMOSTAT_BAND_K


def by_temperature(
    home: Home, schedule: Plan, step: int, heat_kw: float, now: UnitState
) -> Setpoint:
    """The targets for tank and room at which the unit's own control makes this heat."""
    hours, powers = schedule.horizon.step_h, by_power(home, schedule, step, heat_kw)
    room_c = powers.zone_temp_c or now.zone_temp_c
    tank_c = max(now.zone_temp_c - _OFF_BELOW_ROOM_K, 1.0)
    if heat_kw > 0:
        more_kw = heat_kw - schedule.at("hp_heat_kw", step)
        gap_k = schedule.at("tank_temp_c", step) - now.tank_temp_c
        if home.has_buffer:
            closed = -math.expm1(-hours * home.gain_kw_k / home.tank.capacity_kwh_k)
            gap_k = (gap_k + more_kw * hours / home.tank.capacity_kwh_k) / closed
        else:
            gap_k += more_kw * home.emitter.water_resistance_k_kw
        # The unit must not stop for a tank too far above its target, and starts only well below.
        least_k = (-home.hysteresis_k if now.running else home.hysteresis_k) + _CLEARANCE_K
        tank_c = min(now.tank_temp_c + max(gap_k, least_k), home.tank.max_temp_c)
        if (powers.heater_kw or 0) > 0.1 * home.heater.power_kw > 0:
            return Setpoint(tank_temp_c=round(tank_c, 1), zone_temp_c=room_c)
        is_heavy = heat_kw > 0.5 * schedule.at("capacity_kw", step)
        if home.unit.heater_room_gap_k is None and (gap_k > _ELEMENT_TANK_GAP_K or is_heavy):
            planned_c = schedule.at("zone_temp_c", step)
            room_c = min(room_c, max(now.zone_temp_c + _ELEMENT_ROOM_GAP_K, planned_c + 0.1))
    setpoint = Setpoint(tank_temp_c=round(tank_c, 1), zone_temp_c=round(room_c, 2))
    return limit_to_avoid_heater(home, setpoint, now.zone_temp_c)


def limit_to_avoid_heater(home: Home, setpoint: Setpoint, zone_temp_c: float) -> Setpoint:
    gap_k = home.unit.heater_room_gap_k
    if gap_k is None or setpoint.zone_temp_c is None:
        return setpoint
    highest_c = round(zone_temp_c + max(gap_k - 2 * _CLEARANCE_K, gap_k / 2), 2)
    return replace(setpoint, zone_temp_c=min(setpoint.zone_temp_c, highest_c))


def _power_kw(planned_kw: float) -> float:
    return round(planned_kw, 4) if planned_kw > NEGLIGIBLE_KW else 0.0


_MOST_HOT_WATER_SHARE = 0.8
_POWER_CAP_OVER_LEAST = 1.3
_LEAST_CAP_SHARE = 0.25


class Dispatcher(Stateful):
    """Keeps what a plan leaves out: the compressor's runs, and the unit's own rules."""

    stored_attributes: ClassVar = {"commitment": "_commitment", "hot_water": "_hot_water"}

    def __init__(self, home: Home, step_h: float, interface: Interface, knows_draws: bool = False):
        self._home, self._interface = home, interface
        self._commitment = UnitCommitment(home.heat_pump, step_h)
        self._tank_c: float | None = None
        keeper = HotWaterSupervisor(home.hot_water, step_h, knows_draws)
        self._hot_water = keeper if home.has_hot_water else None

    @property
    def hot_water(self) -> HotWaterSupervisor | None:
        return self._hot_water

    def observe(self, measurement: Measurement, again: bool = False) -> None:
        """`again` within a step that has been observed."""
        self._commitment.observe(measurement)
        tank_c = measurement.tank_temp_c
        self._tank_c = tank_c if tank_c is not None and plausible(tank_c) else None
        if self.hot_water:
            (self.hot_water.read if again else self.hot_water.observe)(measurement)

    def take_back(self, hours: float) -> None:
        self._commitment.take_back(hours)

    def hand_back(self) -> None:
        """The unit's own control has this step."""
        self._commitment.hand_back()

    def setpoint(
        self, schedule: Plan, step: int, outlook: HorizonData, zone_c: float, tank_c: float
    ) -> Setpoint:
        """The order for a control step of the plan. `outlook` starts at that step."""
        if not self.hot_water:
            return self._for_the_house(schedule, step, outlook, zone_c, tank_c, 0.0)
        charge = self.hot_water.charge(outlook, schedule, step)
        share = charge.starts_now * min(schedule.at("hot_water_share", step), _MOST_HOT_WATER_SHARE)
        setpoint = self._for_the_house(schedule, step, outlook, zone_c, tank_c, share)
        return replace(setpoint, hot_water_temp_c=charge.target_c, hot_water_start_c=charge.start_c)

    def _for_the_house(
        self,
        schedule: Plan,
        step: int,
        outlook: HorizonData,
        zone_c: float,
        tank_c: float,
        hot_water_share: float,
    ) -> Setpoint:
        home, now = self._home, UnitState(zone_c, self._tank_c or tank_c, self._commitment.running)
        if (heat_kw := self._heat_kw(schedule, step, outlook)) is None:
            return Setpoint()
        if self._interface == "temperature":
            return by_temperature(home, schedule, step, heat_kw, now)
        # The house gets its heat in the part of the step that the hot water leaves.
        most_kw = max(heat_kw, schedule.at("capacity_kw", step))
        setpoint = by_power(home, schedule, step, min(heat_kw / (1 - hot_water_share), most_kw))
        setpoint = limit_to_avoid_heater(home, setpoint, zone_c)
        return replace(setpoint, max_power_kw=self._max_power_kw(schedule, step, outlook))

    def _heat_kw(self, schedule: Plan, step: int, outlook: HorizonData) -> float | None:
        pump, steps = self._home.heat_pump, self._commitment.steps
        planned_kw = schedule.ahead("hp_heat_kw", step, steps)
        rows, level = np.arange(steps), price_level(outlook)
        price = marginal_price(self._home, outlook).take(rows, mode="clip") / level
        limit_kw = outlook.unit_limit_kw
        return self._commitment.heat_kw(
            planned_kw * (planned_kw > NEGLIGIBLE_KW),
            pump.least_share * schedule.ahead("capacity_kw", step, steps),
            np.ones(steps) if limit_kw is None else np.sign(limit_kw.take(rows, mode="clip")),
            price * schedule.ahead("electricity_per_heat", step, steps),
            pump.start_cost / level,
        )

    def _max_power_kw(self, schedule: Plan, step: int, outlook: HorizonData) -> float | None:
        """Under a peak charge, no burst may pass the planned peak. The compressor can still run."""
        if "allowed_kw" not in schedule.series:
            return None
        pump, source_c = self._home.heat_pump, float(outlook.source_c[0])
        sink_c = schedule.at("tank_temp_c", step) + pump.spread_k
        if self.hot_water:
            sink_c = max(sink_c, self._home.hot_water.compressor_reach_c)
        full_kw = pump.capacity_kw(source_c, sink_c) / pump.cop(source_c, sink_c)
        least_kw = _POWER_CAP_OVER_LEAST * max(pump.least_share, _LEAST_CAP_SHARE) * full_kw
        return round(max(schedule.at("allowed_kw", step), float(least_kw)), 3)
