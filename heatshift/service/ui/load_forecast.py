"""The planned electricity, in the forms that other planners read."""

from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import numpy as np

from forecast.series import HOUR_S
from heatshift.service.loop.plan_record import PlanRecord

_EMHASS_STEP_S, _EMHASS_STEPS = 1800, 50
"""Its default step, and as many as the longest local day has."""


def load_forecast(plan: PlanRecord | None, now_s: int, is_followed: bool) -> dict[str, Any]:
    """The content of /api/plan, from the step that contains `now_s` on.

    A unit that does not follow the plan needs about as much at times of its own, so the plan's
    mean then stands for every step.
    """
    if not (plan and plan.electricity_kw) or (first := plan.step_at(now_s)) is None:
        return {"is_followed": False, "steps": []}
    times_s, kw = np.array(plan.times_s[first:]), np.array(plan.electricity_kw[first:])
    if not is_followed:
        kw[:] = np.average(plan.electricity_kw, weights=np.diff(plan.times_s)).round(3)
    kwh = np.append(0, np.cumsum(kw * np.diff(times_s) / HOUR_S))
    times = [datetime.fromtimestamp(s, UTC).isoformat() for s in times_s.tolist()]
    # Before and beyond the plan, the nearest step holds.
    edges_s = _EMHASS_STEP_S * (now_s // _EMHASS_STEP_S + np.arange(_EMHASS_STEPS + 1))
    beyond_h = (edges_s - edges_s.clip(times_s[0], times_s[-1])) / HOUR_S
    at_edges_kwh = np.interp(edges_s, times_s, kwh) + beyond_h * np.where(
        beyond_h < 0, kw[0], kw[-1]
    )
    return {
        "is_followed": is_followed,
        "steps": [
            {"start": start, "end": end, "electricity_kw": power_kw, "price_per_kwh": price}
            for (start, end), power_kw, price in zip(
                pairwise(times), kw.tolist(), plan.price_per_kwh[first:], strict=True
            )
        ],
        "load_forecast": dict(zip(times, kwh.round(3).tolist(), strict=True)),
        "forecast": [{"time": t, "value": v} for t, v in zip(times, kw.tolist(), strict=False)],
        "interpolation_mode": "previous",
        "load_power_forecast": (np.diff(at_edges_kwh) * 1000 * HOUR_S / _EMHASS_STEP_S)
        .round()
        .tolist(),
    }
