"""Cooling and air-to-air units, against published values and their labels."""

import numpy as np
import pytest

from building import HeatPump
from building.cooling import Cooling, dew_point_c
from building.seasonal import at_its_label, scop

AIR = HeatPump(sink="air", cools=True)


@pytest.mark.parametrize(("temp_c", "humidity_pct", "dew_c"), [(25, 60, 16.7), (20, 100, 20)])
def test_the_dew_point_is_that_of_the_tables(temp_c, humidity_pct, dew_c):
    assert dew_point_c(temp_c, humidity_pct) == pytest.approx(dew_c, abs=0.05)


def test_the_flow_stays_above_the_dew_point_or_else_at_a_safe_temperature():
    assert Cooling().lowest_flow_c(25, None) == 18
    assert Cooling().lowest_flow_c(26, 80) == pytest.approx(22.3 + 2, abs=0.1)


@pytest.mark.parametrize(("pump", "sink_c"), [(AIR, 27), (HeatPump(), 18)])
def test_it_has_its_rating_and_does_worse_in_greater_heat(pump, sink_c):
    cooling, outdoor_c = Cooling(power_kw=5, eer=4), np.array([35, 42])
    assert cooling.capacity_kw(pump, outdoor_c, sink_c) == pytest.approx([5, 4.72])
    assert cooling.electricity_per_kw(pump, outdoor_c, sink_c) == pytest.approx([0.25, 0.3])


def test_a_seer_is_the_mean_over_the_season_and_so_above_the_eer():
    assert 0.65 < 1 / Cooling(seer=6).electricity_per_kw(AIR, 35, 27) / 6 < 0.8


def test_an_air_to_air_unit_gives_its_data_sheet_and_less_into_a_warmer_room():
    assert AIR.capacity_kw(7.0, 20.0) == pytest.approx(8.2, rel=0.04)
    assert AIR.cop(-7.0, 20.0) == pytest.approx(2.6, rel=0.04)
    assert AIR.cop(-7.0, 24.0) < AIR.cop(-7.0, 20.0)


@pytest.mark.parametrize("sink", ["air", "water"])
def test_a_unit_is_scaled_to_its_scop(sink):
    assert scop(at_its_label(HeatPump(sink=sink, scop=4.6))) == pytest.approx(4.6, abs=0.02)
