"""`heatshift setup` and `heatshift run`, against the stand-in or the real Home Assistant."""

import importlib.metadata
import json
import os
import shlex
import shutil
import signal
import sys
import time
from contextlib import closing
from functools import partial

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest
import yaml
from typer.testing import CliRunner

from building import Setpoint
from heatshift import load_scenario
from heatshift.cli import app
from heatshift.inputs.loading import load_inputs
from heatshift.io.device_profiles import load_profile
from heatshift.service.loop.decisions import MIN_REVISION_S
from heatshift.setup.folder import Setup
from heatshift.setup.history import _from_history
from heatshift.simulation.experiment import Experiment
from plant_link.bridge.entities import EntityTransport
from plant_link.bridge.profile import Broker, HomeAssistant, Input
from plant_sim.plant import SimulatedPlant
from plant_sim.wall_clock import WallClockPlant

from home_assistant import REAL_PYTHON, answers, backed_by
from peers import free_port, listening
from support import ROOT, eventually, run_command

ADD_ON = ROOT / "deploy" / "add-on"
ANSWERS = [
    *("--room=sensor.room", "--control=number.shift", "--heat-pump=none", "--buffer-l=800"),
    *("--all-in=yes", "--weather=weather.home"),
]


@pytest.fixture(scope="module")
def virtual_house():
    """A house with 250 W/K after three weeks under its own curve, and their hourly readings."""
    settings = {
        "house": {"heat_loss_kw_k": 0.25, "solar_aperture_m2": 0},
        "plant.parameter_error": 0,
        "unit.accepts": "curve_offset",
        "run": {"start": "2023-01-02", "days": 22},
    }
    scenario = load_scenario(None, settings)
    spec = Experiment(scenario, load_inputs(scenario)).plant_spec
    past = SimulatedPlant(spec)
    log = pd.DataFrame([vars(past.apply(Setpoint(), 3600).measurement) for _ in range(21 * 24)])
    plant, now = WallClockPlant(spec), pd.Timestamp.now("UTC")
    plant.load_state_dict(past.state_dict() | {"shift_s": int(now.timestamp()) - past.time_s})
    return plant, log.set_axis(pd.date_range(end=now.floor("h"), periods=len(log), freq="h"))


@pytest.fixture
def home(ha, virtual_house):
    """Home Assistant with that house's history, and with entities that the house backs."""
    plant, log = virtual_house
    temperatures = {"room": "zone_temp_c", "outside": "outdoor_temp_c", "supply": "tank_temp_c"}
    for name, column in temperatures.items():
        mean_f = 32 + 1.8 * log[column].rolling(2).mean().shift(-1).dropna()
        ha.record(f"sensor.{name}", "°F", "mean", mean_f)
    for name, meter in {"heat_pump_energy": "electricity", "heat_meter": "heat"}.items():
        ha.record(f"sensor.{name}", "kWh", "sum", log[f"{meter}_meter_kwh"].shift(-1).dropna())
    report_forecasts(ha)
    with backed_by(ha, plant) as ha.offsets:
        yield ha


def report_forecasts(ha):
    hour = pd.Timestamp.now("UTC").floor("h")
    times = [t.isoformat() for t in pd.date_range(hour, periods=50, freq="h")]
    ha.report("sensor.tariff", 180, "öre/kWh", prices=[{"time": t, "price": 180} for t in times])
    ha.report("sensor.forecast", 0, hourly=[{"datetime": t, "temperature": 28} for t in times])


def pass_the_end_of_a_step():
    """A plan that is made there before the prices have come is kept until the next step."""
    if (left_s := -time.time() % 900) < MIN_REVISION_S + 30:
        time.sleep(left_s)


def set_up(ha, folder, *more):
    login = ["--url", ha.url, "--token-file", ha.token_file]
    return run_command("setup", *login, "--out", folder / "my home", "--json", *more)


