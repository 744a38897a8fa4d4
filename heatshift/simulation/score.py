"""The figures by which a run is judged."""

from dataclasses import dataclass

import pandas as pd

_HEATED_LATELY_H = 24
_NOTICEABLE_HEAT_KW = 0.05


@dataclass(frozen=True, kw_only=True)
class Score:
    """A figure that the plant gave no means to work out is None."""

    cost: float
    """The bill alone."""
    currency: str
    stored_heat_credit: float
    """The value of the heat that house and tank hold at the end, beyond that at the start."""
    electricity_kwh: float
    heat_kwh: float | None
    heater_kwh: float | None
    """The heating element's part of the electricity."""
    spf: float | None
    """Seasonal performance factor: all heat over all electricity."""
    too_cold_kh: float
    too_warm_kh: float
    too_warm_heated_kh: float
    """The part of `too_warm_kh` within a day after any heating. The rest is summer."""
    peak_kw: float
    """The highest mean electric power of a step."""
    starts: int | None
    steps: int
    fallback_steps: int

    @property
    def net_cost(self) -> float:
        """What savings compare."""
        return self.cost - self.stored_heat_credit


def score(trace: pd.DataFrame, step_h: float, currency: str, stored_heat_per_kwh: float) -> Score:
    def total(column: str) -> float | None:
        return None if trace[column].isna().any() else float(trace[column].sum())

    electricity_kwh, heat_kwh = float(trace["electricity_kwh"].sum()), total("heat_kwh")
    starts = total("starts")
    heating = trace["electricity_kwh"] > _NOTICEABLE_HEAT_KW * step_h
    heated_lately = heating.rolling(round(_HEATED_LATELY_H / step_h), min_periods=1).max() > 0
    return Score(
        cost=float(trace["cost"].sum()),
        currency=currency,
        stored_heat_credit=stored_heat_per_kwh * (total("stored_kwh") or 0.0),
        electricity_kwh=electricity_kwh,
        heat_kwh=heat_kwh,
        heater_kwh=total("heater_kwh"),
        spf=heat_kwh / electricity_kwh if heat_kwh is not None and electricity_kwh > 0 else None,
        too_cold_kh=float(trace["too_cold_kh"].sum()),
        too_warm_kh=float(trace["too_warm_kh"].sum()),
        too_warm_heated_kh=float(trace["too_warm_kh"][heated_lately].sum()),
        peak_kw=float(trace["electricity_kwh"].max()) / step_h,
        starts=None if starts is None else round(starts),
        steps=len(trace),
        fallback_steps=int((trace["fallback"] != "").sum()),
    )


def saving_pct(result: Score, baseline: Score) -> float | None:
    """None where the baseline costs nothing, as in summer."""
    if min(baseline.cost, baseline.net_cost) < 0.01:
        return None
    return 100 * (1 - result.net_cost / baseline.net_cost)
