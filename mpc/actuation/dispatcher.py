"""Turn a plan into the setpoint of one control step, in terms that the unit accepts.

This is the last stage of a control step. The `Plan` from `mpc.ocp.planner` has continuous heat
flows. `Dispatcher.setpoint` makes compressor runs and rests of them
(`mpc.actuation.unit_commitment`), expresses those as powers or as temperatures, and adds the hot
water's setpoint (`mpc.actuation.hot_water`).
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from building import Comfort, Home, Measurement, Setpoint
from building.heating_curve import THERMOSTAT_BAND_K, HeatingCurve
from building.onboard_control import Interface
from mpc.actuation.hot_water import HotWaterSupervisor
from mpc.actuation.unit_commitment import UnitCommitment
from mpc.interface import HorizonData, plausible_reading
from mpc.ocp.parameters import marginal_price, price_level
from mpc.ocp.planner import Plan
from mpc.state_io import Stateful

NEGLIGIBLE_KW = 0.005
"""A planned power up to this counts as zero [kW]."""
_FULL_FLOW_TOLERANCE_KW = 0.01
_CLEARANCE_K = 0.3
"""How far a setpoint stays from the unit's switching thresholds, because of sensor noise [K]."""
_OFF_BELOW_ROOM_K = 5.0
_ELEMENT_TANK_GAP_K = 2.5
_ELEMENT_ROOM_GAP_K = 0.25
"""A unit with no stated rule is assumed to add its element when tank and zone lag by more [K]."""
_MAX_HOT_WATER_SHARE = 0.8
_POWER_CAP_OVER_MIN = 1.3
_MIN_CAP_SHARE = 0.25


@dataclass(frozen=True)
class UnitState:
    """The temperatures [°C] at the start of a step, and whether the compressor runs."""

    zone_temp_c: float
    tank_temp_c: float
    running: bool


