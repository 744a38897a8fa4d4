import numpy as np
import pytest

from building import Home

from physics_support import HOT_WATER_TANK, simulate_ticks
from support import plant_spec


def test_hot_water_has_the_compressor_first():
    spec = plant_spec(home=Home(hot_water=HOT_WATER_TANK), outdoor_c=10, hot_water_temp_c=20)
    trajectory = simulate_ticks(spec, 2, hp_heat_kw=6.0, hot_water_temp_c=50.0)
    to_tap = np.diff(trajectory["hot_water_kwh"], prepend=0)
    to_house = np.diff(trajectory["heat_kwh"], prepend=0) - to_tap
    assert to_tap[:6].min() > 0.4
    assert np.minimum(to_tap, to_house) == pytest.approx(0)
    assert to_house[-1] == pytest.approx(0.5)
