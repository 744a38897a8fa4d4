"""The figures by which a run is judged."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from building.devices import DEVICE_SCORES, add_fields

_HEATED_LATELY_H = 24
_NOTICEABLE_HEAT_KW = 0.05
_SUMS = ("import_kwh", "export_kwh", "over_limit_kwh", "fuel_kwh", "fuel_cost", "co2_kg")


@dataclass(frozen=True, kw_only=True)
@partial(add_fields, names=DEVICE_SCORES)
class Score:
    """Cost, energy and comfort of one run, from the plant's true state.

    A figure is None if the plant gave no means to work it out, or the home lacks that part. Each
    device adds its `scores`, such as `boiler_kwh` and `battery_cycles`.

    Attributes
    ----------
    cost : float
        The bill with any fuel [currency]: the whole home's, where it has PV or a household load.
    currency : str
        Its three-letter code.
    stored_heat_credit : float
        The value of what house, tanks and any battery hold at the end, beyond that at the start
        [currency].
    electricity_kwh : float
        The heating's electricity [kWh].
    heat_kwh : float or None
        Heat from heat pump, elements and any boiler [kWh].
    heater_kwh : float or None
        The heating elements' part of the electricity [kWh].
    spf : float or None
        Seasonal performance factor: the heat of heat pump and elements over their electricity.
    too_cold_kh, too_warm_kh : float
        The time integral of the zone temperature's distance below and above the band [K·h].
    too_warm_heated_kh : float
        The part of `too_warm_kh` within a day after any heating [K·h]. The rest is summer.
    peak_kw : float
        The heating's highest mean electric power in a step [kW].
    starts : int or None
        Compressor starts.
    steps, fallback_steps : int
        Control steps, and those in which the first solver failed.
    cost_without_heating : float
        The bill that PV and household would have by themselves, with any battery [currency].
    pv_kwh, import_kwh, export_kwh : float or None
        PV generation, and the whole home's exchange with the grid [kWh].
    peak_import_kw : float or None
        The whole home's highest quarter hour [kW].
    over_limit_kwh : float or None
        What was imported beyond the import limit [kWh].
    hot_water_kwh : float or None
        The part of the heat that went into the hot-water tank [kWh].
    hot_water_short_kh : float or None
        The time integral of its outlet temperature's distance below its minimum [K·h].
    hot_water_unmet_kwh : float or None
        Heat that was wanted at the taps and did not come [kWh].
    disinfections : int or None
        Legionella cycles.
    fuel_kwh, fuel_cost, co2_kg : float or None
        The fuel burnt [kWh], its part of `cost`, and the CO₂ of it and the heating's electricity.
    wear_cost : float
        A battery's wear, which is on no bill [currency].
    order_saving : float
        What orders to a battery save against its own rule, with the same heating [currency].
    """

    cost: float
    currency: str
    stored_heat_credit: float
    electricity_kwh: float
    heat_kwh: float | None
    heater_kwh: float | None
    spf: float | None
    too_cold_kh: float
    too_warm_kh: float
    too_warm_heated_kh: float
    peak_kw: float
    starts: int | None
    steps: int
    fallback_steps: int
    cost_without_heating: float = 0.0
    pv_kwh: float | None = None
    import_kwh: float | None = None
    export_kwh: float | None = None
    peak_import_kw: float | None = None
    over_limit_kwh: float | None = None
    hot_water_kwh: float | None = None
    hot_water_short_kh: float | None = None
    hot_water_unmet_kwh: float | None = None
    disinfections: int | None = None
    fuel_kwh: float | None = None
    fuel_cost: float | None = None
    co2_kg: float | None = None
    wear_cost: float = 0.0
    order_saving: float = 0.0

    @property
    def heating_cost(self) -> float:
        """What the heating adds to the bill, feed-in given up included [currency]."""
        return self.cost - self.cost_without_heating

    @property
    def net_cost(self) -> float:
        """The bill and the wear, less the credit for what is stored. Savings compare this."""
        return self.cost + self.wear_cost - self.stored_heat_credit


def score(
    trace: pd.DataFrame,
    step_h: float,
    currency: str,
    stored_heat_per_kwh: float,
    cost_without_heating: float = 0.0,
) -> Score:
    """Sum a trace up.

    Parameters
    ----------
    trace
        A row for each step of `step_h` hours.
    currency
        That of the trace's costs.
    stored_heat_per_kwh
        The value of a change in stored heat [currency/kWh].
    cost_without_heating
        The bill of PV and household alone [currency].
    """

    def total(column: str) -> float | None:
        if column not in trace or trace[column].isna().any():
            return None
        return float(trace[column].sum())

    electricity_kwh, heat_kwh = float(trace["electricity_kwh"].sum()), total("heat_kwh")
    starts, disinfections = total("starts"), total("disinfections")
    sums: dict[str, Any] = {name: total(name) for name in (*_SUMS, *DEVICE_SCORES)}
    sums["cooling_kwh"] = cooling_kwh = sums["cooling_kwh"] if "cooling_kwh" in trace else 0.0
    sums["disinfections"] = None if disinfections is None else round(disinfections)
    heating = trace["electricity_kwh"] + trace.get("fuel_kwh", 0) > _NOTICEABLE_HEAT_KW * step_h
    electric_heat_kwh = None if heat_kwh is None else heat_kwh - (total("fuel_heat_kwh") or 0.0)
    if electric_heat_kwh is not None:
        electric_heat_kwh += cooling_kwh or 0.0
    if total("hot_water_kwh") is not None and heat_kwh is not None:
        heating &= trace["heat_kwh"] - trace["hot_water_kwh"] > _NOTICEABLE_HEAT_KW * step_h
    heating &= ~(trace.get("cooling_kwh", 0 * trace["cost"]) > 0)
    heated_lately = heating.rolling(round(_HEATED_LATELY_H / step_h), min_periods=1).max() > 0
    return Score(
        cost=float(trace["cost"].sum()),
        currency=currency,
        stored_heat_credit=stored_heat_per_kwh * (total("stored_kwh") or 0.0)
        + (total("device_credit") or 0.0),
        electricity_kwh=electricity_kwh,
        heat_kwh=heat_kwh,
        heater_kwh=total("heater_kwh"),
        spf=electric_heat_kwh / electricity_kwh
        if electric_heat_kwh and electricity_kwh > 0
        else None,
        too_cold_kh=float(trace["too_cold_kh"].sum()),
        too_warm_kh=float(trace["too_warm_kh"].sum()),
        too_warm_heated_kh=float(trace["too_warm_kh"][heated_lately].sum()),
        peak_kw=float(trace["electricity_kwh"].max()) / step_h,
        starts=None if starts is None else round(starts),
        steps=len(trace),
        fallback_steps=int((trace["fallback"] != "").sum()),
        cost_without_heating=cost_without_heating,
        peak_import_kw=float(trace["peak_import_kw"].max()) if "peak_import_kw" in trace else None,
        wear_cost=total("wear_cost") or 0.0,
        order_saving=total("order_saving") or 0.0,
        **sums,
    )


def _is_idle(run: Score) -> bool:
    return run.heat_kwh == 0 and vars(run)["cooling_kwh"] in (0, None)


def saving_pct(result: Score, baseline: Score) -> float | None:
    """The saving in net cost [%]. None where the baseline costs nothing or makes no heat."""
    if min(baseline.cost, baseline.net_cost) < 0.01 or _is_idle(baseline):
        return None
    return 100 * (1 - result.net_cost / baseline.net_cost)


def heating_saving_pct(result: Score, baseline: Score) -> float | None:
    """The saving as a share of what the heating costs under the baseline [%].

    What orders to a battery save is no part of it.
    """
    heating_cost = baseline.heating_cost - baseline.stored_heat_credit
    if min(baseline.heating_cost, heating_cost) < 0.01 or _is_idle(baseline):
        return None
    return 100 * (baseline.net_cost - result.net_cost - result.order_saving) / heating_cost
