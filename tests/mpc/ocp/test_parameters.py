"""The scaling of prices, and the realised cost of heat."""

from datetime import timedelta

import numpy as np
import pytest

from building import Measurement
from mpc.ocp.parameters import HeatPriceTracker

from mpc_support import HOURS, planned
from support import START, horizon_data


def test_the_plan_is_the_same_in_any_currency():
    prices = 0.3 + 0.1 * np.sin(HOURS / 2)
    euros, forints = planned(horizon_data(prices)), planned(horizon_data(400 * prices))
    assert euros["hp_heat_kw"] == pytest.approx(forints["hp_heat_kw"], abs=1e-3)


def test_the_heat_price_is_weighted_by_supply_and_forgets_after_a_day():
    price, found = HeatPriceTracker(1.0), []
    meters = [(0, 0), (1, 4), (4, 10), *[(4, 10)] * 25]
    for hour, (electricity_kwh, heat_kwh) in enumerate(meters):
        time = START + timedelta(hours=hour)
        reading = Measurement(
            time=time, electricity_meter_kwh=electricity_kwh, heat_meter_kwh=heat_kwh
        )
        price.observe(reading, 0.2 if hour == 0 else 0.4)
        found.append(price.per_kwh)
    assert found[:3] == pytest.approx([None, 0.05, (0.2 + 1.2) / 10])
    assert found[24:] == pytest.approx([0.14, 0.2, None, None])