def test_two_commands_lead_to_a_controlled_house_which_each_fault_hands_back(home, peers, tmp_path):
    done = set_up(home, tmp_path, *ANSWERS, "--safeguard=yes")
    assert done.returncode == 0, done.stderr
    told, folder = json.loads(done.stdout), tmp_path / "my home"
    house, unit = load_scenario(folder / "house.toml"), load_profile(folder / "unit.toml")
    assert (house.site.timezone, house.site.country, house.tariff.currency) == (
        "Europe/Stockholm",
        "SE",
        "SEK",
    )
    assert house.house.heat_loss_kw_k == pytest.approx(0.25, rel=0.12)
    assert set(unit.read) == {
        "zone_temp_c",
        "outdoor_temp_c",
        "tank_temp_c",
        "electricity_meter_kwh",
        "heat_meter_kwh",
    }
    assert len(told["found"]) == 1  # its prices have no history, so no saving is predicted

    words = [*shlex.split(told["command"])[1:], "--http=0", "--set=service.poll_s=1"]
    pass_the_end_of_a_step()
    watching = peers.heatshift(*words)
    status = watching.status_when(lambda s: s["mode"] == "observing" and s["price_per_kwh"] == 1.8)
    assert (status["name"], home.get("number.shift"), watching.stop()) == ("Villa", "1.0", 0)
    assert status["measurement"]["zone_temp_c"] == pytest.approx(21, abs=0.5)

    def in_control():
        """After a fault it would wait, also for its budget of writes, so it starts anew."""
        shutil.rmtree(folder / "records")
        pass_the_end_of_a_step()
        # A warm house in this mild weather may be left alone, with too little to gain.
        driving = peers.heatshift(*words, "--control", "--set=comfort.min_temp_c=21.5")
        status = driving.status_when(lambda s: (s["setpoint"] or {}).get("curve_offset_k"))
        eventually(lambda: home.offsets[-1] == pytest.approx(status["setpoint"]["curve_offset_k"]))
        return driving

    def run_out_the_timer():
        eventually(lambda: home.get("timer.heatshift_watchdog") == "active")
        home.call("timer.heatshift_watchdog", "finish")
        eventually(lambda: home.offsets[-1] == 0)

    faults = {
        "cannot be reached": (home.stop, home.start),
        "number.shift is unavailable": [
            partial(home.call, "input_boolean.outage", f"turn_{state}") for state in ("on", "off")
        ],
        "refuses the token": (home.revoke, home.new_token),
    }
    texts, token = [done.stderr, done.stdout], home.token_file.read_text().strip()
    for message, (begin, end) in faults.items():
        driving = in_control()
        begin()
        try:
            driving.status_when(lambda status, message=message: message in str(status["alarms"]))
            texts.append(driving.get("").text)
            if REAL_PYTHON and begin == home.revoke:
                run_out_the_timer()
        finally:
            end()
        eventually(lambda: answers(home) == "1.0" and home.offsets[-1] == 0, 180)
        assert message in texts[-1]
        driving.status_when(lambda status: status["mode"] != "controlling")  # by its next poll
        assert (driving.get().json()["mode"], driving.stop()) == ("handed_over", 0)
        texts.append(driving.log)
        report_forecasts(home)  # a restart forgets them
    texts += [path.read_text() for path in folder.glob("*.toml")]
    assert token not in "".join(texts)

    driving = in_control()
    if REAL_PYTHON:  # with all of heatshift dead, only the automation can hand back
        for process in psutil.Process(driving.process.pid).children(recursive=True):
            process.send_signal(signal.SIGKILL)
        run_out_the_timer()
    driving.kill()
    assert eventually(lambda: home.offsets[-1] == 0)


@pytest.mark.skipif(bool(REAL_PYTHON), reason="only the stand-in has the Supervisor's routes")
def test_the_add_on_opens_the_wizard_and_runs_with_the_supervisors_token_and_broker(
    home, peers, tmp_path
):
    config = yaml.safe_load((ADD_ON / "config.yaml").read_text())
    texts = yaml.safe_load((ADD_ON / "translations" / "en.yaml").read_text())["configuration"]
    assert config["schema"].keys() == config["options"].keys() == texts.keys()
    assert config["version"] == importlib.metadata.version("heatshift")
    peers.mosquitto(port := free_port())
    home.mqtt, page = {"host": "127.0.0.1", "port": port}, f"127.0.0.1:{free_port()}"

    def started(**options):
        (tmp_path / "options.json").write_text(json.dumps(config["options"] | options))
        token = {"SUPERVISOR_TOKEN": home.token_file.read_text().strip()}
        arguments = ADD_ON / "start.py", tmp_path, home.url, page, "127.0.0.1"
        return peers.run(sys.executable, *arguments, env=os.environ | token)

    with listening(Broker(port=port)) as (payloads, _):
        add_on = started()
        assert "to set heatshift up" in add_on.process.stdout.readline()
        first = httpx.get(f"http://{page}/", follow_redirects=True, trust_env=False)
        assert "Which rooms should it keep warm?" in first.text
        done = run_command("setup", "--out", tmp_path / "home", *ANSWERS, "--safeguard=no")
        assert done.returncode == 0, done.stderr
        eventually(lambda: '"mode": "observing"' in payloads.get("heatshift/state", ""))
        assert add_on.stop() == 0
        add_on = started(let_it_control=True)
        eventually(lambda: '"mode": "controlling"' in payloads.get("heatshift/state", ""))
        assert add_on.stop() == 0
    assert "/core/api/websocket" in home.paths
    assert (tmp_path / "token").stat().st_mode & 0o077 == 0