class Dispatcher(Stateful):
    """Applies what the OCP leaves out: the compressor's on/off limits and the unit's own control.

    Parameters
    ----------
    home
        The model of the plant.
    step_h
        Length of a control step [h].
    interface
        Setpoints are powers for "power", and temperatures otherwise.
    knows_draws
        Whether hot-water draws are forecast exactly, so that they need no extra reserve.
    """

    stored_attributes: ClassVar = {"commitment": "_commitment", "hot_water": "_hot_water"}

    def __init__(self, home: Home, step_h: float, interface: Interface, knows_draws: bool = False):
        self._home, self._interface = home, interface
        self._commitment = UnitCommitment(home.heat_pump, step_h)
        self._tank_c: float | None = None
        supervisor = HotWaterSupervisor(home.hot_water, step_h, knows_draws)
        self._hot_water = supervisor if home.has_hot_water else None

    @property
    def hot_water(self) -> HotWaterSupervisor | None:
        """The supervisor of the hot-water tank, if the home has one."""
        return self._hot_water

    def observe(self, measurement: Measurement, is_repeat: bool = False) -> None:
        """Read a measurement. `is_repeat` marks a further one within the same control step."""
        self._commitment.observe(measurement)
        self._tank_c = plausible_reading(measurement.tank_temp_c)
        if self.hot_water:
            (self.hot_water.read if is_repeat else self.hot_water.observe)(measurement)

    def shorten_hold(self, hours: float) -> None:
        """Record that the last setpoint is held for this much less than a whole step [h]."""
        self._commitment.shorten_hold(hours)

    def release_control(self) -> None:
        """Record that the unit's own control has this step, and may switch the compressor."""
        self._commitment.release_control()

    def setpoint(
        self, plan: Plan, step: int, ahead: HorizonData, zone_c: float, tank_c: float
    ) -> Setpoint:
        """Return the setpoint for one control step of a plan.

        Parameters
        ----------
        plan
            The plan to follow.
        step
            Control steps since the plan's start.
        ahead
            The forecasts from that step on.
        zone_c, tank_c
            Estimated zone and tank temperatures [°C].

        Returns
        -------
        Setpoint
            It leaves space heating to the unit while the compressor's state is unknown.
        """
        if not self.hot_water:
            return self._space_heating_setpoint(plan, step, ahead, zone_c, tank_c, 0.0)
        charge = self.hot_water.charge(ahead, plan, step)
        share = charge.starts_now * min(plan.at("hot_water_share", step), _MAX_HOT_WATER_SHARE)
        setpoint = self._space_heating_setpoint(plan, step, ahead, zone_c, tank_c, share)
        return replace(setpoint, hot_water_temp_c=charge.target_c, hot_water_start_c=charge.start_c)

    def _space_heating_setpoint(
        self,
        plan: Plan,
        step: int,
        ahead: HorizonData,
        zone_c: float,
        tank_c: float,
        hot_water_share: float,
    ) -> Setpoint:
        home, state = (
            self._home,
            UnitState(zone_c, self._tank_c or tank_c, self._commitment.running),
        )
        if (heat_kw := self._heat_kw(plan, step, ahead)) is None:
            return Setpoint()
        if self._interface != "power":
            return temperature_setpoint(home, plan, step, heat_kw, state)
        # The house gets its heat in the part of the step that the hot water leaves.
        max_kw = max(heat_kw, plan.at("capacity_kw", step))
        setpoint = power_setpoint(home, plan, step, min(heat_kw / (1 - hot_water_share), max_kw))
        setpoint = limit_to_avoid_heater(home, setpoint, zone_c)
        return replace(setpoint, max_power_kw=self._max_power_kw(plan, step, ahead))

    def _heat_kw(self, plan: Plan, step: int, ahead: HorizonData) -> float | None:
        pump, steps = self._home.heat_pump, self._commitment.steps
        planned_kw = plan.window("hp_heat_kw", step, steps)
        rows, level = np.arange(steps), price_level(ahead)
        price = marginal_price(self._home, ahead).take(rows, mode="clip") / level
        source_c = ahead.source_c.take(rows, mode="clip")
        available = np.ones(steps) * pump.can_run(source_c)
        if ahead.unit_limit_kw is not None:
            available *= np.sign(ahead.unit_limit_kw.take(rows, mode="clip"))
        start_cost = pump.start_cost / level
        if pump.part_load_values.start_up_s:
            start_kwh = pump.start_kwh(source_c[0], plan.at("tank_temp_c", step))
            start_cost += max(float(price[0] * start_kwh), 0)
        return self._commitment.heat_kw(
            planned_kw * (planned_kw > NEGLIGIBLE_KW),
            pump.least_share * plan.window("capacity_kw", step, steps),
            available,
            price * plan.window("electricity_per_heat", step, steps),
            start_cost,
        )

    def _max_power_kw(self, plan: Plan, step: int, ahead: HorizonData) -> float | None:
        """Return a cap that keeps to the planned peak but lets the compressor run [kW]."""
        if "allowed_kw" not in plan.series:
            return None
        pump, source_c = self._home.heat_pump, float(ahead.source_c[0])
        sink_c = plan.at("tank_temp_c", step) + pump.spread_k
        if self.hot_water:
            sink_c = max(sink_c, self._home.hot_water.compressor_reach_c)
        full_kw = pump.power_kw(source_c, sink_c, pump.full_load_kw(source_c, sink_c))
        min_kw = _POWER_CAP_OVER_MIN * max(pump.least_share, _MIN_CAP_SHARE) * full_kw
        return round(max(plan.at("allowed_kw", step), float(min_kw)), 3)


def power_setpoint(home: Home, plan: Plan, step: int, heat_kw: float | None = None) -> Setpoint:
    """Return the powers of a plan's control step as a setpoint.

    It has a thermostat setting too, for plants that ignore the emitter's heat. `heat_kw` replaces
    the heat pump's planned heat [kW].
    """
    emitter_kw = _power_kw(plan.at("emitter_kw", step))
    limit_kw, thermostat_c = _emitter_setpoint(home, plan, step, emitter_kw)
    return Setpoint(
        hp_heat_kw=_power_kw(plan.at("hp_heat_kw", step) if heat_kw is None else heat_kw),
        heater_kw=min(_power_kw(plan.at("heater_kw", step)), home.heater.power_kw),
        emitter_kw=limit_kw,
        zone_temp_c=round(thermostat_c, 2),
    )


def _emitter_setpoint(
    home: Home, plan: Plan, step: int, emitter_kw: float
) -> tuple[float | None, float]:
    """Return the emitter's heat [kW], or None for full flow, and the thermostat's setting [°C]."""
    if "set_temp_c" in plan.series:  # the flow is full up to that temperature
        return emitter_kw, plan.at("set_temp_c", step) + THERMOSTAT_BAND_K / 2
    zone_c, full_kw = plan.at("zone_temp_c", step), plan.at("full_flow_kw", step)
    if not home.has_buffer or (emitter_kw > 0 and full_kw - emitter_kw < _FULL_FLOW_TOLERANCE_KW):
        # At full flow the heat follows the tank's temperature, which a fixed figure would cut off.
        return None, zone_c + 2 * THERMOSTAT_BAND_K
    share = emitter_kw / full_kw if emitter_kw > 0 else 0.0
    return emitter_kw, zone_c + (share - 0.5) * THERMOSTAT_BAND_K


