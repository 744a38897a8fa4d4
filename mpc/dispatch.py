"""From a plan to the setpoint of each control step."""

from dataclasses import replace

import numpy as np

from building import Home, Measurement, Setpoint
from building.unit import Interface
from mpc import orders
from mpc.commitment import Commitment
from mpc.controller import Outlook
from mpc.estimator import plausible
from mpc.hot_water import HotWaterKeeper
from mpc.memory import Remembers
from mpc.planner import Schedule
from mpc.valuation import marginal_price, price_level

_MOST_HOT_WATER_SHARE = 0.8
_POWER_CAP_OVER_LEAST = 1.3
_LEAST_CAP_SHARE = 0.25


class Dispatch(Remembers):
    """Keeps what a plan leaves out: the compressor's runs, and the unit's own rules."""

    remembered = ("commitment", "hot_water")

    def __init__(self, home: Home, step_h: float, interface: Interface, knows_draws: bool = False):
        self._home, self._interface = home, interface
        self._commitment = Commitment(home.heat_pump, step_h)
        self._tank_c: float | None = None
        keeper = HotWaterKeeper(home.hot_water, step_h, knows_draws)
        self._hot_water = keeper if home.has_hot_water else None

    @property
    def hot_water(self) -> HotWaterKeeper | None:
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
        self, schedule: Schedule, step: int, outlook: Outlook, zone_c: float, tank_c: float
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
        schedule: Schedule,
        step: int,
        outlook: Outlook,
        zone_c: float,
        tank_c: float,
        hot_water_share: float,
    ) -> Setpoint:
        home, now = self._home, orders.Now(zone_c, self._tank_c or tank_c, self._commitment.running)
        if (heat_kw := self._heat_kw(schedule, step, outlook)) is None:
            return Setpoint()
        if self._interface == "temperature":
            return orders.by_temperature(home, schedule, step, heat_kw, now)
        # The house gets its heat in the part of the step that the hot water leaves.
        most_kw = max(heat_kw, schedule.at("capacity_kw", step))
        setpoint = orders.by_power(
            home, schedule, step, min(heat_kw / (1 - hot_water_share), most_kw)
        )
        setpoint = orders.without_calling_the_element(home, setpoint, zone_c)
        return replace(setpoint, max_power_kw=self._max_power_kw(schedule, step, outlook))

    def _heat_kw(self, schedule: Schedule, step: int, outlook: Outlook) -> float | None:
        pump, steps = self._home.heat_pump, self._commitment.steps
        planned_kw = schedule.ahead("hp_heat_kw", step, steps)
        rows, level = np.arange(steps), price_level(outlook)
        price = marginal_price(self._home, outlook).take(rows, mode="clip") / level
        limit_kw = outlook.unit_limit_kw
        return self._commitment.heat_kw(
            planned_kw * (planned_kw > orders.NEGLIGIBLE_KW),
            pump.least_share * schedule.ahead("capacity_kw", step, steps),
            np.ones(steps) if limit_kw is None else np.sign(limit_kw.take(rows, mode="clip")),
            price * schedule.ahead("electricity_per_heat", step, steps),
            pump.start_cost / level,
        )

    def _max_power_kw(self, schedule: Schedule, step: int, outlook: Outlook) -> float | None:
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
