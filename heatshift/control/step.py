"""One control step: measurement → forecast → tariff and schedules → controller → setpoint.

The simulation and the live service both run `ControlStep`. From here a step goes on in
`forecast.forecaster` and in `mpc.strategies.receding_horizon`.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from building import Measurement
from building.grid_limits import NO_LIMIT_KW
from building.peak_charge import PeakCharge
from building.schedules import TICKS_PER_HOUR, Schedules
from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, TimeGrid, forward_max
from forecast.forecaster import Forecast
from forecast.series import HOUR_S
from heatshift.scenario.model import Scenario
from heatshift.tariff.schedule import TariffData
from heatshift.tariff.terms import PriceFormula
from mpc.interface import Controller, CorrectingController, Decision, HorizonData, only
from mpc.ocp.parameters import self_consumption_share

READY_K_PER_H = 0.1
"""Plans leave the room so that warming at this rate meets any later rise of the band."""
EARLY_RETURN_H = 4
"""After a holiday the walls are colder than the model knows, so plans aim to be early."""
LIVE_LIMIT_S = 2 * HOUR_S
"""A limit on power that comes without an end is expected to last this long from each plan on."""
_BLOCK_S = 30 * DAY_S


class HorizonDataBuilder:
    """Adds the tariff, the comfort band and the grid's limits to a forecast.

    What depends only on the clock is computed a month at a time, in five-minute ticks. A control
    step takes the strictest limit among its ticks.

    Parameters
    ----------
    scenario, data
        The scenario, and its tariff's own series. Of those it uses only what has been announced.
    with_hindsight
        Whether to use all of them, as with perfect foresight.
    """

    def __init__(
        self, scenario: Scenario, data: TariffData | None = None, with_hindsight: bool = False
    ):
        self._scenario, self._schedule = scenario, scenario.tariff_schedule(data)
        self._has_hindsight = with_hindsight or scenario.forecast.foresight == "perfect"
        self._can_export = scenario.can_export
        self._start_s = self._end_s = 0
        self._unannounced_day: int | None = None
        self._by_step: dict[str, Array] = {}

    def __call__(self, forecast: Forecast, now_s: int) -> HorizonData:
        """The data for the forecast's steps, of which the first starts at `now_s` [s, UTC]."""
        schedule, step_s, spot = self._schedule, self._scenario.step_s, forecast.spot_per_kwh
        steps = len(spot.rows)
        day = None if self._has_hindsight else schedule.first_unannounced_day(now_s)
        if (
            day != self._unannounced_day
            or not self._start_s <= now_s <= self._end_s - steps * step_s
        ):
            self._start_s, self._unannounced_day = now_s // step_s * step_s, day
            self._end_s = self._start_s + steps * step_s + (_BLOCK_S if day is None else 2 * DAY_S)
            self._by_step = self._scheduled()
        first = (now_s - self._start_s) // step_s
        series: dict[str, Any] = {n: v[first : first + steps] for n, v in self._by_step.items()}
        formula = PriceFormula(*(series.pop(name) for name in PriceFormula._fields))
        series |= {f"{name}_kw": values for name, values in forecast.meters_kw.items()}
        if schedule.data.fuel_per_kwh:  # nobody publishes it ahead, so the present one holds
            times_s = now_s + step_s * self._has_hindsight * np.arange(steps)
            series["fuel_per_kwh"] = schedule.data.fuel_at(times_s)
        if "pv_kw" in series or self._can_export:
            series["feed_in_per_kwh"] = formula.selling_per_kwh(spot.expected)
            if schedule.data.feed_in_per_kwh:
                start_s = now_s // step_s * step_s
                grid = TimeGrid.of(schedule.zone, start_s, start_s + steps * step_s, step_s)
                known_s = None if self._has_hindsight else now_s
                series["feed_in_per_kwh"] = schedule.feed_in_per_kwh(grid, step_s, known_s)
        if "peak_per_kw" in series:
            series["peak_charge"] = schedule.peak_charge(int(series["day"][0])) or PeakCharge()
        ahead = HorizonData(
            price_per_kwh=formula.buying_per_kwh(spot.expected),
            spot_per_kwh=spot.expected if schedule.tariff.kind == "spot" else None,
            outdoor_temp_c=forecast.outdoor_temp_c.expected,
            ghi_w_m2=forecast.ghi_w_m2.expected,
            outdoor_low_c=forecast.outdoor_temp_c.low,
            ghi_low_w_m2=forecast.ghi_w_m2.low,
            **series,
        )
        if ahead.feed_in_per_kwh is None:
            return ahead
        return replace(ahead, feed_in_per_kwh=self._surplus_per_kwh(ahead, ahead.feed_in_per_kwh))

    def _surplus_per_kwh(self, ahead: HorizonData, feed_in: Array) -> Array:
        """What the heat pump gives up for each kWh of PV surplus that it takes [currency/kWh]."""
        home, pv, tariff = self._scenario.home, self._scenario.pv, self._scenario.tariff
        if tariff.household_per_kwh is not None and not tariff.cascade:
            return ahead.price_per_kwh  # none reaches it
        if pv.export_limit_kw is not None:
            beyond_kw = np.maximum(ahead.surplus_kw - pv.export_limit_kw, 0)
            free, covered = (
                self_consumption_share(home, kw) for kw in (beyond_kw, ahead.surplus_kw)
            )
            feed_in = feed_in * (1 - free / np.maximum(covered, 1e-9))
        return np.maximum(feed_in, 0) if pv.curtails else feed_in

    def _scheduled(self) -> dict[str, Array]:
        scenario, home, tariff = self._scenario, self._scenario.home, self._scenario.tariff
        schedules = Schedules.of(
            home, scenario.comfort, scenario.site.zone, self._start_s, self._end_s
        )
        time_grid, schedule = schedules.time_grid, self._schedule
        formula = schedule.formula(time_grid, self._unannounced_day)

        def steps(ticks: Any) -> Array:
            return np.asarray(ticks, dtype=float).reshape(-1, scenario.step_s // TICK_S)

        series = {
            "zone_min_c": steps(schedules.zone_min_c).max(axis=1),
            "zone_max_c": steps(schedules.zone_max_c).min(axis=1),
            "day": steps(time_grid.day)[:, 0],
            **{n: steps(v).mean(axis=1) for n, v in formula._asdict().items()},
        }
        if scenario.comfort.schedule or scenario.comfort.holidays:
            series["zone_ramp_c"] = steps(schedules.warm_up_c()).mean(axis=1)
            series["zone_ready_c"] = steps(schedules.warm_up_c(READY_K_PER_H))[:, -1]
        if scenario.comfort.holidays:
            early_c = forward_max(schedules.zone_min_c, EARLY_RETURN_H * TICKS_PER_HOUR)
            early_c = np.where(schedules.away, early_c, schedules.zone_min_c)
            series["zone_early_c"] = steps(early_c).max(axis=1)
            series["away"] = steps(schedules.away).max(axis=1)
        if home.heat_pump.source == "ground":
            series["source_temp_c"] = steps(home.heat_pump.brine_temp_c(time_grid.utc_s))[:, 0]
        if home.has_hot_water:
            series["hot_water_min_c"] = steps(schedules.hot_water_min_c).max(axis=1)
        if home.grid.limits_power:
            grid = home.grid if self._has_hindsight else home.grid.announced
            series["unit_limit_kw"] = steps(grid.unit_limit_kw(time_grid)).min(axis=1)
        if tariff.has_peak_charge:
            charge = schedule.peak_charge(int(time_grid.day[0])) or PeakCharge()
            days_left = (time_grid.month_edges_s(1) - time_grid.local_s) / DAY_S
            series["peak_days"] = steps(np.maximum(days_left, charge.count))[:, 0]
            series["peak_per_kw"] = charge.per_kw / series["peak_days"]
            series["peak_weight"] = steps(schedule.peak_weights(time_grid)).max(axis=1)
            series["month"] = steps(time_grid.month)[:, 0]
        return series


def with_limit(ahead: HorizonData, limit_kw: float, steps: float) -> HorizonData:
    """Return the data with a further limit on the heating's electric power in its first steps."""
    limits_kw = np.where(np.arange(len(ahead.zone_min_c)) < steps, limit_kw, NO_LIMIT_KW)
    known_kw = NO_LIMIT_KW if ahead.unit_limit_kw is None else ahead.unit_limit_kw
    return replace(ahead, unit_limit_kw=np.minimum(limits_kw, known_kw))


class CurrentInfo(Protocol):
    """The least that a control step must know at its start."""

    @property
    def now_s(self) -> int:
        """The step's start [s since 1970, UTC]."""

    @property
    def ghi_w_m2(self) -> Array:
        """Hourly means of the irradiance [W/m²], which end with the last hour's."""


Info_contra = TypeVar("Info_contra", bound=CurrentInfo, contravariant=True)


class StepForecaster(Protocol[Info_contra]):
    """A forecaster that works on some kind of `CurrentInfo`."""

    def forecast(self, info: Info_contra, step_s: int, steps: int) -> Forecast:
        """The forecast for `steps` steps of `step_s` seconds, from now on."""


class ControlStep(Generic[Info_contra]):
    """Turns a measurement and what is known into a setpoint.

    It has no clock and reads no file, so it is the same in a simulation and in the service.

    Parameters
    ----------
    scenario
        Gives the step's length, the tariff and the schedules.
    controller
        Decides on the setpoint.
    forecaster
        Is asked only when the controller needs a horizon.
    build_ahead
        In place of the scenario's `HorizonDataBuilder`, such as one that applies overrides.
    takes
        The fields of a setpoint that reach the unit, if not all do. The others are not sent.
    """

    def __init__(
        self,
        scenario: Scenario,
        controller: Controller,
        forecaster: StepForecaster[Info_contra],
        build_ahead: Callable[[Forecast, int], HorizonData] | None = None,
        takes: Collection[str] | None = None,
    ):
        self._forecaster = forecaster
        self._step_s, self._build_ahead = (
            scenario.step_s,
            build_ahead or HorizonDataBuilder(scenario),
        )
        self._takes = takes
        self.use(controller)

    def use(self, controller: Controller) -> None:
        """Let this controller decide from now on."""
        self._controller = controller
        self._correct = controller.correct if isinstance(controller, CorrectingController) else None
        self._prepared: tuple[object, HorizonData | None] = None, None

    def prepare(self, info: Info_contra) -> None:
        """Forecast for the next step, while its measurement is still on its way."""
        self._prepared = info, self._ahead(info)

    def _ahead(self, info: Info_contra) -> HorizonData | None:
        if not (steps := self._controller.horizon_steps):
            return None
        return self._build_ahead(self._forecaster.forecast(info, self._step_s, steps), info.now_s)

    def __call__(self, measurement: Measurement, info: Info_contra) -> Decision:
        """The controller's decision for the step that starts now."""
        ahead = self._prepared[1] if self._prepared[0] is info else self._ahead(info)
        if ahead and (limit_kw := measurement.power_limit_kw) is not None:
            known_kw = NO_LIMIT_KW if ahead.unit_limit_kw is None else ahead.unit_limit_kw[0]
            if limit_kw < known_kw:
                ahead = with_limit(ahead, limit_kw, LIVE_LIMIT_S / self._step_s)
        step_is_last_hour = self._step_s == HOUR_S and len(info.ghi_w_m2)
        past_ghi_w_m2 = float(info.ghi_w_m2[-1]) if step_is_last_hour else None
        decision = self._controller.decide(measurement, ahead, past_ghi_w_m2)
        return self._taken(decision)

    def correct(self, measurement: Measurement) -> Decision | None:
        """The corrected decision, once the last one's `hold_s` has passed. None keeps that one."""
        decision = self._correct(measurement) if self._correct else None
        return decision and self._taken(decision)

    def release_control(self) -> None:
        """Tell a controller that wants to know that its last decision was not sent."""
        if release := getattr(self._controller, "release_control", None):
            release()

    def _taken(self, decision: Decision) -> Decision:
        if self._takes is None:
            return decision
        return replace(decision, setpoint=only(decision.setpoint, self._takes))
