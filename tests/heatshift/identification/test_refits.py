import pytest

from heatshift import load_scenario, simulate
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from plant_sim.mismatch import TruePlant

from support import winter, write_files


@pytest.mark.usefixtures("plant_in_process")
def test_a_simulation_that_refits_learns_the_plant_and_is_unchanged_until_then(tmp_path):
    settings = {"data": write_files(winter(12), tmp_path), "run.days": 11, "seed": 1}
    wrong = load_scenario(None, settings | {"plant.parameter_error": 0.4})
    learning = simulate(wrong, baseline=False)
    (refit,) = learning.to_dict()["refits"]
    true = TruePlant.of(Experiment(wrong, load_inputs(wrong)).plant_spec).home.house.heat_loss_kw_k
    assert refit["adopted"]
    assert refit["error_k"] < refit["earlier_error_k"]
    # It started 67 % too high, and a model is adopted once it is sure to ±25 %.
    assert refit["settings"]["house"]["heat_loss_kw_k"] == pytest.approx(true, rel=0.25)
    fixed = load_scenario(wrong, {"learning.refit_days": 0})
    same = learning.trace["heat_kwh"] == simulate(fixed, baseline=False).trace["heat_kwh"]
    assert same[:168].all()
    assert not same[168:].all()
