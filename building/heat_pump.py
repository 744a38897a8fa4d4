"""A static model of a heat pump, fitted to the points of its data sheet."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from building.parameters import Parameters
from building.symbolic import Array, Expr, clip, maximum, minimum, smooth_maximum

KELVIN = 273.15
APPROACH_K = 10.0
"""What the heat exchangers add to the temperature lift of the refrigerant [K]."""
MAX_SHARE_OF_CARNOT = 0.8
MAX_COP_OVER_BEST_POINT = 1.6
CAPACITY_LOSS_PER_K = 0.025
"""Below the coldest point, capacity falls by this share of that point's for each kelvin."""
COLDEST_BRINE_DAY = 45
"""Days from 1 January to the brine's lowest temperature, in mid-February."""
_YEAR_S = 365.2425 * 86_400

# Powers of source and sink temperature, in the order in which the points may determine them.
_TERMS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1))


def carnot_cop(source_c: Expr, sink_c: Expr) -> Expr:
    """Return the coefficient of performance of a reversible heat pump.

        COP_Carnot = (T_sink + 273.15 K) / (T_sink − T_source)

    Parameters
    ----------
    source_c
        Outdoor air or brine temperature [°C].
    sink_c
        Flow temperature [°C].
    """
    return (sink_c + KELVIN) / maximum(sink_c - source_c, 1e-3)


class DataSheetPoint(Parameters):
    """One column of a data sheet. A7/W35 is a source at 7 °C and a sink at 35 °C.

    Attributes
    ----------
    source_c
        Outdoor air or brine temperature [°C].
    sink_c
        Flow temperature [°C].
    heat_kw
        Heat output at full load [kW].
    cop
        Coefficient of performance. It must be below 80 % of Carnot's.
    """

    source_c: float = Field(ge=-35, le=40, description="Temperature of outdoor air or brine.")
    sink_c: float = Field(ge=20, le=80, description="Flow temperature of the water.")
    heat_kw: float = Field(gt=0, le=1000, description="Heat output at full load.")
    cop: float = Field(gt=1, le=12, description="Heat output over electric input.")

    @model_validator(mode="after")
    def _physically_possible(self) -> Self:
        limit = MAX_SHARE_OF_CARNOT * carnot_cop(self.source_c, self.sink_c)
        if self.sink_c <= self.source_c:
            raise ValueError("sink_c must be above source_c; they may be swapped")
        if self.cop >= limit:
            raise ValueError(
                f"a COP of {self.cop:g} from {self.source_c:g} to {self.sink_c:g} °C is beyond any "
                f"real machine (at most {limit:.1f}); check it against the data sheet"
            )
        return self


@dataclass(frozen=True)
class _Polynomial:
    """A least-squares polynomial in source and sink temperature.

    It has as many of `_TERMS` as the points determine.
    """

    coefficients: dict[tuple[int, int], float]

    @classmethod
    def fit(cls, source_c: Array, sink_c: Array, values: Array) -> Self:
        columns: dict[tuple[int, int], Array] = {}
        for i, j in _TERMS:
            extended = columns | {(i, j): source_c**i * sink_c**j}
            if np.linalg.matrix_rank(np.column_stack(list(extended.values()))) == len(extended):
                columns = extended
        solution = np.linalg.lstsq(np.column_stack(list(columns.values())), values)[0]
        return cls(dict(zip(columns, solution.tolist(), strict=True)))

    def __call__(self, source_c: Expr, sink_c: Expr) -> Expr:
        return sum(c * source_c**i * sink_c**j for (i, j), c in self.coefficients.items())


@dataclass(frozen=True)
class _PerformanceMap:
    coldest_c: float
    warmest_c: float
    best_cop: float
    min_heat_kw: float
    input_per_lift_k: float
    input_residual: _Polynomial
    capacity_kw: _Polynomial


_AIR_POINTS = (
    DataSheetPoint(source_c=-7, sink_c=35, heat_kw=7.6, cop=2.9),
    DataSheetPoint(source_c=2, sink_c=35, heat_kw=9.4, cop=3.5),
    DataSheetPoint(source_c=7, sink_c=35, heat_kw=10.4, cop=4.3),
    DataSheetPoint(source_c=7, sink_c=55, heat_kw=9.4, cop=2.8),
)
_BRINE_POINTS = (
    DataSheetPoint(source_c=0, sink_c=35, heat_kw=8.0, cop=4.5),
    DataSheetPoint(source_c=0, sink_c=55, heat_kw=7.3, cop=2.8),
    DataSheetPoint(source_c=10, sink_c=35, heat_kw=10.2, cop=5.8),
)


