"""`heatshift serve` as a process, against real peers on loopback."""

import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing

import httpx
import psutil
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

from heatshift.io.device_profiles import load_profile
from heatshift.service.store.database import Store
from plant_link.bridge.mqtt import MqttMessage
from plant_link.keys import make_keys

from peers import free_port, listening
from rig import records
from support import ROOT, START_S, eventually, flags, has_ended, lacking, rendered, run_command

NAME = "</script><b>Müller & Söhne"
ANY_PORT = "tcp://127.0.0.1:*"
SECRET = "correct horse ☃"


def controlling(status):
    return status["mode"] == "controlling" and status["plan"] and status["costs"]


def applied(daemon):
    return re.findall(r"Applied '([^']+)'", daemon.log)


def test_the_virtual_plant_over_an_encrypted_link_through_a_full_disk_and_a_kill(peers, tmp_path):
    (plant_public, plant_secret), (public, secret) = (make_keys(tmp_path / n) for n in "ab")
    security = ["--bind", ANY_PORT, "--key", plant_secret, "--allow", public]
    plant = peers.heatshift("plant", "--speed", 3600, "--start", "2023-01-09", *security)
    address, keys = plant.announcement["address"], ["--key", secret, "--plant-key", plant_public]
    service, state = peers.serve(address, *keys), tmp_path / "state"
    first = service.status_when(controlling)
    assert "synthetic" in first["notices"][0]

    second = run_command("serve", "--plant", address, "--state", state)
    assert (second.returncode, "already running" in second.stderr) == (2, True)

    # No file may grow, as on a full disk. That takes the log too, which must not matter either.
    limits, process = psutil.RLIMIT_FSIZE, psutil.Process(service.process.pid)
    process.rlimit(limits, (0, psutil.RLIM_INFINITY))
    service.status_when(lambda status: "disk" in [alarm["name"] for alarm in status["alarms"]])
    count = len(applied(plant))
    eventually(lambda: len(applied(plant)) >= count + 2)
    assert service.get("health").status_code == 200
    process.rlimit(limits, (psutil.RLIM_INFINITY,) * 2)
    service.status_when(lambda status: not status["alarms"])

    committed = records(state, "SELECT * FROM measurements")
    service.kill()
    again = peers.serve(address, *keys)
    assert again.status_when(controlling)["costs"]["since"] == first["costs"]["since"]
    assert again.stop() == 0
    assert records(state, "SELECT * FROM measurements")[: len(committed)] == committed
    assert records(state, "SELECT outcome FROM setpoints")[-1] == ("released",)
    assert max(Counter(applied(plant)).values()) == 1
    assert set(applied(plant)) <= {
        row[0] for row in records(state, "SELECT request_id FROM setpoints")
    }
    words = re.search(r'secret-key = "(.*)"', secret.read_text())[1]
    assert words not in service.log + again.log + plant.log


