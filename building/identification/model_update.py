"""Conversion of a fit into the controller's model, and the test for adopting it."""

import math
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from building.emitter import Emitter
from building.heat_pump import HeatPump
from building.home import Home
from building.identification.dataset import Dataset
from building.identification.emitter_fit import EmitterFit, fit_emitter, rated_conductance_kw_k
from building.identification.fitting import Fit, fit
from building.identification.heat_source import identified_heat_pump
from building.identification.kalman import KalmanFilter
from building.identification.model_selection import (
    TooLittleDataError,
    prepare_dataset,
    select_model,
)
from building.identification.model_structures import FLOOR, FLOOR_AND_WALL
from building.identification.predictions import errors_by_lead, overall_k
from building.identification.uncertainty import MAX_HEAT_LOSS_STD, parameter_estimates
from building.parameters import Parameters

MIN_DAYS = 6
ADOPTION_ERROR_RATIO = 0.98
"""A new model must cut the prediction error of the one in use to this share."""
_HOLDOUT_SHARE = 0.25
_HOLDOUT_DAYS = (2, 7)
_MAX_RESISTANCE_SHARE = 0.95
"""No one resistance takes more than this share of a measured sum."""
_MIN_ZONE_SHARE = 0.25
"""The zone keeps at least this share of the mass that it shares with the emitter."""

Part = TypeVar("Part", bound=Parameters)


@dataclass(frozen=True)
class IdentifiedHome:
    """A home, and how its emitter was found.

    Attributes
    ----------
    home
        The home, with values rounded and within their bounds.
    flow
        The fit to the flow temperature, if the log has one.
    follows_flow
        Whether the emitter has that fit's conductance. A lower limit does not replace a stated
        emitter that agrees with it.
    mass_from
        What gave the emitter's heat capacity and its conductance to the zone: the "flow"
        temperature, the "room" temperature, the "given" emitter, or the default one, "scaled".
    """

    home: Home
    flow: EmitterFit | None
    follows_flow: bool
    mass_from: Literal["flow", "room", "given", "scaled"]


