"""A heat pump's performance map, fitted to the points of its data sheet.

Sheets to EN 14511 list full-load points. Sheets to EN 14825, and the ErP sheets made from them,
list the part load that a reference house needs at each outdoor temperature, with a flow
temperature that falls as the air gets warmer. Brochures mix both. Few say which point is which,
so the map infers it: a compressor's capacity does not fall as its source gets warmer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, permutations
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from building.parameters import Parameters
from building.symbolic import Array, Expr, clip, maximum, minimum, rounded_ramp, smooth_maximum

KELVIN = 273.15
APPROACH_K = 10.0
"""What the heat exchangers add to the temperature lift of the refrigerant [K]."""
MAX_SHARE_OF_CARNOT = 0.8
MIN_SHARE_OF_CARNOT = 0.15
"""Of a cycle over the lift plus `APPROACH_K`. The worst point in the Keymark data has 0.25."""
MAX_COP_OVER_BEST_POINT = 1.6
CAPACITY_LOSS_PER_K = 0.025
"""Below the coldest point, capacity falls by this share of that point's for each kelvin."""
CAPACITY_GAIN_PER_K = 0.015
"""The assumed rise of capacity with the source, where a sheet has only part loads there.

Fixed-speed units in the Keymark data gain 3.5 % for each kelvin. Inverters are often throttled in
mild weather, so this is less than half of that.
"""
CAPACITY_GAIN_UNTIL_C = 7.0

_SINK_LOSS_PER_K = 0.009
"""Nine Keymark units in ten lose less of their capacity than this for each kelvin of flow."""
_DEFROST_DIP = 0.85
"""Defrosting may take the capacity near 2 °C down to this share of that in colder, drier air."""
_TERMS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1))
"""Powers of source and sink temperature, in the order in which the points may determine them."""
_MIN_SPAN_K = 4.0
_MIN_SPAN_AT_PART_LOAD_K = 12.0
"""The range that a temperature must cover, beyond what earlier terms explain, to get a term.

At part load it is wider, because the load's effect is only roughly known and would be taken for
the temperature's.
"""
_LOW_FLOW_C, _MEDIUM_FLOW_C = 35.0, 52.0
"""The hottest flow in the low-temperature column of EN 14825, and the other's flow at −7 °C."""
_MAX_MISFIT = 1.5
"""No point may be further than this factor from the map."""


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


def part_load_factor(gain: float, load: Expr) -> Expr:
    """Return the compressor's input per heat at a load, over that at full load: 1 − k (1 − x).

    Parameters
    ----------
    gain
        The part-load gain k.
    load
        The heat output over the capacity, x.
    """
    return 1 - gain * (1 - load)


class DataSheetPoint(Parameters):
    """One column of a data sheet. A7/W35 is a source at 7 °C and a sink at 35 °C.

    Attributes
    ----------
    source_c
        Outdoor air or brine temperature [°C].
    sink_c
        Flow temperature [°C].
    heat_kw
        Heat output [kW].
    cop
        Coefficient of performance. It must be below 80 % of Carnot's.
    load
        "full" for the greatest output at these temperatures, "part" for any other. With None it
        is inferred from the other points.
    """

    source_c: float = Field(ge=-35, le=40, description="Temperature of outdoor air or brine.")
    sink_c: float = Field(ge=20, le=80, description="Flow temperature of the water.")
    heat_kw: float = Field(gt=0, le=1000, description="Heat output.")
    cop: float = Field(gt=1, le=12, description="Heat output over electric input.")
    load: Literal["full", "part"] | None = Field(
        None, description="full for the greatest output, part for any other. Left out: inferred."
    )

    @model_validator(mode="after")
    def _physically_possible(self) -> Self:
        limit = MAX_SHARE_OF_CARNOT * carnot_cop(self.source_c, self.sink_c)
        least = MIN_SHARE_OF_CARNOT * carnot_cop(self.source_c - APPROACH_K, self.sink_c)
        if self.sink_c <= self.source_c:
            raise ValueError("sink_c must be above source_c; they may be swapped")
        if self.cop >= limit:
            raise ValueError(
                f"a COP of {self.cop:g} from {self.source_c:g} to {self.sink_c:g} °C is beyond any "
                f"real machine (at most {limit:.1f}); check it against the data sheet"
            )
        if self.cop < least:
            raise ValueError(
                f"a COP of {self.cop:g} from {self.source_c:g} to {self.sink_c:g} °C is below any "
                f"real machine's (at least {least:.1f}); it may be the electric input in kW"
            )
        return self

    @property
    def label(self) -> str:
        """Such as "3.1 kW at 2/35 °C"."""
        return f"{self.heat_kw:g} kW at {self.source_c:g}/{self.sink_c:g} °C"


