import json

import pytest

from building import Home, Setpoint
from building.heat_pump import TYPICAL_STANDBY_KW as STANDBY_KW
from building.onboard_control import INTERFACES, OnboardControl
from heatshift import HeatshiftError, load_scenario
from plant_link import PlantClient, PlantError
from plant_sim.plant import SimulatedPlant
from plant_sim.setpoint_limits import SetpointRegisters
from plant_sim.wall_clock import WallClockPlant

from support import plant_spec, serving

HOUR_S = 3600


def spec_of(**unit):
    return plant_spec("matched", days=3, outdoor_c=-5, home=Home(unit=OnboardControl(**unit)))


def acting(registers, hour, **setpoint):
    *_, (_, last) = registers.hold(Setpoint(**setpoint), hour * HOUR_S, (hour + 1) * HOUR_S)
    return last


@pytest.mark.parametrize(("sent", "held"), [(1.49, 1), (1.5, 2), (-1.6, -2), (-9, -5), (7.2, 5)])
def test_an_offset_is_rounded_and_clamped(sent, held):
    unit = OnboardControl(accepts="curve_offset", step_k=1, offset_range_k=(-5, 5))
    assert acting(SetpointRegisters(unit), 0, curve_offset_k=sent).curve_offset_k == held


def test_room_and_tank_have_their_own_steps_and_ranges_and_powers_have_none():
    unit = OnboardControl(step_k=1, room_step_k=0.5, tank_range_c=(25, 45), room_range_c=(15, 24))
    held = acting(SetpointRegisters(unit), 0, tank_temp_c=20.2, zone_temp_c=20.3, heater_kw=1.23)
    assert held == Setpoint(tank_temp_c=25, zone_temp_c=20.5, heater_kw=1.23)


def test_a_spent_budget_keeps_the_value_for_a_day_but_never_prevents_handing_back():
    registers = SetpointRegisters(OnboardControl(step_k=1, writes_per_day=2))
    sent = {0: 30, 1: 30.3, 2: 31, 3: 32, 23: 33, 24: 34, 25: None, 26: 35, 48: 36}
    held = [
        acting(registers, hour, tank_temp_c=temp_c).tank_temp_c for hour, temp_c in sent.items()
    ]
    assert held == [30, 30, 31, 31, 31, 34, None, None, 36]


def test_a_delay_equals_sending_every_setpoint_that_much_later():
    delayed, prompt = SimulatedPlant(spec_of(delay_minutes=80)), SimulatedPlant(spec_of())
    prompt.apply(Setpoint(), 80 * 60)
    for heat_kw, prompt_s in (0.0, HOUR_S), (6.0, 2400), (2.0, 0):
        truth = delayed.apply(Setpoint(hp_heat_kw=heat_kw), HOUR_S).truth
        assert len(truth.zone_path_c) == 12
        if prompt_s:
            prompt.apply(Setpoint(hp_heat_kw=heat_kw), prompt_s)
    assert delayed.state_dict()["state"] == prompt.state_dict()["state"]
    assert delayed.apply(Setpoint(), 1200).truth.heat_kwh - truth.heat_kwh == pytest.approx(2.0)


def test_a_stored_plant_keeps_the_setpoints_that_are_on_their_way():
    first, second = (SimulatedPlant(spec_of(delay_minutes=90)) for _ in range(2))
    first.apply(Setpoint(hp_heat_kw=0.0), HOUR_S)
    second.load_state_dict(json.loads(json.dumps(first.state_dict())))
    resumed = second.apply(Setpoint(), HOUR_S)
    assert resumed == first.apply(Setpoint(), HOUR_S)
    assert sum(resumed.truth.electricity_path_kwh[6:]) == pytest.approx(STANDBY_KW / 2, abs=1e-6)


@pytest.mark.parametrize(("writes_per_day", "is_obeyed"), [(2, False), (3, True)])
def test_a_restart_on_the_wall_clock_does_not_refill_the_budget(writes_per_day, is_obeyed):
    now, spec = [1e9], spec_of(writes_per_day=writes_per_day)
    before, after = (WallClockPlant(spec, clock=lambda: now[0]) for _ in range(2))
    before.apply(Setpoint(tank_temp_c=35), HOUR_S)
    now[0] += 600
    before.tick()
    after.load_state_dict(json.loads(json.dumps(before.state_dict())))  # which hands back
    first_kwh = after.apply(Setpoint(tank_temp_c=5), HOUR_S).measurement.heat_meter_kwh
    now[0] += HOUR_S
    assert (after.measure().measurement.heat_meter_kwh == first_kwh) == is_obeyed


def test_a_plant_describes_its_fields_and_limits_and_drops_the_other_fields():
    unit = {"accepts": "curve_offset,room", "takes": "curve_offset_k", "step_k": 1}
    spec = spec_of(**unit, offset_range_k=(-5, 5), writes_per_day=20, delay_minutes=5)
    with serving(SimulatedPlant(spec)) as address, PlantClient(address) as client:
        described = client.describe()
        with pytest.raises(PlantError, match="takes no zone_temp_c, only curve_offset_k"):
            client.apply(Setpoint(zone_temp_c=10), HOUR_S)
        with pytest.raises(PlantError, match="takes no tank_temp_c; send it only curve_offset"):
            client.apply(Setpoint(curve_offset_k=1, tank_temp_c=30), HOUR_S)
        truth = client.apply(Setpoint(curve_offset_k=-2.2, zone_temp_c=10), HOUR_S).truth
    assert truth == SimulatedPlant(spec).apply(Setpoint(curve_offset_k=-2), HOUR_S).truth
    assert (described["accepts"], described["takes"]) == (["curve_offset"], ["curve_offset_k"])
    limits = {"min": -5, "max": 5, "step": 1, "writes_per_day": 20}
    assert (described["limits"], described["delay_s"]) == ({"curve_offset_k": limits}, 300)


def test_no_limit_binds_at_the_panel():
    limits = {"takes": "zone_temp_c", "room_step_k": 1, "delay_minutes": 5, "writes_per_day": 1}
    unit = OnboardControl(accepts="room", room_range_c=(18, 22), room_influence=2, **limits)
    assert unit.at_the_panel() == OnboardControl(accepts=INTERFACES, room_influence=2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"unit.takes": ["flow_c"]}, "no field 'flow_c'; choose from hp_heat_kw"),
        ({"unit.accepts": "room", "unit.takes": "sg_ready"}, "add zone_temp_c to takes"),
        ({"unit.offset_range_k": [5, -5]}, "the lowest value and then the highest"),
        ({"unit.delay_minutes": 7}, "delay_minutes.* 5"),
    ],
)
def test_limits_that_cannot_work_are_explained(settings, message):
    with pytest.raises(HeatshiftError, match=message):
        load_scenario(None, settings)
