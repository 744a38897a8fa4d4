import numpy as np
import pytest

from building import Heater, Home, Setpoint, Tank
from plant_link import PlantError
from plant_sim.onboard_control import Command
from plant_sim.plant import SimulatedPlant
from plant_sim.simulator import Simulator
from plant_sim.wall_clock import WallClockPlant

from support import START_S, plant_spec

MODELS = pytest.mark.parametrize("model", ["matched", "detailed"])


def hold(plant, hours, **setpoint):
    return [plant.apply(Setpoint(**setpoint), 3600).truth for _ in range(hours)]


def random_setpoint(random):
    return [
        Setpoint(),
        Setpoint(hp_heat_kw=random.uniform(0, 15), heater_kw=random.choice([0.0, 9.0])),
        Setpoint(hp_heat_kw=random.uniform(0, 15), emitter_kw=random.choice([0.0, 2.0, 50.0])),
        Setpoint(tank_temp_c=random.uniform(20, 70), zone_temp_c=random.uniform(15, 25)),
        Setpoint(sg_ready=str(random.choice(["blocked", "recommended", "forced"]))),
    ][random.integers(5)]


@MODELS
@pytest.mark.parametrize("volume_l", [40, 300, 800, 5000])
def test_under_any_orders_energy_balances_and_the_tank_keeps_its_limit(model, volume_l):
    simulator = Simulator(plant_spec(model, home=Home(tank=Tank(volume_l=volume_l))))
    random, column = np.random.default_rng(volume_l), simulator.column
    state = first = simulator.first_state()
    for start_s in range(START_S, START_S + 9 * 86_400, 3600):
        states = simulator.run(state, start_s, start_s + 3600, Command.of(random_setpoint(random)))
        state, tank_c = states[-1], states[:, [column[n] for n in simulator.hardware.layers]]
        assert 10 < tank_c.min() <= tank_c.max() <= 55.01
    heat, gains, losses = (state[column[n]] for n in ("heat_kwh", "gains_kwh", "losses_kwh"))
    stored = simulator.stored_kwh(state) - simulator.stored_kwh(first)
    assert heat > 300
    assert heat + gains - losses - stored == pytest.approx(0, abs=1e-6 * heat)


def test_the_matched_plant_settles_where_the_closed_form_says():
    plant = SimulatedPlant(plant_spec("matched", days=60, outdoor_c=-7))
    *_, before, now = hold(plant, 1400, hp_heat_kw=5.0, zone_temp_c=40.0)
    # 5 kW = Q + 0.003 (T_tank − 15), and T_tank = −7 + (Q + 0.45) / 0.19 + R Q.
    resistance = 1 / 1.4 + 1 / 2.5 + 1 / 1.05
    floor_kw = (5 - 0.003 * (0.45 / 0.19 - 22)) / (1 + 0.003 * (1 / 0.19 + resistance))
    zone_c = -7 + (floor_kw + 0.45) / 0.19
    assert now.zone_temp_c == pytest.approx(zone_c, abs=1e-4)
    assert now.tank_temp_c == pytest.approx(zone_c + resistance * floor_kw, abs=1e-4)
    cop = Home().heat_pump.cop(-7, now.tank_temp_c)
    assert now.electricity_kwh - before.electricity_kwh == pytest.approx(5 / cop)


@MODELS
def test_the_length_of_a_hold_does_not_matter(model):
    def after(holds_s):
        plant = SimulatedPlant(plant_spec(model))
        return [plant.apply(Setpoint(hp_heat_kw=5.0, zone_temp_c=25.0), s) for s in holds_s][-1]

    hourly, quarterly, odd = after([3600] * 2), after([900] * 8), after([70, 1000, 6130])
    assert hourly.measurement == quarterly.measurement
    assert odd.measurement.time == hourly.measurement.time
    assert odd.truth.electricity_kwh == pytest.approx(hourly.truth.electricity_kwh, rel=0.005)


@MODELS
@pytest.mark.parametrize("outdoor_c", [-12, 0, 10])
def test_its_own_control_keeps_the_house_warm(model, outdoor_c):
    course = hold(SimulatedPlant(plant_spec(model, outdoor_c=outdoor_c)), 200)
    assert 20 < min(t.zone_temp_c for t in course) <= max(t.zone_temp_c for t in course) < 22


