import json
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import pytest
import zmq

from building import Measurement, Setpoint
from plant_link import LinkError, PlantClient, PlantError, PlantServer, Reading
from plant_link.address import usable_address

from support import START, serving


class Recorder:
    """A plant that notes its orders, and may be slow about it."""

    def __init__(self, delay_s=0.0):
        self.applied, self.delay_s = [], delay_s

    def describe(self):
        return {"clock": "simulated", "accepts": ["power"]}

    def measure(self):
        meter = float(len(self.applied))
        return Reading(Measurement(time=START, zone_temp_c=float("nan"), heat_meter_kwh=meter))

    def apply(self, setpoint, hold_s):
        self.applied.append((setpoint, hold_s))
        time.sleep(self.delay_s)
        return self.measure()

    def release(self):
        raise ZeroDivisionError("a fault")


@contextmanager
def plain_socket(kind):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 20_000
        yield socket


@contextmanager
def asking(plant):
    """A plain REQ socket, as a program in another language would have."""
    with serving(plant) as address, plain_socket(zmq.REQ) as socket:
        socket.connect(address)

        def ask(*frames):
            socket.send_multipart(
                [f if isinstance(f, bytes) else json.dumps(f).encode() for f in frames]
            )
            return json.loads(socket.recv())

        yield ask


APPLY = {"v": 1, "id": "a7-3", "op": "apply", "hold_s": 3600, "setpoint": {"hp_heat_kw": 4.0}}


def test_the_messages_are_as_documented_and_unknown_fields_are_ignored():
    plant = Recorder()
    with asking(plant) as ask:
        reply = ask(APPLY | {"new": 1, "setpoint": {"hp_heat_kw": 4.0, "colour": "red"}})
    assert plant.applied == [(Setpoint(hp_heat_kw=4.0), 3600)]
    assert reply == {
        "v": 1,
        "id": "a7-3",
        "ok": True,
        "measurement": {
            "time": "2023-01-02T00:00:00Z",
            "zone_temp_c": None,
            "tank_temp_c": None,
            "outdoor_temp_c": None,
            "electricity_meter_kwh": None,
            "heat_meter_kwh": 1.0,
        },
    }


def test_a_repeated_id_gets_the_same_reply_and_is_applied_once():
    plant = Recorder()
    with asking(plant) as ask:
        first = ask(APPLY)
        ask(APPLY | {"id": "other"})
        assert ask(APPLY) == first
    assert len(plant.applied) == 2


@pytest.mark.parametrize(
    ("frames", "code"),
    [
        ([b"not json"], "bad_request"),
        ([b"\xff\xfe"], "bad_request"),
        ([b""], "bad_request"),
        ([b"[" * 60_000], "bad_request"),
        ([b"[1]"], "bad_request"),
        ([APPLY, APPLY], "bad_request"),
        ([APPLY | {"id": None}], "bad_request"),
        ([APPLY | {"id": ["x"]}], "bad_request"),
        ([APPLY | {"op": "explode"}], "bad_request"),
        ([APPLY | {"hold_s": -1}], "bad_request"),
        ([APPLY | {"hold_s": "long"}], "bad_request"),
        ([APPLY | {"hold_s": 1e12}], "bad_request"),
        ([APPLY | {"setpoint": 4}], "bad_request"),
        ([APPLY | {"setpoint": {"hp_heat_kw": float("nan")}}], "bad_request"),
        ([APPLY | {"setpoint": {"sg_ready": 3}}], "bad_request"),
        ([APPLY | {"v": 2}], "unsupported_version"),
        ([APPLY | {"op": "release"}], "internal_error"),
    ],
)
def test_d6_a_bad_request_gets_an_error_and_the_next_one_works(frames, code):
    plant = Recorder()
    with asking(plant) as ask:
        reply = ask(*frames)
        assert (reply["ok"], reply["error"]["code"]) == (False, code)
        assert ask({"v": 1, "id": "next", "op": "describe"})["plant"]["clock"] == "simulated"
    assert plant.applied == []


