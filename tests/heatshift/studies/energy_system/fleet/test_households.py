"""The households' shared inputs and random loads."""

from datetime import time

import numpy as np
import pytest

from forecast.information_set import PublicationSchedule
from heatshift.studies.energy_system.fleet.households import Group, Households, mean_price_ahead

from energy_system_cases import shared_inputs_of
from support import BERLIN, START_S


def test_the_mean_price_includes_tomorrows_prices_only_once_they_are_published():
    spot, midnight_s = np.repeat([1.0, 25.0], 24), START_S - 3600
    means = mean_price_ahead(spot, midnight_s, 3600, PublicationSchedule(BERLIN, time(13)))
    assert list(means[[0, 12, 13, 23]]) == [1, 1, 14, 24]
    assert mean_price_ahead(spot, midnight_s, 3600, None)[12] == 13


def test_households_differ_and_have_their_types_loads_on_average():
    shared = shared_inputs_of({}, **{"run.step_minutes": 60})
    loads = Households(shared, [Group(3, range(200), 0.0)]).loads(slice(None))
    yearly_kwh = np.vstack([loads.residual_kwh.sum(axis=0), loads.demand_kwh.sum(axis=0)])
    standby_kwh = 8.76 * 20 * 2 * (110 / 300) ** (2 / 3)
    assert yearly_kwh.mean(axis=1) == pytest.approx([1748, 1200 + standby_kwh, 101 * 75], rel=0.05)
    assert yearly_kwh[0].std() == pytest.approx(0.2 * 1748, rel=0.25)
    assert loads.residual_kwh.sum(axis=1).max() < 0.5 * loads.residual_kwh.max(axis=0).sum()
