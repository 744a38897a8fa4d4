"""From an empty folder to control and back, in Chromium, against either Home Assistant."""

import json
import re
from contextlib import closing
from types import SimpleNamespace

import pandas as pd
import pytest
from playwright.sync_api import expect

from heatshift import load_scenario, simulate
from heatshift.inputs.builtin_year import typical_weather
from heatshift.inputs.loading import load_inputs
from heatshift.io.device_profiles import load_profile
from heatshift.service.ui import web
from heatshift.service.ui.access import Access
from heatshift.service.ui.routes import guarded_application
from heatshift.setup.folder import Setup
from heatshift.setup.wizard import Wizard
from heatshift.simulation.experiment import Experiment
from plant_link.bridge.mqtt import MqttMessage
from plant_link.bridge.profile import Broker
from plant_sim.plant import SimulatedPlant

import villa
from browser import shows
from home_assistant import NIBE_OFFSET, NIBE_STOP, REAL_PYTHON
from peers import free_port, listening
from support import eventually, run_command, serving

pytestmark = pytest.mark.long
SPLIT = "climate.split"


def next_step(page, title):
    page.get_by_role("button", name="Next").tap()
    expect(page.get_by_role("heading", level=1)).to_have_text(title)


def answer_everything(page, ha):
    """It types eight values, one of them wrongly at first."""
    shows(page, "Connect to Home Assistant", "01-connect")
    page.get_by_label("address").fill(ha.url)
    page.get_by_label("access token").fill(ha.token_file.read_text())
    page.get_by_role("button", name="Connect").tap()

    shows(page, re.compile(r"Vardagsrum · 2\d(\.\d)? °C"), "02-rooms")
    expect(page.locator("[name=room]:checked")).to_have_value("sensor.temp_1")
    page.locator("[name=room][value='sensor.temp_2']").check()
    next_step(page, "The heat pump's readings")
    shows(page, "Tot. consumption", "03-meters")
    next_step(page, "What heatshift may set")
    page.locator(f"[name=control][value='{NIBE_OFFSET}']").check()
    shows(page, "An offset of the heating curve", "04-control")
    next_step(page, "The heat pump")
    page.get_by_label("rated heat").fill("8")
    page.get_by_label("SCOP").fill("4,2")
    shows(page, "energy label", "05-unit")
    next_step(page, "The house")
    page.get_by_label("By the floor").check()
    page.get_by_label("m² are heated").fill("160")
    shows(page, "How warm must", "06-house")
    next_step(page, "Hot water")
    shows(page, "Which sets how hot", "07-hot-water")
    next_step(page, "Grid meter and solar panels")
    page.get_by_label("peak power").fill("4")
    shows(page, "Elmätare export", "08-solar")
    next_step(page, "Where your prices come from")
    shows(page, "2.24 SEK/kWh", "09-prices")
    next_step(page, "Your tariff")
    page.get_by_label("fees come on top").fill("66")
    next_step(page, "Your tariff")
    shows(page, "such as cents or öre, write 0.66", "10-tariff")
    page.get_by_label("fees come on top").fill("0,66")
    next_step(page, "Your price now")
    shows(page, "you pay 3.065 SEK for a kWh now", "11-price-now")
    page.get_by_label("Yes").check()
    next_step(page, "Before it starts")
    page.locator("[name=weather][value='weather.home']").check()
    shows(page, "safeguard", "12-consent")
    next_step(page, "Your set-up")
    shows(page, "It sends nothing to any outside service", "13-summary")


