"""The controller's side of the hot water: its reserve, its disinfection and its setpoint."""

from typing import ClassVar, NamedTuple

import numpy as np

from building import Measurement
from building.hot_water import LEAD_H, RESERVE_K, HotWater
from building.symbolic import Array
from building.time_windows import forward_max
from mpc.estimator import plausible
from mpc.interface import HorizonData
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters
from mpc.ocp.planner import Plan
from mpc.state_io import Stateful

CHOICE_H = 24
"""A disinfection is placed within this many hours before its deadline."""
DISINFECTION_H = 3
"""The time that is left for it, even if it is interrupted."""
_DRAW_AHEAD_H = 1.0
_RESERVE_DRAWS = 3.0
_ABSORBED_K = 5.0
"""The tank is to hold this many times the habit's next hour, less what its layering absorbs."""
_LEAST_CHARGE_K = 2.5
"""A planned rise below this waits, and joins a later one."""
_CLEARANCE_K = 0.3


class Charge(NamedTuple):
    """The hot water's part of a setpoint."""

    target_c: float
    start_c: float | None
    starts_now: bool


class HotWaterSupervisor(Stateful):
    """The unit always has a setting that keeps the minimum, and never a lower one than its own.

    So a draw that nobody expected is made up at once. The plan only adds charges, early enough
    that this setting seldom has to act.
    """

    stored_attributes: ClassVar = {"since_h": "_since_h", "disinfecting": "_disinfecting"}

    def __init__(self, tank: HotWater, step_h: float, knows_draws: bool = False):
        self._tank, self._step_h, self._knows_draws = tank, step_h, knows_draws
        self._since_h = -step_h
        self._disinfecting = False
        self._temp_c: float | None = None
        self._steps_to_slot: int | None = None

    def read(self, measurement: Measurement) -> None:
        sensed_c = measurement.hot_water_temp_c
        self._temp_c = sensed_c if sensed_c is not None and plausible(sensed_c) else None

    def skip(self, steps: int) -> None:
        self._since_h += steps * self._step_h

    def observe(self, measurement: Measurement) -> None:
        """Once a step."""
        self.read(measurement)
        peak_c = measurement.hot_water_peak_c or self._temp_c or 0.0
        self._since_h += self._step_h
        self._steps_to_slot = self._steps_to_slot and self._steps_to_slot - 1
        is_new = self._since_h > CHOICE_H / 2
        if is_new and plausible(peak_c) and peak_c > self._tank.legionella_temp_c:
            self._since_h, self._disinfecting, self._steps_to_slot = 0.0, False, None

    @property
    def slot_has_come(self) -> bool:
        """Whether the last plan placed a disinfection now, which only a new plan starts."""
        return self._steps_to_slot == 0 and not self._disinfecting

    @property
    def temp_c(self) -> float:
        """Without a reading, the unit's own control is trusted to keep it about here."""
        return self._tank.min_temp_c + 2 * RESERVE_K if self._temp_c is None else self._temp_c

    def inputs(self, outlook: HorizonData, horizon: Horizon, prices: Array | None) -> OcpParameters:
        """Without prices, disinfection is left to the unit."""
        assert outlook.hot_water_kw is not None
        tank, reach_c = self._tank, self._tank.compressor_reach_c
        wanted_c = self._lowest_c(outlook)
        min_c = horizon.at_ends(np.minimum(wanted_c, reach_c - _LEAST_CHARGE_K))
        max_c = np.full(len(horizon), max(reach_c, self.temp_c))
        gains_kw = -horizon.mean(outlook.hot_water_kw)
        slot = None if prices is None else self._slot(outlook, prices[: len(horizon.index)])
        self._steps_to_slot = slot
        if slot is not None:
            step, hot_c = horizon.index[slot], max(tank.legionella_temp_c, max_c[0])
            gains_kw[step] += (hot_c - max_c[0]) * tank.capacity_kwh_k / horizon.hours[step]
            min_c[step], max_c[step:] = hot_c - 0.5, hot_c + 0.1
            self._disinfecting |= slot == 0
        return {"hot_water_min_c": min_c, "hot_water_max_c": max_c, "hot_water_gains_kw": gains_kw}

    def _lowest_c(self, outlook: HorizonData) -> Array:
        """The installer's reserve above the minimum, and more before the habit's heavy draws."""
        assert outlook.hot_water_min_c is not None
        assert outlook.hot_water_kw is not None
        lowest_c = forward_max(outlook.hot_water_min_c, round(LEAD_H / self._step_h)) + RESERVE_K
        if self._knows_draws:
            return lowest_c
        ahead = round(_DRAW_AHEAD_H / self._step_h)
        next_kwh = np.convolve(outlook.hot_water_kw, np.full(ahead, self._step_h))[ahead - 1 :]
        heavy_k = (
            _RESERVE_DRAWS * forward_max(next_kwh, ahead) / self._tank.capacity_kwh_k - _ABSORBED_K
        )
        return np.asarray(lowest_c + np.maximum(heavy_k, 0))

    def _slot(self, outlook: HorizonData, price_per_kwh: Array) -> int | None:
        """The control step in which the cheapest disinfection starts, if one is in sight."""
        latest_h = 24 * self._tank.legionella_days - DISINFECTION_H - self._since_h
        lead_h = self._step_h * np.arange(len(price_per_kwh))
        # Without a reading its end could not be seen, so the unit's own timer must do.
        watched = self._tank.legionella_days and self._temp_c is not None
        if not watched or latest_h - CHOICE_H > lead_h[-1]:
            self._disinfecting = False
            return None
        if self._disinfecting or latest_h <= 0:
            return 0
        if outlook.unit_limit_kw is not None:
            price_per_kwh = np.where(outlook.unit_limit_kw[: len(lead_h)] > 0, price_per_kwh, 1e9)
        cost = forward_max(price_per_kwh, round(1 / self._step_h) - 1)
        # An early one brings all the later ones forward too.
        cost += np.abs(cost) * (latest_h - lead_h) / (24 * self._tank.legionella_days)
        allowed = (lead_h <= latest_h) & (lead_h >= min(latest_h - CHOICE_H, lead_h[-1]))
        allowed &= lead_h + self._since_h > CHOICE_H / 2 + 1
        return int(np.where(allowed, cost, np.inf).argmin()) if allowed.any() else None

    def charge(self, outlook: HorizonData, schedule: Plan, step: int) -> Charge:
        """For a control step of a plan, at which `outlook` starts."""
        assert outlook.hot_water_min_c is not None
        tank, now_c, hour = self._tank, self._temp_c, round(1 / self._step_h)
        min_c = outlook.hot_water_min_c[: round(LEAD_H * hour) + 1].max()
        usual_c, reach_c = float(tank.target_c(min_c)), tank.compressor_reach_c
        if self._disinfecting:
            return Charge(max(usual_c, tank.legionella_temp_c), None, True)
        if now_c is None:
            return Charge(usual_c, None, False)
        start_c = min(float(self._lowest_c(outlook[: 3 * hour])[0]), reach_c - _LEAST_CHARGE_K)
        target_c = start_c + tank.hysteresis_k
        heat_kw = schedule.ahead("hot_water_heat_kw", step, hour)
        rises_k = heat_kw * self._step_h / tank.capacity_kwh_k
        least_k = min(_LEAST_CHARGE_K, tank.hysteresis_k)
        if rises_k[np.logical_and.accumulate(rises_k > 0.05)].sum() > least_k:
            target_c = max(target_c, schedule.at("hot_water_temp_c", step), now_c + least_k)
            start_c = max(start_c, min(now_c + _CLEARANCE_K, reach_c - least_k))
        target_c = max(usual_c, min(target_c, reach_c))
        start_c = max(start_c, usual_c - tank.hysteresis_k)
        return Charge(round(target_c, 1), round(start_c, 1), start_c > now_c)
