import numpy as np
import pytest

from building import Setpoint
from building.onboard_control import INTERFACES
from heatshift import load_scenario
from heatshift.scenario.writing import scenario_toml
from heatshift.studies.population.homes import draw_home
from plant_sim.plant import SimulatedPlant
from plant_sim.simulator import OpenLoopRunner, Simulator

from support import START_S, plant_spec, profile

COUNT = 20
SETPOINT_RANGES = {
    "hp_heat_kw": (0, 20),
    "heater_kw": (0, 9),
    "emitter_kw": (0, 10),
    "max_power_kw": (0, 10),
    "zone_temp_c": (15, 25),
    "tank_temp_c": (15, 70),
    "curve_offset_k": (-12, 12),
    "hot_water_temp_c": (40, 65),
}


@pytest.fixture(scope="module")
def homes():
    return [draw_home(n, interface=INTERFACES[n % 5]) for n in range(1, COUNT + 1)]


def spec_of(scenario, home=None, days=3, **changes):
    draws = {"hot_water": profile([0.25] * 288 * days)} if scenario.home.has_hot_water else {}
    spec = plant_spec(days=days, home=home or scenario.home, profiles=draws, **changes)
    return spec.model_copy(update={"settings": scenario.plant, "seed": scenario.seed})


def random_setpoint(random, takes):
    values = {name: random.uniform(*bounds) for name, bounds in SETPOINT_RANGES.items()}
    values["sg_ready"] = random.choice(["blocked", "recommended", "forced"])
    return Setpoint(**{n: v for n, v in values.items() if n in takes and random.random() < 0.7})


def test_the_homes_of_these_tests_have_every_structure(homes):
    seen = {name: {home.features[name] for home in homes} for name in homes[0].features}
    assert {name: len(values) for name, values in seen.items()} == {
        **dict.fromkeys(("emitter", "source", "compressor", "size", "cycling", "heat_meter"), 2),
        **dict.fromkeys(("mass", "room_control", "room_sensor", "writes_per_day"), 3),
        "buffer": 4,
        "tariff": 3,
    }


@pytest.mark.parametrize("index", range(COUNT))
def test_energy_balances_in_every_home_under_any_setpoints(homes, index):
    scenario, random = homes[index].scenario, np.random.default_rng(index)
    plant = SimulatedPlant(spec_of(scenario))
    first = plant.measure().truth
    for _ in range(60):
        truth = plant.apply(random_setpoint(random, scenario.unit.takes), 3600).truth
        assert 5 < truth.tank_temp_c < scenario.tank.max_temp_c + 0.1
        assert 12 < truth.zone_temp_c < 32
    stored_kwh = truth.stored_kwh - first.stored_kwh
    assert truth.heat_kwh > truth.electricity_kwh > 10
    assert truth.heat_kwh + truth.gains_kwh - truth.losses_kwh == pytest.approx(
        stored_kwh, abs=1e-6
    )


@pytest.mark.parametrize("index", range(0, COUNT, 2))
def test_an_open_loop_run_gives_what_the_closed_loop_gives_at_the_panel(homes, index):
    scenario, random = homes[index].scenario, np.random.default_rng(index)
    spec = spec_of(
        scenario, scenario.home.model_copy(update={"unit": scenario.unit.at_the_panel()})
    )
    hourly = {
        "curve_offset_k": random.uniform(-9, 9, 12),
        "room_influence": random.uniform(0, 6, 12),
    }
    plant = SimulatedPlant(spec)
    for hour in range(12):
        truth = plant.apply(Setpoint(**{n: v[hour] for n, v in hourly.items()}), 3600).truth
    run = OpenLoopRunner(Simulator(spec), START_S, START_S + 12 * 3600)
    meter_kwh, zone_c, _ = run({name: np.repeat(values, 12) for name, values in hourly.items()})
    assert (meter_kwh[-1], zone_c[-1]) == pytest.approx((truth.electricity_kwh, truth.zone_temp_c))


@pytest.mark.parametrize("index", range(1, COUNT, 2))
def test_left_alone_at_freezing_a_home_stays_about_as_warm_as_its_owner_wants(homes, index):
    plant = SimulatedPlant(spec_of(homes[index].scenario, days=5, outdoor_c=0))
    *_, truth = (plant.apply(Setpoint(), 8 * 3600).truth for _ in range(14))
    assert 19 < np.mean(truth.zone_path_c) < 23.5


def test_a_home_is_the_same_through_every_interface_and_the_sets_share_none(homes):
    by_power, by_room = homes[4].scenario, draw_home(5, interface="room").scenario
    assert (by_power.unit.interface, by_room.unit.interface) == ("power", "room")
    unit = {"unit.accepts": by_power.unit.accepts, "unit.takes": by_power.unit.takes}
    assert load_scenario(by_room, unit) == by_power
    reporting = [draw_home(n, "reporting").scenario for n in range(1, 6)]
    assert not {s.seed for s in reporting} & {home.scenario.seed for home in homes}
    assert not {s.house for s in reporting} & {home.scenario.house for home in homes}


def test_a_home_survives_being_written_and_read(homes, tmp_path):
    for home in homes[:5]:
        (path := tmp_path / "home.toml").write_text(scenario_toml(home.scenario))
        assert load_scenario(path) == home.scenario


def test_a_home_draws_a_tariff_unless_one_is_given_and_hides_its_units_settings(homes):
    by_time = next(home.scenario.tariff for home in homes if home.tariff == "time of use")
    prices = [period.price_per_kwh for period in by_time.periods]
    assert max(prices) / min(prices) == pytest.approx(3)
    given = draw_home(
        1,
        "tuning",
        "temperature",
        load_scenario(None, {"tariff": {"kind": "fixed", "price_per_kwh": 0.3}}),
    )
    assert (given.tariff, given.scenario.tariff.kind) == ("as given", "fixed")
    for home in homes:
        true, told = home.scenario.unit, home.scenario.as_told().unit
        assert 1 <= true.offset_step_k <= 2.5
        assert true.cold_tank_temp_c
        assert (told.cold_tank_temp_c, told.offset_step_k, told.room_influence) == (None, 1, 0)
        assert told.accepts == true.accepts
