"""Plotly figures, as the plain dictionaries that plotly.js takes."""

import html
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

Figure = dict[str, Any]

GREY = "#8a929c"
COLOURS = (
    "#d1495b",
    "#00798c",
    "#edae49",
    "#30638e",
    "#6a994e",
    "#8d5a97",
    "#bc6c25",
    "#24292f",
    "#e58fb1",
    "#5fc2d6",
)
GRID = "#e8ebee"


def plain(text: str) -> str:
    """Text that plotly shows as it is. It would otherwise interpret some HTML tags."""
    return html.escape(text, quote=False)


def numbers(values: Any, decimals: int) -> list[Any]:
    """Values rounded for JSON, with None for NaN."""
    rounded = np.round(np.asarray(values, dtype=float), decimals)
    return list(np.where(np.isnan(rounded), None, rounded).tolist())  # type: ignore[call-overload]


def stamps(times: pd.DatetimeIndex) -> list[str]:
    """Times as text, in their own time zone."""
    return list(times.strftime("%Y-%m-%d %H:%M"))


def layout(height: int, **more: Any) -> dict[str, Any]:
    """The layout that all figures share, `height` pixels high."""
    return {
        "height": height,
        "margin": {"l": 56, "r": 12, "t": 36, "b": 40},
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#24292f"},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        **more,
    }


def axis(label: str, **more: Any) -> dict[str, Any]:
    """An axis with a title."""
    return {
        "title": {"text": plain(label)},
        "gridcolor": GRID,
        "zerolinecolor": "#c8cdd3",
        **more,
    }


def bars(
    labels: Sequence[str], series: Mapping[str, tuple[Any, str]], x_title: str, y_title: str
) -> Figure:
    """Groups of bars. Each series has its values and its colour."""
    x = [plain(label) for label in labels]
    data = [
        {"type": "bar", "name": plain(name), "x": x, "y": numbers(values, 2)}
        | {"marker": {"color": colour}}
        for name, (values, colour) in series.items()
    ]
    xaxis = axis(x_title, type="category", automargin=True)
    return {"data": data, "layout": layout(320, xaxis=xaxis, yaxis=axis(y_title))}


def stacked_rows(
    labels: Sequence[str], parts: Mapping[str, tuple[Any, str]], total: str, x_title: str
) -> Figure:
    """A bar for each label, made of parts of either sign, with a mark at their sum."""
    y = [plain(label) for label in labels]
    rows = {"y": y, "orientation": "h"}
    data = [
        {"type": "bar", "name": name, "x": numbers(values, 2), "marker": {"color": colour}, **rows}
        for name, (values, colour) in parts.items()
    ]
    sums = numbers(np.sum([values for values, _ in parts.values()], axis=0), 2)
    mark = {"symbol": "diamond", "size": 10, "color": "#24292f"}
    data.append({"name": total, "x": sums, "mode": "markers", "marker": mark, **rows})
    yaxis = {"type": "category", "autorange": "reversed", "automargin": True, "ticksuffix": " "}
    shape = layout(110 + 28 * len(y), barmode="relative", xaxis=axis(x_title), yaxis=yaxis)
    return {"data": data, "layout": shape}


def lines(
    x: Sequence[float], series: Mapping[str, Any], x_title: str, y_title: str, whole: bool = False
) -> Figure:
    """Lines over a common x, on half of the page's width unless `whole`."""
    data = [
        {"x": list(x), "y": numbers(values, 4), "name": plain(name)}
        | {"mode": "lines", "line": {"color": colour}}
        for (name, values), colour in zip(series.items(), cycle(COLOURS))
    ]
    figure = _half(data, x_title, y_title)
    return {"data": data, "layout": figure["layout"] | {"height": 380}} if whole else figure


def over_time(
    times: pd.DatetimeIndex,
    lines: Mapping[str, tuple[Any, str]],
    unit: str,
    areas: Mapping[str, tuple[Any, str]] | None = None,
    shown: slice = slice(None),
) -> Figure:
    """Local times, with lines over stacked areas. It opens on the part that is `shown`."""
    texts = stamps(times)
    xaxis = axis("", type="date", range=[texts[shown][0], texts[shown][-1]])
    shape = layout(380, xaxis=xaxis, yaxis=axis(unit), showlegend=True)
    return {"times": texts, "data": traces(lines, areas or {}), "layout": shape}


def traces(
    lines: Mapping[str, tuple[Any, str]], areas: Mapping[str, tuple[Any, str]]
) -> list[Figure]:
    """Stacked areas and lines over them, each given as its values and its colour."""

    def trace(name: str, values: Any, colour: str, width: float) -> Figure:
        style = {"color": colour, "width": width}
        name = plain(name)
        return {"name": name, "y": numbers(values, 3), "mode": "lines", "line": style}

    stacked = [
        trace(name, y, colour, 0) | {"fillcolor": colour, "stackgroup": str(np.min(y) < 0)}
        for name, (y, colour) in areas.items()
    ]
    return stacked + [trace(name, y, colour, 1.3) for name, (y, colour) in lines.items()]


def with_intervals(
    x: Sequence[float],
    points: Sequence[Mapping[str, float]],
    x_title: str,
    y_title: str,
    colour: str,
) -> Figure:
    """A line through points that each have a mean, a low and a high."""
    whiskers = {
        "array": [point["high"] - point["mean"] for point in points],
        "arrayminus": [point["mean"] - point["low"] for point in points],
        "symmetric": False,
        "thickness": 1.2,
    }
    y = numbers([point["mean"] for point in points], 3)
    return _half(
        [{"x": list(x), "y": y, "error_y": whiskers, "line": {"color": colour}}], x_title, y_title
    )


def _half(data: list[Figure], x_title: str, y_title: str) -> Figure:
    """A figure that shares its row with another, where the page is wide enough."""
    axes = {"xaxis": axis(x_title), "yaxis": axis(y_title, rangemode="tozero")}
    return {"half": True, "data": data, "layout": layout(260, **axes)}


def forecast_band(times: list[str], table: pd.DataFrame, unit: str) -> Figure:
    """A forecast with its interval, and what came, opening on the first two weeks."""

    def line(column: str, name: str, colour: str, width: float = 1.3, **more: Any) -> Figure:
        style = {"color": colour, "width": width}
        return {
            "y": numbers(table[column], 2),
            "name": name,
            "mode": "lines",
            "line": style,
            **more,
        }

    shown = table[["low", "high", "actual"]].iloc[: 14 * 24].to_numpy()
    pad = 0.05 * float(np.ptp(shown)) or 1.0
    return {
        "times": times,
        "data": [
            line("low", "10 %", GREY, 0, showlegend=False),
            line("high", "80 % interval", GREY, 0, fill="tonexty", fillcolor="rgba(209,73,91,.18)"),
            line("actual", "Actual", "#24292f"),
            line("expected", "Forecast", COLOURS[0]),
        ],
        "layout": layout(
            320,
            xaxis={"type": "date", "range": [times[0], times[len(shown) - 1]], "gridcolor": GRID},
            yaxis=axis(unit, range=[float(shown.min()) - pad, float(shown.max()) + pad]),
        ),
    }


def plotly_figure(figure: Figure) -> "go.Figure":
    """One of these dictionaries as a figure of the plotly package, for a notebook."""
    times = {"x": figure["times"]} if "times" in figure else {}
    shown = go.Figure([trace | times for trace in figure["data"]], figure["layout"])
    return shown.update_layout(margin_t=70)  # for the toolbar, which the pages switch off
