"""The figures of a simulated period."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from heatshift.report.charts import COLOURS, GREY, GRID, Figure, axis, bars, layout, numbers
from heatshift.report.wording import title
from heatshift.simulation.results import Run


def colours(runs: Sequence[Run]) -> list[str]:
    """The baseline is always grey."""
    others = [run for run in runs if run.strategy != "curve"]
    return [COLOURS[others.index(run) % len(COLOURS)] if run in others else GREY for run in runs]


def _local(run: Run) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(run.trace.index).tz_convert(run.scenario.site.zone).tz_localize(None)


def timeline(runs: Sequence[Run]) -> Figure:
    """Price, power and temperatures on one time axis, which the page gives to every line."""
    first = runs[0]
    trace, step_h = first.trace, first.scenario.step_h

    def line(row: int, values: Any, name: str, colour: str, decimals: int, **more: Any) -> Figure:
        return {
            "y": numbers(values, decimals),
            "yaxis": f"y{row}" if row > 1 else "y",
            "name": name,
            "mode": "lines",
            "line": {"color": colour, "width": 1.3, "shape": "hv" if row <= 2 else "linear"},
            "showlegend": False,
            **more,
        }

    band = {"line": {"width": 0, "shape": "hv"}, "hoverinfo": "skip", "legendgroup": "band"}
    data = [
        line(1, trace["price_per_kwh"], "Price", "#24292f", 4),
        line(3, trace["zone_min_c"], "Comfort band", GREY, 2, **band),
        line(3, trace["zone_max_c"], "Comfort band", GREY, 2, **band)
        | {"fill": "tonexty", "fillcolor": "rgba(106,153,78,0.18)", "showlegend": True},
        line(5, trace["outdoor_temp_c"], "Outdoor", "#30638e", 1),
    ]
    for run, colour in reversed(list(zip(runs, colours(runs), strict=True))):
        name, group = title(run), {"legendgroup": run.strategy}
        power_kw = run.trace["electricity_kwh"] / step_h
        data += [
            line(2, power_kw, f"{name}: power", colour, 2, **group)
            | {"name": name, "showlegend": True},
            line(3, run.trace["zone_temp_c"], name, colour, 2, **group),
            line(4, run.trace["tank_temp_c"], name, colour, 1, **group),
        ]
    labels = [f"{first.score.currency}/kWh", "Power, kW", "Room, °C", "Tank, °C", "Outdoor, °C"]
    edges = [1.0, 0.81, 0.58, 0.34, 0.15, -0.025]
    axes = {
        f"yaxis{row if row > 1 else ''}": axis(
            label, domain=[edges[row] + 0.025, edges[row - 1]], fixedrange=True
        )
        for row, label in enumerate(labels, start=1)
    }
    return {
        "times": _local(first).strftime("%Y-%m-%d %H:%M").tolist(),
        "data": data,
        "layout": layout(
            720,
            xaxis={"anchor": "y5", "type": "date", "gridcolor": GRID},
            hovermode="x unified",
            hoversubplots="axis",
            **axes,
        ),
    }


def coldest_week(run: Run) -> list[str]:
    """Its first and last local time."""
    steps = min(round(168 / run.scenario.step_h), len(run.trace))
    means_c = run.trace["outdoor_temp_c"].ffill().fillna(0).rolling(steps).mean()
    last = int(np.nanargmin(means_c.to_numpy()))
    return [f"{time:%Y-%m-%d %H:%M}" for time in _local(run)[[last - steps + 1, last]]]


def power_map(run: Run, top_kw: float) -> Figure:
    """Electric power by day and time of day."""
    local = _local(run)
    power_kw = run.trace["electricity_kwh"].to_numpy() / run.scenario.step_h
    cells = pd.DataFrame(
        {"day": local.strftime("%Y-%m-%d"), "hour": local.hour + local.minute / 60, "kw": power_kw}
    ).pivot_table(index="hour", columns="day", values="kw")
    heatmap = {
        "type": "heatmap",
        "x": cells.columns.tolist(),
        "y": (cells.index + run.scenario.step_h / 2).tolist(),
        "z": numbers(cells, 2),
        "zmin": 0,
        "zmax": top_kw,
        "colorscale": [[0, "#f7f8fa"], [0.25, "#f3cf8b"], [0.6, "#d1495b"], [1, "#4a1230"]],
        "colorbar": {"title": {"text": "kW"}, "thickness": 12},
        "hovertemplate": "%{x}, about %{y} h: %{z} kW<extra></extra>",
    }
    hours = axis("Hour of the day", tickvals=[0, 6, 12, 18, 24], range=[24, 0])
    heading = {"text": title(run), "x": 0, "xref": "paper", "font": {"size": 14}}
    return {"data": [heatmap], "layout": layout(270, yaxis=hours, title=heading)}


def monthly_cost(runs: Sequence[Run]) -> Figure:
    series = {
        title(run): (run.monthly["cost"], colour)
        for run, colour in zip(runs, colours(runs), strict=True)
    }
    return bars(month_names(runs[0].monthly), series, "", f"Bill, {runs[0].score.currency}")


def month_names(months: pd.DataFrame) -> list[str]:
    return pd.PeriodIndex(months.index).strftime("%b %Y").tolist()
