"""Home Assistant on loopback: a small stand-in, or the real one from `make test-home-assistant`.

Both have the same entities and use °F. The same tests run against either, which is what checks the
stand-in's replies.
"""

import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from functools import partial
from http.server import BaseHTTPRequestHandler

import httpx
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from building import Setpoint
from plant_link import LinkError
from plant_link.bridge.home_assistant_api import HomeAssistantClient
from plant_link.bridge.profile import HomeAssistant

from peers import free_port
from support import ROOT, eventually

REAL_PYTHON = os.environ.get("HEATSHIFT_HOME_ASSISTANT_PYTHON")
TIMER_S = 8
NIBE_OFFSET = "number.heating_offset_climate_system_1_40031"
NIBE_STOP = "number.stop_temperature_varmvatten_40064"
AREAS = {"sensor.temp_1": "Vardagsrum", "sensor.temp_2": "Sovrum", "sensor.temp_3": "Badrum"}
ENTITIES = {
    "number.shift": ("1.0", {"min": -10.0, "max": 3.0, "step": 0.5}),
    NIBE_OFFSET: ("0.0", {"min": -10.0, "max": 10.0, "step": 1.0, "friendly_name": "Nibe offset"}),
    NIBE_STOP: ("50.0", {"min": 5.0, "max": 70.0, "step": 0.5, "unit_of_measurement": "°C"}),
    "input_select.mode": ("Normal", {"options": ["Off", "Normal", "Raised"]}),
    "input_select.shift": ("0", {"options": ["-2", "-1", "0", "1", "2"]}),
    "input_boolean.relay": ("off", {}),
    "input_boolean.outage": ("off", {}),
    "timer.heatshift": ("idle", {}),
    "weather.home": ("sunny", {"temperature": 50, "temperature_unit": "°F"}),
    "climate.hall": (
        "heat",
        {"min_temp": 45, "max_temp": 75, "target_temp_step": 1, "temperature": 68},
    ),
}


_SITE = {
    "components": ["recorder", "history"],
    "unit_system": {"temperature": "°F"},
    "latitude": 59.3,
    "longitude": 18.1,
    "location_name": "Villa",
    "time_zone": "Europe/Stockholm",
    "country": "SE",
    "currency": "SEK",
}


class Instance:
    """What the tests do with either. `token_file` has the bridge's token, which can be revoked."""

    def __init__(self, folder):
        self.folder, self.port, self.token_file = folder, free_port(), folder / "token"
        self.url = f"http://127.0.0.1:{self.port}"

    def client(self, file):
        return HomeAssistantClient(HomeAssistant(url=self.url, token_file=self.folder / file))

    def save_token(self, token, file="token"):
        (self.folder / file).touch(0o600)
        (self.folder / file).write_text(f"{token}\n")

    def call(self, entity, service, **data):
        """As the owner."""
        with closing(self.client("owner")) as client:
            client.call(entity, service, **data)

    def get(self, entity, attribute=None):
        with closing(self.client("owner")) as client:
            found = client.state(entity)
        return found.attributes.get(attribute) if attribute else found.state

    def reset(self):
        self.call("input_boolean.outage", "turn_off")
        self.call("input_boolean.relay", "turn_off")
        self.call("timer.heatshift", "cancel")
        eventually(lambda: self.get("number.shift") != "unavailable")
        self.call("number.shift", "set_value", value=1)
        self.call("input_select.mode", "select_option", option="Normal")
        self.call("input_select.shift", "select_option", option="0")
        self.call("climate.hall", "set_temperature", temperature=68)
        self.report("sensor.room", 68, "°F")


class _Automations(BaseHTTPRequestHandler):
    """The stand-in's one route of the REST API. It stores an automation, and runs none."""

    def do_DELETE(self):
        name, server = self.path.rpartition("/")[2], self.server
        server.automations = {
            e: a for e, a in server.automations.items() if e.replace(".", "_") not in name
        }
        del server._states[f"automation.{name}"]
        self._answer()

    def do_POST(self):
        config = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        name, inputs = self.path.rpartition("/")[2], config["use_blueprint"]["input"]
        self.server.automations[inputs["output"]] = inputs
        self.server.report(f"automation.{name}", "on", id=name)
        self._answer()

    def _answer(self):
        self.send_response(200)
        self.send_header("Content-Length", 0)
        self.end_headers()

    def log_message(self, *_):
        pass


