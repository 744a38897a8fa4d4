import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from building import Comfort, HeatPump, Home, House, Setpoint, Tank
from building.emitter import Radiators
from building.grid_limits import GridLimits
from building.heat_pump import TYPICAL_STANDBY_KW as STANDBY_KW
from building.hot_water import HotWater
from plant_sim.dynamics import mix_fully
from plant_sim.onboard_control import Command
from plant_sim.plant import SimulatedPlant
from plant_sim.simulator import Simulator

from physics_support import HOT_WATER_TANK, MODELS, hold, simulate_ticks
from support import START_S, plant_spec, profile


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
def test_under_any_setpoints_energy_balances_and_the_tank_keeps_its_limit(model, volume_l):
    simulator = Simulator(plant_spec(model, home=Home(tank=Tank(volume_l=volume_l))))
    random, column = np.random.default_rng(volume_l), simulator.column
    state = first = simulator.first_state()
    for start_s in range(START_S, START_S + 9 * 86_400, 3600):
        states = simulator.run(state, start_s, start_s + 3600, Command.of(random_setpoint(random)))
        state, tank_c = states[-1], states[:, [column[n] for n in simulator.true_plant.layers]]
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
    pump = Home().heat_pump
    cop, load = pump.cop(-7, now.tank_temp_c, 1), 5 / pump.capacity_kw(-7, now.tank_temp_c)
    power_kw = STANDBY_KW + 5 * (1 - 0.14 * (1 - load)) / cop
    assert now.electricity_kwh - before.electricity_kwh == pytest.approx(power_kw)


@MODELS
def test_a_tank_past_its_limit_gets_no_heat(model):
    plant = SimulatedPlant(plant_spec(model, tank_temp_c=70))
    truth = hold(plant, 2, hp_heat_kw=9.0, heater_kw=6.0, emitter_kw=0.0)[-1]
    assert (truth.heat_kwh, truth.electricity_kwh) == (0, pytest.approx(2 * STANDBY_KW))


def test_the_detailed_tank_stratifies_as_it_empties():
    simulator = Simulator(plant_spec(tank_temp_c=50))
    command = Command(hp_heat_kw=0, zone_temp_c=30)
    state = simulator.run(simulator.first_state(), START_S, START_S + 1200, command)[-1]
    layers_c = [state[simulator.column[layer]] for layer in simulator.true_plant.layers]
    assert layers_c == sorted(layers_c, reverse=True)
    assert layers_c[0] - layers_c[-1] > 8


def random_home(random):
    window = {"start": f"{random.integers(20)}:15", "end": "21:40"}
    return Home(
        tank=Tank(volume_l=random.choice([0, 60, 800])),
        emitter=[Home().emitter, Radiators(rated_kw=18).as_emitter()][random.integers(2)],
        heat_pump=HeatPump(
            source=random.choice(["air", "ground"]),
            compressor=random.choice(["modulating", "on-off"]),
        ),
        hot_water=HotWater(volume_l=random.choice([0, 80, 300]), legionella_days=2),
        grid=GridLimits(
            import_limit_kw=random.uniform(3, 9),
            blocked=[{"start": "03:00", "end": "04:30"}],
            dimmed=[window],
            dimmed_kw=random.uniform(1, 4.2),
        ),
    )


def random_setpoint_with_hot_water(random):
    return [
        Setpoint(),
        Setpoint(hp_heat_kw=random.uniform(3, 15), heater_kw=9.0, hot_water_temp_c=90.0),
        Setpoint(hp_heat_kw=15.0, emitter_kw=2.0, max_power_kw=2.0, hot_water_start_c=54.0),
        Setpoint(tank_temp_c=random.uniform(30, 70), zone_temp_c=25.0, hot_water_temp_c=45.0),
        Setpoint(sg_ready=str(random.choice(["blocked", "recommended", "forced"]))),
    ][random.integers(5)]


@MODELS
@pytest.mark.parametrize("seed", range(12))
def test_under_any_setpoints_energy_balances_and_every_limit_holds(model, seed):
    random = np.random.default_rng(seed)
    home, household_kw = random_home(random), random.uniform(0, 2.5, 288 * 4)
    draws_kw = 25.0 * (random.random(288 * 4) < 0.015)
    profiles = {"household": profile(household_kw), "hot_water": profile(draws_kw)}
    lax = Comfort(min_temp_c=8)  # so that the load guard has no reason to give up
    simulator = Simulator(plant_spec(model, days=4, home=home, profiles=profiles, comfort=lax))
    rows, caps_kw = [simulator.first_state()], []
    for start_s in range(START_S, START_S + 4 * 86_400, 3600):
        setpoint = random_setpoint_with_hot_water(random)
        rows += list(simulator.run(rows[-1], start_s, start_s + 3600, Command.of(setpoint)))
        caps_kw += [setpoint.max_power_kw or np.inf] * 12
    state = dict(zip(simulator.column, np.array(rows).T, strict=True))
    heat, gains, losses = (state[name][-1] for name in ("heat_kwh", "gains_kwh", "losses_kwh"))
    stored = simulator.stored_kwh(rows[-1]) - simulator.stored_kwh(rows[0])
    assert heat > 50
    assert heat + gains - losses - stored == pytest.approx(0, abs=1e-6 * heat)

    power_kw, minute = 12 * np.diff(state["electricity_kwh"]), np.arange(288 * 4) % 288 * 5
    start = home.grid.dimmed[0].start
    dimmed = (minute >= 60 * start.hour + 15) & (minute < 21 * 60 + 40)
    assert power_kw[(minute >= 180) & (minute < 270)] == pytest.approx(STANDBY_KW)
    assert power_kw[dimmed].max() <= home.grid.dimmed_kw + 1e-9
    assert (power_kw + household_kw).max() <= home.grid.import_limit_kw + 1e-9
    assert (power_kw <= np.array(caps_kw) + 1e-9).all()
    assert max(state[layer].max() for layer in simulator.true_plant.layers) <= 55.01
    for layer in simulator.true_plant.hot_water_layers:
        assert 9.99 < state[layer].min() <= state[layer].max() <= 70.01
    if home.has_hot_water:
        assert state["drawn_kwh"][-1] + state["unmet_kwh"][-1] == pytest.approx(draws_kw.sum() / 12)


