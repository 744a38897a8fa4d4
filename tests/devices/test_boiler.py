"""The boiler, in the plant, the plan and the bill."""

import numpy as np
import pandas as pd
import pytest

from building import Comfort, Heater, HeatPump, Home, Setpoint
from building.boiler import Boiler
from building.grid_limits import GridLimits
from building.hot_water import HotWater
from building.onboard_control import OnboardControl
from building.signals import FieldLimits
from heatshift import HeatshiftError, load_scenario, simulate
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from heatshift.simulation.warnings import sizing_warnings
from mpc import ControlSettings
from mpc.strategies.cascade import CascadeController
from plant_link import PlantError
from plant_sim.plant import SimulatedPlant

from mpc_support import HOURS, controller, drive, measured, plan_of
from physics_support import MODELS, hold
from support import START, horizon_data, plant_spec, profile

pytestmark = pytest.mark.usefixtures("plant_in_process")

BOILER = Boiler(power_kw=12, efficiency=0.9, fuel_per_kwh=0.09)
WITH_BOILER = {"boiler.power_kw": 12}


@pytest.fixture
def pump_with(monkeypatch):
    """Make a heat pump with the same COP at every temperature and load."""

    def made(cop):
        monkeypatch.setattr(HeatPump, "electricity_per_heat", lambda _, a, b, *__: 1 / cop + 0 * b)
        return HeatPump().idealised()

    return made


def plant_with(model="detailed", outdoor_c=-5, boiler=BOILER, **parts):
    profiles = {"hot_water": profile([0.5] * 2880)} if "hot_water" in parts else {}
    home = Home(boiler=boiler, **parts)
    return SimulatedPlant(plant_spec(model, home=home, outdoor_c=outdoor_c, profiles=profiles))


@pytest.mark.parametrize(("cop", "share"), [(2.9, 1), (3.1, 0)])
def test_it_takes_over_below_a_cop_of_the_electricitys_price_over_its_heats(pump_with, cop, share):
    # Its heat costs 0.09 / 0.9, so at 0.30 the two are equal at a COP of 3.
    plan = plan_of(
        "economic", horizon_data(0.3), home=Home(heat_pump=pump_with(cop), boiler=BOILER)
    )
    boiler_kwh, pump_kwh = plan["boiler_kw"].sum(), plan["hp_heat_kw"].sum()
    assert boiler_kwh + pump_kwh > 60
    assert boiler_kwh / (boiler_kwh + pump_kwh) == pytest.approx(share, abs=0.01)


def test_the_plan_takes_the_cheaper_source_in_each_step(pump_with):
    ahead = horizon_data(np.where(HOURS < 3, 0.15, 0.6), -10)
    plan = plan_of("economic", ahead, 34, 20.5, Home(heat_pump=pump_with(3), boiler=BOILER))
    assert plan["hp_heat_kw"][:3].min() > 6
    assert max(plan["boiler_kw"][:3].max(), plan["hp_heat_kw"][3:].max()) < 0.02
    assert plan["boiler_kw"].sum() > 40


@MODELS
def test_energy_is_conserved_under_any_orders(model):
    boiler = BOILER.model_copy(update={"hot_water": True})
    plant = plant_with(model, boiler=boiler, hot_water=HotWater(volume_l=200))
    random, first = np.random.default_rng(0), plant.measure().truth
    for _ in range(100):
        orders = {"boiler_released": 1, "boiler_for_hot_water": 1, "boiler_kw": 20, "hp_heat_kw": 9}
        given = {n: top * random.random() for n, top in orders.items() if random.random() < 0.5}
        last = plant.apply(Setpoint(**given), 1800).truth
        assert max(last.device_paths_kwh["boiler_kwh"]) <= 1 + 1e-6
        assert last.tank_temp_c < 57
    gained_kwh = last.heat_kwh + last.gains_kwh - last.losses_kwh
    assert gained_kwh == pytest.approx(last.stored_kwh - first.stored_kwh, abs=1e-6)
    assert 0.2 < last.devices["boiler_kwh"] / last.heat_kwh < 0.9


