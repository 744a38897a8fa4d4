"""The interface of a controller: what it is given at each step, and what it returns."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from building import Measurement, Setpoint
from building.peak_charge import PeakCharge
from building.symbolic import Array

Fallback = Literal["second_solver", "last_plan", "heating_curve"]
"""What stood in for a failed solve, in the order in which they are tried."""

PLAUSIBLE_C = (-60.0, 110.0)
"""A temperature reading outside this range [°C] is treated as a sensor fault."""


@dataclass(frozen=True, kw_only=True)
class HorizonData:
    """Forecasts, prices and limits over the prediction horizon (time-varying parameters).

    A user's own controller gets this as `ahead`. Each field but `peak_charge` is a NumPy array with
    one entry for each control step; entry 0 is the step that starts now. The first five fields are
    always there. The others are None where they do not apply. ``ahead[a:b]`` slices every field.

    Attributes
    ----------
    price_per_kwh
        Retail price of imported electricity, with fees and taxes [currency/kWh].
    outdoor_temp_c
        Outdoor air temperature [°C].
    ghi_w_m2
        Global horizontal irradiance [W/m²].
    zone_min_c, zone_max_c
        Lower and upper limit of the comfort band [°C].
    spot_per_kwh
        Wholesale price [currency/kWh], if the tariff follows one.
    outdoor_low_c
        10 % quantile of the outdoor temperature [°C], if the forecast is uncertain.
    ghi_low_w_m2
        10 % quantile of the irradiance [W/m²], if the forecast is uncertain.
    source_temp_c
        Brine temperature of a ground-source heat pump [°C]. `source_c` serves either kind.
    zone_ramp_c
        The lower comfort limit with the warm-up ramps of the unit's own time switch [°C], if
        the band has a schedule or holidays.
    zone_ready_c
        The zone temperature at the end of each step from which slow warming meets every later
        rise of the band [°C]. The MPC uses it as a soft terminal constraint.
    zone_early_c
        The lower comfort limit with each return from a holiday brought forward [°C].
    away
        1 in each step that a holiday touches, and 0 elsewhere, if there are holidays.
    heater_barred
        1 where the heating element must stay off even if comfort suffers, and 0 elsewhere.
    hot_water_min_c
        Lower limit of the hot-water temperature [°C], if there is a hot-water tank.
    hot_water_kw
        Expected heat drawn at the taps [kW].
    hot_water_high_kw
        Its 98 % quantile [kW], if the forecast is uncertain.
    pv_kw
        Expected PV generation [kW].
    household_kw
        Expected electric load of the household, without the heating [kW].
    feed_in_per_kwh
        Payment for exported electricity [currency/kWh], if there is PV or a battery that exports.
    fuel_per_kwh
        The price of fuel [currency/kWh], if it comes from a file.
    unit_limit_kw
        Electric power that the grid operator allows the heating [kW]; 0 during a block. It is
        there if the home has any power limit, an import limit included.
    peak_per_kw
        The monthly peak charge divided by the days left in the month [currency/kW].
    day
        A number that changes with the local day.
    month
        A number that changes with the local month, if there is a peak charge.
    peak_charge, peak_weight, peak_days
        That charge's terms, the factor by which import counts towards the peak, and the days that
        share the cost of a higher one.
    """

    price_per_kwh: Array
    outdoor_temp_c: Array
    ghi_w_m2: Array
    zone_min_c: Array
    zone_max_c: Array
    spot_per_kwh: Array | None = None
    outdoor_low_c: Array | None = None
    ghi_low_w_m2: Array | None = None
    source_temp_c: Array | None = None
    zone_ramp_c: Array | None = None
    zone_ready_c: Array | None = None
    zone_early_c: Array | None = None
    away: Array | None = None
    heater_barred: Array | None = None
    hot_water_min_c: Array | None = None
    hot_water_kw: Array | None = None
    hot_water_high_kw: Array | None = None
    pv_kw: Array | None = None
    household_kw: Array | None = None
    feed_in_per_kwh: Array | None = None
    unit_limit_kw: Array | None = None
    peak_per_kw: Array | None = None
    day: Array | None = None
    month: Array | None = None
    peak_charge: PeakCharge | None = None
    peak_weight: Array | None = None
    peak_days: Array | None = None
    fuel_per_kwh: Array | None = None

    @property
    def source_c(self) -> Array:
        """Temperature of the heat pump's source, brine or outdoor air [°C]."""
        return self.outdoor_temp_c if self.source_temp_c is None else self.source_temp_c

    @property
    def ramp_c(self) -> Array:
        """The lower comfort limit with the unit's own warm-up ramps, if it has any [°C]."""
        return self.zone_min_c if self.zone_ramp_c is None else self.zone_ramp_c

    @cached_property
    def mean_abs_price_per_kwh(self) -> float:
        """The mean magnitude of the price [currency/kWh]."""
        return float(np.abs(self.price_per_kwh).mean())

    @cached_property
    def residual_load_kw(self) -> Array:
        """Household load less PV [kW]: the import without heating, negative for an export."""
        load_kw = np.zeros(len(self.price_per_kwh))
        load_kw += 0 if self.household_kw is None else self.household_kw
        return load_kw if self.pv_kw is None else load_kw - self.pv_kw

    @cached_property
    def surplus_kw(self) -> Array:
        """PV generation that the household does not use [kW]."""
        return np.maximum(-self.residual_load_kw, 0)

    def with_flat_price(self) -> "HorizonData":
        """Return a copy with one price for import and feed-in, and no peak charge.

        Minimising cost on the copy minimises electricity.
        """
        price = np.full(len(self.price_per_kwh), self.mean_abs_price_per_kwh or 1.0)
        feed_in = None if self.feed_in_per_kwh is None else price
        return replace(self, price_per_kwh=price, feed_in_per_kwh=feed_in, peak_per_kw=None)

    def __getitem__(self, steps: slice) -> "HorizonData":
        series: dict[str, Any] = {
            name: v[steps] if name != "peak_charge" else v
            for name in self.__dataclass_fields__
            if (v := getattr(self, name)) is not None
        }
        return HorizonData(**series)


