"""The encrypted link."""

import stat
from dataclasses import replace

import pytest
import zmq
import zmq.auth

from building import Setpoint
from plant_link import LinkError, PlantClient
from plant_link.keys import ClientKeys, ServerKeys, make_keys, read_allowed, read_pair, read_public
from plant_sim.plant import SimulatedPlant

from support import START, plant_spec, run_command, serving


@pytest.fixture
def pairs(tmp_path):
    return {name: read_pair(make_keys(tmp_path / name)[1]) for name in ("plant", "own", "other")}


def test_a_client_without_the_right_key_gets_no_answer_and_moves_nothing(pairs, tmp_path):
    plant = SimulatedPlant(plant_spec(days=2))
    right = ClientKeys(pairs["own"], pairs["plant"].public)
    wrong = [
        None,
        replace(right, own=pairs["other"]),
        replace(right, own=replace(pairs["other"], public=pairs["own"].public)),
        replace(right, server=pairs["other"].public),
    ]
    server_keys = ServerKeys(pairs["plant"], read_allowed([tmp_path / "own.key"]))
    with serving(plant, keys=server_keys) as address:
        for keys in wrong:
            with (
                PlantClient(address, timeout_s=0.3, attempts=1, keys=keys) as client,
                pytest.raises(LinkError, match="did not answer"),
            ):
                client.apply(Setpoint(hp_heat_kw=0.0), 3600)
        with PlantClient(address, keys=right) as client:
            assert client.measure().measurement.time == START
            assert client.apply(Setpoint(), 3600).measurement.time.hour == 1


def test_the_command_writes_zeromqs_files_and_replaces_none(tmp_path):
    done = run_command("keys", "plant", cwd=tmp_path)
    secret = tmp_path / "plant.key_secret"
    public, private = zmq.auth.load_certificate(secret)
    assert (read_public(tmp_path / "plant.key"), read_pair(secret).secret) == (public, private)
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    shown = done.stdout + repr(read_pair(secret)) + (tmp_path / "plant.key").read_text()
    assert private.decode() not in shown
    assert run_command("keys", "plant", cwd=tmp_path).returncode == 2
    assert read_pair(secret).secret == private
    with pytest.raises(LinkError, match="holds no secret key"):
        read_pair(tmp_path / "plant.key")
    with pytest.raises(LinkError, match="no client is allowed"):
        read_allowed([])
