import numpy as np
import pytest

from building import Home, Setpoint
from building.onboard_control import OnboardControl
from plant_link import PlantClient, PlantError
from plant_sim.plant import SimulatedPlant

from physics_support import HOT_WATER_TANK, MODELS
from support import plant_spec, profile, serving


@MODELS
def test_the_length_of_a_hold_does_not_matter(model):
    def after(holds_s):
        plant = SimulatedPlant(plant_spec(model))
        return [plant.apply(Setpoint(hp_heat_kw=5.0, zone_temp_c=25.0), s) for s in holds_s][-1]

    hourly, quarterly, odd = after([3600] * 2), after([900] * 8), after([70, 1000, 6130])
    assert hourly.measurement == quarterly.measurement
    assert odd.measurement.time == hourly.measurement.time
    assert odd.truth.electricity_kwh == pytest.approx(hourly.truth.electricity_kwh, rel=0.005)


def test_it_refuses_to_run_past_its_weather():
    with pytest.raises(PlantError, match="weather ends at 2023-01-03"):
        SimulatedPlant(plant_spec(days=1)).apply(Setpoint(), 86_401)


def test_over_the_link_it_lists_its_interfaces_and_refuses_other_setpoints():
    home = Home(unit=OnboardControl(accepts="SG-Ready"), hot_water=HOT_WATER_TANK)
    spec = plant_spec(home=home, profiles={"pv": profile(np.full(2880, 3.0))})
    with serving(SimulatedPlant(spec)) as address, PlantClient(address) as client:
        assert client.describe()["accepts"] == ["sg_ready"]
        with pytest.raises(PlantError, match="takes no tank_temp_c; send it only sg_ready"):
            client.apply(Setpoint(tank_temp_c=40.0), 60)
        reading = client.apply(Setpoint(sg_ready="forced"), 7 * 86_400)
    assert reading == SimulatedPlant(spec).apply(Setpoint(sg_ready="forced"), 7 * 86_400)
    assert reading.measurement.pv_meter_kwh == 3 * 168
    assert sum(reading.truth.electricity_path_kwh) == pytest.approx(reading.truth.electricity_kwh)


@pytest.mark.parametrize(
    ("model", "nodes"),
    [
        ("matched", "tank water floor zone hot_water"),
        (
            "detailed",
            "tank_0 tank_1 tank_2 tank_3 water floor zone wall hot_water_0 hot_water_1 hot_water_2",
        ),
    ],
)
def test_the_stored_state_keeps_its_keys_and_restores_the_plant(model, nodes):
    spec = plant_spec(model, home=Home(hot_water=HOT_WATER_TANK), hot_water_temp_c=20)
    plant, restored = SimulatedPlant(spec), SimulatedPlant(spec)
    plant.apply(Setpoint(), 900)
    stored = plant.state_dict()
    others = (
        "running since_switch_h owed_kwh frost defrost_left_h emitter_kw blocked_h "
        "electricity_kwh heat_kwh heater_kwh gains_kwh losses_kwh starts "
        "charging since_disinfection_h turn_h hot_water_kwh drawn_kwh unmet_kwh disinfections"
    )
    assert set(stored["state"]) == {*nodes.split(), *others.split()}
    assert stored["state"]["turn_h"] == pytest.approx(0.25)
    restored.load_state_dict(stored)
    assert restored.apply(Setpoint(), 3600) == plant.apply(Setpoint(), 3600)
