"""`heatshift setup` and `heatshift run`, against the stand-in or the real Home Assistant."""

import io
import json
import shlex
import signal

import numpy as np
import pandas as pd
import psutil
import pytest

from heatshift import load_scenario, simulate
from heatshift.cli.questions import Questions
from heatshift.io.device_profiles import load_profile
from heatshift.onboarding import survey
from heatshift.onboarding.recorded import _from_history
from plant_link.bridge.entities import EntityTransport
from plant_link.bridge.profile import HomeAssistant, Input

from home_assistant import REAL_PYTHON
from support import eventually, run_command

ANSWERS = [
    *("--room=sensor.room", "--control=number.shift", "--heat-pump=none", "--buffer-l=800"),
    *("--all-in=yes", "--weather=weather.home"),
]


@pytest.fixture(scope="module")
def weeks():
    """Three weeks of a virtual house with 250 W/K under its own curve, which end in this hour."""
    settings = {
        "house.heat_loss_kw_k": 0.25,
        "plant.parameter_error": 0,
        "house.solar_aperture_m2": 0,
    }
    run = simulate(
        strategy="left-alone", start="2023-01-02", days=21, baseline=False, settings=settings
    )
    last = pd.Timestamp.now("UTC").floor("h") - pd.Timedelta(hours=1)
    return run.trace.set_axis(pd.date_range(end=last, periods=len(run.trace), freq="h"))


@pytest.fixture
def home(ha, weeks):
    temperatures = {"room": "zone_temp_c", "outside": "outdoor_temp_c", "supply": "tank_temp_c"}
    for name, column in temperatures.items():
        mean_f = 32 + 1.8 * weeks[column].rolling(2).mean().shift(-1).dropna()
        ha.record(f"sensor.{name}", "°F", "mean", mean_f)
        ha.report(f"sensor.{name}", round(mean_f.iloc[-1], 1), "°F")
    for name, column in {"heat_pump_energy": "electricity_kwh", "heat_meter": "heat_kwh"}.items():
        ha.record(f"sensor.{name}", "kWh", "sum", weeks[column].cumsum())
        ha.report(f"sensor.{name}", round(weeks[column].sum(), 1), "kWh")
    times = [t.isoformat() for t in pd.date_range(weeks.index[-1], periods=50, freq="h")]
    ha.report("sensor.tariff", 180, "öre/kWh", prices=[{"time": t, "price": 180} for t in times])
    ha.report("sensor.forecast", 0, hourly=[{"datetime": t, "temperature": 28} for t in times])
    return ha


def set_up(ha, folder, *more):
    login = ["--url", ha.url, "--token-file", ha.token_file]
    return run_command("setup", *login, "--out", folder / "my home", "--json", *more)


def test_two_commands_lead_from_home_assistant_to_a_controlled_house(home, peers, tmp_path):
    safeguard = f"--safeguard={'yes' if REAL_PYTHON else 'no'}"
    done = set_up(home, tmp_path, *ANSWERS, safeguard, "--simulated-days=2")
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
    assert "In 2 simulated days" in told["found"][1]

    words = [*shlex.split(told["command"])[1:], "--http=0", "--set=service.poll_s=1"]
    watching = peers.heatshift(*words)
    status = watching.status_when(lambda s: s["mode"] == "observing" and s["price_per_kwh"] == 1.8)
    assert (status["name"], home.get("number.shift"), watching.stop()) == ("Villa", "1.0", 0)
    driving = peers.heatshift(*words, "--control")
    driving.status_when(lambda status: status["mode"] == "controlling")
    eventually(lambda: home.get("number.shift") != "1.0")
    texts = [done.stderr, done.stdout, driving.log, driving.get("").text]
    texts += [path.read_text() for path in folder.glob("*.toml")]
    assert home.token_file.read_text().strip() not in "".join(texts)

    if REAL_PYTHON:  # with all of heatshift dead, only the automation can hand back
        for process in psutil.Process(driving.process.pid).children(recursive=True):
            process.send_signal(signal.SIGKILL)
        eventually(lambda: home.get("timer.heatshift_watchdog") == "active")
        home.call("timer.heatshift_watchdog", "finish")
    driving.kill()
    assert eventually(lambda: home.get("number.shift") == "1.0")


def test_what_it_cannot_find_is_asked_for_by_its_flag_with_the_candidates(home, tmp_path):
    done = set_up(home, tmp_path)
    assert done.returncode == 2
    assert "give --room, such as climate.hall, sensor.room" in " ".join(done.stderr.split())
    assert not (tmp_path / "my home" / "house.toml").exists()


def test_at_a_terminal_a_candidate_is_chosen_by_its_number_and_a_volume_is_typed(monkeypatch):
    typed = io.StringIO("2\n200\nYes\n")
    typed.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", typed)
    questions = Questions({})
    assert questions.ask("room", "the room", ["climate.hall", "sensor.room"]) == "sensor.room"
    assert questions.number("buffer_l", "the buffer") == 200
    assert questions.agrees("safeguard", "whether")


def test_without_a_history_it_says_so_and_learns_later(home, tmp_path, monkeypatch):
    monkeypatch.setenv("HEATSHIFT_HOME_ASSISTANT_TOKEN", home.token_file.read_text())
    home.report("sensor.new_meter", 5, "kWh")
    answers = [
        *ANSWERS,
        "--electricity=sensor.new_meter",
        "--heat=none",
        "--price=2,1",
        "--safeguard=no",
    ]
    done = run_command("setup", "--url", home.url, "--out", tmp_path, "--json", *answers)
    assert "cannot be identified yet" in " ".join(json.loads(done.stdout)["warnings"])
    house = load_scenario(tmp_path / "house.toml")
    assert (house.learning.refit_days, house.tariff.price_per_kwh) == (7, 2.1)
    assert (tmp_path / "token").stat().st_mode & 0o077 == 0
    assert "add --force" in run_command("setup", "--out", tmp_path).stderr


@pytest.mark.parametrize(
    ("role", "expected"),
    [
        ("room", ["sensor.t1"]),
        ("outdoor", ["sensor.wp_aussentemperatur"]),
        ("flow", ["sensor.wp_vorlauf"]),
        ("electricity", ["sensor.waermepumpe_leistung"]),
        ("heat", ["sensor.waermepumpe_waermemenge"]),
    ],
)
def test_entities_are_told_apart_by_unit_and_name(role, expected):
    units = {"t1": "°C", "wp_aussentemperatur": "°C", "wp_vorlauf": "°C", "wp_vorlauf_soll": "°C"}
    units |= {"waermepumpe_leistung": "W", "waermepumpe_waermemenge": "kWh", "raum_feuchte": "%"}
    entities = {f"sensor.{name}": {"unit_of_measurement": unit} for name, unit in units.items()}
    entities["sensor.t1"]["friendly_name"] = "Wohnzimmer"
    assert survey.candidates(survey.ROLES[role], entities) == expected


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
