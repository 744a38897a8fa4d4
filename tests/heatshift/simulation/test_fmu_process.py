"""`heatshift plant --fmu`, as a real process on loopback."""

import json

import psutil
import pytest
from small_fmu import CRASH, ERROR, HANG, room_c, write_fmu, write_map

from building import Setpoint
from plant_link import LinkError, PlantClient, PlantError

from support import eventually, flags, has_ended, run_command

HOUR = 3600


@pytest.fixture
def serve(peers, tmp_path):
    def start(*arguments, **parameters):
        given = "--fmu", write_fmu(tmp_path), "--map", write_map(tmp_path, **parameters)
        return peers.heatshift("plant", *given, "--bind", "tcp://127.0.0.1:*", *arguments)

    return start


def test_a_closed_loop_scores_the_fmu_by_its_own_energy_balance(serve, files):
    plant = serve("--start", "2023-01-04").announcement
    assert plant["start"] == "2023-01-04T00:00:00Z"
    period = "--start", plant["start"], "--days", 1, "--plant", plant["address"]
    done = run_command("simulate", *flags(files), *period, "--no-baseline", "--json")
    assert done.returncode == 0, done.stderr
    with PlantClient(plant["address"]) as client:
        truth = client.measure().truth
    score = json.loads(done.stdout)["result"]
    assert score["heat_kwh"] > 1.1 * 96  # its own control gives 96 kWh, and the room starts cold
    assert score["heat_kwh"] == pytest.approx(
        10 * (truth.zone_temp_c - 15) + truth.losses_kwh, rel=1e-3
    )
    assert 0 < score["electricity_kwh"] - score["heat_kwh"] / 4 < 2.41  # the fan takes 0.1 kW


def test_a_crash_is_an_error_and_a_reset_recovers(serve):
    plant = serve(fault=CRASH, faultTime=2 * HOUR)
    with PlantClient(plant.announcement["address"], timeout_s=30) as client:
        description = client.describe()
        assert description["accepts"] == ["power", "room", "sg_ready"]
        assert description["takes"] == ["hp_heat_kw", "zone_temp_c", "sg_ready"]
        assert description["limits"] == {
            "hp_heat_kw": {"max": 10},
            "zone_temp_c": {"min": 5, "max": 25},
        }
        first = client.apply(Setpoint(hp_heat_kw=8), HOUR)
        assert first.truth.zone_temp_c == pytest.approx(room_c(15, 8, 1))
        with pytest.raises(PlantError, match="takes no tank_temp_c") as refusal:
            client.apply(Setpoint(tank_temp_c=30), HOUR)
        assert refusal.value.code == "bad_request"
        for _ in range(2):
            with pytest.raises(PlantError, match=r"the FMU crashed.*must be reset") as failure:
                client.apply(Setpoint(), 2 * HOUR)
            assert failure.value.code == "device_error"
        assert "crashed" in client.describe()["faults"][0]
        client.reset()
        assert client.apply(Setpoint(hp_heat_kw=8), HOUR) == first


def test_a_plant_whose_fmu_is_stuck_can_be_stopped_and_leaves_no_process(serve):
    plant = serve(fault=HANG)
    with (
        PlantClient(plant.announcement["address"], timeout_s=0.2, attempts=1) as client,
        pytest.raises(LinkError),
    ):
        client.apply(Setpoint(), HOUR)
    eventually(lambda: "stuck" in plant.log)
    children = psutil.Process(plant.process.pid).children()
    assert plant.stop() == 0
    assert children
    assert all(map(has_ended, children))


def test_a_failure_in_the_warm_up_ends_the_command(tmp_path):
    fmu_map = write_map(tmp_path, ("step_s = 60", "warm_up_days = 1"), fault=ERROR)
    done = run_command("plant", "--fmu", write_fmu(tmp_path), "--map", fmu_map)
    assert done.returncode == 2
    assert "the pipe has frozen" in " ".join(done.stderr.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--fmu and --map go together"),
        (["--map", "boptest", "--speed", 10], "leave out --speed"),
        (["--map", "boptest", "--clock", "wall"], "only on the simulated clock"),
        (["--map", "boptest"], "the FMU has no variable reaTZon_y"),
    ],
)
def test_options_that_do_not_fit_are_explained(tmp_path, arguments, message):
    done = run_command("plant", "--fmu", write_fmu(tmp_path), *arguments)
    assert done.returncode == 2
    assert message in " ".join(done.stderr.split())