def test_the_example_plant_the_page_and_a_pause(peers, tmp_path):
    example = ROOT / "examples" / "plant.py"
    assert set(re.findall(r"import (\w+)", example.read_text())) == {"json", "sys", "time", "zmq"}
    plant = peers.run(sys.executable, example, ANY_PORT)
    received = lambda: plant.process.stdout.readline().split()  # noqa: E731
    tariff = ["tariff.kind=fixed", "tariff.price_per_kwh=0.3", "service.weather_source=own"]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0heatshift-test-{os.getpid()}")
        systemd.settimeout(60)
        service = peers.serve(
            received()[0],
            *(f"--set={setting}" for setting in [*tariff, f"name={NAME}", "service.timeout_s=1"]),
            env=os.environ | {"NOTIFY_SOCKET": f"@heatshift-test-{os.getpid()}"},
        )
        assert systemd.recv(100) == b"READY=1\nWATCHDOG=1"
    op, heat_kw = received()
    assert (op, float(heat_kw) > 2) == ("apply", True)
    status = service.status_when(lambda status: status["mode"] == "controlling")
    assert "The plan is to heat" in status["reason"]

    page = rendered(service.announcement["status"], tmp_path, "--window-size=390,800")
    body = re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL)
    assert "<h1>&lt;/script&gt;&lt;b&gt;Müller &amp; Söhne</h1>" in body
    assert "The plan is to heat" in body
    assert body.count('class="js-plotly-plot"') == 2
    assert not re.search(r'(src|href)="(https?:)?//', body)

    families = text_string_to_metric_families(service.get("metrics").text)
    gauges = {family.name: family.samples for family in families}
    assert gauges["heatshift_price_per_kwh"][0].value == 0.3
    assert gauges["heatshift_zone_temp_c"][0].value == pytest.approx(20, abs=0.1)
    assert service.get("health").json() == {"ok": True, "reasons": []}
    assert service.get("heatshift.db").status_code == 404
    assert service.get(headers={"Host": "elsewhere.invalid"}).status_code == 403
    assert httpx.post(service.announcement["status"], trust_env=False).status_code == 405

    done = run_command("override", "pause", "--hours", 2, "--state", tmp_path / "state", "--json")
    paused = service.status_when(lambda status: status["mode"] == "paused")
    assert paused["overrides"]["pause"]["until"] == json.loads(done.stdout)["until"]
    eventually(lambda: received()[0] == "release")
    assert run_command("override", "pause", "--off", "--state", tmp_path / "state").returncode == 0
    assert received()[0] == "apply"

    plant.kill()
    run_command("override", "boost", "--state", tmp_path / "state")
    eventually(lambda: service.get("health").status_code == 503)
    assert service.status_when(lambda status: "cannot reach" in status["reason"])
    assert service.stop() == 0


def test_ctrl_c_ends_a_wait_for_a_silent_plant(peers, files):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as silent:
        silent.linger, silent.rcvtimeo = 0, 60_000
        silent.bind(ANY_PORT)
        patient = ["--set=service.timeout_s=15", "--observe", *flags(files)]
        service = peers.serve(silent.last_endpoint.decode(), *patient)
        assert json.loads(silent.recv_multipart()[-1])["op"] == "describe"
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(10) == 0
        assert not silent.poll(0)  # an observer does not even release


def test_the_demonstration_drives_the_virtual_plant_through_the_modbus_bridge(peers):
    demo = peers.heatshift("demo", "--speed", 1800, "--http", 0)
    demo.status_when(controlling)
    children = psutil.Process(demo.process.pid).children()
    service = next(child for child in children if "serve" in child.cmdline())
    device = re.search(r"--device (\S+)", demo.log)[1]

    def check():
        done = run_command("bridge", "modbus", "virtual", "--device", device, "--check", "--json")
        return {name: row["value"] for name, row in json.loads(done.stdout)["values"].items()}

    # At this speed a hold lapses within a second, and the output is 0 until the next.
    values = eventually(lambda: (read := check())["write.tank_temp_c"] and read)
    assert 15 < values["write.tank_temp_c"] < 45
    assert 19 < values["zone_temp_c"] < 23

    def resumes():
        count = len(applied(demo))
        service.resume()
        eventually(lambda: len(applied(demo)) > count)

    def leaves_a_setpoint_that_runs_out():
        """A step takes half a second, so a late service may have none out when it is stopped."""
        resumes()
        service.suspend()  # as good as dead, but the demonstration does not end for it
        eventually(lambda: check()["write.tank_temp_c"] == 0)
        return "handed back" in demo.log.rpartition("Applied")[2]

    eventually(leaves_a_setpoint_that_runs_out)
    resumes()
    demo.process.send_signal(signal.SIGINT)
    assert demo.process.wait(60) == 0
    assert all(map(has_ended, children))


@pytest.mark.parametrize(
    "fault", ["bridge", *(pytest.param(n, marks=pytest.mark.long) for n in ("plant", "serve"))]
)
def test_the_demonstration_rehearses_a_killed_process_and_goes_on(peers, fault):
    demo = peers.heatshift("demo", "--speed", 1800, "--http", 0, "--fault", fault)
    if fault != "serve":
        lost = demo.status_when(lambda status: not status["in_contact"] and status["last_readings"])
        assert (len(lost["alarms"]), lost["plan"]) == (1, None)
        assert "cannot reach the heat pump" in lost["alarms"][0]["text"]
    eventually(lambda: demo.log.count(f"Starting: heatshift {fault}") == 2)
    count = len(applied(demo))
    eventually(lambda: len(applied(demo)) > count)
    demo.status_when(controlling)
    assert demo.stop() == 0


