"""Conversion of a fit into the controller's model, and the test for adopting it."""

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

MIN_DAYS = 6
ADOPTION_ERROR_RATIO = 0.98
"""A new model must cut the prediction error of the one in use to this share."""
MAX_HEAT_LOSS_STD = 0.12
"""The heat loss is determined if its logarithm's standard error is below this.

That is a 95 % interval of about ±25 %.
"""
_HOLDOUT_SHARE = 0.25
_HOLDOUT_DAYS = (2, 7)
_MAX_RESISTANCE_CHANGE = 4.0

Part = TypeVar("Part", bound=Parameters)


def identified_home(prior_home: Home, dataset: Dataset, fitted: Fit, pump: HeatPump) -> Home:
    """Return the home that a fit describes, with values rounded and within their bounds.

    Parameters that the data do not determine keep their proportion to the heat loss.

    Parameters
    ----------
    prior_home
        The home as the scenario states it.
    dataset
        The measurements of the fit.
    fitted
        The fit.
    pump
        The heat pump of the new home.
    """
    structure, values, emitter = fitted.structure, fitted.values, prior_home.emitter
    house = vars(structure.house(values))
    loss_ratio = house["heat_loss_kw_k"] / prior_home.house.heat_loss_kw_k
    if not structure.has_wall:
        house |= {n: getattr(prior_home.house, n) for n in ("wall_loss_share", "wall_inner_share")}
    floor_kwh_k, coupling_kw_k = (
        values[n] * values["loss_kw_k"] for n in ("floor_h", "floor_coupling")
    )
    prior_emitter_kwh_k = emitter.capacity_kwh_k + emitter.water_capacity_kwh_k
    if not structure.has_floor:  # the mass that was found includes the emitter's
        floor_kwh_k = (
            house["capacity_kwh_k"]
            * prior_emitter_kwh_k
            / (prior_emitter_kwh_k + prior_home.house.mass_kwh_k)
        )
        house["capacity_kwh_k"] -= floor_kwh_k
    loop_scale = loss_ratio
    if resistance_k_kw := water_resistance_k_kw(dataset, fitted):
        change = emitter.water_resistance_k_kw / resistance_k_kw / loss_ratio
        loop_scale *= min(max(change, 1 / _MAX_RESISTANCE_CHANGE), _MAX_RESISTANCE_CHANGE)
    changes = {
        "capacity_kwh_k": floor_kwh_k * emitter.capacity_kwh_k / prior_emitter_kwh_k,
        "water_capacity_kwh_k": floor_kwh_k * emitter.water_capacity_kwh_k / prior_emitter_kwh_k,
        "to_zone_kw_k": coupling_kw_k,
        "water_to_floor_kw_k": loop_scale * emitter.water_to_floor_kw_k,
        "max_flow_kw_k": loop_scale * emitter.max_flow_kw_k,
    }
    parts = {
        "house": _within_bounds(prior_home.house, house),
        "emitter": _within_bounds(emitter, changes),
        "heat_pump": pump,
    }
    return prior_home.model_copy(update=parts)


def _within_bounds(part: Part, changes: dict[str, Any]) -> Part:
    kept = {}
    for name, value in changes.items():
        for rule in type(part).model_fields[name].metadata:
            value = min(max(value, getattr(rule, "ge", 0)), getattr(rule, "le", math.inf))
        kept[name] = float(f"{value:.4g}")
    return type(part)(**part.model_dump() | kept)


@dataclass(frozen=True)
class UpdateDecision:
    """A newly identified model, and whether it replaces the one in use.

    Attributes
    ----------
    home
        The new model.
    error_k, earlier_error_k
        The prediction errors of the new model and of the one in use, on recent days that were
        held out of the fit [K].
    adopted
        Whether the new model predicts better, and its heat loss is determined.
    """

    home: Home
    error_k: float
    earlier_error_k: float
    adopted: bool


def evaluate_update(dataset: Dataset, prior_home: Home, in_use: Home) -> UpdateDecision | None:
    """Identify a new model, and compare it with the one in use on held-out data.

    The last quarter of the dataset, but two to seven days, is held out.

    Parameters
    ----------
    dataset
        The recent measurements.
    prior_home
        The home as the scenario states it. The priors always come from this one.
    in_use
        The controller's current model.

    Returns
    -------
    UpdateDecision or None
        None while there are too few measurements.
    """
    if dataset.days < MIN_DAYS:
        return None
    prepared = prepare_dataset(dataset, prior_home)
    holdout_days = min(max(_HOLDOUT_SHARE * dataset.days, _HOLDOUT_DAYS[0]), _HOLDOUT_DAYS[1])
    first = len(prepared) - prepared.rows_in(24 * holdout_days)
    try:
        new = select_model(prepared[:first], prior_home, (FLOOR, FLOOR_AND_WALL)).fit
    except TooLittleDataError:
        return None
    home = identified_home(
        prior_home, prepared[:first], new, identified_heat_pump(dataset, prior_home)[0]
    )

    def error_k(candidate: Home) -> float:
        """Refit the noise parameters for each model, so that only the physics is compared."""
        structure = FLOOR_AND_WALL if candidate.house.wall_capacity_kwh_k else FLOOR
        values = structure.values_of(candidate)
        values["tank_h"] = new.values["tank_h"] * new.values["loss_kw_k"] / values["loss_kw_k"]
        values = fit(
            KalmanFilter(structure, prepared[:first]), values, tuple(structure.noises)
        ).values
        return overall_k(errors_by_lead(KalmanFilter(structure, prepared), values, first))

    new_k, old_k = error_k(home), error_k(in_use)
    if max(new_k, old_k) == math.inf:
        return None
    is_determined = new.std("loss_kw_k") < MAX_HEAT_LOSS_STD
    return UpdateDecision(
        home, new_k, old_k, adopted=is_determined and new_k < ADOPTION_ERROR_RATIO * old_k
    )
