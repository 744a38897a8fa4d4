"""Follow the month's peak of import, and price a higher one for the plan."""

import numpy as np

from building import Home, Measurement
from building.devices import DEVICE_SENSORS
from building.grid_limits import NO_LIMIT_KW
from building.peak_charge import PeakCharge
from building.signals import change_of
from mpc.interface import HorizonData
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters, price_level
from mpc.ocp.plan import Plan
from mpc.state_io import Stateful

_LAST_MONTH_SHARE = 0.7
"""A new month is expected to reach this share of the last one's peak in any case."""
_CAP_OVER_MIN = 1.3
"""A cap on the power leaves this multiple of what the compressor needs to run at all."""
_METER_SIGNS = {"electricity_meter_kwh": 1, "household_meter_kwh": 1}
_METER_SIGNS |= {name: s.grid_sign for name, s in DEVICE_SENSORS.items() if s.grid_sign}


class MonthlyPeakTracker(Stateful):
    """Tracks the month's highest imports, for which the peak charge is due in any case.

    It reads the meters once a control step of `step_h` [h], so it underestimates a peak that is
    measured over less than that.
    """

    stored_attributes = ("_last", "_month", "_peak_kw", "_expected_kw", "_highest", "_interval")

    def __init__(self, step_h: float):
        self._step_h = step_h
        self._last: Measurement | None = None
        self._month: float | None = None
        self._peak_kw = self._expected_kw = 0.0
        """The lowest of the imports that make this month's mean, and a share of last month's."""
        self._highest: tuple[tuple[float, float], ...] = ()
        """Those imports [kW], each after its day or its interval."""
        self._interval = 0.0, 0.0, 1.0, 0.0
        """The present interval's number, day and weight, and its import so far [kWh]."""

    def observe(self, measurement: Measurement, ahead: HorizonData) -> None:
        """Read the meters at the start of a control step, and start anew with each month."""
        if ahead.month is None:
            return
        charge, before, self._last = ahead.peak_charge or PeakCharge(), self._last, measurement
        interval_h = max(charge.interval_s / 3600, self._step_h)
        (number, day, weight, kwh) = self._interval
        if before and (measurement.time - before.time).total_seconds() == 3600 * self._step_h:
            for name, sign in _METER_SIGNS.items():
                kwh += sign * (change_of(name, before, measurement) or 0)
            highest, key = dict(self._highest), day if charge.one_a_day else number
            highest[key] = max(highest.get(key, 0.0), weight * kwh / interval_h)
            self._highest = tuple(sorted(highest.items(), key=lambda x: -x[1])[: charge.count])
            if len(self._highest) == charge.count:
                self._peak_kw = max(self._peak_kw, self._highest[-1][1])
        now = measurement.time.timestamp() // (3600 * interval_h)
        day, weight = (1.0 if v is None else float(v[0]) for v in (ahead.day, ahead.peak_weight))
        self._interval = now, day, weight, kwh * (now == number)
        if ahead.month[0] != self._month:
            self._month, self._highest = ahead.month[0], ()
            self._peak_kw, self._expected_kw = 0.0, _LAST_MONTH_SHARE * self._peak_kw

    def parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        """Return the import that adds nothing to the charge, and with steps the price of more.

        A higher peak serves every day that is left of the month and a plan sees one, so it bears
        that day's share of the cost.
        """
        weight = 1.0 if ahead.peak_weight is None else ahead.peak_weight
        load_kw = horizon.highest(weight * ahead.residual_load_kw).max()
        charge = ahead.peak_charge or PeakCharge()
        # A step is decided by the mean, of which the days that are still to come are no part yet.
        mean_kw = sum(kw for _, kw in self._highest) / charge.count if charge.steps else 0.0
        free_kw, per_kw = charge.margin(max(self._peak_kw, self._expected_kw, load_kw, mean_kw))
        parameters = {"peak_kw": np.full(len(horizon), free_kw)}
        if ahead.peak_charge and ahead.peak_days is not None:
            price = per_kw / ahead.peak_days[0] / price_level(ahead)
            parameters["peak_price"] = np.append(np.zeros(len(horizon) - 1), price)
        return parameters


def power_cap_kw(home: Home, plan: Plan, step: float, ahead: HorizonData) -> float | None:
    """Return a cap that keeps to a plan's peak but lets the compressor run [kW], if it has one."""
    if "allowed_kw" not in plan.series or plan.at("allowed_kw", step) >= NO_LIMIT_KW:
        return None
    pump, source_c = home.heat_pump, float(ahead.source_c[0])
    sink_c = plan.at("tank_temp_c", step) + pump.spread_k
    if home.has_hot_water:
        sink_c = max(sink_c, home.hot_water.compressor_reach_c)
    full_kw = pump.power_kw(source_c, sink_c, pump.full_load_kw(source_c, sink_c))
    min_kw = _CAP_OVER_MIN * max(pump.least_share, 0.25) * full_kw
    return round(max(plan.at("allowed_kw", step), float(min_kw)), 3)