def identify_home(
    prior_home: Home, dataset: Dataset, fitted: Fit, pump: HeatPump
) -> IdentifiedHome:
    """Return the home that a fit describes, with the emitter that the flow temperature shows.

    The steady conductance from flow to room is the measured one, if there is one. Zone and
    emitter together keep the heat capacity of the fit.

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
    structure, values, given = fitted.structure, fitted.values, prior_home.emitter
    fitted_house = structure.house(values)
    house = fitted_house.model_dump(include=fitted_house.model_fields_set)
    if not structure.has_wall:
        del house["wall_loss_share"], house["wall_inner_share"]
    tank_kwh_k = prior_home.tank.capacity_kwh_k
    if prior_home.has_buffer:
        tank_kwh_k = values["tank_h"] * values["loss_kw_k"]
    flow = fit_emitter(dataset, prior_home, tank_kwh_k)
    logged = flow
    if flow and flow.is_throttled and _is_stated(given):
        given_kw_k = flow.heat_kw / prior_home.steady_tank_temp_c(0.0, flow.heat_kw)
        flow = None if flow.conductance_kw_k.holds(given_kw_k) else flow
    mass_from = _source_of_the_mass(given, fitted, flow)
    given_kwh_k = given.capacity_kwh_k + given.water_capacity_kwh_k
    floor_kwh_k = values["floor_h"] * values["loss_kw_k"] * structure.has_floor
    total_kwh_k = house["capacity_kwh_k"] + floor_kwh_k
    if mass_from == "flow" and flow:
        floor_kwh_k = flow.capacity_kwh_k.value
    elif mass_from == "given":
        floor_kwh_k = given_kwh_k
    elif mass_from == "scaled":
        floor_kwh_k = total_kwh_k * given_kwh_k / (given_kwh_k + prior_home.house.mass_kwh_k)
    if mass_from != "room":
        house["capacity_kwh_k"] = max(total_kwh_k - floor_kwh_k, _MIN_ZONE_SHARE * total_kwh_k)
    changes = _conductances(prior_home, fitted, flow, mass_from)
    if mass_from != "given":
        for name in ("capacity_kwh_k", "water_capacity_kwh_k"):
            changes[name] = floor_kwh_k * getattr(given, name) / given_kwh_k
    parts = {
        "house": _within_bounds(prior_home.house, house),
        "emitter": _within_bounds(given, changes),
        "heat_pump": pump,
    }
    return IdentifiedHome(prior_home.model_copy(update=parts), logged, flow is not None, mass_from)


def _is_stated(emitter: Emitter) -> bool:
    """Whether it is other than the default, apart from its pump."""
    return emitter.model_copy(update={"max_flow_kw_k": Emitter().max_flow_kw_k}) != Emitter()


def _source_of_the_mass(
    given: Emitter, fitted: Fit, flow: EmitterFit | None
) -> Literal["flow", "room", "given", "scaled"]:
    """Choose the best evidence.

    A floor node that the room determines comes first, because its predictions were validated. It
    must fit into the measured resistance, and is never taken for radiators, whose little mass the
    room's temperature confuses with the walls'.
    """
    has_floor = fitted.structure.has_floor and given.exponent == 1
    if has_floor and flow:
        coupling_kw_k = fitted.values["floor_coupling"] * fitted.values["loss_kw_k"]
        has_floor = flow.conductance_kw_k.value < _MAX_RESISTANCE_SHARE * coupling_kw_k
        has_floor &= flow.exponent.value == 1
    if flow and flow.capacity_kwh_k.determined:
        found = parameter_estimates(fitted)
        if not (has_floor and all(e.determined for n, e in found.items() if "floor" in n)):
            return "flow"
    if has_floor:
        return "room"
    return "given" if _is_stated(given) else "scaled"


def _conductances(
    prior_home: Home, fitted: Fit, flow: EmitterFit | None, mass_from: str
) -> dict[str, float]:
    """The emitter's three conductances and its exponent, where they change."""
    given, loss_kw_k = prior_home.emitter, fitted.values["loss_kw_k"]
    coupling_kw_k = fitted.values["floor_coupling"] * loss_kw_k
    has_own_pump = given.max_flow_kw_k != Emitter().max_flow_kw_k
    if flow is None:
        if mass_from == "given":
            return {}
        scale = 1.0 if _is_stated(given) else loss_kw_k / prior_home.house.heat_loss_kw_k
        return {
            "to_zone_kw_k": coupling_kw_k,
            "water_to_floor_kw_k": scale * given.water_to_floor_kw_k,
            "max_flow_kw_k": given.max_flow_kw_k * (1 if has_own_pump else scale),
        }
    total_k_kw, exponent = 1 / flow.conductance_kw_k.value, flow.exponent.value
    surface_k_kw = 1 / coupling_kw_k if mass_from == "room" else (1 - flow.water_share) * total_k_kw
    water_k_kw = total_k_kw - surface_k_kw
    pump_k_kw = 1 / given.max_flow_kw_k
    if not (has_own_pump and pump_k_kw < _MAX_RESISTANCE_SHARE * water_k_kw):
        pump_k_kw *= water_k_kw / given.water_resistance_k_kw
    return {
        "to_zone_kw_k": rated_conductance_kw_k(flow.heat_kw, surface_k_kw * flow.heat_kw, exponent),
        "water_to_floor_kw_k": 1 / (water_k_kw - pump_k_kw),
        "max_flow_kw_k": 1 / pump_k_kw,
        "exponent": exponent,
    }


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
    is_determined
        Whether the measurements determine the new model's heat loss.
    """

    home: Home
    error_k: float
    earlier_error_k: float
    is_determined: bool

    @property
    def adopted(self) -> bool:
        """Whether the new model is determined, and predicts better."""
        return self.is_determined and self.error_k < ADOPTION_ERROR_RATIO * self.earlier_error_k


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
    home = identify_home(
        prior_home, prepared[:first], new, identified_heat_pump(dataset, prior_home)[0]
    ).home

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
    return UpdateDecision(home, new_k, old_k, new.std("loss_kw_k") < MAX_HEAT_LOSS_STD)
