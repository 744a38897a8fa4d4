import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from building import Comfort, HeatPump, Home, Setpoint, Tank
from building.emitter import Radiators
from building.grid_limits import GridLimits
from building.hot_water import HotWater
from building.onboard_control import OnboardControl
from plant_link import PlantClient, PlantError
from plant_sim.dynamics import mix_fully
from plant_sim.onboard_control import Command
from plant_sim.plant import SimulatedPlant
from plant_sim.simulator import Simulator

from support import START_S, plant_spec, profile, serving

MODELS = pytest.mark.parametrize("model", ["matched", "detailed"])
TANK = HotWater(volume_l=200)


def ticks(spec, hours, **setpoint):
    """Each state by name, after every five minutes."""
    simulator = Simulator(spec)
    order = Command.of(Setpoint(**setpoint), spec.home.unit)
    states = simulator.run(simulator.first_state(), START_S, START_S + 3600 * hours, order)
    return dict(zip(simulator.column, states.T, strict=True))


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


def random_setpoint(random):
    return [
        Setpoint(),
        Setpoint(hp_heat_kw=random.uniform(3, 15), heater_kw=9.0, hot_water_temp_c=90.0),
        Setpoint(hp_heat_kw=15.0, emitter_kw=2.0, max_power_kw=2.0, hot_water_start_c=54.0),
        Setpoint(tank_temp_c=random.uniform(30, 70), zone_temp_c=25.0, hot_water_temp_c=45.0),
        Setpoint(sg_ready=str(random.choice(["blocked", "recommended", "forced"]))),
    ][random.integers(5)]


@MODELS
@pytest.mark.parametrize("seed", range(12))
def test_under_any_orders_energy_balances_and_every_limit_holds(model, seed):
    random = np.random.default_rng(seed)
    home, household_kw = random_home(random), random.uniform(0, 2.5, 288 * 4)
    draws_kw = 25.0 * (random.random(288 * 4) < 0.015)
    profiles = {"household": profile(household_kw), "hot_water": profile(draws_kw)}
    lax = Comfort(min_temp_c=8)  # so that the load guard has no reason to give up
    simulator = Simulator(plant_spec(model, days=4, home=home, profiles=profiles, comfort=lax))
    rows, caps_kw = [simulator.first_state()], []
    for start_s in range(START_S, START_S + 4 * 86_400, 3600):
        setpoint = random_setpoint(random)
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
    assert (power_kw[(minute >= 180) & (minute < 270)] == 0).all()
    assert power_kw[dimmed].max() <= home.grid.dimmed_kw + 1e-9
    assert (power_kw + household_kw).max() <= home.grid.import_limit_kw + 1e-9
    assert (power_kw <= np.array(caps_kw) + 1e-9).all()
    assert max(state[layer].max() for layer in simulator.hardware.layers) <= 55.01
    for layer in simulator.hardware.hot_water_layers:
        assert 9.99 < state[layer].min() <= state[layer].max() <= 70.01
    if home.has_hot_water:
        assert state["drawn_kwh"][-1] + state["unmet_kwh"][-1] == pytest.approx(draws_kw.sum() / 12)


def test_a_charge_takes_the_heat_and_the_electricity_of_the_closed_form():
    home = Home(hot_water=HotWater(volume_l=200, loss_kw_k=0))
    spec = plant_spec("matched", home=home, outdoor_c=7, hot_water_temp_c=30)
    course = ticks(spec, 2, hp_heat_kw=0.0, hot_water_temp_c=50.0)
    assert course["hot_water"][-1] == pytest.approx(50)
    assert course["hot_water_kwh"][-1] == pytest.approx(200 * 4.186 * 20 / 3600)
    # The COP is taken at each tick's start, about 1.6 K below its mean.
    per_heat = home.heat_pump.electricity_per_heat(7, 40 + 5 - 1.6)
    assert course["electricity_kwh"][-1] == pytest.approx(4.651 * per_heat, rel=0.01)


def test_hot_water_has_the_compressor_first():
    spec = plant_spec(home=Home(hot_water=TANK), outdoor_c=10, hot_water_temp_c=20)
    course = ticks(spec, 2, hp_heat_kw=6.0, hot_water_temp_c=50.0)
    to_tap = np.diff(course["hot_water_kwh"], prepend=0)
    to_house = np.diff(course["heat_kwh"], prepend=0) - to_tap
    assert to_tap[:6].min() > 0.4
    assert np.minimum(to_tap, to_house) == pytest.approx(0)
    assert to_house[-1] == pytest.approx(0.5)


@pytest.mark.parametrize(("start_c", "charges"), [(None, False), (48.0, True)])
def test_a_start_temperature_takes_the_place_of_the_hysteresis(start_c, charges):
    spec = plant_spec(home=Home(hot_water=TANK), hot_water_temp_c=47)
    course = ticks(spec, 1, hot_water_temp_c=50.0, hot_water_start_c=start_c)
    assert (course["hot_water_kwh"][-1] > 0) == charges