@MODELS
@pytest.mark.parametrize(
    "parts",
    [
        {"heat_pump": HeatPump(min_source_c=0)},
        {"grid": GridLimits(blocked=[{"start": "00:00", "end": "24:00"}])},
        {"boiler": BOILER.model_copy(update={"bivalence_temp_c": 0})},
        {"boiler": BOILER.model_copy(update={"bivalence_temp_c": 0, "parallel": False})},
    ],
)
def test_left_alone_it_carries_the_house_when_the_heat_pump_is_off(model, parts):
    truths = hold(plant_with(model, **parts), 48)
    assert min(truth.zone_temp_c for truth in truths) > 20
    assert truths[-1].devices["boiler_kwh"] == pytest.approx(truths[-1].heat_kwh)


def test_left_alone_it_helps_only_a_heat_pump_that_is_too_small():
    large, small = (
        hold(plant_with(outdoor_c=-10, heat_pump=HeatPump(scale=scale)), 72)[-1]
        for scale in (2, 0.4)
    )
    assert large.devices["boiler_kwh"] < 5 < 80 < small.devices["boiler_kwh"]
    assert (small.heater_kwh, small.electricity_kwh > 50, small.zone_temp_c > 20) == (0, True, True)


def test_a_lock_holds_and_a_release_rests_the_heat_pump():
    locked = hold(plant_with(heat_pump=HeatPump(min_source_c=0)), 12, boiler_released=0)[-1]
    released = hold(plant_with(), 12, boiler_released=1)[-1]
    assert (locked.devices["boiler_kwh"], released.starts) == (0, 0)
    assert released.devices["boiler_kwh"] > 40


def test_below_its_least_output_it_cycles_to_the_mean_in_runs_of_the_least_length():
    plant = plant_with(boiler=BOILER.model_copy(update={"min_run_minutes": 30}))
    kwh = plant.apply(Setpoint(hp_heat_kw=0, boiler_kw=0.8), 86_400).truth.device_paths_kwh
    runs = "".join("x" if k else " " for k in kwh["boiler_kwh"]).split()
    assert set(kwh["boiler_kwh"]) == {0, 0.2}
    assert sum(kwh["boiler_kwh"]) == pytest.approx(24 * 0.8, abs=1.2)
    assert min(map(len, runs[:-1])) == 6


def test_a_home_without_one_refuses_its_orders():
    with pytest.raises(PlantError, match="takes no boiler_released"):
        SimulatedPlant(plant_spec()).apply(Setpoint(boiler_released=1), 300)


@pytest.mark.parametrize("interface", ["power", "temperature", "curve_offset", "room", "sg_ready"])
def test_through_every_interface_it_runs_only_while_electricity_is_dear(interface):
    home = Home(boiler=BOILER, unit=OnboardControl(accepts=interface))
    plant = SimulatedPlant(plant_spec(home=home, outdoor_c=-5))
    rows = drive(controller(home), plant, lambda n: horizon_data(0.1 if n < 24 else 0.9, -5), 48)
    day = next(truth for start_s, _, truth in reversed(rows) if start_s < 86_400)
    assert day.devices["boiler_kwh"] < 2
    assert rows[-1][2].electricity_kwh - day.electricity_kwh < 2
    assert min(truth.zone_temp_c for *_, truth in rows) > 19.6


def test_a_cold_room_is_never_left_with_a_lock_for_want_of_writes():
    home = Home(boiler=BOILER, unit=OnboardControl(accepts="temperature"))
    limits = {"boiler_released": FieldLimits(0, 1, 1, writes_per_day=1)}
    control = CascadeController(home, Comfort(), ControlSettings(), 1.0, limits)
    assert control.decide(measured(21), horizon_data(0.05)).setpoint.boiler_released == 0
    assert control.decide(measured(18, hour=1), horizon_data(0.9)).setpoint.boiler_released is None


