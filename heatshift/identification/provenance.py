"""Whether each value of a fitted scenario was measured, assumed or left undetermined.

A value is *measured* if the log determines it. It is *undetermined* if the fit set it or tried to,
but the log does not pin it down. It is *assumed* if the fit did not touch it: the user's value, or
a default.
"""

from typing import NamedTuple

from pydantic import BaseModel

from building.house import APERTURES
from building.identification.regression import ParameterEstimate, Status
from heatshift.identification.study import Identification
from heatshift.report.wording import amount
from heatshift.scenario.model import Scenario
from heatshift.scenario.writing import scenario_values

_MAX_COP_FACTOR = 1.25
"""The COP's level is determined if its interval is within this factor of it."""
_RESTS_ON = {
    "house.heat_loss_kw_k": ("heat_loss_w_k", "95 % interval {} W/K"),
    "house.capacity_kwh_k": ("zone_capacity_kwh_k", "95 % interval {}"),
    "house.wall_capacity_kwh_k": ("wall_capacity_kwh_k", "95 % interval {}"),
    "house.wall_inner_share": ("zone_to_wall_kw_k", "zone to wall, {} kW/K"),
    "house.internal_gains_kw": ("internal_gains_kw", "95 % interval {}"),
    **{f"house.{key}": ("solar_aperture_m2", "with the other apertures, {}") for key in APERTURES},
    "emitter.capacity_kwh_k": ("emitter_capacity_kwh_k", "with its water, {}"),
    **{
        f"emitter.{key}": ("flow_to_zone_kw_k", "part of flow to room, {} kW/K")
        for key in ("to_zone_kw_k", "water_to_floor_kw_k", "max_flow_kw_k")
    },
    "emitter.exponent": ("emitter_exponent", "95 % interval {}"),
}
"""For a key, the estimate that gives its status, and how that one's interval is worded."""


class Origin(NamedTuple):
    """The status of a value, and a few words on what it rests on."""

    status: Status
    note: str


def heating_estimates(identified: Identification) -> dict[str, ParameterEstimate]:
    """Return the estimates for the heat pump and its control, by names that carry their units."""
    found = dict(unit.estimates) if (unit := identified.fit.unit) else {}
    if pump := identified.fit.heat_pump:
        is_known = (
            identified.corrects_heat_pump and pump.factor[2] < _MAX_COP_FACTOR * pump.factor[0]
        )
        found["cop_factor"] = ParameterEstimate(*pump.factor, is_known)
        if identified.corrects_heat_pump:
            found |= pump.part_load
    return found


def provenance(identified: Identification, stated: Scenario) -> dict[str, Origin]:
    """Return the origin of every value of the fitted scenario, by its dotted key.

    `stated` is the scenario as the user gave it.
    """
    sections = {name: part for name, part in stated if isinstance(part, BaseModel)}
    given_keys = {
        f"{name}.{key}" for name, part in sections.items() for key in part.model_fields_set
    }
    before, origins = scenario_values(stated), {}
    for key, value in scenario_values(identified.scenario).items():
        if value != before[key]:
            is_fitted = key.startswith(("house.", "emitter.", "noise."))
            origins[key] = (
                Origin("undetermined", "fitted; another month may differ")
                if is_fitted
                else Origin("assumed", "to suit the log")
            )
        else:
            is_given = key in given_keys | stated.model_fields_set
            origins[key] = Origin("assumed", "as given" if is_given else "default")
    if not identified.is_learnt:
        return origins
    for key, (name, words) in _RESTS_ON.items():
        estimate = identified.parameters.get(name)
        if estimate and key in identified.fit.house.fit.free.keys() | {"house.wall_inner_share"}:
            origins[key] = _of(estimate, words)
    heating = heating_estimates(identified)
    if unit := identified.fit.unit:
        for name in unit.settings:
            shown = Origin("measured", "from the heat that a warm room gets")
            if name == "zone_temp_c":
                shown = Origin("undetermined", "the usual room, at which the curve holds")
            origins[f"unit.{name}"] = _of(heating[name]) if name in heating else shown
    if (pump := identified.fit.heat_pump) and identified.corrects_heat_pump:
        origins |= {f"heat_pump.{name}": _of(estimate) for name, estimate in pump.part_load.items()}
        origins["heat_pump.points"] = Origin(
            heating["cop_factor"].status,
            f"COP level, {pump.factor[0]:.2f} of the sheet's; the rest is assumed",
        )
        if pump.size != 1:
            origins["heat_pump.scale"] = Origin("measured", "the output levels off there")
    return origins


def _of(estimate: ParameterEstimate, words: str = "95 % interval {}") -> Origin:
    return Origin(
        estimate.status, words.format(f"{amount(estimate.low)} to {amount(estimate.high)}")
    )
