"""Whether each value of a fitted scenario was measured, assumed or left undetermined.

A value is *measured* if the log determines it. It is *undetermined* if the fit set it or tried to,
but the log does not pin it down. It is *assumed* if the fit did not touch it: the user's value, or
a default.
"""

from collections.abc import Collection
from typing import NamedTuple

from pydantic import BaseModel

from building.identification.regression import ParameterEstimate, Status
from heatshift.report.wording import amount
from heatshift.scenario.model import Scenario
from heatshift.scenario.writing import scenario_values
from heatshift.studies.identify.study import Identification

_MAX_COP_FACTOR = 1.25
"""The COP's level is determined if its interval is within this factor of it."""


class Origin(NamedTuple):
    """The status of a value, and a few words on what it rests on."""

    status: Status
    note: str


def stated_keys(scenario: Scenario) -> set[str]:
    """Return the dotted keys that were set when a scenario was loaded."""
    sections = {name: part for name, part in scenario if isinstance(part, BaseModel)}
    keys = {f"{name}.{key}" for name, part in sections.items() for key in part.model_fields_set}
    return keys | scenario.model_fields_set


def heating_estimates(identified: Identification) -> dict[str, ParameterEstimate]:
    """Return the estimates for the emitter and the heat pump, by names that carry their units."""
    found = {}
    if flow := identified.home.flow:
        found["flow_to_zone_kw_k"] = flow.conductance_kw_k
        if identified.home.mass_from == "flow":
            found["emitter_capacity_kwh_k"] = flow.capacity_kwh_k
        found["emitter_exponent"] = flow.exponent
    if pump := identified.heat_pump:
        is_known = (
            identified.corrects_heat_pump and pump.factor[2] < _MAX_COP_FACTOR * pump.factor[0]
        )
        found["cop_factor"] = ParameterEstimate(*pump.factor, is_known)
        if identified.corrects_heat_pump:
            found |= pump.part_load
    return found


def provenance(
    identified: Identification, fitted: Scenario, stated: Collection[str]
) -> dict[str, Origin]:
    """Return the origin of every value of the fitted scenario, by its dotted key.

    Parameters
    ----------
    identified
        The fit.
    fitted
        The scenario that the user gets.
    stated
        Keys that the user set. Any that differs from its default counts as set too.
    """
    defaults, given = scenario_values(Scenario()), scenario_values(identified.given)
    assumed = {
        key: Origin("assumed", "as given" if key in stated or value != defaults[key] else "default")
        for key, value in given.items()
    }
    if identified.given.heat_pump.model:
        assumed["heat_pump.points"] = Origin("assumed", "the data sheet of the given model")
    origins, values = dict(assumed), scenario_values(fitted)
    for key, value in values.items():
        if key.startswith(("radiators.", "heat_pump.")) and value != given[key]:
            is_pump = key.startswith("heat_pump.")
            note = "as the given data sheet implies" if is_pump else "replaced by [emitter]"
            origins[key] = Origin("assumed", note)
    origins |= _house(identified) | _heat_pump(identified)
    return origins if fitted.radiators.rated_kw else origins | _emitter(identified, assumed)


def _of(estimate: ParameterEstimate, unit: str = "", what: str = "95 % interval") -> Origin:
    note = f"{what} {amount(estimate.low)} to {amount(estimate.high)} {unit}"
    return Origin(estimate.status, note.strip())


def _house(identified: Identification) -> dict[str, Origin]:
    found, home = identified.parameters, identified.home
    origins = {
        "heat_loss_kw_k": _of(found["heat_loss_w_k"], "W/K"),
        "capacity_kwh_k": _of(found["zone_capacity_kwh_k"]),
        "internal_gains_kw": _of(found["internal_gains_kw"]),
        "solar_aperture_m2": Origin("undetermined", "no sun logged; scaled with the heat loss"),
        "wall_capacity_kwh_k": Origin("assumed", "the chosen model has no wall"),
    }
    if home.mass_from != "room":
        parts = [e for name, e in found.items() if name.startswith(("zone_cap", "floor_cap"))]
        total_kwh_k = sum(estimate.value for estimate in parts)
        is_minor = home.home.emitter.capacity_kwh_k < total_kwh_k / 2
        is_known = all(e.determined for e in parts) and is_minor and home.mass_from != "scaled"
        origins["capacity_kwh_k"] = Origin(
            "measured" if is_known else "undetermined",
            f"{amount(total_kwh_k)} kWh/K in all, less the emitter's",
        )
    if "solar_aperture_m2" in found:
        origins["solar_aperture_m2"] = _of(found["solar_aperture_m2"])
    if "wall_capacity_kwh_k" in found:
        inner, outer = found["zone_to_wall_kw_k"], found["wall_to_outdoor_kw_k"]
        status: Status = "measured" if inner.determined and outer.determined else "undetermined"
        shares = Origin(status, "from the wall's two conductances")
        origins |= {"wall_inner_share": shares, "wall_loss_share": shares}
        origins["wall_capacity_kwh_k"] = _of(found["wall_capacity_kwh_k"])
        if not identified.selection.fit.structure.loses_directly:
            origins["wall_loss_share"] = Origin("assumed", "the chosen model has no other loss")
    return {f"house.{name}": origin for name, origin in origins.items()}


def _emitter(identified: Identification, assumed: dict[str, Origin]) -> dict[str, Origin]:
    flow, mass_from, found = identified.home.flow, identified.home.mass_from, identified.parameters
    before = identified.given.home.emitter
    scaled = Origin("undetermined", "not seen; the prior's, scaled to this house")
    origins = {}
    for name, value in identified.home.home.emitter:
        kept = assumed[f"emitter.{name}"]
        if identified.given.radiators.rated_kw:
            kept = Origin("assumed", "from the given radiators")
        origins[name] = kept if value == getattr(before, name) else scaled
    if flow and identified.home.follows_flow:
        path = _of(flow.conductance_kw_k, "kW/K", "part of flow to room,")
        if flow.is_throttled:
            path = Origin("undetermined", "a lower limit, as the flow was throttled")
        origins |= {"to_zone_kw_k": path, "water_to_floor_kw_k": path}
        if identified.home.home.emitter.max_flow_kw_k != before.max_flow_kw_k:
            origins["max_flow_kw_k"] = path
        if flow.exponent.determined:
            origins["exponent"] = _of(flow.exponent)
    if mass_from == "flow" and flow:
        origins["capacity_kwh_k"] = _of(flow.capacity_kwh_k, "kWh/K", "with its water,")
    elif mass_from == "room":
        origins["capacity_kwh_k"] = _of(found["floor_capacity_kwh_k"], "kWh/K", "with its water,")
        origins["to_zone_kw_k"] = _of(found["floor_to_zone_kw_k"])
    if mass_from in ("flow", "room"):
        origins["water_capacity_kwh_k"] = Origin(
            "assumed", "the prior's share of the emitter's mass"
        )
    return {f"emitter.{name}": origin for name, origin in origins.items()}


def _heat_pump(identified: Identification) -> dict[str, Origin]:
    if not ((pump := identified.heat_pump) and identified.corrects_heat_pump):
        return {}
    origins = {name: _of(estimate) for name, estimate in pump.part_load.items()}
    origins["points"] = Origin(
        heating_estimates(identified)["cop_factor"].status,
        f"COP level, {pump.factor[0]:.2f} of the sheet's; the rest is assumed",
    )
    if pump.size != 1:
        origins["scale"] = Origin("measured", "the output levels off there")
    return {f"heat_pump.{name}": origin for name, origin in origins.items()}
