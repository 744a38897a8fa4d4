"""Planning again within a step."""

from itertools import groupby, pairwise

import numpy as np
import pytest

from support import START_S, winter, write_files


def test_a_room_that_deviates_from_the_plan_gets_a_new_plan_within_the_step(rig):
    rig.run(0.25)
    rig.unit.false_readings = {"zone_temp_c": 20.2}  # a larger jump would be ridden out
    rig.step(300)
    rig.step(300)
    assert rig.column("SELECT cause FROM plans") == ["a new step", "the room strayed from the plan"]
    (_, before, _), (at_s, after, hold_s) = rig.unit.applied[-2:]
    assert (at_s - START_S, hold_s) == (1200, 2520)
    assert after.hp_heat_kw > before.hp_heat_kw + 2


def test_new_prices_in_a_file_get_a_new_plan_within_the_step(rig, files):
    rig.run(0.25)
    table = winter(6)
    table.iloc[0, 0], before = -400, rig.unit.applied[-1][1]
    write_files(table, files["prices"].parent)
    rig.run(0.1, every_s=60)
    assert rig.column("SELECT cause FROM plans") == ["a new step", "new prices"]
    assert rig.status["price_per_kwh"] == pytest.approx((-0.4 + 0.15) * 1.19)
    assert rig.unit.applied[-1][1].hp_heat_kw > before.hp_heat_kw + 2


def test_revisions_and_restarts_at_any_moment_keep_the_minimum_times(make, clock):
    pump = {"heat_pump.min_run_minutes": 30, "heat_pump.min_rest_minutes": 20}
    rig, random = make(pump | {"run.step_minutes": 15}).start(), np.random.default_rng(0)
    for cycle in range(150):
        # The unit does not tell how long it has run, and the room calls for ever other setpoints.
        rig.unit.false_readings = {
            "compressor_on_s": None,
            "zone_temp_c": random.choice([19.4, 22.5]),
        }
        rig.override("hot_water", 0.01 * cycle)  # there is no tank, so it only asks for a plan
        rig.step(int(random.choice([150, 150, 300])) if cycle else 400)
        if cycle % 50 == 24:
            rig.start()
    setpoints = [(at_s, setpoint.hp_heat_kw) for at_s, setpoint, _ in rig.unit.applied]
    setpoints = [(at_s, kw > 0) for at_s, kw in setpoints if kw is not None]
    switches = [next(spell) for _, spell in groupby(setpoints, key=lambda setpoint: setpoint[1])][
        1:
    ]
    assert len(switches) > 8
    assert any(at_s % 900 > 60 for at_s, _ in switches)
    for (at_s, on), (next_s, _) in pairwise(switches):
        assert next_s - at_s >= (1800 if on else 1200) - 60


def test_it_keeps_to_the_limits_that_only_the_plant_states(make):
    limits = {"unit.step_k": 1, "unit.writes_per_day": 8, "unit.tank_range_c": [22, 50]}
    rig = make({"unit.accepts": "temperature"} | limits).start(unit={})
    rig.run(24, every_s=600)
    flows_c = [setpoint.tank_temp_c for _, setpoint, _ in rig.unit.applied[:-1]]
    assert rig.scenario.unit.writes_per_day is None
    assert set(flows_c) <= set(range(22, 51))
    assert 3 < len(list(groupby(flows_c))) <= 8


def test_the_page_says_so_when_the_unit_is_left_alone(make):
    curve = {"unit.cold_tank_temp_c": 33, "unit.mild_tank_temp_c": 23, "unit.zone_temp_c": 20.5}
    rig = make(
        curve | {"initial.zone_temp_c": 35, "house.airing_factor": 0, "tank.volume_l": 0}
    ).start()
    rig.run(1)
    assert "heatshift leaves it alone" in rig.status["reason"]
    assert rig.status["setpoint"] == {}