@dataclass(frozen=True)
class Decision:
    """The result of one control step.

    After `hold_s` the controller wants a new measurement; with None, at the step's end.
    `is_left_alone` says that it sends nothing because it expects no gain. `failed_disinfection_c`
    is the highest temperature of a disinfection that was given up.
    """

    setpoint: Setpoint
    fallback: Fallback | None = None
    hold_s: int | None = None
    is_left_alone: bool = False
    failed_disinfection_c: float | None = None


@dataclass(frozen=True)
class ExpectedResponse:
    """What a unit that follows its last setpoint must do. The default is to expect nothing.

    It must yield `heat_kw` for the house, and must not heat above `flow_c`, which is −∞ at rest.
    """

    heat_kw: float = 0.0
    flow_c: float = np.inf


class Controller(Protocol):
    """What `heatshift.control.step.ControlStep` needs of a controller."""

    @property
    def horizon_steps(self) -> int:
        """How many control steps of forecast the next decision needs; 0 for none."""

    def decide(
        self,
        measurement: Measurement,
        ahead: HorizonData | None,
        past_ghi_w_m2: float | None = None,
    ) -> Decision:
        """Choose the setpoint for the step that starts now.

        `ahead` has the next `horizon_steps` steps, or is None if that is 0. `past_ghi_w_m2` is the
        last step's irradiance, if it has been measured.
        """


@runtime_checkable
class CorrectingController(Controller, Protocol):
    """A controller whose decisions may have a `Decision.hold_s`."""

    def correct(self, measurement: Measurement) -> Decision | None:
        """Correct the setpoint within a control step. With None it stays as it is."""


def plausible_reading(temp_c: float | None) -> float | None:
    """Return a temperature reading [°C], or None if it is missing, NaN or outside `PLAUSIBLE_C`."""
    return temp_c if temp_c is not None and PLAUSIBLE_C[0] < temp_c < PLAUSIBLE_C[1] else None


def only(setpoint: Setpoint, fields: Collection[str] | None) -> Setpoint:
    """Return the part of a setpoint that a unit takes: these fields, or with None all of it."""
    if fields is None or all(v is None or n in fields for n, v in vars(setpoint).items()):
        return setpoint
    return Setpoint(**{name: getattr(setpoint, name) for name in fields})
