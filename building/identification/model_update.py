"""A fit as a home that a controller can use, and whether it is better than the one in use."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

from building.heat_pump import HeatPump
from building.home import Home
from building.identification.dataset import Dataset
from building.identification.fitting import Fit, fit
from building.identification.heat_source import identified_heat_pump, water_resistance_k_kw
from building.identification.kalman import KalmanFilter
from building.identification.model_selection import (
    TooLittleDataError,
    prepare_dataset,
    select_model,
)
from building.identification.model_structures import FLOOR, FLOOR_AND_WALL
from building.identification.predictions import errors_by_lead, overall_k
from building.parameters import Parameters

LEAST_DAYS = 6
BETTER = 0.98
SURE_SPREAD = 0.12
"""Of the heat loss's logarithm, which makes its interval about ±25 %."""
_RECENT_SHARE = 0.25
_RECENT_DAYS = (2, 7)
_MOST_RESISTANCE_CHANGE = 4.0

Part = TypeVar("Part", bound=Parameters)


def identified_home(given: Home, log: Dataset, fitted: Fit, pump: HeatPump) -> Home:
    """What the data do not speak of keeps its proportion to the heat loss."""
    structure, values, emitter = fitted.structure, fitted.values, given.emitter
    house = vars(structure.house(values))
    size = house["heat_loss_kw_k"] / given.house.heat_loss_kw_k
    if not structure.has_wall:
        house |= {n: getattr(given.house, n) for n in ("wall_loss_share", "wall_inner_share")}
    floor_kwh_k, coupling_kw_k = (
        values[n] * values["loss_kw_k"] for n in ("floor_h", "floor_coupling")
    )
    given_kwh_k = emitter.capacity_kwh_k + emitter.water_capacity_kwh_k
    if not structure.has_floor:  # the mass that was found includes the emitter's
        floor_kwh_k = house["capacity_kwh_k"] * given_kwh_k / (given_kwh_k + given.house.mass_kwh_k)
        house["capacity_kwh_k"] -= floor_kwh_k
    loop = size
    if resistance_k_kw := water_resistance_k_kw(log, fitted):
        change = emitter.water_resistance_k_kw / resistance_k_kw / size
        loop *= min(max(change, 1 / _MOST_RESISTANCE_CHANGE), _MOST_RESISTANCE_CHANGE)
    changes = {
        "capacity_kwh_k": floor_kwh_k * emitter.capacity_kwh_k / given_kwh_k,
        "water_capacity_kwh_k": floor_kwh_k * emitter.water_capacity_kwh_k / given_kwh_k,
        "to_zone_kw_k": coupling_kw_k,
        "water_to_floor_kw_k": loop * emitter.water_to_floor_kw_k,
        "max_flow_kw_k": loop * emitter.max_flow_kw_k,
    }
    parts = {
        "house": _within_bounds(given.house, house),
        "emitter": _within_bounds(emitter, changes),
        "heat_pump": pump,
    }
    return given.model_copy(update=parts)


def _within_bounds(part: Part, changes: dict[str, Any]) -> Part:
    kept = {}
    for name, value in changes.items():
        for rule in type(part).model_fields[name].metadata:
            value = min(max(value, getattr(rule, "ge", 0)), getattr(rule, "le", math.inf))
        kept[name] = float(f"{value:.4g}")
    return type(part)(**part.model_dump() | kept)


@dataclass(frozen=True)
class UpdateDecision:
    home: Home
    error_k: float
    earlier_error_k: float
    """Of the new model and of the one in use, on recent days that the new one has not seen."""
    adopted: bool


def evaluate_update(log: Dataset, given: Home, in_use: Home) -> UpdateDecision | None:
    """None while there are too few measurements. The priors are always the given home's."""
    if log.days < LEAST_DAYS:
        return None
    ready = prepare_dataset(log, given)
    recent_days = min(max(_RECENT_SHARE * log.days, _RECENT_DAYS[0]), _RECENT_DAYS[1])
    first = len(ready) - ready.rows_in(24 * recent_days)
    try:
        new = select_model(ready[:first], given, (FLOOR, FLOOR_AND_WALL)).fit
    except TooLittleDataError:
        return None
    home = identified_home(given, ready[:first], new, identified_heat_pump(log, given)[0])

    def error_k(candidate: Home) -> float:
        """Each gets the noises that suit it best, so that only the physics is compared."""
        structure = FLOOR_AND_WALL if candidate.house.wall_capacity_kwh_k else FLOOR
        values = structure.values_of(candidate)
        values["tank_h"] = new.values["tank_h"] * new.values["loss_kw_k"] / values["loss_kw_k"]
        values = fit(KalmanFilter(structure, ready[:first]), values, tuple(structure.noises)).values
        return overall_k(errors_by_lead(KalmanFilter(structure, ready), values, first))

    new_k, old_k = error_k(home), error_k(in_use)
    if max(new_k, old_k) == math.inf:
        return None
    is_sure = new.spread("loss_kw_k") < SURE_SPREAD
    return UpdateDecision(home, new_k, old_k, adopted=is_sure and new_k < BETTER * old_k)