class StandIn(Instance):
    """The few commands of the WebSocket API that heatshift uses."""

    def __init__(self, folder):
        super().__init__(folder)
        self._states = {
            e: {"s": s, "a": dict(a), "lc": time.time()} for e, (s, a) in ENTITIES.items()
        }
        self._reported_s, self._subscribers, self._sockets, self._statistics = {}, [], {}, {}
        self._lock, self._tokens, self._shift = threading.RLock(), {"owner"}, "1.0"
        self.paths, self.mqtt, self.timers, self.automations = set(), None, [], {}
        self.is_admin, self.cloud = True, None
        self.registry, self.actions, self.blueprints, self.energy = {}, {}, {}, []
        for entity, area in AREAS.items():
            self.register(entity, area_id=area)
        self.save_token("owner", "owner")
        self.new_token()
        self.start()

    def start(self):
        self._running_s = time.monotonic() + 0.5
        self._server = serve(self._handle, "127.0.0.1", self.port, process_request=self._routed)
        self._server.handler = partial(self._accept, self._server.handler)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        threading.Timer(0.5, lambda: [self._set(entity) for entity in list(self._states)]).start()

    def stop(self):
        self._server.shutdown()
        for connection in list(self._sockets):
            connection.close()

    def _accept(self, as_websocket, link, address):
        """The WebSocket server takes no POST, and waits at its end for each thread that it has."""
        server = self._server
        if link.recv(4, socket.MSG_PEEK) not in (b"POST", b"DELE"):
            return as_websocket(link, address)
        with link, server.lock:
            server.handler_threads.discard(threading.current_thread())
            _Automations(link, address, self)
        return None

    def _routed(self, connection, request):
        """It has the Supervisor's routes too, with the broker in `self.mqtt`."""
        if request.path in ("/api/websocket", "/core/api/websocket"):
            self.paths.add(request.path)
            return None
        is_known = request.headers.get("Authorization", "").removeprefix("Bearer ") in self._tokens
        if request.path == "/services/mqtt" and self.mqtt and is_known:
            return connection.respond(200, json.dumps({"result": "ok", "data": self.mqtt}))
        return connection.respond(400, "")

    def new_token(self):
        self._token = secrets.token_hex(20)
        self._tokens.add(self._token)
        self.save_token(self._token)

    def revoke(self):
        self._tokens.discard(self._token)
        for connection, token in list(self._sockets.items()):
            if token == self._token:
                connection.close()

    def report(self, entity, state, unit=None, **attributes):
        self._set(entity, state, attributes | ({"unit_of_measurement": unit} if unit else {}))
        if entity == "sensor.room" and unit == "°F":
            self._set("climate.hall", attributes={"current_temperature": round(state, 1)})

    def register(self, entity, platform="template", **entry):
        empty = dict.fromkeys(("area_id", "device_id", "disabled_by"))
        known = {"entity_id": entity, "platform": platform, "config_entry_id": f"of-{platform}"}
        self.registry[entity] = empty | known | {"unique_id": entity} | entry

    def backdate(self, entity, seconds):
        """Move an entity's last report into the past."""
        with self._lock:
            self._states[entity]["lc"] -= seconds
            self._set(entity)
            self._reported_s[entity] = self._states[entity]["lc"]

    def record(self, entity, unit, kind, hourly):
        """Give an entity these statistics, of the kind "mean" or "sum", by each hour's start."""
        values = (hourly - 32) / 1.8 if unit == "°F" else hourly
        self._statistics[entity] = [
            {"start": 1000 * t.timestamp(), kind: v} for t, v in values.items()
        ]

    def _set(self, entity, state=None, attributes=None):
        with self._lock:
            before = self._states.get(entity, {"s": "unknown", "a": {}})
            kept = {} if attributes is not None and entity.startswith("sensor.") else before["a"]
            after = {
                "s": before["s"] if state is None else str(state),
                "a": kept | (attributes or {}),
            }
            is_same = after.items() <= before.items()
            self._states[entity] = after | {"lc": before["lc"] if is_same else time.time()}
            self._reported_s[entity] = time.time()
            gone = {"a": list(before["a"].keys() - after["a"].keys())}
            for connection, number, wanted in self._subscribers:
                if wanted == entity and connection in self._sockets:
                    event = {"c": {entity: {"+": self._states[entity], "-": gone}}}
                    with suppress(ConnectionClosed):
                        connection.send(json.dumps({"id": number, "type": "event", "event": event}))

    def _handle(self, connection):
        with suppress(ConnectionClosed):
            connection.send(json.dumps({"type": "auth_required"}))
            token = json.loads(connection.recv())["access_token"]
            connection.send(
                json.dumps({"type": "auth_ok" if token in self._tokens else "auth_invalid"})
            )
            if token in self._tokens:
                self._sockets[connection] = token
                for text in connection:
                    with self._lock:
                        for reply in self._replies(connection, message := json.loads(text)):
                            connection.send(json.dumps({"id": message["id"], **reply}))
        self._sockets.pop(connection, None)

    def _replies(self, connection, message):
        done, is_running = {"type": "result", "success": True}, time.monotonic() > self._running_s
        match message:
            case {"type": "timer/create" | "blueprint/save"} if not self.is_admin:
                return [done | {"success": False, "error": {"message": "Unauthorized"}}]
            case {"type": "blueprint/save", "path": path}:
                self.blueprints[path] = {}
            case {"type": "blueprint/delete", "path": path}:
                self.blueprints.pop(path, None)
            case {"type": "blueprint/list"}:
                return [done | {"result": self.blueprints}]
            case {"type": "config/entity_registry/list"}:
                return [done | {"result": list(self.registry.values())}]
            case {"type": "config/area_registry/list"}:
                return [done | {"result": [{"area_id": a, "name": a} for a in AREAS.values()]}]
            case {"type": "energy/get_prefs"}:
                return [done | {"result": {"energy_sources": self.energy}}]
            case {"domain": domain, "service": name} if f"{domain}.{name}" in self.actions:
                if (reply := self.actions[f"{domain}.{name}"](**message["service_data"])) is None:
                    return [done | {"success": False, "error": {"message": "No data"}}]
                return [done | {"result": {"response": reply}}]
            case {"type": "timer/delete", "timer_id": name}:
                self.timers = [timer for timer in self.timers if timer["id"] != name]
                del self._states[f"timer.{name}"]
            case {"type": "timer/list"}:
                return [done | {"result": self.timers}]
            case {"type": "timer/create", "name": name}:
                self.timers.append(made := {"name": name, "id": re.sub(r"\W", "_", name)})
                self._set(f"timer.{made['id']}", "idle")
                return [done | {"result": made}]
            case {"service": "set_value", "service_data": data} if self.cloud:
                fault = self.cloud.write(message["target"]["entity_id"], data["value"])
                return [done | ({"success": False, "error": {"message": fault}} if fault else {})]
            case {"type": "ping"}:
                if self.cloud:
                    self.cloud.update()
                return [{"type": "pong"}]
            case {"type": "get_config"}:
                config = {"state": "RUNNING" if is_running else "STARTING"}
                return [done | {"result": config | _SITE}]
            case {"type": "get_states"}:
                states = [
                    {"entity_id": e, "state": s["s"], "attributes": s["a"]}
                    for e, s in self._states.items()
                ]
                return [done | {"result": states}]
            case {"type": "recorder/statistics_during_period", "statistic_ids": wanted}:
                return [
                    done | {"result": {e: r for e, r in self._statistics.items() if e in wanted}}
                ]
            case {"type": "history/history_during_period"}:
                return [done | {"result": {}}]
            case {"type": "subscribe_entities", "entity_ids": [entity]}:
                self._subscribers.append((connection, message["id"], entity))
                added = (
                    {entity: self._states[entity]} if is_running and entity in self._states else {}
                )
                return [done, {"type": "event", "event": {"a": added}}]
            case {"type": "render_template", "variables": {"entity": entity}}:
                return [done, {"type": "event", "event": {"result": self._reported_s[entity]}}]
            case {"service": "get_forecasts", "target": {"entity_id": entity}}:
                forecast = self._states["sensor.forecast"]["a"]["hourly"]
                return [done | {"result": {"response": {entity: {"forecast": forecast}}}}]
            case {"type": "call_service", "target": {"entity_id": entity}}:
                if fault := self._call(entity, message["service"], message["service_data"]):
                    return [done | {"success": False, "error": {"message": fault}}]
        return [done]

    def _call(self, entity, service, data):
        known = self._states.get(entity)
        if not known or known["s"] == "unavailable":
            return None
        limits = known["a"]
        if service == "set_value":
            if not limits["min"] <= data["value"] <= limits["max"]:
                return f"Value {data['value']} for {entity} is outside valid range"
            self._set(entity, value := str(float(data["value"])))
            self._shift = value if entity == "number.shift" else self._shift
        elif service == "select_option":
            if data["option"] not in limits["options"]:
                return f"Invalid option: {data['option']}"
            self._set(entity, data["option"])
        elif service == "set_hvac_mode":
            self._set(entity, data["hvac_mode"])
        elif service == "set_temperature":
            self._set(entity, attributes=data)
        else:
            states = {"turn_on": "on", "turn_off": "off", "start": "active", "cancel": "idle"}
            self._set(entity, states[service])
        if entity == "input_boolean.outage":
            self._set("number.shift", "unavailable" if service == "turn_on" else self._shift)
        return None