def at_part_load(points: Sequence[DataSheetPoint]) -> NDArray[np.bool_]:
    """Return which points are at part load, as they say or as the others imply.

    A point is at part load if one with a source no warmer gives clearly more heat, after allowing
    for their flow temperatures. Once a sheet is known to hold part loads, any shortfall counts.
    """
    source_c, sink_c, heat_kw, _ = _columns(points)
    stated = np.array([point.load or "" for point in points])
    is_witness = (source_c[:, None] >= source_c) & (stated != "part")
    hotter_k = np.maximum(sink_c[:, None] - sink_c, 0)
    reachable_kw = (is_witness * heat_kw * (1 - _SINK_LOSS_PER_K * hotter_k)).max(axis=1)
    is_part = (stated == "part") | ((stated == "") & (heat_kw < _DEFROST_DIP * reachable_kw))
    return np.asarray(is_part | (is_part.any() & (stated == "") & (heat_kw < 0.97 * reachable_kw)))


@dataclass(frozen=True)
class _Polynomial:
    """A least-squares polynomial in source and sink temperature."""

    coefficients: dict[tuple[int, int], float]

    @classmethod
    def fits(cls, source_c: Array, sink_c: Array, values: Array, min_span_k: float) -> list[Self]:
        """Return the fits with ever fewer of the terms that the points determine."""
        columns, fits = dict[tuple[int, int], Array](), list[Self]()
        for i, j in _TERMS:
            column = source_c**i * sink_c**j
            if columns:
                earlier = np.column_stack(list(columns.values()))
                unexplained = column - earlier @ np.linalg.lstsq(earlier, column)[0]
                span_k = min_span_k if j else 2.0
                lacks_slope = i + j > 1 and not {(1, 0), (0, j)} <= columns.keys()
                if lacks_slope or np.ptp(unexplained) < span_k * (i + j) ** 2:
                    continue
            columns[i, j] = column
            solution = np.linalg.lstsq(np.column_stack(list(columns.values())), values)[0]
            fits.insert(0, cls(dict(zip(columns, solution.tolist(), strict=True))))
        return fits

    def __call__(self, source_c: Expr, sink_c: Expr) -> Expr:
        total: Expr = 0.0
        for (i, j), term in self.coefficients.items():
            for factor in (source_c,) * i + (sink_c,) * j:
                term = term * factor
            total = total + term
        return total


@dataclass(frozen=True)
class _CapacityMap:
    polynomial: _Polynomial
    coldest_c: float
    warmest_c: float
    min_heat_kw: float

    def __call__(self, source_c: Expr, sink_c: Expr) -> Expr:
        clipped_c = clip(source_c, self.coldest_c, self.warmest_c)
        derating = 1 - CAPACITY_LOSS_PER_K * maximum(clipped_c - source_c, 0)
        return maximum(self.polynomial(clipped_c, sink_c) * derating, 0.2 * self.min_heat_kw)

    def is_plausible(self, greatest_kw: float) -> bool:
        source_c = np.linspace(self.coldest_c, self.warmest_c, 9)
        cool_kw, hot_kw = self.polynomial(source_c, 30.0), self.polynomial(source_c, 55.0)
        is_bounded = (cool_kw > 0.5 * self.min_heat_kw) & (cool_kw < 1.6 * greatest_kw)
        return bool((is_bounded & (hot_kw > 0.4 * cool_kw) & (hot_kw < 1.3 * cool_kw)).all())


