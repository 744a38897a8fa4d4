"""The figures of the heat pump's performance map, over the points of its data sheet."""

from collections.abc import Callable
from typing import Any

import numpy as np

from building import HeatPump
from building.data_sheet import at_part_load
from building.symbolic import Array
from heatshift.report.charts import COLOURS, GREY, Figure, axis, layout, numbers

_FLOW_COLOURS = {25.0: COLOURS[3], 35.0: COLOURS[1], 45.0: COLOURS[2], 55.0: COLOURS[0]}
_SINKS = {"water": ("W", _FLOW_COLOURS, 35.0), "air": ("A", {20.0: COLOURS[1]}, 20.0)}
"""A sink's letter, the colours of its temperatures, and the usual one."""
_SOURCE_RANGE_C = {"air": (-20.0, 20.0), "ground": (-5.0, 15.0)}
_LOAD_SOURCES_C = {"air": (-7.0, 2.0, 7.0), "ground": (0.0, 5.0, 10.0)}
_SOURCE_COLOURS = (COLOURS[5], COLOURS[7], COLOURS[4])


def heat_pump_figures(pump: HeatPump) -> list[Figure]:
    """Return capacity and COP over the source temperature, and COP over the load."""
    sheet = pump.data_sheet
    heats_kw, cops = [pump.scale * p.heat_kw for p in sheet], [p.cop for p in sheet]
    return [
        _over_source(pump, pump.capacity_kw, heats_kw, "Capacity, kW"),
        _over_source(pump, pump.cop, cops, "COP at the sheet's load"),
        _over_load(pump),
    ]


def _over_source(
    pump: HeatPump, quantity: Callable[[Array, float], Any], on_sheet: list[float], title: str
) -> Figure:
    sheet, (low_c, high_c) = pump.data_sheet, _SOURCE_RANGE_C[pump.source]
    sheet_c = np.array([point.source_c for point in sheet])
    source_c = np.arange(min(low_c, sheet_c.min()), max(high_c, sheet_c.max()) + 0.25, 0.5)
    letter, sinks, _ = _SINKS[pump.sink]
    data = [
        _line(f"{letter}{sink_c:g}", source_c, quantity(source_c, sink_c), colour)
        for sink_c, colour in sinks.items()
    ]
    if len(data) > 1 and all(line["y"] == data[0]["y"] for line in data):
        data = [_line("Any flow", source_c, quantity(source_c, 35.0), GREY)]
    is_part = at_part_load(sheet)
    # Each point takes the colour of the nearest line, and shows its own flow on hovering.
    flows_c = [min(sinks, key=lambda line_c: abs(line_c - p.sink_c)) for p in sheet]
    for name, symbol, chosen in (
        ("Full load", "circle", np.flatnonzero(~is_part)),
        ("Part load", "diamond-open", np.flatnonzero(is_part)),
    ):
        if len(chosen):
            colours = [sinks[flows_c[i]] for i in chosen]
            data.append(
                {
                    "name": name,
                    "x": numbers(sheet_c[chosen], 1),
                    "y": numbers(np.take(on_sheet, chosen), 2),
                    "text": [f"{letter}{sheet[i].sink_c:g}" for i in chosen],
                    "mode": "markers",
                    "marker": {
                        "symbol": symbol,
                        "size": 9,
                        "color": colours,
                        "line": {"width": 1.5},
                    },
                }
            )
    return _figure(data, f"{'Air' if pump.source == 'air' else 'Brine'}, °C", title)


def _over_load(pump: HeatPump) -> Figure:
    """Below its minimum output the unit cycles, and the figure leaves out what the starts take."""
    load, data = np.linspace(0.02, 1, 99), []
    letter, _, sink_c = _SINKS[pump.sink]
    for source_c, colour in zip(_LOAD_SOURCES_C[pump.source], _SOURCE_COLOURS, strict=True):
        if pump.can_run(source_c):
            heat_kw = load * pump.full_load_kw(source_c, sink_c)
            cop = heat_kw / pump.power_kw(source_c, sink_c, heat_kw, pump.least_share)
            name = f"{'A' if pump.source == 'air' else 'B'}{source_c:g}/{letter}{sink_c:g}"
            data.append(_line(name, 100 * load, cop, colour))
    figure = _figure(data, "Load, % of capacity", "COP with auxiliaries")
    cycling = {"type": "rect", "x0": 0, "x1": 100 * pump.least_share, "y0": 0, "y1": 1}
    style = {
        "yref": "paper",
        "layer": "below",
        "fillcolor": "rgba(138,146,156,.12)",
        "line": {"width": 0},
    }
    figure["layout"]["xaxis"] |= {"range": [0, 100], "dtick": 25}
    figure["layout"]["shapes"] = [cycling | style]
    return figure


def _line(name: str, x: Array, y: Any, colour: str) -> Figure:
    values = {"x": numbers(x, 1), "y": numbers(np.broadcast_to(y, x.shape), 3)}
    return {"name": name, **values, "mode": "lines", "line": {"color": colour, "width": 1.6}}


def _figure(data: list[Figure], x_title: str, y_title: str) -> Figure:
    top = 1.08 * max((y for trace in data for y in trace["y"]), default=1)
    axes = {"xaxis": axis(x_title, zeroline=False), "yaxis": axis(y_title, range=[0, top])}
    shape = layout(320, showlegend=True, **axes)
    shape["margin"]["r"] = 28  # for the last tick's label
    return {"data": data, "layout": shape}
