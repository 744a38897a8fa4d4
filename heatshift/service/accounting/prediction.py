"""What heatshift would have saved in the last days, in the owner's weather and at their prices."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from building.signals import FieldLimits
from heatshift.api import simulate
from heatshift.report.wording import money
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario

MIN_DAYS, USUAL_DAYS = 5, 14
_MIN_KNOWN_SHARE, _MAX_OUTDOOR_C = 0.9, 14.0
_RANGES = {
    "curve_offset_k": "offset_range_k",
    "tank_temp_c": "tank_range_c",
    "zone_temp_c": "room_range_c",
}


def predicted_saving(
    scenario: Scenario, hours: pd.DataFrame, limits: Mapping[str, FieldLimits]
) -> str | None:
    """Simulate some past days with the house's model, and word the result.

    `hours` has `temp_c`, and maybe `ghi_w_m2`. Unless the tariff has its own prices, it needs
    `price_per_kwh` too, as the source lists it. `limits` are the unit's. With too few such days,
    or in summer, the result is None.
    """
    needed = ["temp_c", *["price_per_kwh"] * scenario.tariff.needs_spot]
    if not len(known := hours.reindex(columns=needed).dropna().index):
        return None
    hours = hours.loc[known[0] : known[-1]]
    hours = hours.loc[:, hours.notna().mean() >= _MIN_KNOWN_SHARE].interpolate(
        limit_direction="both"
    )
    days = len(hours) // 24
    if days < MIN_DAYS or not set(needed) <= set(hours) or hours["temp_c"].mean() > _MAX_OUTDOOR_C:
        return None
    keys: dict[str, Any] = {"data": {"all_in": scenario.data.all_in}, "service": {}, "trial": {}}
    keys |= {"plant.parameter_error": 0, "learning.refit_days": 0}
    for field in limits.keys() & _RANGES.keys():
        low, high, step, keys["unit.writes_per_day"] = limits[field]
        keys["unit.room_step_k" if field == "zone_temp_c" else "unit.step_k"] = step or 0
        keys[f"unit.{_RANGES[field]}"] = None if None in (low, high) else (low, high)
    currency = scenario.tariff.currency
    run = simulate(
        load_scenario(scenario, keys),
        prices=1000 * hours["price_per_kwh"].rename(None) if "price_per_kwh" in needed else None,
        weather=hours.reindex(columns=["temp_c", "ghi_w_m2"]),
        start=hours.index[-24 * days].isoformat(),
        days=days,
    )
    assert run.baseline
    others = {"the best possible heating curve": run.baseline}
    if scenario.unit.cold_tank_temp_c and run.left_alone:
        others = {"the heat pump's own settings": run.left_alone} | others
    score = run.result.score
    saved = {name: other.score.net_cost - score.net_cost for name, other in others.items()}
    against = [
        f"{money(abs(n), currency, 0)} {'less' if n >= 0 else 'more'} than with {name}"
        for name, n in saved.items()
    ]
    rooms = ", ".join(
        f"{r.trace['zone_temp_c'].mean():.1f}" for r in (run.result, *others.values())
    )
    return (
        f"In a simulation of the last {days} days, with your weather and prices, the heating "
        f"costs {money(score.net_cost - score.cost_without_heating, currency, 0)} with heatshift. "
        f"That is {', and '.join(against)}. The rooms average {rooms} °C, in that order. "
        "A trial measures the real saving."
    )
