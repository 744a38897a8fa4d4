"""A static model of a heat pump: its capacity, and its electric power at any load."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from building.data_sheet import (
    DataSheetPoint,
    PerformanceMap,
    at_part_load,
    part_load_factor,
    part_load_gain_of,
)
from building.parameters import Parameters
from building.symbolic import Expr, minimum, rounded_ramp

COLDEST_BRINE_DAY = 45
"""Days from 1 January to the brine's lowest temperature, in mid-February."""
_YEAR_S = 365.2425 * 86_400

TYPICAL_PART_LOAD_GAIN = 0.14
TYPICAL_RUNNING_SHARE = 0.008
"""Of the input at full load. Both come from the Keymark data, by benchmarks/heat_pumps.py."""
TYPICAL_STANDBY_KW = 0.025
"""15 W for the controls, the Keymark median, and 10 W for the crankcase heater."""
TYPICAL_START_UP_S = 140.0
"""This and the crankcase heater are as in example inputs of the UK's Home Energy Model."""
TYPICAL_MIN_FLOW_C = 24.0
"""The lowest flow temperature at which EN 14825 tests a unit."""
_MIN_LOAD = 1e-3
_CORNER_SHARE = 0.04


class PartLoad(NamedTuple):
    """The values in use for the keys of `HeatPump` that may be left out.

    Attributes
    ----------
    gain
        The part-load gain k.
    running_kw, standby_kw
        Electric power that does not depend on the load, while it runs and while it rests [kW].
    start_up_s
        The time after a start in which it draws power and gives no heat [s].
    """

    gain: float
    running_kw: float
    standby_kw: float
    start_up_s: float


_AIR_POINTS = (
    DataSheetPoint(source_c=-7, sink_c=35, heat_kw=7.6, cop=2.9),
    DataSheetPoint(source_c=2, sink_c=35, heat_kw=9.4, cop=3.5),
    DataSheetPoint(source_c=7, sink_c=35, heat_kw=10.4, cop=4.3),
    DataSheetPoint(source_c=7, sink_c=55, heat_kw=9.4, cop=2.8),
)
_AIR_TO_AIR_POINTS = (
    DataSheetPoint(source_c=-15, sink_c=20, heat_kw=5.2, cop=2.1),
    DataSheetPoint(source_c=-7, sink_c=20, heat_kw=6.3, cop=2.6),
    DataSheetPoint(source_c=2, sink_c=20, heat_kw=7.2, cop=3.2),
    DataSheetPoint(source_c=7, sink_c=20, heat_kw=8.2, cop=3.8),
)
COIL_K = 15.0
"""A coil that heats air is this much warmer than the room, so A2/A20 counts as A2/W35 [K]."""
_BRINE_POINTS = (
    DataSheetPoint(source_c=0, sink_c=35, heat_kw=8.0, cop=4.5),
    DataSheetPoint(source_c=0, sink_c=55, heat_kw=7.3, cop=2.8),
    DataSheetPoint(source_c=10, sink_c=35, heat_kw=10.2, cop=5.8),
)


