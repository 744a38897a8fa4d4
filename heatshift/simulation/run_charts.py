"""The figures of simulated runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from building.device import Line
from building.devices import KINDS
from heatshift.report.charts import (
    COLOURS,
    GREY,
    GRID,
    Figure,
    axis,
    bars,
    layout,
    numbers,
    plain,
    stamps,
)
from heatshift.simulation.run import Run
from heatshift.simulation.wording import title

_INK, _SUN, _BLUE = "#24292f", "#edae49", "#30638e"
_GAP_PX = 18
_MOST_SHOWN = 4
"""Of more runs, only two are drawn at first. A click on the legend adds another."""
_SG_READY_LEVELS = {"blocked": -1, "normal": 0, "recommended": 1, "forced": 2}


def colours(runs: Sequence[Run]) -> list[str]:
    """A colour for each run. The baseline is always grey."""
    others = [run for run in runs if run.strategy != "curve"]
    return [COLOURS[others.index(run) % len(COLOURS)] if run in others else GREY for run in runs]


def local_times(run: Run) -> pd.DatetimeIndex:
    """The steps' starts on the local clock."""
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
    heading = {"text": plain(title(run)), "x": 0, "xref": "paper", "font": {"size": 14}}
    return {"data": [heatmap], "layout": layout(270, yaxis=hours, title=heading)}


def monthly_cost(runs: Sequence[Run]) -> Figure:
    """Each run's bill by month."""
    series = {
        title(run): (run.monthly["cost"], colour)
        for run, colour in zip(runs, colours(runs), strict=True)
    }
    return bars(month_names(runs[0].monthly), series, "", f"Bill, {runs[0].score.currency}")


def month_names(months: pd.DataFrame) -> list[str]:
    """Labels such as "Jan 2023" for a table of months."""
    return pd.PeriodIndex(months.index).strftime("%b %Y").tolist()


@dataclass
class _Panel:
    label: str
    height_px: int
    decimals: int
    stepped: bool = False
    ticks: dict[str, Any] = field(default_factory=dict)
    lines: list[Figure] = field(default_factory=list)

    def add(self, values: Any, name: str, colour: str, dash: str = "", **more: Any) -> None:
        shape = "hv" if self.stepped or dash else "linear"
        self.lines.append(
            {
                "y": numbers(values, self.decimals),
                "name": plain(name),
                "mode": "lines",
                "line": {"color": colour, "width": 1.3, "shape": shape, "dash": dash or "solid"},
                "showlegend": False,
                "hovertemplate": f"{plain(name)}, {plain(self.label)}: %{{y}}<extra></extra>",
                **more,
            }
        )


def timeline(runs: Sequence[Run]) -> Figure:
    """Price, power and temperatures on one time axis, in a panel each."""
    panels = [panel for panel in _panels(runs) if panel.lines]
    top = total = sum(panel.height_px + _GAP_PX for panel in panels) - _GAP_PX
    data, axes = [], {}
    for row, panel in enumerate(panels, start=1):
        suffix, domain = row if row > 1 else "", [(top - panel.height_px) / total, top / total]
        axes[f"yaxis{suffix}"] = axis(panel.label, domain=domain, fixedrange=True, **panel.ticks)
        data += [line | {"yaxis": f"y{suffix}"} for line in panel.lines]
        top -= panel.height_px + _GAP_PX
    return {
        "times": stamps(local_times(runs[0])),
        "data": data,
        "layout": layout(
            total + 90,
            xaxis={"anchor": f"y{len(panels)}", "type": "date", "gridcolor": GRID},
            hovermode="x unified",
            hoversubplots="axis",
            **axes,
        ),
    }


def _panels(runs: Sequence[Run]) -> list[_Panel]:
    trace, step_h = runs[0].trace, runs[0].scenario.step_h
    price = _Panel(f"{runs[0].score.currency}/kWh", 105, 4, stepped=True)
    power, home = (_Panel(label, 120, 2, stepped=True) for label in ("Power, kW", "Home, kW"))
    levels = {"tickvals": list(_SG_READY_LEVELS.values()), "ticktext": ["off", "–", "+", "++"]}
    states = _Panel("SG-Ready", 70, 0, stepped=True, ticks=levels)
    room, outdoor = _Panel("Room, °C", 135, 2), _Panel("Outdoor, °C", 95, 1)
    tank = _Panel("Tank, °C" if runs[0].scenario.tank.volume_l else "Flow, °C", 105, 1)
    panels = {panel.label: panel for panel in (price, states, power, home, room, tank)}
    lines = [line for kind in KINDS.values() for line in kind.lines if line.column in trace]
    for line in lines:
        is_energy = line.column.endswith("_kwh")
        panels.setdefault(line.panel, _Panel(line.panel, 105, 1 + is_energy, stepped=is_energy))

    def drawn(of: pd.DataFrame, line: Line) -> Any:
        return of[line.column] / (step_h if line.column.endswith("_kwh") else 1)

    price.add(trace["price_per_kwh"], "Price", _INK)
    outdoor.add(trace["outdoor_temp_c"], "Outdoor", _BLUE)
    band: Figure = {"line": {"width": 0, "shape": "hv"}, "legendgroup": "band"}
    band |= {"hoverinfo": "skip", "hovertemplate": None}
    filled: Figure = {"fill": "tonexty", "fillcolor": "rgba(106,153,78,0.18)", "showlegend": True}
    room.add(trace["zone_min_c"], "Comfort band", GREY, **band)
    room.add(trace["zone_max_c"], "Comfort band", GREY, **band, **filled)
    for line in lines:
        if line.name:
            values = drawn(trace, line)
            panels[line.panel].add(values, line.name, line.colour, line.dash, showlegend=True)
    for column, panel, name, colour, dash, per in (
        ("feed_in_per_kwh", price, "Feed-in", _SUN, "dot", 1),
        ("household_kwh", home, "Household", _BLUE, "", step_h),
        ("unit_limit_kw", power, "Blocked or dimmed", _INK, "solid", 1),
    ):
        if column in trace and trace[column].notna().any():
            values = trace[column] / per
            if column == "unit_limit_kw":  # a line needs a point at the last step's end too
                values = values.ffill(limit=1)
            panel.add(values, name, colour, dash, showlegend=True)
    for run, colour in reversed(list(zip(runs, colours(runs), strict=True))):
        name, own = title(run), run.trace
        shown = len(runs) <= _MOST_SHOWN or run is runs[0] or run.strategy == "economic"
        group: Figure = {"legendgroup": f"run {run.name}", "visible": shown or "legendonly"}
        power.add(own["electricity_kwh"] / step_h, name, colour, showlegend=True, **group)
        room.add(own["zone_temp_c"], name, colour, **group)
        if not run.scenario.home.heats_air:
            tank.add(own["tank_temp_c"], name, colour, **group)
        for line in lines:
            if not line.name and line.column in own:
                panels[line.panel].add(drawn(own, line), name, colour, **group)
        if (own["set_sg_ready"] != "").any():
            states.add(own["set_sg_ready"].map(_SG_READY_LEVELS), name, colour, **group)
    return [*panels.values(), outdoor]


def coldest_week(run: Run) -> list[str]:
    """The first and last local time of the run's coldest week."""
    steps = min(round(168 / run.scenario.step_h), len(run.trace))
    means_c = run.trace["outdoor_temp_c"].ffill().fillna(0).rolling(steps).mean()
    last = int(np.nanargmin(means_c.to_numpy()))
    return [f"{time:%Y-%m-%d %H:%M}" for time in local_times(run)[[last - steps + 1, last]]]
