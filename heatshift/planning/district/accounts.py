"""What a schedule costs and emits, and how each unit runs: equations 2 to 7 and 34 to 39."""

from typing import Any

import numpy as np

from building.algebra import Array
from heatshift.planning.district.model import Schedule
from heatshift.planning.district.works import Works


def _starts(schedule: Schedule) -> Array:
    return np.asarray((np.diff(schedule.is_on, prepend=0) > 0).sum(axis=1))


def costs_of(works: Works, schedule: Schedule) -> dict[str, float]:
    """By kind. They add up to the total, so revenue is negative."""
    producers, rises_mw = works.producers, np.maximum(np.diff(schedule.heat_mw), 0).sum(axis=1)
    return {
        kind: float(np.sum(np.array([one.costs[kind] for one in producers]) * schedule.heat_mw))
        for kind in producers[0].costs
    } | {
        "starts": float(_starts(schedule) @ [one.plant.start_cost for one in producers]),
        "ramps": float(rises_mw @ [one.plant.ramp_per_mw for one in producers]),
        "fixed": works.fixed_cost,
    }


def units_of(works: Works, schedule: Schedule) -> dict[str, dict[str, Any]]:
    """A CHP unit's emissions are shared between its heat and its electricity by their energy."""
    units = {}
    for one, heat_mw, starts in zip(
        works.producers, schedule.heat_mw, _starts(schedule), strict=True
    ):
        heat_mwh, fuel_mwh = float(heat_mw.sum()), float((heat_mw / one.efficiency).sum())
        units[one.key] = {
            "name": one.plant.name or one.key,
            "heat_mwh": heat_mwh,
            "electricity_made_mwh": one.electric_efficiency * fuel_mwh,
            "full_load_hours": heat_mwh / one.rated_mw,
            "operating_hours": int((heat_mw > 1e-6).sum()),
            "starts": int(starts),
            "spf": heat_mwh / fuel_mwh if fuel_mwh else None,
            "co2_t": one.co2_t_mwh * fuel_mwh,
            "heat_co2_t": one.co2_t_mwh
            * float(heat_mw @ (1 / (one.efficiency + one.electric_efficiency))),
        }
    return units
