import pytest

from building import Home
from building.home import House
from building.identification.model_update import evaluate_update

from physics_support import synthetic_dataset

HOME = Home()


def test_a_model_is_adopted_only_if_it_predicts_recent_days_better():
    dataset = synthetic_dataset([5.53, 6.9], [1.05, 0.3], days=8)
    first = evaluate_update(dataset, HOME, HOME)
    assert first.adopted
    assert first.home.house.heat_loss_kw_k == pytest.approx(0.3, rel=0.05)
    right = Home(house=House(heat_loss_kw_k=0.3, internal_gains_kw=0.5, solar_aperture_m2=4))
    assert not evaluate_update(dataset, HOME, right).adopted
    assert evaluate_update(dataset[:120], HOME, HOME) is None
