"""The service refits its model from its own records."""

import json
import os

import psutil
import pytest

from heatshift import load_scenario
from heatshift.identification.signals import recorded_signals
from heatshift.scenario.loading import presets
from heatshift.service.loop.background import in_a_process
from heatshift.service.loop.identification import states_house
from heatshift.workers import WorkerDiedError
from plant_sim.mismatch import with_parameter_errors

from support import run_command, winter, write_files


def test_a_better_model_is_adopted_kept_and_outlives_a_restart(make, tmp_path):
    files = write_files(winter(12), tmp_path / "data")
    rig = make({"house.heat_loss_kw_k": 0.27}, files=files)
    true_kw_k = with_parameter_errors(rig.scenario.home, 0.1, seed=0).house.heat_loss_kw_k
    rig.start(**{"house.heat_loss_kw_k": 0.191, "learning.refit_days": 9}).run(9 * 24 + 2, 3600)
    (model,) = map(json.loads, rig.column("SELECT model FROM models"))
    loss_kw_k = model["settings"]["house"]["heat_loss_kw_k"]
    assert model["adopted"]
    assert loss_kw_k == pytest.approx(true_kw_k, rel=0.15)
    assert rig.status["model"]["heat_loss_w_k"] == pytest.approx(1000 * loss_kw_k, abs=1)
    assert min(rig.unit.zone_temps_c) > 19
    assert not rig.alarms

    arguments = "identify", rig.folder, "--weather", files["weather"], "--json"
    found = json.loads(run_command(*arguments, cwd=tmp_path).stdout)
    assert found["heat_loss_w_k"] == pytest.approx(1000 * true_kw_k, rel=0.15)
    learnt = load_scenario(tmp_path / found["scenario_file"])

    rig.start().run(1)
    assert rig.status["model"]["heat_loss_w_k"] == pytest.approx(1000 * loss_kw_k, abs=1)
    rig.start(house=learnt.house.model_dump()).run(1)
    assert rig.status["model"]["learnt"] is None
    assert not rig.alarms
    assert len(rig.column("SELECT model FROM models")) == 1


def test_a_refit_sees_the_offsets_that_the_unit_was_sent(make):
    rig = make({"unit.accepts": "curve_offset"}).start()
    rig.run(6)
    offsets = recorded_signals(rig.folder, days=1)["curve_offset_k"]
    sent = {at_s: setpoint.curve_offset_k for at_s, setpoint, _ in rig.unit.applied}
    assert len(set(sent.values())) > 1
    assert sent.items() <= dict(zip(offsets.times_s, offsets.values, strict=True)).items()


@pytest.mark.parametrize(
    ("source", "settings", "is_stated"),
    [
        (None, {}, False),
        ("sweden", {"tank.volume_l": 200, "house.capacity_kwh_k": 9}, False),
        ("standard-house", {"learning.refit_days": 7}, False),  # as a set-up with no history has it
        (None, {"house.heat_loss_kw_k": 0.25, "learning.refit_days": 7}, True),
        *((name, {}, True) for name in presets()),
    ],
)
def test_a_house_is_stated_by_its_heat_loss(source, settings, is_stated):
    assert states_house(load_scenario(source, settings)) == is_stated


def test_a_fit_runs_in_a_process_of_its_own_whose_death_the_service_survives():
    assert not psutil.pid_exists(in_a_process(os.getpid))
    with pytest.raises(WorkerDiedError):
        in_a_process(os.abort)


@pytest.mark.parametrize(
    ("readings", "words"),
    [
        ({}, "has 1 of 6 days for it. It expects to be ready by"),
        ({"outdoor_temp_c": 18.0}, "too mild"),
        ({"heat_meter_kwh": None, "electricity_meter_kwh": None}, "a meter of heat or electricity"),
    ],
)
def test_the_page_says_what_an_unknown_house_waits_for(make, readings, words):
    rig = make()
    rig.unit.false_readings = readings
    rig.start(house={}).run(26, every_s=3600)
    assert (rig.status["knows_house"], words in rig.status["texts"]["control"]) == (False, True)