@dataclass(frozen=True)
class _InputMap:
    residual: _Polynomial
    coldest_c: float
    warmest_c: float
    coolest_flow_c: float
    per_lift_k: float
    best_cop: float
    per_hot_k: float = 0.0

    def unbounded(self, source_c: Expr, sink_c: Expr) -> Expr:
        ratio = self.per_lift_k * (sink_c - source_c + APPROACH_K)
        if self.per_hot_k:
            ratio = ratio + self.per_hot_k * rounded_ramp(sink_c - _LOW_FLOW_C)
        floor_c = self.coolest_flow_c - 0.5  # so that the corner's rounding spares the points
        sink_c = floor_c + rounded_ramp(sink_c - floor_c)
        return ratio + self.residual(clip(source_c, self.coldest_c, self.warmest_c), sink_c)

    def __call__(self, source_c: Expr, sink_c: Expr) -> Expr:
        least = 1 / (MAX_COP_OVER_BEST_POINT * self.best_cop)
        ratio = smooth_maximum(self.unbounded(source_c, sink_c), least, width=0.01)
        return minimum(maximum(ratio, 1 / (MAX_SHARE_OF_CARNOT * carnot_cop(source_c, sink_c))), 1)

    def bent_to_carnot(self, source_c: float, sink_c: float, cop: float) -> Self:
        """Return the map bent at W35, so that at W52 it has this point's share of Carnot's COP."""
        hot_cop = cop * carnot_cop(source_c, _MEDIUM_FLOW_C) / carnot_cop(source_c, sink_c)
        lacking = float(1 / hot_cop - self.unbounded(source_c, _MEDIUM_FLOW_C))
        return replace(self, per_hot_k=lacking / (_MEDIUM_FLOW_C - _LOW_FLOW_C))

    def is_plausible(self) -> bool:
        source_c = np.linspace(self.coldest_c, self.warmest_c, 9)
        flow_c = max(self.coolest_flow_c, 35.0)
        slope = (self.unbounded(source_c, flow_c + 20) - self.unbounded(source_c, flow_c)) / 20
        return bool(((slope > 0.25 * self.per_lift_k) & (slope < 3 * self.per_lift_k)).all())