@pytest.mark.skipif(not REAL_PYTHON, reason="only the real Home Assistant has MQTT discovery")
def test_our_entities_get_statistics_and_the_band_is_set_from_there(home, peers, tmp_path):
    peers.mosquitto(port := free_port())
    home.connect_mqtt(port)
    (broker := tmp_path / "broker.toml").write_text(f"[broker]\nport = {port}\n")
    set_up(home, tmp_path, *ANSWERS, "--safeguard=no", "--simulated-days=0")
    flags = "--http=0", "--set=service.poll_s=1", "--mqtt", broker
    pass_the_end_of_a_step()
    running = peers.heatshift("run", tmp_path / "my home", *flags)

    def with_statistics():
        with closing(home.client("owner")) as client:
            return {row["statistic_id"] for row in client.request("recorder/list_statistic_ids")}

    names = "price", "planned_heat", "cost_today", "electricity_today"
    eventually(lambda: with_statistics() >= {f"sensor.heatshift_{name}" for name in names})
    eventually(lambda: home.get("sensor.heatshift_price") == "1.8")
    forecast = home.get("sensor.heatshift_planned_heat", "forecast")
    span = pd.Timestamp(forecast[-1]["end"]) - pd.Timestamp(forecast[0]["start"])
    assert (span.ceil("h"), forecast[0]["price_per_kwh"]) == (pd.Timedelta(hours=24), 1.8)
    home.call("number.heatshift_lowest_room_temperature", "set_value", value=69.8)
    running.status_when(lambda status: status["comfort"]["min_temp_c"] == pytest.approx(21))
    assert "heatshift_" not in (home.folder / "log").read_text().replace("heatshift_watchdog", "")


def test_what_it_cannot_find_is_asked_for_by_its_flag_with_the_candidates(home, tmp_path):
    done = set_up(home, tmp_path)
    assert done.returncode == 2
    assert "Give --room, such as climate.hall, sensor.room" in " ".join(done.stderr.split())
    assert not (tmp_path / "my home" / "house.toml").exists()


def test_at_a_terminal_a_wrong_answer_is_asked_again_and_none_is_lost(home, tmp_path, monkeypatch):
    monkeypatch.setattr("heatshift.cli.setup._is_terminal", lambda: True)
    words = ["setup", "--url", home.url, "--token-file", home.token_file, "--out", tmp_path]
    typed = [
        "2,sensor.rom",
        "1,2",
        *[""] * 4,
        "number.shift",
        "",
        "",
        "Acme Imaginary 9000",
        "none",
    ]
    typed += ["", "sju", "7,5"]
    done = CliRunner().invoke(app, list(map(str, words)), input="\n".join(typed) + "\n")
    assert done.output.count("Which rooms should it keep warm?") == 2
    assert done.output.count("What is its make and model?") == 2
    assert "sju is no number" in done.output
    kept = Setup(tmp_path)  # the terminal was closed in the middle
    assert (kept.answers["room"], kept.answers["rated_kw"]) == ("climate.hall,sensor.room", "7.5")
    assert kept.unanswered[0] == "scop"


def test_without_a_history_it_says_so_and_learns_later(home, peers, tmp_path, monkeypatch):
    monkeypatch.setenv("HEATSHIFT_HOME_ASSISTANT_TOKEN", home.token_file.read_text())
    home.report("sensor.new_meter", 5, "kWh")
    given = [
        *ANSWERS,
        "--electricity=sensor.new_meter",
        "--heat=none",
        "--price=2,1",
        "--safeguard=no",
    ]
    done = run_command("setup", "--url", home.url, "--out", tmp_path, "--json", *given)
    assert "cannot be identified yet" in " ".join(json.loads(done.stdout)["warnings"])
    house = load_scenario(tmp_path / "house.toml")
    assert (house.learning.refit_days, house.tariff.price_per_kwh) == (14, 2.1)
    assert (tmp_path / "token").stat().st_mode & 0o077 == 0
    running = peers.heatshift("run", tmp_path, "--control", "--http=0")
    status = running.status_when(lambda status: status["mode"] == "observing")
    assert "has 0 of 6 days for it. It expects to be ready by" in status["reason"]
    assert "Let heatshift control" not in running.get("").text
    assert run_command("override", "boost", "--state", tmp_path).returncode == 0
    assert running.stop() == 0
    assert home.get("number.shift") == "1.0"


def test_a_thermostats_history_is_its_attribute_with_gaps_where_it_was_unavailable():
    hours = pd.date_range("2023-01-02", periods=5, freq="h", tz="UTC")
    states = [("heat", 68), ("unavailable", None), ("heat", 71.6)]
    rows = [
        {
            "s": state,
            "a": {"current_temperature": value, "temperature_unit": "°F"},
            "lu": hours[0].timestamp() + 5000 * n,
        }
        for n, (state, value) in enumerate(states)
    ]
    point, entities = Input(entity="climate.hall", suffix="c"), EntityTransport(HomeAssistant())
    values = _from_history("zone_temp_c", point, rows, entities, hours)
    assert values.tolist() == pytest.approx([20, 20, np.nan, 22, 22], nan_ok=True)
