"""What finds the devices: the service, the bridges and the studies, and a new device."""

import json
import re
import shutil
import subprocess
import sys

import pytest

from building import Setpoint
from heatshift import load_scenario, population, simulate, value_study
from heatshift.control.negotiation import Offer
from heatshift.studies.population.homes import draw_home
from plant_link.bridge.profile import DeviceProfile

from rig import Rig
from support import ROOT, real_files


def test_the_device_in_the_docs_takes_three_files_and_two_lines(tmp_path):
    for package in (
        "building",
        "configs",
        "forecast",
        "heatshift",
        "mpc",
        "plant_link",
        "plant_sim",
    ):
        shutil.copytree(ROOT / package, tmp_path / package)
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    new_files = re.findall(r"`([\w/]+\.py)`:\n\n```py\n(.*?)```", text, re.DOTALL)
    for name, code in new_files:
        (tmp_path / name).write_text(code, "utf-8")
    listed, diff = re.search(
        r"`([\w/]+\.py)` list it:\n\n```diff\n(.*?)```", text, re.DOTALL
    ).groups()
    source, lines = (
        (tmp_path / listed).read_text("utf-8"),
        re.findall(r"^ (.*\n)\+(.*\n)", diff, re.M),
    )
    for before, added in lines:
        source = source.replace(before, before + added)
    (tmp_path / listed).write_text(source, "utf-8")
    assert (len(new_files), len(lines), diff.count("\n+")) == (3, 2, 2)

    options = "--days 1 --json --out out --set district_heat.power_kw=6"
    options += " --set district_heat.price_per_kwh=0.02"
    command = [sys.executable, "-m", "heatshift", "simulate", *options.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    found = json.loads(done.stdout)
    score = found["result"]
    assert score["district_kwh"] > 0.9 * score["heat_kwh"] > 20
    assert score["fuel_cost"] == pytest.approx(0.02 * score["district_kwh"])
    assert (score["cost"] < found["baseline"]["cost"], score["too_cold_kh"]) == (True, 0)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(w in page for w in ("from the network", "District heat, kW", "District heating"))


@pytest.fixture
def rig_with(tmp_path, clock, files):
    rigs = []
    yield (
        lambda settings: rigs.append(Rig(tmp_path / "s", clock, files, settings)) or rigs[0].start()
    )
    rigs[0].close()


@pytest.mark.parametrize("heat_meter", [True, False])
def test_the_service_releases_a_boiler_bills_its_fuel_and_raises_no_alarm(rig_with, heat_meter):
    unit = {"accepts": "temperature", "heat_meter": heat_meter}
    boiler = {"power_kw": 12, "fuel_per_kwh": 0.027}
    rig = rig_with({"boiler": boiler, "unit": unit, "heat_pump.standby_kw": 0})  # only fuel costs
    rig.run(10)
    rig.start().run(14)
    truth, status = rig.unit.truths[-1], rig.status
    assert {setpoint.boiler_released for _, setpoint, _ in rig.unit.applied} == {1}
    assert truth.devices["boiler_kwh"] > 20 * truth.electricity_kwh
    assert status["costs"]["total"]["cost"] == pytest.approx(
        0.03 * truth.devices["boiler_kwh"], 0.03
    )
    assert sum(status["plan"]["devices_kw"]["boiler"]) > 20
    assert rig.column("SELECT name FROM alarms") == []


def test_without_the_boilers_meter_the_service_says_that_its_costs_lack_the_fuel(rig_with):
    rig = rig_with({"boiler.power_kw": 12})
    rig.unit.false_readings = {"boiler_meter_kwh": None}
    rig.run(2)
    assert "does not report boiler_meter_kwh" in str(rig.status["notices"])
    assert rig.cycle.costs.costs(int(rig.clock.time())).quarters["cost"].isna().all()


def test_the_service_plans_a_battery_and_records_its_charge(rig_with):
    night = {"start": "00:00", "end": "06:00", "price_per_kwh": 0.1}
    tariff = {"kind": "time-of-use", "price_per_kwh": 0.4, "periods": [night]}
    battery = {"capacity_kwh": 5, "takes_orders": True, "charges_from_grid": True}
    rig = rig_with({"tariff": tariff, "battery": battery, "household.kwh_per_year": 5000})
    rig.run(20)
    soc_pct = rig.column("SELECT value FROM series WHERE name = 'battery_soc_pct' ORDER BY time_s")
    assert (soc_pct[0], max(soc_pct), soc_pct[-1]) == pytest.approx((5, 100, 5), abs=1)
    assert rig.alarms == {}


def test_a_bridge_releases_and_locks_a_boiler_and_hands_it_back():
    relay = {"address": 7, "min": 0, "max": 1, "step": 1, "normal": 2, "stored": False}
    flow = {"address": 3, "min": 20, "max": 55}
    profile = DeviceProfile(
        read={"zone_temp_c": {"address": 1}, "boiler_kw": {"address": 2}},
        write={"tank_temp_c": flow, "boiler_released": relay},
    )
    orders = [profile.outputs_for(Setpoint(boiler_released=order)) for order in (1, 0, None)]
    assert orders == [{"boiler_released": 1}, {"boiler_released": 0}, {}]
    scenario = load_scenario("hybrid-house")
    offer = Offer.of({"accepts": profile.accepts, "takes": profile.takes})
    driven = load_scenario(
        scenario, offer.unit_settings(scenario.unit, scenario.home.offered_orders)
    )
    assert driven.home.taken_fields == ("tank_temp_c", "boiler_released")


def test_a_plant_that_lists_no_order_for_a_device_gets_none():
    scenario = load_scenario("hybrid-house")
    settings = Offer.of({}).unit_settings(scenario.unit, scenario.home.offered_orders)
    assert not [n for n in load_scenario(scenario, settings).home.taken_fields if "boiler" in n]


def test_the_value_study_appraises_a_device_that_is_added_and_one_that_is_there(files):
    fixed = dict.fromkeys(("houses", "tanks_l", "strategies", "foresights", "tariffs"), ())
    settings = {"boiler": {"power_kw": 12, "fuel_per_kwh": 0.03}}
    result = value_study(
        **files, **fixed, days=1, devices=["boiler", "battery"], settings=settings, jobs=1
    )
    costs, devices = result.table.set_index("devices")["cost"], result.tables["devices.csv"]
    assert list(costs.index) == ["own", "without boiler", "with battery"]
    assert devices[["device", "investment"]].to_numpy().tolist() == [
        ["Boiler of 12 kW", 6000],
        ["Battery of 8 kWh", 4000],
    ]
    assert devices["saving"][0] == pytest.approx(costs["without boiler"] - costs["own"])


def test_a_drawn_home_is_the_same_house_with_devices_and_their_orders_reach_them(files):
    plain, home = (draw_home(3, devices=names).scenario for names in ((), ("boiler", "battery")))
    assert (home.house, home.tank, home.plant) == (plain.house, plain.tank, plain.plant)
    assert {"pv", "boiler", "battery"} <= home.devices.keys() - plain.devices.keys()
    assert "boiler_released" in home.home.taken_fields
    result = population(**files, homes=1, days=1, devices="boiler", jobs=1)
    assert result.homes[1].boiler.power_kw >= 10
    assert result.table["net_cost"][0] > 0


@pytest.mark.long
@pytest.mark.usefixtures("plant_in_process")
@pytest.mark.parametrize("preset", ["hybrid-house", "battery-home"])
def test_each_preset_beats_its_tuned_baseline_and_closes_its_balance(preset):
    run = simulate(preset, **real_files(2023), start="2023-02-27", days=14)
    assert run.result.score.net_cost < run.baseline.score.net_cost
    assert run.result.score.too_cold_kh <= run.scenario.comfort.too_cold_limit_kh(14 * 24)
    for trace in (run.trace, run.baseline.trace):
        gained_kwh = trace["heat_kwh"] + trace["gains_kwh"] - trace["losses_kwh"]
        assert gained_kwh.sum() == pytest.approx(trace["stored_kwh"].sum(), abs=1e-6)