@dataclass(frozen=True, eq=False)  # so that comparing two heat pumps compares no arrays
class PerformanceMap:
    """Capacity and full-load efficiency as functions of the source and sink temperatures [°C].

    Attributes
    ----------
    capacity_kw
        The heat output at full load [kW]: a least-squares polynomial through the full-load points.
        It is level above the warmest, and falls by 2.5 % for each kelvin below the coldest.
    input_per_heat
        1 / COP at full load: c (T_sink − T_source + 10 K) + Σ b_j T_source^m T_sink^n. The first
        term is how any heat pump behaves, and alone extrapolates beyond the points' source
        temperatures and below their flows. If no point is above W35, a further term from there on
        gives the COP at W52 the hottest point's share of Carnot's. The COP stays between 1 and
        80 % of Carnot's.
    loads
        Each point's heat output over the capacity.
    sources_c, sinks_c
        Each point's source and flow temperature [°C].
    notices
        What was inferred or assumed.
    """

    capacity_kw: _CapacityMap
    input_per_heat: _InputMap
    loads: Array
    sources_c: Array
    sinks_c: Array
    notices: tuple[str, ...]

    @classmethod
    def fit(cls, points: Sequence[DataSheetPoint], gain: float) -> Self:
        """Fit the map to a data sheet.

        Each polynomial has those of the terms 1, T_source, T_sink, T_source² and T_source T_sink
        that the points determine, and that keep it plausible for flows from 30 to 55 °C.

        Parameters
        ----------
        points
            The data sheet.
        gain
            The part-load gain, by which the COPs at part load are converted to full load.

        Raises
        ------
        ValueError
            If the points contradict each other.
        """
        source_c, sink_c, heat_kw, cop = _columns(points)
        is_part = at_part_load(points)
        _check_pairs(points, is_part)
        capacity, notices = _capacity_map(points, is_part)
        loads = np.where(is_part, np.minimum(heat_kw / capacity(source_c, sink_c), 1), 1.0)
        cop = cop * part_load_factor(gain, loads)
        lift_k = sink_c - source_c + APPROACH_K
        per_lift_k = float(np.mean(1 / cop / lift_k))
        span_k = _MIN_SPAN_AT_PART_LOAD_K if is_part.any() else _MIN_SPAN_K
        inputs = (
            _InputMap(fit, source_c.min(), source_c.max(), sink_c.min(), per_lift_k, cop.max())
            for fit in _Polynomial.fits(source_c, sink_c, 1 / cop - per_lift_k * lift_k, span_k)
        )
        per_heat = next(one for one in inputs if one.is_plausible())
        _check_misfit(points, cop * per_heat(source_c, sink_c), "COP")
        _check_misfit(points, np.where(is_part, 1, heat_kw / capacity(source_c, sink_c)), "heat")
        if sink_c.max() <= _LOW_FLOW_C:
            # The cooler points of such a sheet lose by cycling or low load, which hides the slope.
            hottest = np.lexsort((source_c, -sink_c))[0]
            per_heat = per_heat.bent_to_carnot(source_c[hottest], sink_c[hottest], cop[hottest])
            notices.append(
                f"The data sheet has no flow above {_LOW_FLOW_C:g} °C, so the COP at a hotter one "
                "is scaled by Carnot's."
            )
        elif (0, 1) not in per_heat.residual.coefficients:
            notices.append(
                "The data sheet does not show how the COP changes with the flow temperature, so "
                f"it is taken as inversely proportional to the lift plus {APPROACH_K:g} K."
            )
        if np.diff(per_heat(np.array([source_c.min(), source_c.max()]), 35.0))[0] > 0:
            notices.append(
                "By this data sheet the COP falls as the source gets warmer, which no real unit's "
                "does. Check heat_pump.points."
            )
        return cls(capacity, per_heat, loads, source_c, sink_c, tuple(notices))

    def sheet_load(self, source_c: Expr, sink_c: Expr) -> Expr:
        """Return the load at which the sheet states its COPs, interpolated between its points."""
        knots_c = np.unique(self.sources_c).tolist()
        if len(knots_c) == 1 and np.ptp(self.sinks_c):
            # A ground source is tested at one temperature, and its load rises with the flow.
            slope, offset = np.polyfit(self.sinks_c, self.loads, 1).tolist()
            if slope > 0:
                return clip(offset + slope * sink_c, float(self.loads.min()), 1.0)
        loads = [float(self.loads[self.sources_c == knot_c].mean()) for knot_c in knots_c]
        load = loads[0]
        for low_c, high_c, change in zip(knots_c, knots_c[1:], np.diff(loads), strict=False):
            if change:
                load = load + float(change) * clip((source_c - low_c) / (high_c - low_c), 0, 1)
        return load


def part_load_gain_of(points: Sequence[DataSheetPoint]) -> float | None:
    """Return the part-load gain, if the sheet lists several loads at the same temperatures."""
    capacities = {(p.source_c, p.sink_c): p for p in sorted(points, key=lambda p: p.heat_kw)}
    pairs = [(p, capacities[p.source_c, p.sink_c]) for p in points]
    unloading = np.array([1 - point.heat_kw / full.heat_kw for point, full in pairs])
    saving = np.array([1 - full.cop / point.cop for point, full in pairs])
    if unloading.max() < 0.25:
        return None
    return float(np.clip(unloading @ saving / (unloading @ unloading), -0.5, 0.5))


