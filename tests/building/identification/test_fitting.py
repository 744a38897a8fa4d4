import pandas as pd
import pytest

from building import Home
from building.identification.dataset import Dataset
from building.identification.fitting import fit
from building.identification.kalman import KalmanFilter
from building.identification.model_structures import WALL
from building.identification.uncertainty import parameter_estimates

from support import real_file

HOME = Home()


def test_armadillo_gives_the_published_two_node_fit_under_its_assumptions():
    """No gains, inputs straight between the rows, and not the last row, which jumps by 1 K."""
    table = pd.read_csv(real_file("house_armadillo.csv"))[:-1]
    outdoor_c = table["T_ext"].rolling(2).mean().shift(-1).to_numpy()
    dataset = Dataset(
        start_s=0,
        step_s=1800,
        zone_temp_c=table["T_int"].to_numpy(),
        outdoor_temp_c=outdoor_c,
        heat_kw=table["P_hea"].to_numpy() / 1000,
    )
    prior = WALL.values_of(HOME) | {"gains_k": 0.0, "heat_lead": 0.5}
    found = parameter_estimates(
        fit(KalmanFilter(WALL, dataset), prior, (*WALL.physical, *WALL.noises))
    )
    assert 0.001 / found["wall_to_outdoor_kw_k"].value == pytest.approx(0.01759, abs=0.00093)
    assert 0.001 / found["zone_to_wall_kw_k"].value == pytest.approx(0.00198, abs=2 * 0.00008)
    assert 3.6 * found["wall_capacity_kwh_k"].value == pytest.approx(14.65, rel=0.02)
    assert 3.6 * found["zone_capacity_kwh_k"].value == pytest.approx(1.64, rel=0.1)
