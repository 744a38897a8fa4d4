"""BOPTEST's KPIs for bestest_hydronic_heat_pump, as its kpis/kpi_calculator.py defines them."""

import numpy as np
import pandas as pd

AREA_M2 = 192.0
MODEL_TIME = "Etc/GMT-1"
OCCUPIED_C, EMPTY_C = (21.0, 24.0), (15.0, 30.0)
EMPTY_H = (7.25, 20.0)
"""On weekdays. The model's people leave at 7:00, but the limits in its data change at 7:15."""


def kpis(steps: pd.DataFrame, prices: pd.Series) -> dict[str, float]:
    """cost_tot [€/m²], tdis_tot [K·h] and ener_tot [kWh/m²].

    `steps` is indexed by each step's start. It has the step's length `hours`, its
    `electricity_kwh`, and the operative temperature `zone_temp_c` at its end. Each price [€/kWh]
    holds until the next.
    """
    local = steps.index.tz_convert(MODEL_TIME)
    hour = local.hour + local.minute / 60
    is_empty = (local.day_of_week < 5) & (hour >= EMPTY_H[0]) & (hour < EMPTY_H[1])
    low_c, high_c = np.where(is_empty[:, None], EMPTY_C, OCCUPIED_C).T
    outside_k = (steps.zone_temp_c - steps.zone_temp_c.clip(low_c, high_c)).abs()
    cost = steps.electricity_kwh @ prices.reindex(steps.index, method="ffill")
    return {
        "cost_tot": cost / AREA_M2,
        "tdis_tot": outside_k @ steps.hours,
        "ener_tot": steps.electricity_kwh.sum() / AREA_M2,
    }