def _columns(points: Sequence[DataSheetPoint]) -> Array:
    return np.array([(p.source_c, p.sink_c, p.heat_kw, p.cop) for p in points]).T


def _capacity_map(
    points: Sequence[DataSheetPoint], is_part: NDArray[np.bool_]
) -> tuple[_CapacityMap, list[str]]:
    if is_part.all():
        raise ValueError(
            'every point has load = "part", so the capacity is unknown; add one at full load, '
            "or leave load out of the point with the most heat"
        )
    columns, notices = _columns(points)[:3], []
    full = columns[:, ~is_part]
    if inferred := [
        p.label for p, part in zip(points, is_part, strict=True) if part and not p.load
    ]:
        notices.append(
            f"The data sheet's {', '.join(inferred[:6])}{' and more' * (len(inferred) > 6)} are "
            "taken as part loads, because it gives more heat from a source that is no warmer. "
            'If one is the greatest output, give it load = "full".'
        )
    warmest_c, until_c = full[0].max(), min(columns[0].max(), CAPACITY_GAIN_UNTIL_C)
    if until_c > warmest_c:
        assumed = full[:, full[0] == warmest_c].copy()
        assumed[0], assumed[2] = (
            until_c,
            assumed[2] * (1 + CAPACITY_GAIN_PER_K * (until_c - warmest_c)),
        )
        full = np.hstack([full, assumed])
        notices.append(
            f"The data sheet has no full-load point above {warmest_c:g} °C. From there to "
            f"{until_c:g} °C the capacity is assumed to rise by {CAPACITY_GAIN_PER_K:.1%} a kelvin."
        )
    source_c, sink_c, heat_kw = full
    maps = (
        _CapacityMap(fit, source_c.min(), source_c.max(), float(heat_kw.min()))
        for fit in _Polynomial.fits(source_c, sink_c, heat_kw, _MIN_SPAN_K)
    )
    plausible = (one for one in maps if one.is_plausible(heat_kw.max()))
    return next(plausible), notices


def _check_pairs(points: Sequence[DataSheetPoint], is_part: NDArray[np.bool_]) -> None:
    greatest, *others = sorted(points, key=lambda point: -point.heat_kw)
    if others and others[0].heat_kw < 0.2 * greatest.heat_kw:
        raise ValueError(
            f"{greatest.label} is over five times any other point's heat; check its decimal point"
        )
    if others and others[-1].heat_kw < 0.03 * greatest.heat_kw:
        raise ValueError(f"{others[-1].label} is too little beside {greatest.label}; check both")
    full = [point for point, part in zip(points, is_part, strict=True) if not part]
    for a, b in permutations(full, 2):
        if a.source_c == b.source_c and a.sink_c + 10 <= b.sink_c and a.cop <= b.cop:
            raise ValueError(
                "these points make the COP rise with the flow temperature; "
                "check sink_c and cop of each against the data sheet"
            )
    for a, b in combinations(full, 2):
        allowed = (
            np.log(1.5) + 0.05 * abs(a.source_c - b.source_c) + 0.02 * abs(a.sink_c - b.sink_c)
        )
        if abs(np.log(a.heat_kw / b.heat_kw)) > allowed:
            raise ValueError(
                f"{a.label} and {b.label} cannot both be one unit's greatest output; check them, "
                'or give the smaller load = "part"'
            )


def _check_misfit(points: Sequence[DataSheetPoint], ratios: Array, quantity: str) -> None:
    worst = int(np.abs(np.log(ratios)).argmax())
    if not 1 / _MAX_MISFIT < ratios[worst] < _MAX_MISFIT:
        raise ValueError(
            f"the {quantity} of the point with {points[worst].label} is {ratios[worst]:.2g} times "
            "what the other points imply; check them against the data sheet"
        )
