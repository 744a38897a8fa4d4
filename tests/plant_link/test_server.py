"""The server, as a client in any language sees it."""

import json
from contextlib import contextmanager

import pytest
import zmq
import zmq.auth

from building import Setpoint
from plant_link import LinkError, PlantClient, PlantServer
from plant_sim.plant import SimulatedPlant

from fake_plant import Recorder, plain_socket
from support import START, plant_spec, serving

APPLY = {"v": 1, "id": "a7-3", "op": "apply", "hold_s": 3600, "setpoint": {"hp_heat_kw": 4.0}}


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
def test_a_bad_request_gets_an_error_and_the_next_one_works(frames, code):
    plant = Recorder()
    with asking(plant) as ask:
        reply = ask(*frames)
        assert (reply["ok"], reply["error"]["code"]) == (False, code)
        assert ask({"v": 1, "id": "next", "op": "describe"})["plant"]["clock"] == "simulated"
    assert plant.applied == []


def test_a_message_over_the_limit_gets_no_answer_and_the_next_one_does():
    with serving(SimulatedPlant(plant_spec(days=2))) as address:
        with (
            PlantClient(address, timeout_s=0.3, attempts=1) as client,
            pytest.raises(LinkError, match="did not answer"),
        ):
            client._request("apply", hold_s=3600, setpoint={}, padding="x" * 70_000)
        with PlantClient(address) as client:
            assert client.measure().measurement.time == START


def test_an_address_in_use_is_named():
    with serving(Recorder()) as address, pytest.raises(LinkError, match="already in use"):
        PlantServer(Recorder(), address)
