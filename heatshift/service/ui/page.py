"""The live service's status page."""

from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

from building.devices import KINDS
from heatshift.report import charts
from heatshift.report.charts import COLOURS, GREY, Figure
from heatshift.report.templating import filled_in
from heatshift.report.wording import money

_MODES = {
    "controlling": "In control",
    "observing": "Observing",
    "paused": "Paused",
    "handed_over": "Unit's own control",
}
_READINGS = {
    "zone_temp_c": "Room",
    "tank_temp_c": "Tank",
    "hot_water_temp_c": "Hot water",
    "outdoor_temp_c": "Outside",
}


def status_html(status: dict[str, Any]) -> str:
    """Render the content of status.json as a page with charts."""
    zone, readings = ZoneInfo(status["timezone"]), status["measurement"] or {}

    def shown(time: str) -> str:
        local = datetime.fromisoformat(time).astimezone(zone)
        return f"{local:%a} {local.day} {local:%b %Y, %H:%M}"

    tiles = [
        (name, f"{c:.1f} °C") for n, name in _READINGS.items() if (c := readings.get(n)) is not None
    ]
    if status["price_per_kwh"] is not None:
        tiles.append(("A kWh", money(status["price_per_kwh"], status["currency"])))
    return filled_in(
        "status.html",
        name=status["name"],
        status=status,
        mode=_MODES[status["mode"]],
        shown=shown,
        tiles=tiles,
        plan=status["plan"] and _plan_chart(status["plan"], status["currency"], zone),
        room=_zone_chart(status["past"], status["plan"], zone),
        costs=status["costs"] and _cost_rows(status["costs"], status["currency"]),
        trial=status["trial"] and _trial_rows(status["trial"]),
        week=_week_charts(status["week"], zone),
        days=_day_rows(status["week"]["days"], status["currency"]),
    )


def _local(times: list[str], zone: ZoneInfo) -> list[str]:
    return [f"{datetime.fromisoformat(time).astimezone(zone):%Y-%m-%d %H:%M}" for time in times]


def _time_axis() -> dict[str, Any]:
    return {
        "type": "date",
        "gridcolor": charts.GRID,
        "tickformat": "%H:%M<br>%a",
        "fixedrange": True,
    }


def _layout(**axes: Any) -> dict[str, Any]:
    """A layout without zoom, so that a finger on a chart scrolls the page."""
    margin = {"l": 54, "r": 52 if len(axes) > 1 else 12, "t": 30, "b": 44}
    return charts.layout(300, xaxis=_time_axis(), margin=margin, dragmode=False, **axes)


def _plan_chart(plan: dict[str, Any], currency: str, zone: ZoneInfo) -> Figure:
    times = _local(plan["times"], zone)

    def area(name: str, kw: list[float], colour: str) -> list[Figure]:
        line = {"shape": "hv", "width": 0}
        trace = {"name": name, "x": times, "y": [*kw, kw[-1]], "mode": "lines", "line": line}
        return [trace | {"stackgroup": "heat", "fillcolor": colour}] if any(kw) else []

    def price(name: str, published: bool, dash: str) -> list[Figure]:
        x: list[str] = []
        y: list[float | None] = []
        for step, (value, is_published) in enumerate(
            zip(plan["price_per_kwh"], plan["is_published"], strict=True)
        ):
            x += times[step : step + 2]
            y += [value if is_published == published else None] * 2
        line = {"color": COLOURS[3], "dash": dash, "width": 2}
        trace = {"name": name, "x": x, "y": y, "yaxis": "y2", "mode": "lines", "line": line}
        return [trace] if published in plan["is_published"] else []

    data = [
        *area("Heat", plan["heat_kw"], "rgba(209,73,91,.55)"),
        *area("Hot water", plan["hot_water_kw"], "rgba(0,121,140,.45)"),
        *area("Element", plan["heater_kw"], "rgba(237,174,73,.7)"),
        *(
            line
            for section, heat_kw in plan.get("devices_kw", {}).items()
            for line in area(KINDS[section].title, heat_kw, "rgba(102,78,150,.45)")
        ),
        *price("Price", True, "solid"),
        *price("Price forecast", False, "dot"),
    ]
    right = charts.axis(
        f"{currency}/kWh", overlaying="y", side="right", showgrid=False, tickmode="auto"
    )
    layout = _layout(yaxis=charts.axis("kW", rangemode="tozero"), yaxis2=right)
    return {
        "data": data,
        "layout": layout
        | {"showlegend": True, "legend": layout["legend"] | {"traceorder": "normal"}},
    }


