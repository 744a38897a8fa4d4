"""The hot-water tank in the plan: its reserve, its disinfection and its setpoint."""

from typing import ClassVar, NamedTuple

import numpy as np

from building import Home, Measurement, Setpoint
from building.hot_water import COLD_WATER_C, LEAD_H, MAX_DRAW_KW, RESERVE_K, hygienic_min_c
from building.symbolic import Array
from building.time_windows import forward_max
from mpc import constants
from mpc.interface import HorizonData, plausible_reading
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.components import add_bilinear_hessian, allow_compressor
from mpc.ocp.device_control import DeviceControl, Following
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import PRICE_REGULARISATION, OcpParameters, marginal_price, price_level
from mpc.ocp.plan import Plan

HOT_WATER_SHARE = 0.002
"""The penalty for a K·h below the hot water's reserve, as a share of the cold penalty."""
DISINFECTION_WINDOW_H = 24
"""A disinfection is placed within this time before its deadline [h]."""
DISINFECTION_H = 3
"""The time allowed for a disinfection, interruptions included [h]."""
STALL_H, _PROGRESS_K = 3, 1.0
"""A disinfection is given up once the tank has not gained this much [K] in this time [h]."""
_HEADROOM_K = 2.5
"""A charge starts at least this far below what the compressor can reach [K]."""
_TOP_SHARE = 1 / 3
"""This share of a stratified tank can be drawn before the outlet cools."""
_CLEARANCE_K = 0.3
_MAX_COMPRESSOR_SHARE = 0.8


class Charge(NamedTuple):
    """The hot water's part of a setpoint.

    The unit starts below `start_c`, or with None by its own hysteresis.
    """

    target_c: float
    start_c: float | None
    starts_now: bool