_CONFIGURATION = """
homeassistant:
  {unit_system: us_customary, latitude: 59.3, longitude: 18.1, elevation: 0, name: Villa,
   time_zone: Europe/Stockholm, country: SE, currency: SEK}
http: {server_host: 127.0.0.1, server_port: PORT}
api:
websocket_api:
frontend:
config:
recorder: {commit_interval: 0}
history:
sensor:
persistent_notification:
input_boolean: {relay: , outage: , burner: }
input_number:
  shift: {min: -10, max: 3, step: 0.5}
  nibe_offset: {min: -10, max: 10, initial: 0}
  nibe_stop: {min: 5, max: 70, step: 0.5, initial: 50}
  hot_water: {min: 40, max: 65, step: 1, unit_of_measurement: °C}
input_select:
  mode: {options: ["Off", Normal, Raised]}
  shift: {options: ["-2", "-1", "0", "1", "2"]}
timer: {heatshift: {duration: TIMER_S, restore: true}}
template:
  - number:
      - name: shift
        state: "{{ states('input_number.shift') }}"
        availability: "{{ is_state('input_boolean.outage', 'off') }}"
        min: -10
        max: 3
        step: 0.5
        set_value:
          - action: input_number.set_value
            data: {entity_id: input_number.shift, value: "{{ value }}"}
      - name: Heating offset climate system 1 (40031)
        state: "{{ states('input_number.nibe_offset') }}"
        min: -10
        max: 10
        step: 1
        set_value:
          - action: input_number.set_value
            data: {entity_id: input_number.nibe_offset, value: "{{ value }}"}
      - name: Stop temperature varmvatten (40064)
        state: "{{ states('input_number.nibe_stop') }}"
        unit_of_measurement: °C
        min: 5
        max: 70
        step: 0.5
        set_value:
          - action: input_number.set_value
            data: {entity_id: input_number.nibe_stop, value: "{{ value }}"}
  - sensor:
      - {name: temp_1, unique_id: temp_1, state: "0"}
      - {name: temp_2, unique_id: temp_2, state: "0"}
      - {name: temp_3, unique_id: temp_3, state: "0"}
  - weather:
      - name: home
        condition: sunny
        temperature: "50"
        humidity: "50"
        forecast_hourly: "{{ state_attr('sensor.forecast', 'hourly') or [] }}"
climate:
  - platform: generic_thermostat
    name: hall
    heater: input_boolean.burner
    target_sensor: sensor.room
    initial_hvac_mode: heat
    min_temp: 45
    max_temp: 75
    precision: 0.1
    target_temp_step: 1
automation of the editor: !include automations.yaml
automation:
"""
_AUTOMATION = """
  - use_blueprint:
      path: heatshift/hand-back.yaml
      input: {timer: timer.heatshift, output: OUTPUT, usual: "USUAL"}
"""
USUAL = {"input_select.shift": "0", "input_boolean.relay": "off"}
"""The outputs that have an automation by hand. The bridge adds those of the others."""
# Its default integrations include some that call home.
_WITHOUT_DEFAULTS = """
import sys
from homeassistant import __main__, bootstrap
bootstrap.DEFAULT_INTEGRATIONS.clear()
bootstrap.DEFAULT_INTEGRATIONS_RECOVERY_MODE.clear()
sys.exit(__main__.main())
"""