def test_a_boiler_that_no_order_reaches_is_planned_by_its_own_rule(pump_with):
    unit = OnboardControl(takes=["hp_heat_kw"])
    boiler = BOILER.model_copy(update={"bivalence_temp_c": -3})
    home = Home(heat_pump=pump_with(3), boiler=boiler, unit=unit, heater=Heater(power_kw=0))
    plan = plan_of("economic", horizon_data(0.9, np.where(HOURS < 12, -5, 0)), home=home)
    assert plan["hp_heat_kw"][:12].max() < 0.02
    plan = plan_of("economic", horizon_data(0.9, 0), home=home)
    assert plan["boiler_kw"].max() < 0.02


def test_the_bill_has_the_fuel_at_each_days_price_and_the_report_both_sides(files, tmp_path):
    days = pd.date_range(START, periods=6, freq="D")
    (fuel := tmp_path / "gas.csv").write_text(
        "time,Gas ct/kWh\n" + "".join(f"{day},{5 + n}\n" for n, day in enumerate(days))
    )
    settings = WITH_BOILER | {
        "data.fuel": fuel,
        "heat_pump.part_load": "none",
    }  # gas pays both days
    run = simulate(**files, start=START, days=2, settings=settings)
    score, trace = run.result.score, run.trace
    fuel_kwh = trace["boiler_kwh"].to_numpy().reshape(2, 24).sum(axis=1) / 0.9
    assert min(fuel_kwh) > 5
    assert score.fuel_cost == pytest.approx(fuel_kwh @ [0.05, 0.06])
    assert score.cost == pytest.approx(
        score.fuel_cost + trace.electricity_kwh @ trace.price_per_kwh
    )
    assert score.co2_kg == pytest.approx(0.2 * fuel_kwh.sum() + 0.38 * score.electricity_kwh)
    assert run.baseline.programme.of_device("boiler")["bivalence_temp_c"] > 0
    assert not [warning for warning in run.warnings if "not the one" in warning]
    run.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(w in page for w in ("CO₂ of the heating", "Fuel bill", "boiler takes over below"))
    fuel.write_text("time,Gas ct/kWh\n2023-01-03T00:00Z,9\n")
    with pytest.raises(HeatshiftError, match=r"data\.fuel covers"):
        simulate(**files, start=START, days=3, settings=settings)


def test_keys_without_a_boiler_and_a_price_in_cents_are_named(files):
    run = simulate(**files, days=1, baseline=False, settings={"boiler.efficiency": 0.8})
    assert "No effect, because boiler.power_kw is 0: boiler.efficiency." in run.notices
    assert run.result.score.boiler_kwh is None
    scenario = load_scenario(None, WITH_BOILER | {"boiler.fuel_per_kwh": 11})
    run = simulate(scenario, **files, days=1, baseline=False)
    assert any("write 0.11" in warning for warning in run.warnings)


def test_a_price_of_fuel_holds_until_the_next_however_rare(files, tmp_path):
    (old := tmp_path / "old.csv").write_text("date;EUR/kWh\n15.03.2021;0,06\n01.10.2022;0,15\n")
    (new := tmp_path / "new.csv").write_text("date,Gas price (ct/kWh)\n2023-01-04,12\n")
    data = files | {"fuel": [new, old], "timezone": "UTC"}
    truth = Experiment(s := load_scenario(None, WITH_BOILER | {"data": data}), load_inputs(s)).truth
    assert truth.fuel_per_kwh[[0, 47, 48, -1]] == pytest.approx([0.15, 0.15, 0.12, 0.12])


@pytest.mark.parametrize(("power_kw", "warns"), [(12, False), (1, True)])
def test_the_heating_is_called_too_small_only_if_the_boiler_is_too(files, power_kw, warns):
    settings = {"boiler.power_kw": power_kw, "heat_pump.min_source_c": 10, "heater.power_kw": 0}
    scenario = load_scenario(None, settings | {"data": files})
    warnings = sizing_warnings(Experiment(scenario, load_inputs(scenario)))
    assert ["only 1.0 kW" in warning for warning in warnings] == [True] * warns
