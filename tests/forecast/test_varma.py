import numpy as np
import pytest

from forecast.varma import Varma, VarmaFilter
from forecast.varma_fit import Order, fit_varma

TRUE = Varma(
    ar={1: np.array([[0.6, 0.1], [-0.1, 0.7]]), 24: np.array([[0.25, 0.0], [0.05, 0.15]])},
    ma={1: np.array([[0.4, 0.0], [0.2, -0.3]]), 24: np.array([[0.2, 0.0], [0.0, 0.3]])},
    covariance=np.array([[1.0, 0.3], [0.3, 0.5]]),
)


def simulated(model, length, seed=0):
    noise = np.random.default_rng(seed).multivariate_normal([0, 0], model.covariance, length)
    y = noise.copy()
    for t in range(length):
        y[t] += sum(a @ y[t - lag] for lag, a in model.ar.items() if lag <= t)
        y[t] += sum(m @ noise[t - lag] for lag, m in model.ma.items() if lag <= t)
    return y, noise


def test_the_fit_recovers_known_coefficients():
    fitted = fit_varma(simulated(TRUE, 20_000)[0], Order((1, 24), (1, 24)))
    for lag in (1, 24):
        assert fitted.ar[lag] == pytest.approx(TRUE.ar[lag], abs=0.04)
        assert fitted.ma[lag] == pytest.approx(TRUE.ma[lag], abs=0.04)
    assert fitted.covariance == pytest.approx(TRUE.covariance, abs=0.03)


def test_residuals_are_the_noise_that_made_the_series():
    y, noise = simulated(TRUE, 500)
    assert TRUE.residuals(y) == pytest.approx(noise)


def test_a_first_order_forecast_has_its_closed_form():
    model = Varma({1: TRUE.ar[1]}, {1: TRUE.ma[1]}, TRUE.covariance)
    y, noise = simulated(model, 100)
    first = model.ar[1] @ y[-1] + model.ma[1] @ noise[-1]
    expected = [np.linalg.matrix_power(model.ar[1], lead) @ first for lead in range(5)]
    assert VarmaFilter(model, y, 5).forecast() == pytest.approx(np.array(expected))


def test_following_step_by_step_equals_starting_anew():
    y, _ = simulated(TRUE, 300)
    following = VarmaFilter(TRUE, y[:10], 30)
    for row in y[10:]:
        following.observe(row)
    assert following.forecast() == pytest.approx(VarmaFilter(TRUE, y, 30).forecast())


def test_one_series_running_ahead_informs_the_other():
    follower = VarmaFilter(TRUE, simulated(TRUE, 100)[0], 1)
    plain = follower.forecast()[0]
    given = follower.forecast(np.array([[plain[0] + 2, np.nan]]))[0]
    assert given - plain == pytest.approx([2, 2 * 0.3])


@pytest.mark.parametrize("seed", range(40))
def test_stability_and_invertibility_agree_with_the_companion_matrix(seed):
    random = np.random.default_rng(seed)
    terms = {lag: random.normal(0, 0.35, (2, 2)) for lag in (1, 2, 7)}
    companion = np.eye(14, k=-2)
    for lag, matrix in terms.items():
        companion[:2, 2 * lag - 2 : 2 * lag] = matrix
    inside = np.abs(np.linalg.eigvals(companion)).max() < 1
    model = Varma(terms, {lag: -matrix for lag, matrix in terms.items()}, np.eye(2))
    assert model.is_stable() == model.is_invertible() == inside
    assert model.tamed().is_stable()
    assert model.tamed().is_invertible()
