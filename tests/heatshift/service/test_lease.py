"""One service at a time holds a plant."""

import time

import pytest

from building import Setpoint
from plant_link import PlantClient, PlantError
from plant_sim.plant import SimulatedPlant

from support import plant_spec, run_command, serving


def test_a_second_service_is_refused_until_the_first_has_stopped(peers, tmp_path):
    words = "plant", "--speed=60", "--start=2023-01-09", "--bind=tcp://127.0.0.1:*"
    address = peers.heatshift(*words).announcement["address"]
    first = peers.serve(address)
    first.status_when(lambda status: status["mode"] == "controlling")
    other = "--state", tmp_path / "other"
    refused = run_command("serve", "--plant", address, "--http=0", *other)
    assert refused.returncode == 2
    assert "another heatshift" in refused.stderr
    assert f"{tmp_path}/state)" in "".join(refused.stderr.split())

    watching = peers.serve(address, *other, "--observe")
    assert watching.status_when(lambda status: status["mode"] == "observing")["alarms"] == []
    assert (watching.stop(), first.get().json()["mode"]) == (0, "controlling")

    first.kill()
    again = peers.serve(address)  # its own lease does not keep it out
    again.status_when(lambda status: status["mode"] == "controlling")
    assert again.stop() == 0
    peers.serve(address, *other).status_when(lambda status: status["mode"] == "controlling")


def test_a_service_that_finds_its_plant_taken_later_says_so_and_leaves_it_alone(rig):
    rig.run()
    with PlantClient(rig.address) as other:
        other.holder, other.lease_s = "pi:/records", 60
        other.describe()
        rig.run(2)
        assert "(pi:/records) controls this plant" in rig.alarms["held"]
        assert (rig.unit.steps, rig.unit.releases) == (1, 0)
        other.lease_s = 0
        other.release()
    rig.run(0.25)
    assert (rig.alarms, rig.status["mode"]) == ({}, "controlling")


def test_a_lease_keeps_out_every_change_until_it_runs_out(monkeypatch):
    with (
        serving(SimulatedPlant(plant_spec())) as address,
        PlantClient(address) as first,
        PlantClient(address) as script,
    ):
        first.holder, first.lease_s = "first", 180
        first.describe()
        for change in (lambda: script.apply(Setpoint(), 60), script.release, script.reset):
            with pytest.raises(PlantError, match="first holds it") as refusal:
                change()
            assert refusal.value.code == "held"
        monotonic = time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: monotonic() + 181)
        script.describe()
        assert script.held_by is None
        first.lease_s = 1e9
        with pytest.raises(PlantError, match="lease_s up to"):
            first.describe()