class HeatPump(Parameters):
    """The heat pump.

    Its capacity and its coefficient of performance (COP) are functions of the source and sink
    temperatures, fitted to the data sheet by least squares. The COP does not depend on the load,
    so the electric power for a heat output Q_hp is ::

        P_hp = Q_hp / COP(T_source, T_sink),  0 ≤ Q_hp ≤ Q_hp,nom(T_source, T_sink)

    Attributes
    ----------
    source
        "air" or "ground".
    points
        Full-load points of the data sheet.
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
    spread_k
        Temperature rise across the condenser at full load and A2/W35 [K].
    brine_mean_c
        Annual mean of a ground source's brine temperature [°C].
    brine_swing_k
        Amplitude of that temperature over the year [K].
    """

    source: Literal["air", "ground"] = Field("air", description="Where it takes its heat from.")
    points: tuple[DataSheetPoint, ...] = Field(
        default=_AIR_POINTS,
        min_length=1,
        max_length=500,
        description="Full-load points of the data sheet. A7/W35 is source_c = 7, sink_c = 35. "
        "A ground source left with these has 8 kW and a COP of 4.5 at B0/W35 instead.",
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
        description="How much colder it is in mid-February; negative south of the equator.",
    )

    @model_validator(mode="after")
    def _cop_falls_with_the_sink(self) -> Self:
        for point in self.data_sheet:
            if self.cop(point.source_c, point.sink_c + 1) >= self.cop(point.source_c, point.sink_c):
                raise ValueError(
                    "these points make the COP rise with the flow temperature; "
                    "check sink_c and cop of each against the data sheet"
                )
        return self

    @property
    def data_sheet(self) -> tuple[DataSheetPoint, ...]:
        """The points in use. A ground source has its own default points."""
        is_ground_by_default = self.source == "ground" and self.points == _AIR_POINTS
        return _BRINE_POINTS if is_ground_by_default else self.points

    @cached_property
    def _performance_map(self) -> _PerformanceMap:
        source_c, sink_c, heat_kw, cop = np.array(
            [(p.source_c, p.sink_c, p.heat_kw, p.cop) for p in self.data_sheet]
        ).T
        lift_k = sink_c - source_c + APPROACH_K
        per_lift_k = float(np.mean(1 / cop / lift_k))
        return _PerformanceMap(
            coldest_c=float(source_c.min()),
            warmest_c=float(source_c.max()),
            best_cop=float(cop.max()),
            min_heat_kw=float(heat_kw.min()),
            input_per_lift_k=per_lift_k,
            input_residual=_Polynomial.fit(source_c, sink_c, 1 / cop - per_lift_k * lift_k),
            capacity_kw=_Polynomial.fit(source_c, sink_c, heat_kw),
        )

    @property
    def rise_k_per_kw(self) -> float:
        """Temperature rise across the condenser per unit of heat, at its constant flow [K/kW]."""
        return self.spread_k / self.rated_kw

    @property
    def rated_kw(self) -> float:
        """The capacity with the source at 2 °C and the sink at 35 °C [kW]."""
        return self.scale * self._unscaled_kw

    @cached_property
    def _unscaled_kw(self) -> float:
        return float(self.capacity_kw(2.0, 35.0)) / self.scale

    @property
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

    def source_temp_c(self, outdoor_temp_c: Array, times_s: Expr) -> Array:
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
        """Return a copy with no minimum output, spread, minimum times or start cost."""
        zeros = dict.fromkeys(("min_modulation", "spread_k", "start_cost"), 0.0)
        unconstrained = {"compressor": "modulating", "min_run_minutes": 0, "min_rest_minutes": 0}
        return self.model_copy(update=zeros | unconstrained)

    def capacity_kw(self, source_c: Expr, sink_c: Expr) -> Expr:
        """Return the heat output at full load [kW].

            Q_hp,nom = scale · Σ a_j T_source^m T_sink^n

        Parameters
        ----------
        source_c
            Outdoor air or brine temperature [°C].
        sink_c
            Flow temperature [°C].

        Notes
        -----
        The polynomial has as many of the terms 1, T_source, T_sink, T_source² and T_source T_sink
        as the data sheet determines. Above the warmest point the capacity is constant. Below the
        coldest it falls by 2.5 % for each kelvin, to no less than a fifth of the smallest point's.
        """
        fitted = self._performance_map
        clipped_source_c = clip(source_c, fitted.coldest_c, fitted.warmest_c)
        derating = 1 - CAPACITY_LOSS_PER_K * maximum(clipped_source_c - source_c, 0)
        heat_kw = fitted.capacity_kw(clipped_source_c, sink_c) * derating
        return self.scale * maximum(heat_kw, 0.2 * fitted.min_heat_kw)

    def electricity_per_heat(self, source_c: Expr, sink_c: Expr) -> Expr:
        """Return the electric input per unit of heat output, 1 / COP.

            1 / COP = k (T_sink − T_source + 10 K) + Σ b_j T_source^m T_sink^n

        Parameters
        ----------
        source_c
            Outdoor air or brine temperature [°C].
        sink_c
            Flow temperature [°C].

        Notes
        -----
        The first term is proportional to the temperature lift, as in a Carnot cycle. It alone
        extrapolates beyond the data sheet's source temperatures, where the polynomial is held
        constant. The COP stays between 1 and 80 % of Carnot's, and levels off at 1.6 times that
        of the best point.
        """
        fitted = self._performance_map
        clipped_source_c = clip(source_c, fitted.coldest_c, fitted.warmest_c)
        ratio = fitted.input_per_lift_k * (sink_c - source_c + APPROACH_K)
        ratio += fitted.input_residual(clipped_source_c, sink_c)
        ratio = smooth_maximum(ratio, 1 / (MAX_COP_OVER_BEST_POINT * fitted.best_cop), width=0.01)
        return minimum(maximum(ratio, 1 / (MAX_SHARE_OF_CARNOT * carnot_cop(source_c, sink_c))), 1)

    def cop(self, source_c: Expr, sink_c: Expr) -> Expr:
        """Return the coefficient of performance. `electricity_per_heat` gives the equation.

        Parameters
        ----------
        source_c
            Outdoor air or brine temperature [°C].
        sink_c
            Flow temperature [°C].
        """
        return 1 / self.electricity_per_heat(source_c, sink_c)
