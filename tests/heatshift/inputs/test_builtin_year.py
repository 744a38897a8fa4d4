import numpy as np
import pytest

from heatshift.inputs import builtin_year
from heatshift.scenario.model import Site

from support import real_prices


def test_the_built_in_year_is_seeded_and_follows_its_weather():
    weather = builtin_year.typical_weather(Site())
    first, again, other = (builtin_year.synthetic_prices(Site(), seed).values for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).mean() > 0.9
    assert weather.temp_c.values.mean() == pytest.approx(11.13, abs=0.01)
    sun = weather.ghi_w_m2.values.reshape(365, 24)
    assert np.average(np.arange(24) + 0.5, weights=sun.sum(axis=0)) == pytest.approx(
        11.43, abs=0.05
    )
    noon_less_night = np.subtract(*first.reshape(365, 24).T[[11, 2]])
    assert np.corrcoef(sun[:, 11], noon_less_night)[0, 1] < -0.3


@pytest.mark.parametrize("seed", [0, 1])
def test_synthetic_prices_resemble_the_real_2023(seed):
    real = real_prices("prices_de_2023.csv").values.reshape(365, 24)
    made = builtin_year.synthetic_prices(Site(), seed).values.reshape(365, 24)
    assert made.mean() == pytest.approx(real.mean(), rel=0.02)
    assert made.std() == pytest.approx(real.std(), rel=0.05)
    assert (made < 0).sum() == pytest.approx((real < 0).sum(), rel=0.05)
    assert np.ptp(made, axis=1).mean() == pytest.approx(np.ptp(real, axis=1).mean(), rel=0.15)
    assert np.corrcoef(made.mean(axis=0), real.mean(axis=0))[0, 1] > 0.95