def test_an_owner_sets_up_controls_changes_an_answer_and_uninstalls(ha, peers, phone, tmp_path):
    villa.move_in(ha)
    peers.mosquitto(port := free_port())
    if REAL_PYTHON:
        ha.connect_mqtt(port)
    (broker := tmp_path / "broker.toml").write_text(f"[broker]\nport = {port}\n")
    folder, flags = tmp_path / "home", ["--http=0", "--set=service.poll_s=1", "--mqtt", broker]
    running = peers.heatshift("run", folder, *flags)
    phone.goto(running.announcement["status"])
    answer_everything(phone, ha)
    phone.get_by_role("button", name="Start observing").tap()
    shows(phone, "works out your house", "14-busy")
    expect(phone.get_by_role("heading", level=1)).to_have_text(
        "heatshift is set up", timeout=240_000
    )
    shows(phone, re.compile(r"your weather and prices, the heating costs [\d,]+ SEK"), "15-done")
    phone.get_by_role("link", name="Open the page").tap()
    shows(phone, "Only observing", "16-observing")

    house, unit = load_scenario(folder / "house.toml"), load_profile(folder / "unit.toml")
    assert {name: [part.entity for part in point.parts] for name, point in unit.read.items()} == {
        **{column: [entity] for entity, (_, column) in villa.BACKED.items()},
        "zone_temp_c": ["sensor.temp_1", "sensor.temp_2"],
        "import_meter_kwh": ["sensor.p1_energy_import"],
        "export_meter_kwh": ["sensor.p1_energy_export"],
        "pv_meter_kwh": ["sensor.solceller_energi"],
    }
    assert (house.pv.kwp, house.hot_water.volume_l, house.unit.room_control) == (4, 200, "none")
    assert (ha.get(NIBE_OFFSET), ha.get(NIBE_STOP)) == ("0.0", "50.0")

    def controls_both():
        sent = running.get().json()["setpoint"] or {}
        is_set = float(ha.get(NIBE_OFFSET)) == sent.get("curve_offset_k") != 0
        return is_set and float(ha.get(NIBE_STOP)) == sent.get("hot_water_temp_c") != 50

    ha.report("sensor.temp_1", 19.2, "°C")
    ha.report("sensor.temp_2", 19.2, "°C")
    phone.get_by_role("button", name="Let heatshift control").tap()
    phone.get_by_role("button", name="Hot water now").tap()
    eventually(controls_both)
    assert running.status_when(lambda s: s["mode"] == "controlling")["alarms"] == []
    assert running.get().json()["price_per_kwh"] == pytest.approx(3.065, abs=0.001)

    # One answer changes while heatshift has the unit, and the owner's own edit stays.
    before = (folder / "house.toml").read_text() + "\n[grid]  # our fuse\nimport_limit_kw = 17\n"
    (folder / "house.toml").write_text(before)
    phone.get_by_role("link", name="Change the set-up").tap()
    phone.get_by_role("link", name="Change Hot water").tap()
    phone.get_by_label("litres").fill("180")
    next_step(phone, "Your set-up")
    phone.get_by_role("button", name="Apply changes").tap()
    expect(phone.get_by_role("heading", level=1)).to_have_text(
        "heatshift is set up", timeout=120_000
    )
    after = (folder / "house.toml").read_text()
    assert [
        new for old, new in zip(*map(str.splitlines, (before, after)), strict=True) if old != new
    ] == [line for line in after.splitlines() if line.startswith("volume_l = 180")]
    eventually(lambda: ha.get(NIBE_STOP) != "50.0")

    done = run_command("uninstall", folder)
    assert done.returncode == 0, done.stderr
    assert (ha.get(NIBE_OFFSET), ha.get(NIBE_STOP)) == ("0.0", "50.0")
    with closing(ha.client("owner")) as client, listening(Broker(port=port)) as (retained, _):

        def ours():
            states = client.request("get_states")
            names = [f"{s['entity_id']} {s['attributes'].get('id')}" for s in states]
            return [name for name in names if "heatshift_" in name]

        eventually(lambda: ours() == [])
        blueprints = client.request("blueprint/list", domain="automation")
        # The real one has automations by hand too, and those keep their blueprint.
        assert ("heatshift/hand-back.yaml" in blueprints) == bool(REAL_PYTHON)
        assert [topic for topic, text in retained.items() if text and "heatshift" in topic] == []
    eventually(lambda: running.log.count("removed from the broker"))
    assert (running.stop(), "Traceback" in running.log) == (0, False)
    assert ha.token_file.read_text().strip() not in running.log + after


def install_a_split_unit(ha, peers):
    """The real Home Assistant gets it by MQTT's discovery, and takes it at its word."""
    limits = {"min_temp": 60, "max_temp": 86}
    if not REAL_PYTHON:
        shown = {"temperature": 68, "target_temp_step": 1, "current_temperature": 70}
        return ha.report(SPLIT, "heat", hvac_modes=["off", "heat", "cool"], **limits, **shown)
    peers.mosquitto(port := free_port())
    ha.connect_mqtt(port)
    topics = {f"{name}_command_topic": f"split/{name}" for name in ("mode", "temperature")}
    config = {"name": "Split", "modes": ["off", "heat", "cool"], "initial": 68, **limits, **topics}
    with listening(Broker(port=port)) as (_, broker), closing(ha.client("owner")) as client:
        topic = "homeassistant/climate/split/config"
        broker.publish(MqttMessage(topic, json.dumps(config), retained=True), wait=True)
        assert eventually(lambda: SPLIT in [s["entity_id"] for s in client.request("get_states")])
    return ha.call(SPLIT, "set_hvac_mode", hvac_mode="heat")