def test_d6_a_late_reply_is_asked_for_again_and_applied_once():
    plant = Recorder(delay_s=0.7)
    with serving(plant) as address, PlantClient(address, timeout_s=0.2, attempts=50) as client:
        assert client.apply(Setpoint(hp_heat_kw=1.0), 60).measurement.heat_meter_kwh == 1
        assert client.measure().measurement.heat_meter_kwh == 1


def test_d6_the_plant_takes_a_request_exits_and_is_back_five_seconds_later():
    plant, answers = Recorder(), []
    with plain_socket(zmq.REP) as doomed:
        doomed.bind("tcp://127.0.0.1:*")
        address = doomed.last_endpoint.decode()

        def control():
            with PlantClient(address) as client:
                answers.append(client.apply(Setpoint(hp_heat_kw=4.0), 3600))

        controller = threading.Thread(target=control)
        controller.start()
        assert json.loads(doomed.recv())["op"] == "apply"
    time.sleep(5)
    with serving(plant, address):
        controller.join()
        time.sleep(0.3)  # time for any stale copy of the request to arrive
    assert len(answers) == len(plant.applied) == 1


def test_d6_ctrl_c_ends_a_wait():
    script = "import sys, plant_link; plant_link.PlantClient(sys.argv[1], timeout_s=600).measure()"
    with plain_socket(zmq.REP) as silent:
        silent.bind("tcp://127.0.0.1:*")
        command = [sys.executable, "-c", script, silent.last_endpoint.decode()]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as waiting:
            silent.recv()
            waiting.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in waiting.communicate(timeout=10)[1]


def test_a_silent_plant_is_given_up_with_its_address():
    with plain_socket(zmq.ROUTER) as silent:
        silent.bind("tcp://127.0.0.1:*")
        address = silent.last_endpoint.decode()
        with (
            PlantClient(address, timeout_s=0.3, attempts=3) as client,
            pytest.raises(LinkError, match=f"{address} did not answer"),
        ):
            client.measure()
        assert len({silent.recv_multipart()[-1] for _ in range(3)}) == 1


def test_a_refusal_is_raised_with_its_code():
    with serving(Recorder()) as address, PlantClient(address) as client:
        with pytest.raises(PlantError, match="hold_s") as refusal:
            client.apply(Setpoint(), 0)
        assert refusal.value.code == "bad_request"
        assert client.describe()["accepts"] == ["power"]


@pytest.mark.parametrize(
    "answer",
    [
        lambda _: b"hello",
        lambda _: b'{"ok": true, "id": "another"}',
        lambda request: json.dumps({"ok": True, "id": request["id"], "measurement": {}}).encode(),
    ],
)
def test_a_reply_outside_the_protocol_is_named(answer):
    with plain_socket(zmq.REP) as stranger:
        stranger.bind("tcp://127.0.0.1:*")
        thread = threading.Thread(target=lambda: stranger.send(answer(stranger.recv_json())))
        thread.start()
        with (
            PlantClient(stranger.last_endpoint.decode()) as client,
            pytest.raises(LinkError, match="does not keep to the protocol"),
        ):
            client.measure()
        thread.join()


def test_an_address_in_use_is_named():
    with serving(Recorder()) as address, pytest.raises(LinkError, match="already in use"):
        PlantServer(Recorder(), address)


def test_only_addresses_on_this_computer_pass():
    assert usable_address("localhost:5555", encrypted=False) == "tcp://127.0.0.1:5555"
    assert usable_address("tcp://[::1]:5555", encrypted=False) == "tcp://[::1]:5555"
    for address in ("tcp://*:5555", "tcp://0.0.0.0:5555", "tcp://pump.invalid:5555"):
        with pytest.raises(LinkError, match="not on loopback"):
            usable_address(address, encrypted=False)
    for address in ("5555", "http://127.0.0.1:80", "tcp://127.0.0.1:99999"):
        with pytest.raises(LinkError, match="not an address"):
            usable_address(address, encrypted=False)
