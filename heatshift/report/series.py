"""Draw one series: in characters for a terminal, and as a page."""

from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from forecast.series import Series
from heatshift.report import charts
from heatshift.report.charts import COLOURS, Figure
from heatshift.report.page import render
from heatshift.report.study import Section

_BLOCKS = " ▁▂▃▄▅▆▇█"
_ROWS = 6
_MOST_POINTS = 20_000


def _as_pandas(series: Series, zone: ZoneInfo) -> "pd.Series[float]":
    return pd.Series(
        series.values, pd.to_datetime(series.times_s, unit="s", utc=True).tz_convert(zone)
    )


def _mean_day(values: "pd.Series[float]") -> "pd.Series[float]":
    return values.groupby(pd.DatetimeIndex(values.index).hour).mean().reindex(range(24))


def text_charts(series: Series, unit: str, zone: ZoneInfo, width: int) -> list[str]:
    """Return the lines of two bar charts, `width` characters wide: the period, and a mean day."""
    values, columns = _as_pandas(series, zone), max(min(width - 11, 96), 24)
    means = values.groupby(np.arange(len(values)) * columns // len(values)).mean().to_numpy()
    means = np.repeat(means, columns // len(means))
    first, last = (f"{time:%Y-%m-%d}" for time in values.index[[0, -1]])
    per_hour = columns // 24
    hours = "".join(f"{hour:<{6 * per_hour}}" for hour in range(0, 24, 6))
    return [
        f"Means over the period{f', in {unit}' * bool(unit)}:",
        *_bars(means, first.ljust(len(means) - len(last)) + last),
        f"The mean day, by the hour in {zone.key}:",
        *_bars(np.repeat(_mean_day(values).to_numpy(), per_hour), hours),
    ]


def _bars(values: np.ndarray, axis: str) -> list[str]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    share = (
        (values - low) / (high - low)
        if high - low > 1e-9
        else np.where(np.isnan(values), np.nan, 0.5)
    )
    eighths = np.nan_to_num(1 + np.round(share * (8 * _ROWS - 1))).astype(int)
    labels = {_ROWS - 1: f"{high:.4g}", 0: f"{low:.4g}"}
    return [
        f"{labels.get(row, ''):>9} " + "".join(_BLOCKS[n] for n in np.clip(eighths - 8 * row, 0, 8))
        for row in reversed(range(_ROWS))
    ] + [" " * 10 + axis]


def series_html(
    name: str, series: Series, unit: str, zone: ZoneInfo, facts: dict[str, str], notices: list[str]
) -> str:
    """Return a page with what was found in the file `name`, the series, and its mean day."""
    values = _as_pandas(series, zone)
    every = -(-len(values) // _MOST_POINTS)
    shown = values.groupby(np.arange(len(values)) // every).mean()

    def figure(x: list[Any], y: "pd.Series[float]", title: str) -> Figure:
        line = {"color": COLOURS[3], "width": 1.2, "shape": "hv"}
        data = [{"x": x, "y": charts.numbers(y, 5), "mode": "lines", "line": line}]
        axes = {"xaxis": charts.axis(title), "yaxis": charts.axis(unit, rangemode="tozero")}
        return {"data": data, "layout": charts.layout(300, **axes)}

    times, day = charts.stamps(pd.DatetimeIndex(values.index[::every])), _mean_day(values)
    sections = [
        Section("As a run takes it", figures=[figure(times, shown, zone.key)]),
        Section("The mean day", figures=[figure([*range(25)], pd.concat([day, day[-1:]]), "Hour")]),
        Section("How it was read", columns=["", ""], rows=[list(pair) for pair in facts.items()]),
    ]
    study = {"title": "A data file", "period": "", "verdict": [], "failures": [], "warnings": []}
    return render(
        "study.html",
        name=name,
        study=study | {"notices": notices, "sections": sections},
        assumptions=[],
    )