class HeatPump(Parameters):
    """The heat pump.

    Its capacity Q_nom and its coefficient of performance (COP) at full load are functions of the
    source and sink temperatures, fitted to the data sheet. At the load x = Q / Q_nom it draws ::

        P = max(P_running, P_standby) + Q (1 − k (1 − x)) / COP_full

    while it runs, and P_standby while it rests: its controls stay on in either case.

    Attributes
    ----------
    model
        The name of a unit in the Heat Pump Keymark data. A scenario fills in the rest from it.
    source
        "air" or "ground".
    sink
        "water", or "air" for a unit that heats the room's air.
    cools
        Whether it may cool.
    scop
        The seasonal COP of its label. A scenario scales the points to it.
    points
        The data sheet, at full or part load.
    scale
        Factor on the heat output of every point.
    compressor
        "modulating" or "on-off".
    min_modulation
        Minimum steady output, as a share of the capacity.
    min_run_minutes, min_rest_minutes
        The compressor's minimum on and off times [min].
    start_cost
        Cost of a compressor start in the optimisation [currency]. It is not billed.
    part_load
        What the next five are if they are None: "typical" values, or "none" at all. "auto" is
        "typical" for a named model or a sheet with part loads, and else "none".
    part_load_gain
        k in the equation above.
    running_kw, standby_kw
        P_running and P_standby [kW].
    start_up_s
        The time after a start in which it draws power and gives no heat [s].
    min_flow_c
        It makes water no cooler than this, whatever is needed [°C].
    min_source_c
        It stops when the source is colder than this [°C].
    spread_k
        Temperature rise across the condenser at full load and A2/W35 [K].
    brine_mean_c
        Annual mean of a ground source's brine temperature [°C].
    brine_swing_k
        Amplitude of that temperature over the year [K]. If negative, it is coldest in August.
    """

    model: str | None = Field(
        None,
        max_length=200,
        description="A unit of the Heat Pump Keymark data, in place of source and points. "
        "`heatshift heat-pumps` searches the names.",
    )
    source: Literal["air", "ground"] = Field("air", description="Where it takes its heat from.")
    sink: Literal["water", "air"] = Field(
        "water",
        description="What it heats. With air there is no tank or emitter, and sink_c is the room.",
    )
    cools: bool = Field(False, description="Whether it may cool, as [cooling] describes.")
    scop: float | None = Field(
        None, ge=1.5, le=8, description="Its label's SCOP, to which the points' COPs are scaled."
    )
    points: tuple[DataSheetPoint, ...] = Field(
        default=_AIR_POINTS,
        min_length=1,
        max_length=500,
        description="The data sheet as printed, at full or part load. A7/W35 is source_c = 7, "
        "sink_c = 35. A ground source left with these has 8 kW and a COP of 4.5 at B0/W35.",
    )
    scale: float = Field(
        1.0, gt=0, le=100, description="Factor on every point's heat, to try another size."
    )
    compressor: Literal["modulating", "on-off"] = Field(
        "modulating", description="on-off gives its capacity or nothing."
    )
    min_modulation: float = Field(
        0.25, ge=0, le=1, description="Least steady output, as a share of the capacity."
    )
    min_run_minutes: int = Field(10, ge=0, le=180, description="The compressor's shortest run.")
    min_rest_minutes: int = Field(10, ge=0, le=180, description="Its shortest pause.")
    start_cost: float = Field(
        0.0, ge=0, le=1e5, description="What plans count for a start's wear. It is on no bill."
    )
    part_load: Literal["auto", "typical", "none"] = Field(
        "typical",
        description="For those of the next five keys that are left out: typical values, or none "
        "(one COP at any load). auto is none, unless there is a model or a part-load point.",
    )
    part_load_gain: float | None = Field(
        None,
        ge=-0.5,
        le=0.5,
        description="The share by which the input per heat falls from full load to none; negative "
        "if it rises. Typical: 0.14.",
    )
    running_kw: float | None = Field(
        None,
        ge=0,
        le=100,
        description="What fan and pump draw while it runs, beyond the data sheet's input. "
        "Typical: 0.8 % of that input.",
    )
    standby_kw: float | None = Field(
        None,
        ge=0,
        le=5,
        description="What controls and crankcase heater draw while it rests. Typical: 0.025.",
    )
    start_up_s: float | None = Field(
        None,
        ge=0,
        le=900,
        description="For this long after a start it draws power and gives no heat. Typical: 140.",
    )
    min_flow_c: float | None = Field(
        None, ge=10, le=45, description="The coolest water that it makes. Typical: 24."
    )
    min_source_c: float | None = Field(
        None, ge=-40, le=15, description="It stops when the source is colder than this."
    )
    spread_k: float = Field(
        5.0, ge=0, le=15, description="How much the water warms in it, at full load and A2/W35."
    )
    brine_mean_c: float = Field(
        6.0, ge=-5, le=25, description="A ground source's brine, as a mean over the year."
    )
    brine_swing_k: float = Field(
        4.0,
        ge=-15,
        le=15,
        description="How much colder it is in mid-February, or south of the equator in mid-August.",
    )

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        input_kw = self.rated_kw * self.performance_map.input_per_heat(2.0, 35.0)
        for name, limit_kw in (("running_kw", 1.5 * input_kw), ("standby_kw", 0.3 * input_kw)):
            if (power_kw := getattr(self, name) or 0) > limit_kw:
                raise ValueError(
                    f"{name} = {power_kw:g} is too much for a compressor that draws "
                    f"{input_kw:.1f} kW; if it is in watts, write {power_kw / 1000:g}"
                )
        return self

    @property
    def data_sheet(self) -> tuple[DataSheetPoint, ...]:
        """The points in use. A ground source and an air sink have their own default points."""
        if self.points != _AIR_POINTS:
            return self.points
        if self.sink == "air":
            return _AIR_TO_AIR_POINTS
        return _BRINE_POINTS if self.source == "ground" else self.points

    @cached_property
    def _as_water(self) -> tuple[DataSheetPoint, ...]:
        coil_k = COIL_K * (self.sink == "air")
        return tuple(p.model_copy(update={"sink_c": p.sink_c + coil_k}) for p in self.data_sheet)

    @cached_property
    def has_typical_defaults(self) -> bool:
        """Whether the part-load keys that are left out take typical values."""
        if self.part_load == "auto":
            return bool(self.model or at_part_load(self._as_water).any())
        return self.part_load == "typical"

    @cached_property
    def _gain(self) -> float:
        if self.part_load_gain is not None or not self.has_typical_defaults:
            return self.part_load_gain or 0.0
        shown = part_load_gain_of(self._as_water)
        return (
            TYPICAL_PART_LOAD_GAIN * (self.compressor == "modulating") if shown is None else shown
        )

    @cached_property
    def performance_map(self) -> PerformanceMap:
        """The fit to the data sheet, before `scale`."""
        found = PerformanceMap.fit(self._as_water, self._gain)
        if self.sink == "air":  # those about the flow do not apply
            return replace(found, notices=tuple(n for n in found.notices if "flow" not in n))
        return found

    @cached_property
    def part_load_values(self) -> PartLoad:
        """The part-load keys as they are used: given, typical or zero."""

        def value(given: float | None, typical: float) -> float:
            return float(typical * self.has_typical_defaults) if given is None else given

        input_kw = self.rated_kw * self.performance_map.input_per_heat(2.0, 35.0)
        return PartLoad(
            self._gain,
            value(self.running_kw, TYPICAL_RUNNING_SHARE * input_kw),
            value(self.standby_kw, TYPICAL_STANDBY_KW),
            value(self.start_up_s, TYPICAL_START_UP_S),
        )

    @cached_property
    def best_load(self) -> float:
        """The `best_load_at` a flow temperature that the load does not move."""
        return self.best_load_at(0.0)

    def best_load_at(self, flow_rise_k_kw: float) -> float:
        """Return the steady load with the least input per heat, at A2/W35.

        It minimises (P_running − P_standby) / (x Q_nom) + (1 − k (1 − x)) / COP_full over the
        loads x that the compressor can hold. Any less heat is best made by cycling at this load.

        Parameters
        ----------
        flow_rise_k_kw
            How far the flow temperature rises for each kW [K/kW]. It lowers the COP at high load,
            as a part-load gain k does.
        """
        gain, running_kw, standby_kw, _ = self.part_load_values
        per_heat, warmer = (
            float(self.performance_map.input_per_heat(2.0, c)) for c in (35.0, 36.0)
        )
        input_kw = self.rated_kw * per_heat
        if flow_rise_k_kw:  # the emitter warms up in each run too, which undoes a negative gain
            gain = max(gain, 0) + (warmer / per_heat - 1) * flow_rise_k_kw * self.rated_kw
        if gain < 0 or (gain == 0 and running_kw > standby_kw):
            return 1.0
        best = math.sqrt(max(running_kw - standby_kw, 0) / (gain * input_kw)) if gain else 0.0
        return min(max(best, self.least_share, _MIN_LOAD), 1.0)

    @cached_property
    def rise_k_per_kw(self) -> float:
        """Temperature rise across the condenser per unit of heat, at its constant flow [K/kW]."""
        return self.spread_k / self.rated_kw

    @cached_property
    def rated_kw(self) -> float:
        """The capacity with the source at 2 °C and the sink at 35 °C [kW]."""
        return self.scale * float(self.performance_map.capacity_kw(2.0, 35.0))

    @cached_property
    def least_share(self) -> float:
        """The minimum steady output as a share of the capacity: 1 for an on-off compressor."""
        return 1.0 if self.compressor == "on-off" else self.min_modulation

    def brine_temp_c(self, times_s: Expr) -> Expr:
        """Return the brine temperature of a ground source [°C].

        It follows the season, whatever heat is drawn::

            T_brine = T_mean − ΔT_swing cos(2π (t − 45 days) / 1 year)

        Parameters
        ----------
        times_s
            Time t, in UTC seconds since 1970.
        """
        phase = 2 * np.pi * (times_s - COLDEST_BRINE_DAY * 86_400) / _YEAR_S
        return self.brine_mean_c - self.brine_swing_k * np.cos(phase)

    def source_temp_c(self, outdoor_temp_c: Expr, times_s: Expr) -> Expr:
        """Return the source temperature: that of the outdoor air, or of the brine [°C].

        Parameters
        ----------
        outdoor_temp_c
            Outdoor air temperature [°C].
        times_s
            The time of each value, in UTC seconds since 1970.
        """
        return outdoor_temp_c if self.source == "air" else np.asarray(self.brine_temp_c(times_s))

    def idealised(self) -> Self:
        """Return a copy with no minimum output, spread, minimum times or cost of starts."""
        zeros = dict.fromkeys(("min_modulation", "spread_k", "start_cost", "start_up_s"), 0.0)
        unconstrained = {"compressor": "modulating", "min_run_minutes": 0, "min_rest_minutes": 0}
        gain = {"part_load_gain": self._gain} if self.has_typical_defaults else {}
        return self.model_copy(update=zeros | unconstrained | gain)

    def can_run(self, source_c: Expr) -> Expr:
        """Return 1 where the source temperature [°C] is at least `min_source_c`, else 0."""
        return 1.0 if self.min_source_c is None else 1.0 * (source_c >= self.min_source_c)

    def full_load_kw(self, source_c: Expr, sink_c: Expr) -> Expr:
        """Return the heat output at full load, as if there were no `min_source_c` [kW].

        Parameters
        ----------
        source_c
            Outdoor air or brine temperature [°C].
        sink_c
            Flow temperature [°C].
        """
        return self.scale * self.performance_map.capacity_kw(source_c, self._flow_c(sink_c))

    def capacity_kw(self, source_c: Expr, sink_c: Expr) -> Expr:
        """Return the most heat that it can give: `full_load_kw`, or 0 below `min_source_c` [kW].

        Parameters
        ----------
        source_c
            Outdoor air or brine temperature [°C].
        sink_c
            Flow temperature [°C].
        """
        return self.can_run(source_c) * self.full_load_kw(source_c, sink_c)

    def electricity_per_heat(self, source_c: Expr, sink_c: Expr, load: Expr = None) -> Expr:
        """Return the electric input per unit of heat, 1 / COP, without `running_kw`.

        Parameters
        ----------
        source_c
            Outdoor air or brine temperature [°C].
        sink_c
            Flow temperature [°C].
        load
            The heat output over the capacity. By default that of the data sheet's points at these
            temperatures, so that the result is what the sheet would print.
        """
        ratio = self.performance_map.input_per_heat(source_c, self._flow_c(sink_c))
        if not self._gain:
            return ratio
        if load is None:
            load = self.performance_map.sheet_load(source_c, sink_c + COIL_K * (self.sink == "air"))
        return ratio * part_load_factor(self._gain, load)

    def cop(self, source_c: Expr, sink_c: Expr, load: Expr = None) -> Expr:
        """Return the coefficient of performance, as a data sheet states it.

        Parameters
        ----------
        source_c, sink_c, load
            As for `electricity_per_heat`.
        """
        return 1 / self.electricity_per_heat(source_c, sink_c, load)

    def input_above_standby(
        self, source_c: Expr, sink_c: Expr, heat_kw: Expr = 0.0, min_load: float | None = None
    ) -> Expr:
        """Return the electricity per unit of heat, beyond what it would draw at rest.

        Parameters
        ----------
        source_c, sink_c
            Source and flow temperature [°C].
        heat_kw
            The mean heat output [kW].
        min_load
            It makes less heat than this share of its capacity by cycling at that load. By default
            `best_load`, for which the power is convex in the heat.
        """
        gain, running_kw, standby_kw, _ = self.part_load_values
        if not gain and running_kw <= standby_kw:
            return self.electricity_per_heat(source_c, sink_c)
        full_kw = self.full_load_kw(source_c, sink_c)
        least = self.best_load if min_load is None else max(min_load, _MIN_LOAD)
        load: Expr = 1.0
        if least < 1:  # Plans settle on the corner at this load, where IPOPT needs a gradient.
            width = _CORNER_SHARE * least
            load = minimum(least + width * rounded_ramp((heat_kw / full_kw - least) / width), 1.0)
        fixed = max(running_kw - standby_kw, 0) / (load * full_kw)
        return self.electricity_per_heat(source_c, sink_c, load) + fixed

    def power_kw(
        self, source_c: Expr, sink_c: Expr, heat_kw: Expr, min_load: float | None = None
    ) -> Expr:
        """Return the mean electric power, with all auxiliaries but without starts [kW].

        Parameters
        ----------
        source_c, sink_c, heat_kw, min_load
            As for `input_above_standby`. With a `min_load` of 0 it runs without a pause.
        """
        per_heat = self.input_above_standby(source_c, sink_c, heat_kw, min_load)
        return self.part_load_values.standby_kw + heat_kw * per_heat

    def start_kwh(self, source_c: Expr, sink_c: Expr) -> Expr:
        """Return the electricity that a start takes, at the minimum output [kWh].

        Parameters
        ----------
        source_c, sink_c
            Source and flow temperature [°C].
        """
        heat_kw = self.least_share * self.full_load_kw(source_c, sink_c)
        _, running_kw, standby_kw, start_up_s = self.part_load_values
        compressor_kw = heat_kw * self.electricity_per_heat(source_c, sink_c, self.least_share)
        return (max(running_kw, standby_kw) + compressor_kw) * start_up_s / 3600

    def _flow_c(self, sink_c: Expr) -> Expr:
        if self.sink == "air":
            return sink_c + COIL_K
        if self.min_flow_c is None and not self.has_typical_defaults:
            return sink_c
        min_c = self.min_flow_c or TYPICAL_MIN_FLOW_C
        return min_c + rounded_ramp(sink_c - min_c)