def _zone_chart(past: dict[str, list[Any]], plan: dict[str, Any] | None, zone: ZoneInfo) -> Figure:
    first = next((n for n, c in enumerate(past["zone_temp_c"]) if c is not None), 0)
    times = _local(past["times"][first:], zone)
    data: list[Figure] = [
        {"name": "Measured", "x": times, "y": past["zone_temp_c"][first:]}
        | {"mode": "lines+markers", "marker": {"size": 2}}  # a line would not show a lone reading
        | {"line": {"color": "#24292f", "width": 1.5}},
        {"name": "Predicted", "x": times, "y": past["predicted_zone_temp_c"][first:]}
        | {"mode": "markers", "marker": {"color": COLOURS[0], "size": 4}},
    ]
    if plan:
        planned = {"x": _local(plan["times"], zone), "mode": "lines"}
        lowest_c = [*plan["zone_min_c"], plan["zone_min_c"][-1]]
        data += [
            planned | {"name": "Plan", "y": plan["zone_temp_c"], "line": {"color": COLOURS[0]}},
            planned
            | {
                "name": "Minimum",
                "y": lowest_c,
                "line": {"color": GREY, "dash": "dash", "shape": "hv"},
            },
        ]
    return {"data": data, "layout": _layout(yaxis=charts.axis("°C"))}


def _cost_rows(costs: dict[str, Any], currency: str) -> list[list[str]]:
    return [
        [
            name,
            money(totals["cost"], currency),
            f"{totals['electricity_kwh']:,.1f} kWh",
            "–" if totals["heat_kwh"] is None else f"{totals['heat_kwh']:,.0f} kWh",
        ]
        for name, key in (("Today", "today"), ("This month", "month"), ("In all", "total"))
        for totals in [costs[key]]
    ]


def _week_charts(week: dict[str, Any], zone: ZoneInfo) -> dict[str, Figure]:
    """The room against its band, and the ordered heat against the delivered, where known."""
    first = next((n for n, c in enumerate(week["zone_temp_c"]) if c is not None), 0)
    times, band = (
        _local(week["times"][first:], zone),
        {"color": GREY, "dash": "dash", "shape": "hv"},
    )

    def line(name: str, key: str, style: dict[str, Any], **more: Any) -> list[Figure]:
        trace = {"name": name, "x": times, "y": week[key][first:], "mode": "lines", "line": style}
        return [trace | more] * any(value is not None for value in week[key])

    def chart(data: list[Figure], unit: str) -> Figure:
        layout = _layout(yaxis=charts.axis(unit)) | {"showlegend": True}
        return {
            "data": data,
            "layout": layout
            | {"xaxis": _time_axis() | {"tickformat": "%a"} if len(times) > 48 else _time_axis()},
        }

    room = line("Measured", "zone_temp_c", {"color": "#24292f", "width": 1.5})
    limits = [
        *line("Band", "zone_min_c", band),
        *line("Band", "zone_max_c", band, showlegend=False),
    ]
    heat = [
        *line(
            "Delivered",
            "delivered_kw",
            {"width": 0, "shape": "hv"},
            fill="tozeroy",
            fillcolor="rgba(209,73,91,.45)",
        ),
        *line("Ordered", "ordered_kw", {"color": "#24292f", "width": 1, "shape": "hv"}),
    ]
    figures = {
        "week-room": room and chart(room + limits, "°C"),
        "week-heat": heat and chart(heat, "kW"),
    }
    return {name: figure for name, figure in figures.items() if isinstance(figure, dict)}


def _day_rows(days: dict[str, list[Any]], currency: str) -> list[list[str]]:
    return [
        [
            f"{(day := date.fromisoformat(text)):%a} {day.day} {day:%b}",
            "–" if cost is None else money(cost, currency),
            f"{kwh:,.1f} kWh",
            "–" if cop is None else f"{cop:.1f}",
        ]
        for text, cost, kwh, cop in zip(
            *(reversed(days[key]) for key in ("dates", "cost", "electricity_kwh", "cop")),
            strict=True,
        )
    ]


def _trial_rows(trial: dict[str, Any]) -> list[list[str]]:
    return [
        [
            name,
            str(side["days"]),
            f"{side['mean_zone_c']:.1f} °C",
            f"{side['too_cold_kh_per_day']:.1f} K·h",
        ]
        for name, side in (("heatshift", trial["heatshift"]), ("The unit", trial["unit"]))
        if side["days"]
    ]