class Real(Instance):
    """Home Assistant as a process, with the shipped blueprint on the outputs in `USUAL`."""

    def __init__(self, folder):
        super().__init__(folder)
        assert [name for _, name in socket.if_nameindex()] == ["lo"], "it must have only loopback"
        text = _CONFIGURATION.replace("PORT", str(self.port)).replace("TIMER_S", str(TIMER_S))
        for output, usual in USUAL.items():
            text += _AUTOMATION.replace("OUTPUT", output).replace("USUAL", usual)
        (folder / "configuration.yaml").write_text(text)
        (folder / "automations.yaml").write_text("[]\n")
        (blueprints := folder / "blueprints" / "automation" / "heatshift").mkdir(parents=True)
        shutil.copy(ROOT / "configs" / "home-assistant" / "hand-back.yaml", blueprints)
        self._http = httpx.Client(base_url=self.url, trust_env=False, timeout=30)
        self.start()
        try:
            self._onboard()
        except BaseException:
            self.stop()
            raise

    def _onboard(self):
        client = {"client_id": f"{self.url}/"}
        user = {"name": "Owner", "username": "owner", "password": secrets.token_hex(8)}

        def made():
            with suppress(httpx.TransportError):
                reply = self._http.post(
                    "/api/onboarding/users", json=client | user | {"language": "en"}
                )
                return reply.is_success and reply.json()["auth_code"]

        form = client | {"grant_type": "authorization_code", "code": eventually(made, 180)}
        token = self._http.post("/auth/token", data=form).json()["access_token"]
        self.save_token(token, "owner")
        self._http.headers["Authorization"] = f"Bearer {token}"
        eventually(lambda: self._http.get("/api/states/climate.hall").is_success, 120)
        self._as_owner("http/config/promote")  # or it would go back to its default address
        for entity, name in AREAS.items():
            eventually(lambda entity=entity: self._http.get(f"/api/states/{entity}").is_success)
            area = self._as_owner("config/area_registry/create", name=name)["area_id"]
            self._as_owner("config/entity_registry/update", entity_id=entity, area_id=area)
        self.new_token()

    def connect_mqtt(self, port):
        flows = "/api/config/config_entries/flow"
        flow = self._http.post(flows, json={"handler": "mqtt"}).json()["flow_id"]
        other = {"set_client_cert": False, "set_ca_cert": "off", "transport": "tcp"}
        answer = {"broker": "127.0.0.1", "port": port, "other_settings": other}
        assert self._http.post(f"{flows}/{flow}", json=answer).json()["type"] == "create_entry"

    def _as_owner(self, kind, **arguments):
        with closing(self.client("owner")) as client:
            return client.request(kind, **arguments)

    def start(self):
        command = [REAL_PYTHON, "-I", "-c", _WITHOUT_DEFAULTS, "-c", self.folder, "--skip-pip"]
        with (self.folder / "log").open("a") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def stop(self):
        self._process.terminate()
        self._process.wait(60)

    def new_token(self):
        self._name = secrets.token_hex(4)
        self.save_token(
            self._as_owner("auth/long_lived_access_token", client_name=self._name, lifespan=1)
        )

    def guests_token(self):
        """The file with a token of a user who is no administrator."""
        user = self._as_owner("config/auth/create", name="Guest", group_ids=["system-users"])
        login = {"username": "guest", "password": secrets.token_hex(8)}
        self._as_owner(
            "config/auth_provider/homeassistant/create", user_id=user["user"]["id"], **login
        )
        client = {"client_id": f"{self.url}/"}
        start = client | {"handler": ["homeassistant", None], "redirect_uri": f"{self.url}/"}
        flow = self._http.post("/auth/login_flow", json=start).json()["flow_id"]
        code = self._http.post(f"/auth/login_flow/{flow}", json=client | login).json()["result"]
        form = client | {"grant_type": "authorization_code", "code": code}
        self.save_token(self._http.post("/auth/token", data=form).json()["access_token"], "guest")
        return self.folder / "guest"

    def revoke(self):
        (found,) = (
            t for t in self._as_owner("auth/refresh_tokens") if t["client_name"] == self._name
        )
        self._as_owner("auth/delete_refresh_token", refresh_token_id=found["id"])

    def report(self, entity, state, unit=None, **attributes):
        attributes |= {"unit_of_measurement": unit} if unit else {}
        content = {"state": str(state), "attributes": attributes}
        self._http.post(f"/api/states/{entity}", json=content, headers={"Connection": "close"})

    def record(self, entity, unit, kind, hourly):
        metadata = {
            "source": "recorder",
            "statistic_id": entity,
            "name": None,
            "has_sum": kind == "sum",
        }
        metadata |= {"mean_type": int(kind == "mean"), "unit_of_measurement": unit}
        metadata["unit_class"] = (
            "energy" if kind == "sum" else None if "/" in unit else "temperature"
        )
        rows = [{"start": time.isoformat(), kind: value} for time, value in hourly.items()]
        self._as_owner("recorder/import_statistics", metadata=metadata, stats=rows)
        asked = {"start_time": rows[0]["start"], "statistic_ids": [entity], "period": "hour"}
        eventually(lambda: self._as_owner("recorder/statistics_during_period", **asked))


