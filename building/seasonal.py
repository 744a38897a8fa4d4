"""A heat pump's seasonal COP, and a unit that is known only by its energy label."""

from typing import Literal

import numpy as np

from building.heat_pump import HeatPump

_BINS_C = np.arange(-10.0, 16.0)
_BIN_HOURS = np.array([
    1, 25, 23, 24, 27, 68, 91, 89, 165, 173, 240, 280, 320,
    357, 356, 303, 330, 326, 348, 335, 315, 215, 169, 151, 105, 74,
])  # fmt: skip
"""The heating season of EN 14825's average climate [h]."""
_FLOWS_C = np.interp(_BINS_C, [-10, -7, 2, 7, 12], [35, 34, 30, 27, 24])
"""Its flow temperatures for low-temperature heating."""
_RATED_AT_C = {"air": -7.0, "ground": 0.0}


def scop(pump: HeatPump) -> float:
    """Return the SCOP for 35 °C, or a room at 20 °C, by the bin method of EN 14825.

    The house's load falls from the capacity at A−7/W35 or B0/W35, at −10 °C, to none at 16 °C. An
    element makes up what the compressor lacks.
    """
    rated_c, sink_c = (20.0, 20.0) if pump.sink == "air" else (35.0, _FLOWS_C)
    load_kw = pump.capacity_kw(_RATED_AT_C[pump.source], rated_c) * (16 - _BINS_C) / 26
    source_c = _BINS_C * (pump.source == "air")
    heat_kw = np.minimum(load_kw, pump.capacity_kw(source_c, sink_c))
    power_kw = pump.power_kw(source_c, sink_c, heat_kw) + load_kw - heat_kw
    return float(_BIN_HOURS @ load_kw / (_BIN_HOURS @ power_kw))


def at_its_label(pump: HeatPump) -> HeatPump:
    """Return the unit with its points' COPs scaled so that it has its `scop`, if that is given."""
    label, pump = pump.scop, pump.model_copy(update={"scop": None}) if pump.scop else pump
    for _ in range(3 * bool(label)):  # fan and controls do not scale with the COP
        factor = (label or 0) / scop(pump)
        points = (p.model_copy(update={"cop": round(p.cop * factor, 3)}) for p in pump.data_sheet)
        pump = pump.model_copy(update={"points": tuple(points)})
    return pump


def by_label(source: Literal["air", "ground"], rated_kw: float, label: float | None) -> HeatPump:
    """Return the default unit, scaled to a rated heat [kW] and, if it is given, to an SCOP."""
    pump = HeatPump(source=source)
    size = rated_kw / pump.capacity_kw(_RATED_AT_C[source], 35.0)
    for step in range(4):  # fan and controls do not scale with the COP
        factor = label / scop(pump) if label and step else 1.0
        points = [
            dict(point)
            | {"heat_kw": round(point.heat_kw * size, 2), "cop": round(point.cop * factor, 2)}
            for point in pump.data_sheet
        ]
        pump, size = HeatPump.model_validate({"source": source, "points": points}), 1.0
    return pump
