"""The client, against plants that are slow, silent, restarted or faulty."""

import json
import signal
import subprocess
import sys
import threading
import time

import pytest
import zmq
import zmq.auth

from building import Setpoint
from plant_link import LinkError, PlantClient, PlantError
from plant_sim.plant import SimulatedPlant

from fake_plant import Recorder, plain_socket
from support import plant_spec, serving


def test_a_late_reply_is_asked_for_again_and_applied_once():
    plant = Recorder(delay_s=0.7)
    with serving(plant) as address, PlantClient(address, timeout_s=0.2, attempts=50) as client:
        assert client.apply(Setpoint(hp_heat_kw=1.0), 60).measurement.heat_meter_kwh == 1
        assert client.measure().measurement.heat_meter_kwh == 1


def test_a_request_is_applied_once_when_the_plant_restarts_before_replying():
    plant, answers = Recorder(), []
    with plain_socket(zmq.REP) as exiting:
        exiting.bind("tcp://127.0.0.1:*")
        address = exiting.last_endpoint.decode()

        def control():
            with PlantClient(address) as client:
                answers.append(client.apply(Setpoint(hp_heat_kw=4.0), 3600))

        controller = threading.Thread(target=control)
        controller.start()
        assert json.loads(exiting.recv())["op"] == "apply"
    time.sleep(5)
    with serving(plant, address):
        controller.join()
        time.sleep(0.3)  # time for any stale copy of the request to arrive
    assert len(answers) == len(plant.applied) == 1


def test_ctrl_c_ends_a_wait():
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
    with plain_socket(zmq.REP) as peer:
        peer.bind("tcp://127.0.0.1:*")
        thread = threading.Thread(target=lambda: peer.send(answer(peer.recv_json())))
        thread.start()
        with (
            PlantClient(peer.last_endpoint.decode()) as client,
            pytest.raises(LinkError, match="does not keep to the protocol"),
        ):
            client.measure()
        thread.join()


def test_a_pinned_setpoint_is_refused_by_a_plant_that_has_restarted():
    plant = SimulatedPlant(plant_spec(days=2))
    with serving(plant) as address:
        client = PlantClient(address, timeout_s=0.5, attempts=20, pinned=True)
        client.describe()
    with client, serving(plant, address):
        with pytest.raises(PlantError, match="restarted"):
            client.apply(Setpoint(), 3600)
        client.describe()
        assert client.apply(Setpoint(), 3600).measurement.time.hour == 1
