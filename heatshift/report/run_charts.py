"""The figures of a simulated period."""

from collections.abc import Sequence

import pandas as pd

from heatshift.report.charts import COLOURS, GREY, Figure, axis, bars, layout, numbers
from heatshift.report.wording import title
from heatshift.simulation.results import Run


def colours(runs: Sequence[Run]) -> list[str]:
    """The baseline is always grey."""
    others = [run for run in runs if run.strategy != "curve"]
    return [COLOURS[others.index(run) % len(COLOURS)] if run in others else GREY for run in runs]


def local_times(run: Run) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(run.trace.index).tz_convert(run.scenario.site.zone).tz_localize(None)


def power_map(run: Run, top_kw: float) -> Figure:
    """Electric power by day and time of day."""
    local = local_times(run)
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