def temperature_setpoint(
    home: Home, plan: Plan, step: int, heat_kw: float, state: UnitState
) -> Setpoint:
    """Return the tank and zone setpoints at which the unit's own control delivers a given heat.

    This inverts the unit's proportional control of the tank, and keeps clear of its hysteresis and
    of the rule by which it adds the heating element.

    Parameters
    ----------
    home
        The model of the plant.
    plan, step
        The plan, and the control steps since its start.
    heat_kw
        The heat pump's heat for this step [kW].
    state
        The plant at the step's start.
    """
    hours, powers = plan.horizon.step_h, power_setpoint(home, plan, step, heat_kw)
    thermostat_c = powers.zone_temp_c or state.zone_temp_c
    tank_c = max(state.zone_temp_c - _OFF_BELOW_ROOM_K, 1.0)
    if heat_kw > 0:
        extra_kw = heat_kw - plan.at("hp_heat_kw", step)
        gap_k = plan.at("tank_temp_c", step) - state.tank_temp_c
        if home.has_buffer:
            closed = -math.expm1(-hours * home.gain_kw_k / home.tank.capacity_kwh_k)
            gap_k = (gap_k + extra_kw * hours / home.tank.capacity_kwh_k) / closed
        else:
            gap_k += extra_kw * home.emitter.water_resistance_k_kw
        # The unit must not stop for a tank too far above its target, and starts only well below.
        min_gap_k = (-home.hysteresis_k if state.running else home.hysteresis_k) + _CLEARANCE_K
        tank_c = min(state.tank_temp_c + max(gap_k, min_gap_k), home.tank.max_temp_c)
        if (powers.heater_kw or 0) > 0.1 * home.heater.power_kw > 0:
            return Setpoint(tank_temp_c=round(tank_c, 1), zone_temp_c=thermostat_c)
        is_heavy = heat_kw > 0.5 * plan.at("capacity_kw", step)
        if home.unit.heater_room_gap_k is None and (gap_k > _ELEMENT_TANK_GAP_K or is_heavy):
            planned_c = plan.at("zone_temp_c", step)
            thermostat_c = min(
                thermostat_c, max(state.zone_temp_c + _ELEMENT_ROOM_GAP_K, planned_c + 0.1)
            )
    setpoint = Setpoint(tank_temp_c=round(tank_c, 1), zone_temp_c=round(thermostat_c, 2))
    return limit_to_avoid_heater(home, setpoint, state.zone_temp_c)


def on_own_curve(home: Home, comfort: Comfort, setpoint: Setpoint, ahead: HorizonData) -> Setpoint:
    """Translate a setpoint of temperatures for a unit that stays on its own heating curve.

    The tank's target becomes an offset from that curve, if the unit takes one. The room's
    setpoint is kept, if it takes that.
    """
    unit, offset_k = home.unit, None
    room_c = setpoint.zone_temp_c if "room" in unit.interfaces else None
    if "curve_offset" in unit.interfaces and setpoint.tank_temp_c is not None:
        curve = HeatingCurve.of_unit(home, comfort.highest_min_temp_c)
        ramp_c = ahead.zone_min_c if ahead.zone_ramp_c is None else ahead.zone_ramp_c
        shift_k = (
            ramp_c[0] - comfort.highest_min_temp_c if room_c is None else room_c - curve.zone_temp_c
        )
        own_c = curve.tank_temp_c(ahead.outdoor_temp_c[0]) + unit.room_shift * shift_k
        low_k, high_k = unit.offset_range_k or (-math.inf, math.inf)
        offset_k = round(min(max(setpoint.tank_temp_c - float(own_c), low_k), high_k), 1)
    return replace(setpoint, tank_temp_c=None, zone_temp_c=room_c, curve_offset_k=offset_k)


def limit_to_avoid_heater(home: Home, setpoint: Setpoint, zone_temp_c: float) -> Setpoint:
    """Lower a zone setpoint so that its gap to `zone_temp_c` does not switch the element on."""
    gap_k = home.unit.heater_room_gap_k
    if gap_k is None or setpoint.zone_temp_c is None:
        return setpoint
    highest_c = round(zone_temp_c + max(gap_k - 2 * _CLEARANCE_K, gap_k / 2), 2)
    return replace(setpoint, zone_temp_c=min(setpoint.zone_temp_c, highest_c))


def _power_kw(planned_kw: float) -> float:
    return round(planned_kw, 4) if planned_kw > NEGLIGIBLE_KW else 0.0
