"""The charts of the status page."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from building.devices import KINDS
from heatshift.report import charts
from heatshift.report.charts import COLOURS, GREY, Figure
from heatshift.service.ui.status import Status

_INK, _BAND = {"color": "#24292f", "width": 1.5}, {"color": GREY, "dash": "dash", "shape": "hv"}
_TABLES = "plan", "past", "week"
_HEAT, _HOT_WATER = "rgba(209,73,91,.55)", "rgba(0,121,140,.45)"


def page_charts(status: Status) -> dict[str, Figure]:
    """The charts that have anything to show, by the id of their element."""
    zone, (plan, past, week) = ZoneInfo(status["timezone"]), (status[n] for n in _TABLES)

    def line(name: str, table: Any, values: list[Any], style: Figure, **more: Any) -> list[Figure]:
        """A trace from its first value on. One for each step holds until the last step's end."""
        if (first := next((n for n, v in enumerate(values) if v is not None), None)) is None:
            return []
        times = (datetime.fromisoformat(time).astimezone(zone) for time in table["times"][first:])
        x = [f"{time:%Y-%m-%d %H:%M}" for time in times]
        y = [*values[first:], values[-1]][: len(x)]
        return [{"name": name, "x": x, "y": y, "mode": "lines", "line": style} | more]

    def area(name: str, table: Any, values: list[Any], colour: str) -> list[Figure]:
        style = {"shape": "hv", "width": 0}
        return line(name, table, values, style, stackgroup="heat", fillcolor=colour) * any(values)

    def measured(name: str, table: Any, key: str, style: Figure, **more: Any) -> list[Figure]:
        return line(name, table, table[key], style, **more) if table else []

    heat: list[Figure] = []
    if plan:
        heat += area("Heat", plan, plan["heat_kw"], _HEAT)
        heat += area("Hot water", plan, plan["hot_water_kw"], _HOT_WATER)
        heat += area("Backup heater", plan, plan["heater_kw"], "rgba(237,174,73,.7)")
        for section, heat_kw in plan["devices_kw"].items():
            heat += area(KINDS[section].title, plan, heat_kw, "rgba(102,78,150,.45)")
        prices, style = plan["price_per_kwh"], {"color": COLOURS[3], "shape": "hv"}
        known = sum(plan["is_published"])
        heat += line(
            "Price", {"times": plan["times"][: known + 1]}, prices[:known], style, yaxis="y2"
        )
        later = [None] * known + prices[known:]
        heat += line("Price forecast", plan, later, style | {"dash": "dot"}, yaxis="y2")
    dots = {"mode": "lines+markers", "marker": {"size": 2}}  # a line would not show a lone reading
    room = measured("Measured", past, "zone_temp_c", _INK, **dots)
    room += measured("Plan", plan, "zone_temp_c", {"color": COLOURS[0]})
    room += measured("Minimum", plan, "zone_min_c", _BAND)
    days = measured("Measured", week, "zone_temp_c", _INK)
    for key in ("zone_min_c", "zone_max_c") if days else ():
        unread = len(week["times"]) - len(days[0]["x"])
        edge = [None] * unread + week[key][unread:]
        days += line("Band", week, edge, _BAND, legendgroup="band", showlegend=key == "zone_min_c")
    given = area("Delivered", week, week["delivered_kw"], _HEAT)
    given += measured("Ordered", week, "ordered_kw", _INK | {"width": 1, "shape": "hv"})
    right = {"overlaying": "y", "side": "right", "showgrid": False, "tickmode": "auto"}
    figures = {
        "plan": _figure(heat, "kW", yaxis2=charts.axis(f"{status['currency']}/kWh", **right)),
        "room": _figure(room, "°C"),
        "week-room": _figure(days, "°C"),
        "week-heat": _figure(given, "kW"),
    }
    return {name: figure for name, figure in figures.items() if figure["data"]}


def _figure(data: list[Figure], unit: str, **more: Any) -> Figure:
    """A figure without zoom, so that a finger scrolls the page. Its legend outlasts an update."""
    times = {"type": "date", "gridcolor": charts.GRID, "tickformat": "%H:%M<br>%a", "nticks": 6}
    layout = charts.layout(
        280,
        xaxis=times | {"fixedrange": True},
        yaxis=charts.axis(unit, fixedrange=True, rangemode="tozero" if unit == "kW" else "normal"),
        margin={"l": 50, "r": 52 if more else 16, "t": 30, "b": 44},
        **{"dragmode": False, "showlegend": True, "uirevision": "kept"} | more,
    )
    layout["legend"]["traceorder"] = "normal"
    return {
        "data": [
            t | {"uid": f"{t['name']}{t.get('showlegend', '')}".replace(" ", "")} for t in data
        ],
        "layout": layout,
    }
