"""Supervise the hot-water tank: its reserve, its disinfection and its setpoint."""

from typing import ClassVar, NamedTuple

import numpy as np

from building import Measurement
from building.hot_water import LEAD_H, RESERVE_K, HotWater
from building.symbolic import Array
from building.time_windows import forward_max
from mpc import constants
from mpc.interface import HorizonData, plausible_reading
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters
from mpc.ocp.planner import NEGLIGIBLE_KW, Plan
from mpc.state_io import Stateful

DISINFECTION_WINDOW_H = 24
"""A disinfection is placed within this time before its deadline [h]."""
DISINFECTION_H = 3
"""The time allowed for a disinfection, interruptions included [h]."""
_HEADROOM_K = 2.5
"""A charge starts at least this far below what the compressor can reach [K]."""
_CLEARANCE_K = 0.3


class Charge(NamedTuple):
    """The hot water's part of a setpoint.

    Attributes
    ----------
    target_c
        The unit charges up to this [°C].
    start_c
        It starts below this [°C]; None for its own hysteresis.
    starts_now
        Whether a charge is expected in this step.
    """

    target_c: float
    start_c: float | None
    starts_now: bool


class HotWaterSupervisor(Stateful):
    """Gives the OCP its hot-water limits, and turns planned charges into setpoints.

    The setpoint always keeps the minimum temperature, and is never below the unit's own. So the
    unit makes up an unexpected draw at once. The plan only adds charges, and only those that
    are large enough to be worth a start.

    Parameters
    ----------
    tank
        The model of the tank.
    step_h
        Length of a control step [h].
    """

    stored_attributes: ClassVar = {
        "since_h": "_since_disinfection_h",
        "disinfecting": "_disinfecting",
    }

    def __init__(self, tank: HotWater, step_h: float):
        self._tank, self._step_h = tank, step_h
        self._since_disinfection_h = -step_h
        self._disinfecting = False
        self._temp_c: float | None = None
        self._peak_c = 0.0
        self._steps_to_disinfection: int | None = None

    def read(self, measurement: Measurement) -> None:
        """Read the tank's sensor without counting a control step."""
        self._temp_c = plausible_reading(measurement.hot_water_temp_c)
        peak_c = plausible_reading(measurement.hot_water_peak_c or self._temp_c)
        self._peak_c = max(self._peak_c, peak_c or 0.0)

    def skip(self, steps: int) -> None:
        """Count control steps that passed without a measurement."""
        self._since_disinfection_h += steps * self._step_h

    def observe(self, measurement: Measurement) -> None:
        """Read the sensor, count a control step, and notice a completed disinfection."""
        self.read(measurement)
        peak_c, self._peak_c = self._peak_c, 0.0
        self._since_disinfection_h += self._step_h
        self._steps_to_disinfection = (
            self._steps_to_disinfection and self._steps_to_disinfection - 1
        )
        is_new = self._since_disinfection_h > DISINFECTION_WINDOW_H / 2
        if is_new and peak_c > self._tank.legionella_temp_c:
            self._since_disinfection_h, self._disinfecting, self._steps_to_disinfection = (
                0.0,
                False,
                None,
            )

    @property
    def disinfection_is_due(self) -> bool:
        """Whether the last plan placed a disinfection now. Only a new plan starts it."""
        return self._steps_to_disinfection == 0 and not self._disinfecting

    @property
    def temp_c(self) -> float:
        """The tank's temperature [°C]: measured, or else about where the unit would keep it."""
        return self._tank.min_temp_c + 2 * RESERVE_K if self._temp_c is None else self._temp_c

    def parameters(
        self, ahead: HorizonData, horizon: Horizon, prices: Array | None
    ) -> OcpParameters:
        """Return the OCP's hot-water limits and gains, and schedule a disinfection that is due.

        `prices` [currency/kWh] has an entry for each control step. With None, disinfection is left
        to the unit.
        """
        assert ahead.hot_water_kw is not None
        tank, reach_c = self._tank, self._tank.compressor_reach_c
        min_c = horizon.lower_bound_at_ends(self._reserve_c(ahead))
        max_c = np.full(len(horizon), max(reach_c, self.temp_c))
        gains_kw = -horizon.mean(ahead.hot_water_kw)
        start = (
            None if prices is None else self._disinfection_step(ahead, prices[: len(horizon.index)])
        )
        self._steps_to_disinfection = start
        if start is not None:
            step, hot_c = horizon.index[start], max(tank.legionella_temp_c, max_c[0])
            gains_kw[step] += (hot_c - max_c[0]) * tank.capacity_kwh_k / horizon.hours[step]
            min_c[step], max_c[step:] = hot_c - 0.5, hot_c + 0.1
            self._disinfecting |= start == 0
        return {"hot_water_min_c": min_c, "hot_water_max_c": max_c, "hot_water_gains_kw": gains_kw}

    def _reserve_c(self, ahead: HorizonData) -> Array:
        """Return the temperature below which the unit's own thermostat would charge [°C]."""
        assert ahead.hot_water_min_c is not None
        reserve_c = forward_max(ahead.hot_water_min_c, round(LEAD_H / self._step_h)) + RESERVE_K
        return np.minimum(reserve_c, self._tank.compressor_reach_c - _HEADROOM_K)

    def _disinfection_step(self, ahead: HorizonData, price_per_kwh: Array) -> int | None:
        """Return the cheapest control step for a disinfection that is due in the horizon."""
        latest_h = 24 * self._tank.legionella_days - DISINFECTION_H - self._since_disinfection_h
        lead_h = self._step_h * np.arange(len(price_per_kwh))
        # Without a reading its end could not be seen, so the unit's own timer must do.
        is_monitored = self._tank.legionella_days and self._temp_c is not None
        if not is_monitored or latest_h - DISINFECTION_WINDOW_H > lead_h[-1]:
            self._disinfecting = False
            return None
        if self._disinfecting or latest_h <= 0:
            return 0
        if ahead.unit_limit_kw is not None:
            price_per_kwh = np.where(ahead.unit_limit_kw[: len(lead_h)] > 0, price_per_kwh, 1e9)
        cost = forward_max(price_per_kwh, round(1 / self._step_h) - 1)
        # An early disinfection brings all later ones forward too.
        cost += np.abs(cost) * (latest_h - lead_h) / (24 * self._tank.legionella_days)
        allowed = (lead_h <= latest_h) & (
            lead_h >= min(latest_h - DISINFECTION_WINDOW_H, lead_h[-1])
        )
        allowed &= lead_h + self._since_disinfection_h > DISINFECTION_WINDOW_H / 2 + 1
        return int(np.where(allowed, cost, np.inf).argmin()) if allowed.any() else None

    def charge(self, ahead: HorizonData, plan: Plan, step: int) -> Charge:
        """Return the setpoint for control step `step` of a plan, at which `ahead` starts."""
        assert ahead.hot_water_min_c is not None
        tank, now_c, hour = self._tank, self._temp_c, round(1 / self._step_h)
        min_c = ahead.hot_water_min_c[: round(LEAD_H * hour) + 1].max()
        default_c, reach_c = float(tank.target_c(min_c)), tank.compressor_reach_c
        if self._disinfecting:
            return Charge(max(default_c, tank.legionella_temp_c), None, True)
        if now_c is None:
            return Charge(default_c, None, False)
        start_c = float(self._reserve_c(ahead[: 3 * hour])[0])
        target_c = start_c + tank.hysteresis_k
        heat_kw = plan.window("hot_water_heat_kw", step, hour)
        rises_k = heat_kw * self._step_h / tank.capacity_kwh_k
        is_heating = plan.at("hp_heat_kw", step) > NEGLIGIBLE_KW
        min_rise_k = constants.MIN_CHARGE_SHARE[is_heating] * tank.hysteresis_k
        if rises_k[np.logical_and.accumulate(rises_k > 0.05)].sum() > min_rise_k:
            target_c = max(target_c, plan.at("hot_water_temp_c", step), now_c + min_rise_k)
            start_c = max(start_c, min(now_c + _CLEARANCE_K, reach_c - min_rise_k))
        target_c = max(default_c, min(target_c, reach_c))
        start_c = max(start_c, default_c - tank.hysteresis_k)
        return Charge(round(target_c, 1), round(start_c, 1), start_c > now_c)