def secured_broker(folder):
    """With a password and a certificate of its own. Returns its settings."""
    key, certificate, passwords = (folder / name for name in ("key.pem", "ca.pem", "passwords"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    more = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    try:
        subprocess.run(["openssl", *request.split(), *more], check=True, capture_output=True)
        subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "house", SECRET], check=True)
    except FileNotFoundError as error:
        lacking(f"needs {error.filename}, which on Debian comes with mosquitto or openssl")
    return f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}"


def test_a_unit_and_home_assistant_on_a_real_broker_with_tls_and_a_password(peers, tmp_path):
    port = free_port()
    settings = secured_broker(tmp_path)
    broker = peers.mosquitto(port, *settings)
    login = f'port = {port}\nusername = "house"\npassword_file = "secret"\nca_file = "ca.pem"'
    example = (ROOT / "examples" / "mqtt-unit.toml").read_text()
    text = example.replace("port = 1883", login).replace("refresh_s = 60", "refresh_s = 600")
    (profile := tmp_path / "unit.toml").write_text(text)
    (tmp_path / "secret").write_text(f"{SECRET}\n", "utf-8")
    address = f"tcp://127.0.0.1:{free_port()}"
    plant = peers.heatshift("plant", "--speed", 600, "--start", "2023-01-09", "--profile", profile)
    service = peers.serve(address, "--mqtt", profile, "--set=service.timeout_s=1")
    bridge = peers.heatshift(*plant.announcement["bridge"], "--bind", address)

    with listening(load_profile(profile).broker) as (received, connection):

        def state():
            return json.loads(received.get("heatshift/state", "{}"))

        eventually(lambda: received.get("heatpump/set/alive") == "ON")
        assert 15 <= float(received["heatpump/set/tank"]) <= 50
        eventually(lambda: state().get("mode") == "controlling" and state()["price"])
        configs = {t: json.loads(received[t]) for t in received if t.startswith("homeassistant/")}
        names = {topic.split("/")[3] for topic in configs}
        assert names >= {"plan", "price", "reason", "alarms", "boost", "holiday", "pause"}
        for topic, config in configs.items():
            assert re.fullmatch(r"homeassistant/\w+/heatshift/\w+/config", topic)
            assert config["value_template"][14:-3] in state()
            assert config["device"]["identifiers"] == ["heatshift"]
            assert received[config["availability_topic"]] == "online"
        assert len({config["unique_id"] for config in configs.values()}) == len(configs)
        plan = eventually(lambda: json.loads(received.get("heatshift/plan", "{}")))
        # The market's prices are quarter-hourly: five to eight such steps, and then 22 hours.
        assert 27 <= len(plan["heat_kw"]) <= 30
        assert [row["heat_kw"] for row in plan["forecast"]] == plan["heat_kw"]
        assert len(received["heatshift/plan"]) < 16_000
        amounts = [c for t, c in configs.items() if "/sensor/" in t and "unit_of_measurement" in c]
        assert all("state_class" in config for config in amounts)
        lowest = configs["homeassistant/number/heatshift/min_temp_c/config"]["command_topic"]
        for command in ("nan", "99", "25", "20.5"):
            connection.publish(MqttMessage(lowest, command))
        service.status_when(lambda s: s["plan"] and set(s["plan"]["zone_min_c"]) == {20.5})
        eventually(lambda: (state()["min_temp_c"], state()["max_temp_c"]) == (20.5, 22))

        received.pop(topic)
        connection.publish(MqttMessage("homeassistant/status", "online"))
        eventually(lambda: topic in received)

        switch = configs["homeassistant/switch/heatshift/pause/config"]["command_topic"]
        for command in ("nonsense", "1e99", "ON"):
            connection.publish(MqttMessage(switch, command))
        eventually(lambda: state()["pause"] == "ON" and received["heatpump/set/tank"] == "auto")
        connection.publish(MqttMessage(switch, "OFF"))
        eventually(lambda: received["heatpump/set/tank"] != "auto")

        broker.kill()
        service.status_when(lambda status: [a["name"] for a in status["alarms"]] == ["unreachable"])
        received.clear()
        peers.mosquitto(port, *settings)
        eventually(lambda: received.get("heatpump/set/alive") == "ON" and topic in received)

        # With neither able to say goodbye, the broker hands the unit back.
        shown = service.get().text + service.get("").text
        service.kill()
        bridge.kill()
        wills = {"heatshift/online": "offline", "heatpump/set/tank": "auto"}
        eventually(lambda: wills.items() <= received.items())
        shown += service.log + bridge.log + plant.log + str(received)
    assert SECRET not in shown
    assert "Traceback" not in shown

    (tmp_path / "secret").write_text("wrong")
    refused = run_command("bridge", "mqtt", profile, "--check")
    assert (refused.returncode, "check the username" in refused.stdout) == (1, True)


