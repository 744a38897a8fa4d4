"""Keys that a scenario sets to no effect."""

from pydantic import BaseModel

from heatshift.scenario.model import Scenario


def unused_notices(scenario: Scenario) -> list[str]:
    """They are no error, because a sweep may switch a device off and leave its keys."""
    tariff, data = scenario.tariff, scenario.data
    spot_keys = ("spot_factor", "fee_per_kwh", "levies_per_kwh", "billing")
    no_hot_water, pv_made_up = not scenario.hot_water.volume_l, not data.pv
    cases = [
        (no_hot_water, "hot_water.volume_l is 0", "hot_water", None),
        (no_hot_water, "hot_water.volume_l is 0", "data", ("hot_water",)),
        (pv_made_up and not scenario.pv.kwp, "pv.kwp is 0", "pv", None),
        (not pv_made_up, "data.pv is given", "pv", ("tilt_deg", "azimuth_deg", "losses_pct")),
        (not scenario.radiators.rated_kw, "radiators.rated_kw is 0", "radiators", None),
        (scenario.radiators.rated_kw > 0, "there are radiators", "emitter", None),
        (tariff.kind == "spot", 'tariff.kind is "spot"', "tariff", ("price_per_kwh", "periods")),
        (
            tariff.kind == "all-in",
            'tariff.kind is "all-in"',
            "tariff",
            (*spot_keys[:3], "grid_fees"),
        ),
        (tariff.kind == "fixed", 'tariff.kind is "fixed"', "tariff", (*spot_keys, "periods")),
        (tariff.kind == "time-of-use", 'tariff.kind is "time-of-use"', "tariff", spot_keys),
    ]
    return [
        f"No effect, because {reason}: {', '.join(f'{section}.{key}' for key in changed)}."
        for applies, reason, section, keys in cases
        if applies and (changed := _changed(getattr(scenario, section), keys))
    ]


def _changed(section: BaseModel, keys: tuple[str, ...] | None) -> list[str]:
    fields = type(section).model_fields
    return [key for key in keys or fields if getattr(section, key) != fields[key].default]