@MODELS
def test_a_tank_past_its_limit_gets_no_heat(model):
    plant = SimulatedPlant(plant_spec(model, tank_temp_c=70))
    assert hold(plant, 2, hp_heat_kw=9.0, heater_kw=6.0, emitter_kw=0.0)[-1].electricity_kwh == 0


def test_orders_are_clamped_to_the_hardware():
    home = Home(heater=Heater(power_kw=2, efficiency=0.9))
    plant = SimulatedPlant(plant_spec("matched", home=home, outdoor_c=0, tank_temp_c=25))
    truth = plant.apply(Setpoint(hp_heat_kw=1e9, heater_kw=1e9), 300).truth
    assert truth.heater_kwh == pytest.approx(2 / 12)
    assert truth.heat_kwh == pytest.approx((9.5 + 1.8) / 12)  # 9 kW at W35, and 0.05 kW/K


def test_frost_protection_overrides_an_order_to_stay_off():
    course = hold(SimulatedPlant(plant_spec(outdoor_c=-15)), 200, hp_heat_kw=0.0)
    assert 5.5 < min(truth.zone_temp_c for truth in course) < 7


def test_a_block_lasts_two_hours_at_most():
    course = hold(SimulatedPlant(plant_spec(outdoor_c=-5)), 3, sg_ready="blocked")
    assert course[1].electricity_kwh == 0 < course[2].electricity_kwh


@MODELS
def test_a_tank_temperature_is_held(model):
    course = hold(SimulatedPlant(plant_spec(model, outdoor_c=-3)), 24, tank_temp_c=42.0)
    assert np.mean([truth.tank_temp_c for truth in course[4:]]) == pytest.approx(42, abs=2)


def test_below_its_least_output_the_detailed_unit_cycles_and_loses():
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


def test_the_detailed_tank_stratifies_as_it_empties():
    simulator = Simulator(plant_spec(tank_temp_c=50))
    order = Command(hp_heat_kw=0, zone_temp_c=30)
    state = simulator.run(simulator.first_state(), START_S, START_S + 1200, order)[-1]
    layers_c = [state[simulator.column[layer]] for layer in simulator.hardware.layers]
    assert layers_c == sorted(layers_c, reverse=True)
    assert layers_c[0] - layers_c[-1] > 8


def test_detailed_sensors_are_noisy_and_rounded_and_parameters_are_off():
    plant = SimulatedPlant(plant_spec())
    readings = [plant.apply(Setpoint(), 900) for _ in range(800)]
    sensed = np.array([reading.measurement.zone_temp_c for reading in readings])
    errors = sensed - [reading.truth.zone_temp_c for reading in readings]
    assert sensed == pytest.approx(sensed.round(1))
    assert errors.std() == pytest.approx(np.hypot(0.05, 0.1 / 12**0.5), rel=0.1)
    houses = [Simulator(plant_spec(days=1, seed=s)).hardware.home.house for s in range(8)]
    assert {round(house.heat_loss_kw_k, 3) for house in houses} == {0.171, 0.209}


def test_a_day_is_the_same_in_a_run_of_any_length_and_after_a_reset():
    short, long = (SimulatedPlant(plant_spec(days=days, outdoor_c=0)) for days in (2, 9))
    hold(long, 30)
    long.reset()
    assert [short.apply(Setpoint(), 3600) for _ in range(24)] == [
        long.apply(Setpoint(), 3600) for _ in range(24)
    ]


def test_it_refuses_to_run_past_its_weather():
    with pytest.raises(PlantError, match="weather ends at 2023-01-03"):
        SimulatedPlant(plant_spec(days=1)).apply(Setpoint(), 86_401)


@pytest.mark.parametrize("released", [False, True])
def test_on_the_wall_clock_the_unit_takes_over_when_a_hold_ends(released):
    now = [1e9]
    plant = WallClockPlant(plant_spec("matched", outdoor_c=-5), clock=lambda: now[0])
    at_once = plant.apply(Setpoint(hp_heat_kw=0.0), 86_400 if released else 1800)
    assert at_once.measurement.time.timestamp() == 1e9
    now[0] += 1800
    assert plant.measure().measurement.heat_meter_kwh == 0
    if released:
        plant.release()
    now[0] += 1800
    assert plant.measure().measurement.heat_meter_kwh > 2