@pytest.mark.long
def test_the_built_in_year_s_cold_spell_raises_no_alarm(peers, tmp_path):
    plant = peers.heatshift("plant", "--bind", ANY_PORT, "--start", "2023-01-09")
    service = peers.serve(plant.announcement["address"])
    eventually(lambda: service.get().json()["time"] > "2023-01-26", 300)
    assert records(tmp_path / "state", "SELECT * FROM alarms") == []


@pytest.mark.long
def test_thirty_days_at_ten_seconds_and_then_3000_steps_stay_flat(peers, tmp_path):
    state, start_s = tmp_path / "state", START_S + 305 * 86_400
    state.mkdir()
    with closing(Store(state)) as store:
        times_s = range(start_s - 30 * 86_400, start_s, 10)
        # These made-up rows have no room, or the service would learn a house from them.
        store.add("measurements", *((s, None, 30.0, 3.0, s / 5e3, *[None] * 8) for s in times_s))
    plant = peers.heatshift("plant", "--bind", ANY_PORT, "--start", "2023-11-03T00:00Z")
    service = peers.serve(plant.announcement["address"], "--step-minutes", 15)
    process = psutil.Process(service.announcement and service.process.pid)

    def size_mb_after(steps):
        with closing(sqlite3.connect(state / "heatshift.db")) as connection:
            query = "SELECT max(rowid) FROM measurements"
            eventually(lambda: connection.execute(query).fetchone()[0] > len(times_s) + steps, 400)
        return process.memory_info().rss / 1e6

    sizes_mb = [size_mb_after(steps) for steps in range(100, 3001, 100)]
    assert service.get().json()["forecasts"]["price"] == "combined"
    assert max(sizes_mb) < 400
    assert max(sizes_mb[-5:]) - sizes_mb[0] < 20, sizes_mb
    assert service.stop() == 0
    assert records(state, "SELECT min(zone_temp_c) FROM measurements")[0][0] > 19.5
    assert records(state, "SELECT * FROM alarms") == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["serve", "--strategy", "bound"], "needs hindsight"),
        (["serve", "--prices", "none.csv"], "none.csv: no such file"),
        (["serve", "--http", "a b"], "--http a b is no address"),
        (["serve", "--key", "k"], "both --key and --plant-key"),
        (["serve", "--set", "service.pol_s=1"], "did you mean service.poll_s"),
        (["override", "boost"], "no service has run"),
        (["override", "party"], "choose from boost, holiday, pause"),
        (["plant", "--speed", "0"], "--speed: the speed must be"),
        (["plant", "--speed", "9", "--clock", "simulated"], "need --clock wall"),
        (["bridge", "mqtt", "lambda"], "use `heatshift bridge modbus`"),
        (["bridge", "modbus", "no-such-make", "--device", "127.0.0.1:1"], "luxtronik"),
    ],
)
def test_a_mistake_ends_with_status_two(arguments, words, tmp_path):
    more = ["--plant", f"ipc://{tmp_path}/none", "--http=0"] * (arguments[0] == "serve")
    done = run_command(arguments[0], *more, *arguments[1:], cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    assert "Traceback" not in done.stderr