def test_full_mixing_equals_isotonic_regression():
    for layers_c in np.random.default_rng(0).uniform(10, 70, (50, 3)):
        assert mix_fully(list(layers_c)) == pytest.approx(
            isotonic_regression(layers_c, increasing=False).x
        )


@MODELS
def test_the_meter_counts_auxiliaries_and_part_load(model):
    unit = HeatPump(part_load_gain=0.2, running_kw=0.1, standby_kw=0.03, min_modulation=0.2)

    def last_hour_kwh(unit, heat_kw):
        spec = plant_spec(model, home=Home(heat_pump=unit), outdoor_c=10)
        meter_kwh = simulate_ticks(spec, 2, hp_heat_kw=heat_kw)["electricity_kwh"]
        return meter_kwh[-1] - meter_kwh[-13]

    assert last_hour_kwh(unit, 0) == pytest.approx(0.03)
    plain_kwh = last_hour_kwh(
        HeatPump(part_load="none", min_modulation=0.2), 5.2
    )  # about half load
    assert last_hour_kwh(unit, 5.2) == pytest.approx(0.1 + 0.9 * plain_kwh, rel=0.02)


def test_a_start_takes_its_stated_time_of_power_without_heat():
    def heat_kwh(start_up_s, part_load="none"):
        home = Home(heat_pump=HeatPump(start_up_s=start_up_s, part_load=part_load))
        return simulate_ticks(plant_spec(home=home, outdoor_c=10), 1, hp_heat_kw=6)["heat_kwh"][-1]

    assert [heat_kwh(s) for s in (0, None, 600)] == pytest.approx([6, 5.85, 5])
    assert heat_kwh(None, "typical") == pytest.approx(6 * (1 - 140 / 3600))


@MODELS
def test_a_power_cap_holds_with_auxiliaries(model):
    home = Home(heat_pump=HeatPump(running_kw=0.6, part_load_gain=-0.2))
    spec = plant_spec(model, home=home, outdoor_c=10)
    states = simulate_ticks(spec, 2, hp_heat_kw=10, heater_kw=6, max_power_kw=2)
    assert 1.3 < 12 * np.diff(states["electricity_kwh"]).max() <= 2 + 1e-9


@MODELS
def test_below_the_least_source_temperature_the_elements_heat_house_and_water(model):
    home = Home(heat_pump=HeatPump(min_source_c=-5), hot_water=HOT_WATER_TANK)
    spec = plant_spec(model, home=home, outdoor_c=-6, hot_water_temp_c=30)
    states = simulate_ticks(spec, 96)
    assert states["starts"][-1] == 0
    assert states["electricity_kwh"][-1] == pytest.approx(
        states["heater_kwh"][-1] + 96 * STANDBY_KW
    )
    assert states["hot_water_kwh"][-1] > 3
    assert states["zone"].min() > 18.5


@MODELS
def test_shading_and_airing_cap_a_summer_and_close_the_energy_balance(model):
    def summer(**keys):
        spec = plant_spec(model, home=Home(house=House(**keys)), days=20, outdoor_c=21)
        sun = np.maximum(-800 * np.cos(np.arange(480) * np.pi / 12), 0).tolist()
        weather = spec.weather.model_copy(update={"ghi_w_m2": sun})
        plant = SimulatedPlant(spec.model_copy(update={"weather": weather}))
        return plant.measure().truth, hold(plant, 470)

    first, truths = summer()
    last, unshaded = truths[-1], summer(shading_share=0, airing_factor=0)[1][-1]
    assert 24 < max(truth.zone_temp_c for truth in truths) < 26.5 < 30 < unshaded.zone_temp_c
    assert last.gains_kwh < 0.8 * unshaded.gains_kwh
    balance_kwh = last.heat_kwh + last.gains_kwh - last.losses_kwh
    assert balance_kwh == pytest.approx(last.stored_kwh - first.stored_kwh, abs=1e-6)