def test_a_split_unit_is_driven_in_both_modes_from_the_wizard_on(ha, peers, phone, tmp_path):
    villa.move_in(ha)
    install_a_split_unit(ha, peers)
    running = peers.heatshift("run", tmp_path / "home", "--http=0", "--set=service.poll_s=1")
    phone.goto(running.announcement["status"])
    phone.get_by_label("address").fill(ha.url)
    phone.get_by_label("access token").fill(ha.token_file.read_text())
    phone.get_by_role("button", name="Connect").tap()
    next_step(phone, "The heat pump's readings")
    next_step(phone, "What heatshift may set")
    if not (choice := phone.locator(f"[name=control][value='{SPLIT}']")).is_visible():
        phone.locator("details", has=choice).locator("summary").tap()
    choice.check()
    next_step(phone, "What heatshift may set")
    shows(phone, "climate.split looks like", "air-interface")
    phone.locator("[name=interface][value=room]").check()
    next_step(phone, "The heat pump")
    expect(phone.get_by_label("The air")).to_be_checked()
    phone.locator("[name=cools][value=yes]").check()
    shows(phone, "plan its cooling too", "air-control")
    for title in "The house", "Grid meter and solar panels":
        next_step(phone, title)
    phone.get_by_label("peak power").fill("4")
    next_step(phone, "Where your prices come from")
    next_step(phone, "Your tariff")
    phone.get_by_label("fees come on top").fill("0,66")
    next_step(phone, "Your price now")
    phone.get_by_label("Yes").check()
    next_step(phone, "Before it starts")
    phone.locator("[name=weather][value='weather.home']").check()
    next_step(phone, "Your set-up")
    phone.get_by_role("button", name="Start observing").tap()
    phone.get_by_role("link", name="Open the page").tap(timeout=240_000)

    def holds(field):
        sent_c = (running.get().json()["setpoint"] or {}).get(field)
        held_c = (ha.get(SPLIT, "temperature") - 32) / 1.8
        return sent_c and abs(held_c - sent_c) < 0.3 and held_c

    ha.report("sensor.temp_1", 19.6, "°C")
    phone.get_by_role("button", name="Let heatshift control").tap()
    assert eventually(lambda: holds("zone_temp_c")) > 20.2
    ha.call(SPLIT, "set_hvac_mode", hvac_mode="cool")
    assert eventually(lambda: holds("cooling_temp_c")) > 21
    assert (ha.get(SPLIT), running.get().json()["alarms"]) == ("cool", [])
    shows(phone, "unless you set the unit to heat", "air-cooling")
    assert run_command("uninstall", tmp_path / "home").returncode == 0
    assert (ha.get(SPLIT, "temperature"), running.stop()) == (68, 0)


@pytest.mark.parametrize("now", ["2023-01-22T09:00Z", "2023-01-22T19:00Z"])
def test_two_weeks_as_the_wizard_left_it(plain, phone, tmp_path, monkeypatch, now):
    """The wizard runs in this process on a fixed date, since the fit goes by the sun's course."""
    monkeypatch.setattr(
        "heatshift.setup.history.time", SimpleNamespace(time=pd.Timestamp(now).timestamp)
    )
    monkeypatch.setattr(
        "heatshift.setup.prices.time", SimpleNamespace(time=pd.Timestamp(now).timestamp)
    )
    villa.move_in(plain, pd.Timestamp(now))
    app = guarded_application(Access("127.0.0.1", tmp_path), list, Wizard(tmp_path / "home").routes)
    with web.listening(("127.0.0.1", 0)) as listener, web.serving(listener, app) as address:
        phone.goto(f"{address}setup")
        answer_everything(phone, plain)
    Setup(tmp_path / "home").apply(0)
    house = load_scenario(tmp_path / "home" / "house.toml")

    true = load_scenario(villa.TRUE, {"run": {"start": "2023-01-23", "days": 14}})
    spec = Experiment(true, load_inputs(true)).plant_spec
    times = pd.date_range("2023-01-01", periods=24 * 40, freq="h", tz="UTC")
    year = typical_weather(true.site, *(int(time.timestamp()) for time in times[[0, -1]]))
    times_s = times.as_unit("s").asi8[:-1]
    weather = pd.DataFrame(
        {n: getattr(year, n).held(times_s) for n in ("temp_c", "ghi_w_m2")}, times[:-1]
    )
    runs = {}
    for strategy in ("economic", "left-alone"):
        with serving(SimulatedPlant(spec)) as address:
            runs[strategy] = simulate(
                house,
                prices=1000 * villa.listed_prices(times),
                weather=weather,
                start="2023-01-23",
                days=14,
                strategy=strategy,
                plant=address,
                baseline=False,
            ).result
    ours, alone = (run.score for run in runs.values())
    assert alone.too_cold_kh < 3  # so it is a curve that an owner would keep
    assert ours.net_cost < alone.net_cost
    assert ours.too_cold_kh <= house.comfort.too_cold_kh_per_year * 14 / 365
    trace = runs["economic"].trace  # only the element can disinfect the hot water, at 60 °C
    assert trace["heater_kwh"][trace["set_hot_water_temp_c"] < 60].sum() < 0.1
    assert (ours.disinfections, ours.heater_kwh < 3.1) == (2, True)