@contextmanager
def backed_by(ha, plant):
    """Have a wall-clock plant follow `number.shift`, and report its sensors.

    It yields the offsets that have reached the plant. 1 is what its owner had set.
    """
    offsets, stopped = [0.0], threading.Event()

    def exchange():
        now = plant.measure().measurement
        temps_c = {
            "room": now.zone_temp_c,
            "outside": now.outdoor_temp_c,
            "supply": now.tank_temp_c,
        }
        for name, temp_c in temps_c.items():
            ha.report(f"sensor.{name}", round(32 + 1.8 * temp_c, 1), "°F")
        ha.report("sensor.heat_pump_energy", now.electricity_meter_kwh, "kWh")
        ha.report("sensor.heat_meter", now.heat_meter_kwh, "kWh")
        if (offset_k := float(ha.get("number.shift")) - 1) != offsets[-1]:
            plant.apply(Setpoint(curve_offset_k=offset_k), 7200)
            offsets.append(offset_k)

    def repeat():
        while not stopped.wait(0.5):
            with suppress(LinkError, ValueError, httpx.TransportError):  # down, or unavailable
                exchange()

    exchange()
    (thread := threading.Thread(target=repeat)).start()
    try:
        yield offsets
    finally:
        stopped.set()
        thread.join()


@pytest.fixture(scope="module")
def instance(tmp_path_factory):
    made = (Real if REAL_PYTHON else StandIn)(tmp_path_factory.mktemp("home-assistant"))
    yield made
    made.stop()
    if REAL_PYTHON:
        made._http.close()


@pytest.fixture
def ha(instance):
    eventually(lambda: answers(instance), 120)
    instance.reset()
    return instance


def answers(instance):
    with suppress(LinkError):
        return instance.get("climate.hall") != "unavailable" and instance.get("number.shift")
