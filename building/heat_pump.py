"""A heat pump from the points of its data sheet."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from building.parameters import Parameters
from building.symbolic import Array, Expr, clip, maximum, minimum, smooth_maximum

KELVIN = 273.15
APPROACH_K = 10.0
"""What the heat exchangers add to the lift that the refrigerant has to overcome."""
MAX_SHARE_OF_CARNOT = 0.8
MAX_COP_OVER_BEST_POINT = 1.6
CAPACITY_LOSS_PER_K = 0.025
"""Below the coldest point, capacity falls by this share of that point's for each kelvin."""
COLDEST_BRINE_DAY = 45
_YEAR_S = 365.2425 * 86_400

# Powers of source and sink temperature, in the order in which the points may determine them.
_TERMS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1))


def carnot_cop(source_c: Expr, sink_c: Expr) -> Expr:
    return (sink_c + KELVIN) / maximum(sink_c - source_c, 1e-3)


class DataSheetPoint(Parameters):
    """One column of a data sheet. A7/W35 is a source at 7 °C and a sink at 35 °C."""

    source_c: float = Field(ge=-35, le=40, description="Temperature of outdoor air or brine.")
    sink_c: float = Field(ge=20, le=80, description="Flow temperature of the water.")
    heat_kw: float = Field(gt=0, le=1000, description="Heat output at full load.")
    cop: float = Field(gt=1, le=12, description="Heat output over electric input.")

    @model_validator(mode="after")
    def _possible(self) -> Self:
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
class _Surface:
    """A least-squares polynomial with as many terms as the points determine."""

    coefficients: dict[tuple[int, int], float]

    @classmethod
    def fit(cls, source_c: Array, sink_c: Array, values: Array) -> Self:
        columns: dict[tuple[int, int], Array] = {}
        for i, j in _TERMS:
            trial = columns | {(i, j): source_c**i * sink_c**j}
            if np.linalg.matrix_rank(np.column_stack(list(trial.values()))) == len(trial):
                columns = trial
        solution = np.linalg.lstsq(np.column_stack(list(columns.values())), values)[0]
        return cls(dict(zip(columns, solution.tolist(), strict=True)))

    def __call__(self, source_c: Expr, sink_c: Expr) -> Expr:
        return sum(c * source_c**i * sink_c**j for (i, j), c in self.coefficients.items())


@dataclass(frozen=True)
class _Fit:
    coldest_c: float
    warmest_c: float
    best_cop: float
    least_kw: float
    input_per_lift_k: float
    input_residual: _Surface
    capacity_kw: _Surface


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
    """The heat pump."""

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
        is_ground_by_default = self.source == "ground" and self.points == _AIR_POINTS
        return _BRINE_POINTS if is_ground_by_default else self.points

    @cached_property
    def _fit(self) -> _Fit:
        source_c, sink_c, heat_kw, cop = np.array(
            [(p.source_c, p.sink_c, p.heat_kw, p.cop) for p in self.data_sheet]
        ).T
        lift_k = sink_c - source_c + APPROACH_K
        per_lift_k = float(np.mean(1 / cop / lift_k))
        return _Fit(
            coldest_c=float(source_c.min()),
            warmest_c=float(source_c.max()),
            best_cop=float(cop.max()),
            least_kw=float(heat_kw.min()),
            input_per_lift_k=per_lift_k,
            input_residual=_Surface.fit(source_c, sink_c, 1 / cop - per_lift_k * lift_k),
            capacity_kw=_Surface.fit(source_c, sink_c, heat_kw),
        )

    @property
    def rise_k_per_kw(self) -> float:
        """Its water flow is constant, so the water warms in proportion to the heat."""
        return self.spread_k / self.rated_kw

    @property
    def rated_kw(self) -> float:
        """The capacity with the source at 2 °C and the sink at 35 °C."""
        return self.scale * self._unscaled_kw

    @cached_property
    def _unscaled_kw(self) -> float:
        return float(self.capacity_kw(2.0, 35.0)) / self.scale

    @property
    def least_share(self) -> float:
        """The least steady output, as a share of the capacity."""
        return 1.0 if self.compressor == "on-off" else self.min_modulation

    def brine_temp_c(self, times_s: Expr) -> Expr:
        """It follows the season alone."""
        phase = 2 * np.pi * (times_s - COLDEST_BRINE_DAY * 86_400) / _YEAR_S
        return self.brine_mean_c - self.brine_swing_k * np.cos(phase)

    def source_temp_c(self, outdoor_temp_c: Array, times_s: Expr) -> Array:
        return outdoor_temp_c if self.source == "air" else np.asarray(self.brine_temp_c(times_s))

    def idealised(self) -> Self:
        """With no least output, no spread, and nothing to keep it from switching."""
        flawless = dict.fromkeys(("min_modulation", "spread_k", "start_cost"), 0.0)
        free = {"compressor": "modulating", "min_run_minutes": 0, "min_rest_minutes": 0}
        return self.model_copy(update=flawless | free)

    def capacity_kw(self, source_c: Expr, sink_c: Expr) -> Expr:
        """Q_hp,nom = Σ a_j T_source^m T_sink^n; level above the points, falling below them."""
        fit = self._fit
        within_c = clip(source_c, fit.coldest_c, fit.warmest_c)
        derating = 1 - CAPACITY_LOSS_PER_K * maximum(within_c - source_c, 0)
        heat_kw = fit.capacity_kw(within_c, sink_c) * derating
        return self.scale * maximum(heat_kw, 0.2 * fit.least_kw)

    def electricity_per_heat(self, source_c: Expr, sink_c: Expr) -> Expr:
        """1 / COP = k (T_sink − T_source + 10 K) + Σ b_j T_source^m T_sink^n.

        The first term is how any heat pump behaves, and alone carries the curve past the points'
        source temperatures. The COP stays between 1 and 80 % of Carnot's, and levels off at
        1.6 times the best point's.
        """
        fit = self._fit
        within_c = clip(source_c, fit.coldest_c, fit.warmest_c)
        ratio = fit.input_per_lift_k * (sink_c - source_c + APPROACH_K)
        ratio += fit.input_residual(within_c, sink_c)
        ratio = smooth_maximum(ratio, 1 / (MAX_COP_OVER_BEST_POINT * fit.best_cop), width=0.01)
        return minimum(maximum(ratio, 1 / (MAX_SHARE_OF_CARNOT * carnot_cop(source_c, sink_c))), 1)

    def cop(self, source_c: Expr, sink_c: Expr) -> Expr:
        return 1 / self.electricity_per_heat(source_c, sink_c)
