"""The owner's page. Its first screen is worded here, and the rest in status.html."""

from collections.abc import Callable
from datetime import date, datetime
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

from heatshift.report.templating import filled_in
from heatshift.report.wording import figure, money
from heatshift.service.ui.charts import page_charts
from heatshift.service.ui.status import Status
from heatshift.service.wording import time_text

_MODES = {
    "controlling": "In control",
    "observing": "Observing",
    "paused": "Paused",
    "handed_over": "Heat pump’s own control",
}
_READINGS = {"tank_temp_c": "Flow", "hot_water_temp_c": "Hot water", "outdoor_temp_c": "Outside"}
_PERIODS = {"week": "Last 7 days", "month": "This month", "total": "In all"}
_NOTICED_K = 0.25
"""A room this far outside its band is called cold or warm."""


def status_html(status: Status, has_wizard: bool = False) -> str:
    """Render the content of status.json as a page."""
    zone, now = ZoneInfo(status["timezone"]), datetime.fromisoformat(status["time"])
    in_money = partial(money, currency=status["currency"])

    def at(time: str) -> str:
        return time_text(datetime.fromisoformat(time).timestamp(), now.timestamp(), zone)

    def lasted(alarm: dict[str, str]) -> str:
        since, until = (datetime.fromisoformat(alarm[key]) for key in ("since", "until"))
        minutes = round((until - since).total_seconds() / 60)
        return f"{minutes // 60} h " * (minutes >= 60) + f"{minutes % 60} min"

    readings, headline = status["last_readings"] or {}, _MODES[status["mode"]]
    if status["mode"] == "paused" and "pause" not in status["overrides"]:
        headline = "Trial: the heat pump’s day"
    if not status["in_contact"]:
        headline = "Cannot reach the heat pump"
    return filled_in(
        "status.html",
        name=status["name"],
        status=status,
        headline=headline,
        has_wizard=has_wizard,
        now=now.astimezone(zone),
        at=at,
        lasted=lasted,
        readings=readings,
        others={n: readings[key] for key, n in _READINGS.items() if readings.get(key) is not None},
        warmth=_warmth(readings.get("zone_temp_c"), *status["band_now"].values()),
        week=_week_text(status, in_money),
        rows=_cost_rows(status, in_money),
        figures=page_charts(status),
    )


def _warmth(room_c: float | None, low_c: float, high_c: float) -> str:
    band = f"{low_c:g} to {high_c:g} °C"
    if room_c is None:
        return f"There is no reading of the room. Its target is {band}."
    if room_c < low_c - _NOTICED_K:
        return f"Colder than its target of {band}."
    if room_c > high_c + _NOTICED_K:
        return f"Warmer than its target of {band}."
    return f"{'Within' if low_c <= room_c <= high_c else 'Near'} its target of {band}."


def _week_text(status: Status, in_money: Callable[[float], str]) -> str:
    if not status["costs"]:
        return "The cost needs the electricity meter’s readings, and prices."
    cost, trial = f"{in_money(status['costs']['week']['cost'])} in 7 days.", status["trial"]
    if len(status["week"]["days"]["dates"]) < 7:
        cost = cost.replace("in 7 days", "so far")
    if status["mode"] == "observing":
        return f"{cost} Nothing is saved while heatshift only observes."
    if (saving := trial or status["estimate"]) is None or saving["saved"] is None:
        return f"{cost} The saving is not known yet."
    source = "By the trial," if trial else f"An estimate for {saving['days']} days:"
    saved, low, high = (in_money(saving[key]).replace("-", "−") for key in ("saved", "low", "high"))
    verdict = f"{saved} saved" if saving["saved"] >= 0 else f"{saved[1:]} dearer"
    rough = " The heat pump’s own curve is only assumed." * saving.get("is_curve_assumed", False)
    return f"{cost} {source} {verdict}; the saving is likely {low} to {high}.{rough}"


def _cost_rows(status: Status, in_money: Callable[[float], str]) -> list[list[str]]:
    """Each day, the latest first, and then the longer periods."""
    days: dict[str, list[Any]] = status["week"]["days"]
    names = [f"{day:%a} {day.day} {day:%b}" for day in map(date.fromisoformat, days["dates"])]
    rows = [*zip(names, days["cost"], days["electricity_kwh"], days["cop"], strict=True)][::-1]
    for key, name in _PERIODS.items() if status["costs"] else ():
        rows += [
            (name, status["costs"][key]["cost"], status["costs"][key]["electricity_kwh"], None)
        ]
    return [
        [name, "–" if cost is None else in_money(cost), f"{kwh:,.1f} kWh", figure(cop, "{:.1f}")]
        for name, cost, kwh, cop in rows
    ]
