import numpy as np
import pytest

from building import Home, House
from plant_sim.mismatch import true_home
from plant_sim.occupants import occupancy, wind_loss_share

TIMES_S = np.arange(0, 2000 * 86_400, 300)


def test_the_occupants_give_the_stated_mean_at_irregular_times():
    activity, airing_k = (values.reshape(-1, 288) for values in occupancy(0, TIMES_S))
    is_away = np.ptp(activity, axis=1) == 0
    assert activity.mean() == pytest.approx(1, abs=0.02)
    assert 0.06 < is_away.mean() < 0.14
    assert (is_away[1:] & is_away[:-1]).sum() > is_away.sum() / 2, "absences last for days"
    assert not airing_k[is_away].any()
    assert 0.3 < airing_k.any(axis=1).mean() < 0.6
    meals_h = activity[activity.max(axis=1) > 3].argmax(axis=1) / 12
    assert (meals_h.mean(), meals_h.std()) == pytest.approx((18.5, 1.2), abs=0.3)


def test_the_wind_varies_the_heat_loss_and_keeps_its_mean():
    shares = wind_loss_share(0, TIMES_S)
    assert (shares.mean(), shares.std()) == pytest.approx((0, 0.085), abs=0.01)


def test_a_day_is_the_same_in_every_period_that_has_it():
    part = slice(1000, 1500)
    assert np.array_equal(
        np.array(occupancy(3, TIMES_S[:3000]))[:, part], occupancy(3, TIMES_S[part])
    )
    assert np.array_equal(wind_loss_share(3, TIMES_S)[part], wind_loss_share(3, TIMES_S[part]))


@pytest.mark.parametrize("seed", range(3))
def test_the_true_house_has_quick_air_and_facades_but_is_the_one_described(seed):
    house = true_home(Home(), 0, seed).house
    assert (house.heat_loss_kw_k, house.mass_kwh_k) == pytest.approx((0.19, 6.9))
    assert house.mean_aperture_m2 == pytest.approx(6)
    assert house.capacity_kwh_k < 0.2 * 6.9
    assert house.apertures_m2.all()
    stated = Home(house=House(wall_capacity_kwh_k=8, west_aperture_m2=2))
    assert true_home(stated, 0, seed) == stated
