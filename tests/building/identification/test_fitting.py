import numpy as np
import pandas as pd
import pytest

from building import Emitter, Home, Tank
from building.identification.dataset import Dataset
from building.identification.fitting import fit
from building.identification.kalman import KalmanFilter
from building.identification.parameters import LOSS, FreeParameter, home_of, priors

from physics_support import synthetic_dataset
from support import real_file

HOME = Home(tank=Tank(volume_l=0))


def test_armadillo_gives_the_published_two_node_fit_under_its_assumptions():
    """No gains, an electric heater, inputs straight between the rows, and not the last row.

    The published model also has noise in the wall, so the margin is two of its standard errors.
    """
    table = pd.read_csv(real_file("house_armadillo.csv"))[:-1]
    dataset = Dataset(
        start_s=0,
        step_s=1800,
        zone_temp_c=table["T_int"].to_numpy(),
        outdoor_temp_c=table["T_ext"].rolling(2).mean().shift(-1).to_numpy(),
        heat_kw=table["P_hea"].to_numpy() / 1000,
    )
    bare = {"capacity_kwh_k": 0.01, "water_capacity_kwh_k": 0.005}
    emitter = Emitter(**bare, to_zone_kw_k=50, water_to_floor_kw_k=50, max_flow_kw_k=50)
    home = HOME.model_copy(update={"emitter": emitter})
    free, guess = priors(dataset, home)
    assumed = {"house.internal_gains_kw": 0, "house.wall_loss_share": 1, "heat_lead": 0.5}
    assumed |= {"quick_gains_kw": 0, "slow_gains_kw": 0, "feedback": 0}
    free = {n: p._replace(std=5 * p.std) for n, p in free.items() if n not in assumed}
    house = home_of(home, fit(KalmanFilter(dataset, home), free, guess | assumed).values).house
    outer_k_w = (1 - house.wall_inner_share) / house.heat_loss_kw_k / 1000
    assert outer_k_w == pytest.approx(0.01759, abs=2 * 0.00093)
    assert 3.6 * house.wall_capacity_kwh_k == pytest.approx(14.65, rel=0.05)


def test_the_standard_errors_have_about_their_nominal_coverage():
    misses = []
    for seed in range(20):
        dataset = synthetic_dataset([5, 8], [1.0, 0.3], days=9, seed=seed, stray_kw=0.3)
        found = fit(KalmanFilter(dataset, HOME), *priors(dataset, HOME))
        misses.append(np.log(found.values[LOSS] / 0.3) / found.std(LOSS))
    assert np.mean(np.abs(misses) < 1.96) >= 0.85
    assert np.std(misses) > 0.35, "they are far wider than the errors"


def test_a_parameter_stops_at_its_bound_and_a_held_one_keeps_its_prior():
    dataset = synthetic_dataset([5, 8], [1.0, 0.3], days=5)
    free, guess = priors(dataset, HOME)
    free[LOSS], free["wall_kw_k"] = FreeParameter(0.2, 1, 0.1, 0.25), FreeParameter(2, 0.5, 2, 2)
    found = fit(KalmanFilter(dataset, HOME), free, guess)
    assert (found.values[LOSS], found.values["wall_kw_k"]) == pytest.approx((0.25, 2))
    assert found.std("wall_kw_k") == pytest.approx(0.5)
