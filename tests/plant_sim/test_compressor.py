import numpy as np
import pytest

from building import HeatPump, Home
from plant_sim.plant import SimulatedPlant

from physics_support import hold, simulate_ticks
from support import plant_spec


def test_below_its_minimum_output_the_detailed_unit_cycles_and_loses_heat():
    def run(heat_kw):
        return hold(
            SimulatedPlant(plant_spec(outdoor_c=10)), 24, hp_heat_kw=heat_kw, zone_temp_c=40.0
        )

    low, steady = run(1.0)[-1], run(4.0)[-1]
    assert steady.starts == 1
    assert steady.heat_kwh == pytest.approx(96, rel=0.002)
    assert low.starts > 15
    assert 0.85 * 24 < low.heat_kwh < 0.98 * 24


@pytest.mark.parametrize(("outdoor_c", "low", "high"), [(1, 0.88, 0.96), (-10, 0.99, 1)])
def test_defrosting_takes_heat_only_near_freezing(outdoor_c, low, high):
    plant = SimulatedPlant(plant_spec(outdoor_c=outdoor_c))
    assert low < hold(plant, 24, hp_heat_kw=6.0, zone_temp_c=40.0)[-1].heat_kwh / 144 < high


def test_an_on_off_unit_gives_all_or_nothing_and_keeps_its_times():
    pump = HeatPump(compressor="on-off", min_run_minutes=30, min_rest_minutes=20, source="ground")
    trajectory = simulate_ticks(plant_spec(home=Home(heat_pump=pump), outdoor_c=1), 48)
    spells = np.diff(np.flatnonzero(np.diff(trajectory["running"], prepend=0)))
    assert len(spells) > 20
    assert spells[::2].min() >= 6
    assert spells[1::2].min() >= 4
    heat_kw = 12 * np.diff(trajectory["heat_kwh"], prepend=0)
    assert heat_kw[(trajectory["running"] > 0) & (trajectory["since_switch_h"] > 0.1)].min() > 7
    assert trajectory["frost"].max() == 0