@MODELS
def test_left_alone_it_keeps_the_water_hot_and_disinfects_it(model):
    draws = {"hot_water": profile(np.resize([12.0] * 2 + [0] * 94, 288 * 16))}
    course = ticks(plant_spec(model, 16, Home(hot_water=TANK), 5, profiles=draws), 24 * 16)
    assert course["hot_water" if model == "matched" else "hot_water_0"].min() > 40
    assert np.flatnonzero(np.diff(course["disinfections"])) / 288 == pytest.approx(
        [7.3, 14.6], abs=0.06
    )
    assert 2 < course["heater_kwh"][-1] < 4  # twice 5.6 K of 200 l, and what is drawn meanwhile


def test_a_unit_that_cannot_be_told_to_disinfects_in_time():
    home = Home(hot_water=TANK, unit=OnboardControl(accepts="sg_ready"))
    (done,) = np.flatnonzero(np.diff(ticks(plant_spec(home=home), 200)["disinfections"]))
    assert 165 < done / 12 < 168


def test_layers_mix_as_an_isotonic_regression_says():
    for layers_c in np.random.default_rng(0).uniform(10, 70, (50, 3)):
        assert mix_fully(list(layers_c)) == pytest.approx(
            isotonic_regression(layers_c, increasing=False).x
        )


def test_an_on_off_unit_gives_all_or_nothing_and_keeps_its_times():
    pump = HeatPump(compressor="on-off", min_run_minutes=30, min_rest_minutes=20, source="ground")
    course = ticks(plant_spec(home=Home(heat_pump=pump), outdoor_c=1), 48)
    spells = np.diff(np.flatnonzero(np.diff(course["running"], prepend=0)))
    assert len(spells) > 20
    assert spells[::2].min() >= 6
    assert spells[1::2].min() >= 4
    heat_kw = 12 * np.diff(course["heat_kwh"], prepend=0)
    assert heat_kw[(course["running"] > 0) & (course["since_switch_h"] > 0.1)].min() > 7
    assert course["frost"].max() == 0


@MODELS
@pytest.mark.parametrize("radiators", [False, True])
def test_without_a_buffer_its_own_control_keeps_the_house_warm(model, radiators):
    emitter = Radiators(rated_kw=16).as_emitter() if radiators else Home().emitter
    spec = plant_spec(model, home=Home(tank=Tank(volume_l=0), emitter=emitter), outdoor_c=-5)
    course = ticks(spec, 120)
    assert 20 < course["zone"].min() <= course["zone"].max() < 22
    assert course["starts"][-1] < 120


def test_each_sg_ready_state_moves_both_tanks_and_the_room():
    spec = plant_spec(
        "matched", home=Home(hot_water=HotWater(volume_l=200, min_temp_c=35)), outdoor_c=0
    )
    normal, raised, forced = (
        {name: values[-1] for name, values in ticks(spec, 100, sg_ready=state).items()}
        for state in ("normal", "recommended", "forced")
    )
    assert raised["tank"] - normal["tank"] == pytest.approx(5, abs=0.01)
    assert raised["zone"] - normal["zone"] == pytest.approx(1, abs=0.15)
    assert (forced["tank"], forced["heater_kwh"]) == pytest.approx((55, 0), abs=0.1)
    assert 38 <= normal["hot_water"] < 43 <= raised["hot_water"] < 48 < forced["hot_water"] <= 55
    cold = plant_spec(home=Home(hot_water=TANK), hot_water_temp_c=20)
    assert ticks(cold, 2, sg_ready="blocked")["electricity_kwh"][-1] == 0


@pytest.mark.parametrize(("set_c", "called"), [(22.4, False), (22.6, True)])
def test_a_room_setpoint_far_above_the_room_calls_the_element(set_c, called):
    spec = plant_spec(
        home=Home(unit=OnboardControl(heater_room_gap_k=1.5)), outdoor_c=5, tank_temp_c=35
    )
    assert (ticks(spec, 1, zone_temp_c=set_c)["heater_kwh"][-1] > 0) == called


def test_the_load_guard_gives_up_before_the_house_goes_cold():
    home, load = (
        Home(grid=GridLimits(import_limit_kw=2)),
        {"household": profile(np.full(2880, 3.0))},
    )
    course = ticks(plant_spec(home=home, outdoor_c=-5, profiles=load), 200)
    assert course["electricity_kwh"][course["zone"].argmin() // 4] == 0
    assert 18.3 < course["zone"].min() < 19


def test_over_the_link_it_says_what_it_takes_and_refuses_the_rest():
    home = Home(unit=OnboardControl(accepts="SG-Ready"), hot_water=TANK)
    spec = plant_spec(home=home, profiles={"pv": profile(np.full(2880, 3.0))})
    with serving(SimulatedPlant(spec)) as address, PlantClient(address) as client:
        assert client.describe()["accepts"] == ["sg_ready"]
        with pytest.raises(PlantError, match="takes no tank_temp_c; send it only sg_ready"):
            client.apply(Setpoint(tank_temp_c=40.0), 60)
        reading = client.apply(Setpoint(sg_ready="forced"), 7 * 86_400)
    assert reading == SimulatedPlant(spec).apply(Setpoint(sg_ready="forced"), 7 * 86_400)
    assert reading.measurement.pv_meter_kwh == 3 * 168
    assert sum(reading.truth.electricity_path_kwh) == pytest.approx(reading.truth.electricity_kwh)
