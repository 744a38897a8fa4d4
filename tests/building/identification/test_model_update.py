import pytest

from building import Home, House, Tank
from building.identification.model_update import evaluate_update

from physics_support import synthetic_dataset

HOME = Home(tank=Tank(volume_l=0)).with_wall()


def test_a_model_is_adopted_only_if_it_predicts_recent_days_better():
    dataset = synthetic_dataset([5.53, 6.9], [1.05, 0.3], days=8)
    first = evaluate_update(dataset, HOME, HOME)
    assert first.adopted
    assert first.home.house.heat_loss_kw_k == pytest.approx(0.3, rel=0.05)
    again = evaluate_update(dataset, HOME, first.home)
    assert (again.adopted, again.home) == (False, first.home)
    assert evaluate_update(dataset[:120], HOME, HOME) is None


def test_an_implausible_model_is_not_adopted_though_it_predicts_better():
    light = HOME.model_copy(update={"house": House(floor_area_m2=60, construction="light")})
    update = evaluate_update(synthetic_dataset([2, 200], [3.0, 0.3], days=10), light, light)
    assert update.error_k < update.earlier_error_k / 2
    assert not update.adopted


def test_days_without_heating_are_not_fitted():
    summer = synthetic_dataset([5, 8], [1.0, 0.2], heat_kw=0, warmer_k=17)
    assert evaluate_update(summer, HOME, HOME, is_guess=True) is None
