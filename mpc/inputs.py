"""An outlook as the named series that a plan takes."""

import numpy as np

from building import Home
from building.algebra import Array
from building.grid import NO_LIMIT_KW
from mpc.controller import Outlook
from mpc.horizon import Horizon
from mpc.settings import ControlSettings
from mpc.valuation import cost_inputs

Inputs = dict[str, Array]
_LEAST_USEFUL_KW = 0.05


def plan_inputs(
    home: Home, settings: ControlSettings, outlook: Outlook, horizon: Horizon, value_per_kwh: float
) -> Inputs:
    """All that follows from the outlook alone. A device that the home lacks has no entries."""
    early_c = outlook.zone_early_c
    zone_min_c = horizon.at_ends(outlook.zone_min_c if early_c is None else early_c)
    if outlook.zone_ready_c is not None:
        zone_min_c[-1] = max(zone_min_c[-1], outlook.zone_ready_c[len(horizon.index) - 1])
    inputs = {
        "outdoor_temp_c": horizon.mean(outlook.outdoor_temp_c),
        "source_temp_c": horizon.mean(outlook.source_c),
        "zone_min_c": zone_min_c,
        "zone_max_c": np.maximum(horizon.lowest(outlook.zone_max_c), zone_min_c),
        **cost_inputs(home, settings, outlook, horizon, value_per_kwh),
    }
    if settings.strategy == "price-threshold":
        spot = outlook.spot_per_kwh
        inputs["signal"] = horizon.mean(outlook.price_per_kwh if spot is None else spot)
    if outlook.feed_in_per_kwh is not None:
        inputs["surplus_kw"] = horizon.mean(outlook.surplus_kw)
    if outlook.peak_per_kw is not None:
        inputs["others_kw"] = horizon.highest(outlook.others_kw)
    if outlook.unit_limit_kw is not None:
        inputs |= _limits(home, outlook.unit_limit_kw, outlook.others_kw, horizon)
    return inputs


def _limits(home: Home, unit_limit_kw: Array, others_kw: Array, horizon: Horizon) -> Inputs:
    ample_kw = 2 * home.heat_pump.rated_kw + home.heater.power_kw
    unit_kw = np.minimum(horizon.lowest(unit_limit_kw), ample_kw)
    spare_kw = (home.grid.import_limit_kw or NO_LIMIT_KW) - horizon.highest(others_kw)
    limit_kw = np.clip(spare_kw, _LEAST_USEFUL_KW, np.maximum(unit_kw, _LEAST_USEFUL_KW))
    return {
        "powered": 1.0 * (unit_kw > _LEAST_USEFUL_KW),
        "limit_kw": limit_kw,
        "overdraw_kw": np.maximum(unit_kw - limit_kw, 0),
    }