class Control(DeviceControl):
    """Gives the OCP its hot-water limits, and turns planned charges into setpoints.

    The setpoint always keeps the minimum temperature, and is never below the unit's own. So the
    unit makes up an unexpected draw at once. The plan only adds charges, and only those that are
    large enough to be worth a start. `failed_disinfection_c` is as in `mpc.interface.Decision`.
    """

    key_parameter: ClassVar = "hot_water_min_c"
    is_in_rollout: ClassVar = True
    stored_attributes = (
        *("_since_disinfection_h", "_disinfecting", "_was_away"),
        *("_reached_c", "_stall", "_failures", "failed_disinfection_c"),
    )

    def __init__(self, home: Home, step_h: float):
        super().__init__(home, step_h)
        self._tank = home.hot_water
        self._charge: Charge | None = None
        """Decided once in each control step."""
        self._since_disinfection_h = -step_h
        """Since the end of the last one, whether it was completed or given up."""
        self._disinfecting = self._has_asked = self._was_away = False
        self._reached_c = 0.0
        self._stall = 0.0, 0.0
        """The temperature of the last progress [°C], and the time of asking since then [h]."""
        self._failures = 0
        self.failed_disinfection_c: float | None = None
        self._takes_target = "hot_water_temp_c" in home.taken_fields
        self._takes_target &= home.unit.interface != "sg_ready"
        self._temp_c: float | None = None
        self._peak_c = 0.0
        self._steps_to_disinfection: int | None = None

    @staticmethod
    def component(ocp: OcpBuilder) -> None:
        """Add the hot-water tank: T_hw,min − s ≤ T_hw ≤ T_hw,max, with its own terminal cost.

        The compressor serves one tank at a time, so Q_hp / Q_max + Q_hw / Q_hw,max ≤ 1.
        """
        unit, tank, price = ocp.home.heat_pump, ocp.home.hot_water, ocp.parameter("hot_water_price")
        source_c = ocp.parameter("source_temp_c")
        sink_c = ocp.collocation_temp_c("hot_water") + tank.coil_k
        heat_kw = ocp.variable("hot_water_heat_kw")
        ocp.add_disturbance("hot_water", ocp.parameter("hot_water_gains_kw"))
        ocp.add_heat("hot_water", heat_kw)
        allow_compressor(ocp, "hot_water_heat_kw")
        capacity_kw = unit.full_load_kw(source_c, tank.min_temp_c + 2 * tank.coil_k)
        ocp.add_compressor_share(heat_kw / capacity_kw)
        ocp.burst_shares["hot_water"] = heat_kw / capacity_kw
        ocp.blockable.append("hot_water_heat_kw")
        ocp.add_output("hot_water_share", heat_kw / capacity_kw)
        power_kw = heat_kw * unit.input_above_standby(source_c, sink_c, min_load=1.0)
        ocp.add_power("hot_water", power_kw, price)
        add_bilinear_hessian(ocp, heat_kw, sink_c, price, 0.5 * ocp.step_h / tank.capacity_kwh_k)

        short_k = ocp.parameter("hot_water_min_c") - ocp.temp_c("hot_water")
        penalty = HOT_WATER_SHARE * ocp.parameter("cold_penalty")
        ocp.subject_to(ocp.relax("hot_water_short_k", short_k, penalty) <= 0)
        ocp.subject_to(ocp.temp_c("hot_water") <= ocp.parameter("hot_water_max_c"))
        value = ocp.parameter("hot_water_value") - ocp.parameter("stored_heat_value")
        ocp.add_cost(-value * tank.capacity_kwh_k * ocp.temp_c("hot_water") / ocp.step_h)

    def read(self, measurement: Measurement) -> None:
        """Read the tank's sensor without counting a control step."""
        self._temp_c = plausible_reading(measurement.hot_water_temp_c)
        peak_c = plausible_reading(measurement.hot_water_peak_c or self._temp_c)
        self._peak_c = max(self._peak_c, peak_c or 0.0)

    def skip(self, steps: int) -> None:
        """Count control steps that passed without a measurement, or in which no order was sent."""
        self._since_disinfection_h += steps * self.step_h
        self._has_asked = False

    def observe(self, measurement: Measurement) -> None:
        """Read the sensor, count a control step, and notice the end of a disinfection."""
        self.read(measurement)
        self._charge = None
        peak_c, self._peak_c = self._peak_c, 0.0
        self._since_disinfection_h += self.step_h
        self._steps_to_disinfection = (
            self._steps_to_disinfection and self._steps_to_disinfection - 1
        )
        if self._has_asked:
            self._has_asked, self._reached_c = False, max(self._reached_c, peak_c)
            from_c, hours = self._stall
            is_rising = peak_c >= from_c + _PROGRESS_K
            self._stall = (peak_c, 0.0) if is_rising else (from_c, hours + self.step_h)
        is_new = self._failures or self._since_disinfection_h > DISINFECTION_WINDOW_H / 2
        if is_new and peak_c > self._tank.legionella_temp_c:
            self._end_disinfection(None)
        elif self._stall[1] >= STALL_H:  # a unit may well stop exactly at its target
            is_short = self._reached_c < self._tank.legionella_temp_c
            self._end_disinfection(self._reached_c if is_short else None)

    def _end_disinfection(self, failed_c: float | None) -> None:
        self.failed_disinfection_c = failed_c
        self._failures = 0 if failed_c is None else self._failures + 1
        self._since_disinfection_h, self._reached_c, self._stall = 0.0, 0.0, (0.0, 0.0)
        self._disinfecting, self._steps_to_disinfection = False, None

    @property
    def follows_plan(self) -> bool:
        """Whether planned charges can be ordered, which needs a reading and a target to set."""
        return self._takes_target and self._temp_c is not None

    @property
    def needs_new_plan(self) -> bool:
        """Whether the last plan placed a disinfection now. Only a new plan starts it."""
        return self._steps_to_disinfection == 0 and not self._disinfecting

    @property
    def temp_c(self) -> float:
        """The tank's temperature [°C]: measured, or else about where the unit would keep it."""
        return self._tank.min_temp_c + 2 * RESERVE_K if self._temp_c is None else self._temp_c

    @property
    def temps_c(self) -> dict[str, float]:
        """The tank's estimated temperature [°C]."""
        return {"hot_water": self.temp_c}

    def parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        """Return its state, limits, gains and prices, and schedule a disinfection that is due."""
        prices, level, self._charge = marginal_price(self.home, ahead), price_level(ahead), None
        assert ahead.hot_water_kw is not None
        tank, reach_c = self._tank, self._tank.compressor_reach_c
        min_c = horizon.lower_bound_at_ends(self._reserve_c(ahead, ahead.hot_water_high_kw))
        max_c = np.full(len(horizon), max(reach_c, self.temp_c))
        gains_kw = -horizon.mean(ahead.hot_water_kw)
        start = self._disinfection_step(ahead, prices[: len(horizon.index)])
        self._steps_to_disinfection = start
        if start is not None:
            step, hot_c = horizon.index[start], max(tank.legionella_temp_c, max_c[0])
            gains_kw[step] += (hot_c - max_c[0]) * tank.capacity_kwh_k / horizon.hours[step]
            min_c[step], max_c[step:] = hot_c - 0.5, hot_c + 0.1
            self._disinfecting |= start == 0
        terminal = np.zeros(len(horizon))
        terminal[-1] = 1 / level
        return {
            "hot_water_min_c": min_c,
            "hot_water_max_c": max_c,
            "hot_water_gains_kw": gains_kw,
            "hot_water_price": horizon.mean(ahead.price_per_kwh) / level + PRICE_REGULARISATION,
            "hot_water_value": self._value_per_kwh(ahead, prices) * terminal,
        }

    def _value_per_kwh(self, ahead: HorizonData, prices: Array) -> float:
        """Return the cost of hot water at the lower quartile of prices, where it is mostly made."""
        home, sink_c = self.home, self._tank.min_temp_c + self._tank.coil_k
        source_c = float(ahead.source_c.mean())
        per_heat = home.heat_pump.input_above_standby(source_c, sink_c, min_load=1.0)
        cost = float(per_heat * np.sort(prices)[len(prices) // 4])
        sources = (device for device in home.devices.values() if device.heats_hot_water)
        others = (float(np.min(device.heat_per_kwh(ahead.fuel_per_kwh))) for device in sources)
        return max(min([cost, *others]), 0.0)

    def compressor_share(self, plan: Plan, step: float) -> float:
        """Return the share of a step that a charge which starts in it takes."""
        starts_now = bool(self._charge and self._charge.starts_now)
        return starts_now * min(plan.at("hot_water_share", step), _MAX_COMPRESSOR_SHARE)

    def orders(self, setpoint: Setpoint, now: Following) -> Setpoint:
        """Set the temperatures at which a charge ends and starts."""
        if self.home.unit.interface == "sg_ready":
            return setpoint
        self._charge = charge = self._charge or self.charge(now.ahead, now.plan, int(now.step))
        self._record_orders(now.ahead)
        return setpoint.changed(hot_water_temp_c=charge.target_c, hot_water_start_c=charge.start_c)

    def orders_when_left_alone(self, ahead: HorizonData) -> Setpoint:
        """Return a setpoint that asks for a disinfection that is due, and else for nothing."""
        self._record_orders(ahead)
        target_c = self._tank.legionella_temp_c if self._disinfecting else None
        return Setpoint(hot_water_temp_c=target_c)

    def _record_orders(self, ahead: HorizonData) -> None:
        has_power = ahead.unit_limit_kw is None or bool(ahead.unit_limit_kw[0] > 0)
        self._has_asked = self._disinfecting and has_power
        self._was_away = ahead.away is not None and bool(ahead.away[0])

    def _reserve_c(self, ahead: HorizonData, high_kw: Array | None = None) -> Array:
        """Return the temperature below which the unit's own thermostat would charge [°C].

        A plan keeps more before large draws, which outrun the compressor. What that cannot supply
        of an hour at `high_kw`, beside the house's heat, is held in the tank: in its top part,
        which stays hot while it is drawn off, and as a higher temperature.
        """
        assert ahead.hot_water_min_c is not None
        home, min_c, margin_k = self.home, hygienic_min_c(ahead.hot_water_min_c), RESERVE_K
        if high_kw is not None:
            full_kw = home.heat_pump.full_load_kw(ahead.source_c, min_c + 2 * self._tank.coil_k)
            house_kw = home.house.steady_heat_kw(ahead.zone_min_c, ahead.outdoor_temp_c)
            spare_kw = np.clip(full_kw - house_kw, 0, full_kw)
            drawn_k = high_kw * (1 - spare_kw / MAX_DRAW_KW) / self._tank.capacity_kwh_k
            margin_k = np.maximum(drawn_k - _TOP_SHARE * (min_c - COLD_WATER_C), RESERVE_K)
        reserve_c = forward_max(min_c + margin_k, round(LEAD_H / self.step_h))
        return np.minimum(reserve_c, self._tank.compressor_reach_c - _HEADROOM_K)

    def _deadline_h(self, ahead: HorizonData) -> float:
        """Return the time until the next disinfection must be complete [h].

        That is the end of its interval, or the return from a holiday, which may be now if that
        ended early. After a failure the interval is two days, and doubles up to the usual one.
        """
        days, since_h = self._tank.legionella_days, self._since_disinfection_h
        deadline_h = 24 * min(days, 2**self._failures if self._failures else days) - since_h
        away = np.append(self._was_away, 0 if ahead.away is None else ahead.away)
        returns_h = self.step_h * np.flatnonzero(np.diff(away) < 0)
        is_needed = since_h + returns_h > DISINFECTION_WINDOW_H + DISINFECTION_H
        return float(returns_h[is_needed].min(initial=deadline_h))

    def _disinfection_step(self, ahead: HorizonData, price_per_kwh: Array) -> int | None:
        """Return the cheapest control step for a disinfection that is due in the horizon."""
        if not (self._tank.legionella_days and self.follows_plan):  # the unit's own timer must do
            self._disinfecting = False
            return None
        latest_h = self._deadline_h(ahead) - DISINFECTION_H
        lead_h = self.step_h * np.arange(len(price_per_kwh))
        if self._disinfecting or latest_h <= 0:
            return 0
        if latest_h - DISINFECTION_WINDOW_H > lead_h[-1]:
            return None
        if ahead.unit_limit_kw is not None:
            price_per_kwh = np.where(ahead.unit_limit_kw[: len(lead_h)] > 0, price_per_kwh, 1e9)
        cost = forward_max(price_per_kwh, round(1 / self.step_h) - 1)
        # An early disinfection brings all later ones forward too.
        cost += np.abs(cost) * (latest_h - lead_h) / (24 * self._tank.legionella_days)
        earliest_h = min(latest_h - DISINFECTION_WINDOW_H, lead_h[-1])
        allowed = (earliest_h <= lead_h) & (lead_h <= latest_h)
        allowed &= lead_h + self._since_disinfection_h > DISINFECTION_WINDOW_H / 2 + 1
        return int(np.where(allowed, cost, np.inf).argmin()) if allowed.any() else None

    def charge(self, ahead: HorizonData, plan: Plan, step: int) -> Charge:
        """Return the setpoint for control step `step` of a plan, at which `ahead` starts."""
        assert ahead.hot_water_min_c is not None
        tank, now_c, hour = self._tank, self._temp_c, round(1 / self.step_h)
        min_c = ahead.hot_water_min_c[: round(LEAD_H * hour) + 1].max()
        default_c, reach_c = float(tank.target_c(min_c)), tank.compressor_reach_c
        if self._disinfecting:
            return Charge(max(default_c, tank.legionella_temp_c), None, True)
        if now_c is None:
            return Charge(default_c, None, False)
        start_c = float(self._reserve_c(ahead[: 3 * hour])[0])
        target_c = start_c + tank.hysteresis_k
        heat_kw = plan.window("hot_water_heat_kw", step, hour)
        if "other_hot_water_kw" in plan.series:
            heat_kw = heat_kw + plan.window("other_hot_water_kw", step, hour)
        rises_k = heat_kw * self.step_h / tank.capacity_kwh_k
        min_rise_k = constants.MIN_CHARGE_SHARE * tank.hysteresis_k
        if rises_k[np.logical_and.accumulate(rises_k > 0.05)].sum() > min_rise_k:
            target_c = max(target_c, plan.at("hot_water_temp_c", step), now_c + min_rise_k)
            start_c = max(start_c, min(now_c + _CLEARANCE_K, reach_c - min_rise_k))
        target_c = max(default_c, min(target_c, reach_c))
        start_c = max(start_c, default_c - tank.hysteresis_k)
        return Charge(round(target_c, 1), round(start_c, 1), start_c > now_c)
