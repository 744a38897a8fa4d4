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
    """Return the SCOP for 35 °C in the average climate, by the bin method of EN 14825.

    The house's load falls from the capacity at A−7/W35 or B0/W35, at −10 °C, to none at 16 °C. An
    element makes up what the compressor lacks.
    """
    load_kw = pump.capacity_kw(_RATED_AT_C[pump.source], 35.0) * (16 - _BINS_C) / 26
    source_c = _BINS_C * (pump.source == "air")
    heat_kw = np.minimum(load_kw, pump.capacity_kw(source_c, _FLOWS_C))
    power_kw = pump.power_kw(source_c, _FLOWS_C, heat_kw) + load_kw - heat_kw
    return float(_BIN_HOURS @ load_kw / (_BIN_HOURS @ power_kw))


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
