"""VARMA processes, against closed forms and statsmodels."""

import numpy as np
import pytest
from statsmodels.tsa.statespace.varmax import VARMAX

from forecast.models.varma import (
    Varma,
    VarmaFilter,
    VarmaOrder,
    diagnose,
    fit_varma,
    fit_varma_exactly,
    select_order,
)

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


def unknown(steps):
    return np.full((steps, 2), np.nan)


SIMPLE = Varma({1: TRUE.ar[1]}, {1: TRUE.ma[1]}, TRUE.covariance)


@pytest.mark.filterwarnings("ignore:Estimation of VARMA")
def test_forecasts_equal_statsmodels_and_the_exact_fit_is_at_least_as_likely():
    y, _ = simulated(SIMPLE, 1200)
    theirs = VARMAX(y, order=(1, 1), trend="n")

    def filtered(model):
        lower = np.linalg.cholesky(model.covariance)[np.tril_indices(2)]
        return theirs.filter(np.concatenate([model.ar[1].ravel(), model.ma[1].ravel(), lower]))

    ours = VarmaFilter(SIMPLE, y, 12).forecast(unknown(12))
    assert ours == pytest.approx(filtered(SIMPLE).forecast(12), abs=1e-6)
    quick, exact = fit_varma(y, VarmaOrder((1,), (1,))), fit_varma_exactly(y, 1, 1)
    assert 0 < filtered(exact).llf - filtered(quick).llf < 2
    assert exact.ar[1] == pytest.approx(SIMPLE.ar[1], abs=0.1)
    assert exact.ma[1] == pytest.approx(SIMPLE.ma[1], abs=0.12)
    assert exact.covariance == pytest.approx(SIMPLE.covariance, abs=0.1)


def test_the_true_order_is_selected_and_only_it_leaves_white_noise():
    orders = [
        VarmaOrder((1,)),
        VarmaOrder((1,), (1,)),
        VarmaOrder((1, 24), (1, 24)),
        VarmaOrder((1, 2, 3, 24), (1, 24)),
    ]
    assert select_order(simulated(SIMPLE, 5000)[0], orders) == orders[1]
    y, _ = simulated(TRUE, 5000)
    assert select_order(y, orders) == orders[2]
    poor, right = (diagnose(fit_varma(y, order), y) for order in orders[1:3])
    assert all(tests.ljung_box_p < 1e-6 for tests in poor.residuals)
    assert all(tests.ljung_box_p > 0.01 for tests in right.residuals)


def test_the_fit_recovers_known_coefficients():
    fitted = fit_varma(simulated(TRUE, 20_000)[0], VarmaOrder((1, 24), (1, 24)))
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
    assert VarmaFilter(model, y, 5).forecast(unknown(5)) == pytest.approx(np.array(expected))


def test_filtering_step_by_step_equals_filtering_the_whole_history():
    y, _ = simulated(TRUE, 300)
    varma_filter = VarmaFilter(TRUE, y[:10], 30)
    for row in y[10:]:
        varma_filter.observe(row)
    assert varma_filter.forecast(unknown(30)) == pytest.approx(
        VarmaFilter(TRUE, y, 30).forecast(unknown(30))
    )


def test_one_series_running_ahead_informs_the_other():
    varma_filter = VarmaFilter(TRUE, simulated(TRUE, 100)[0], 1)
    plain = varma_filter.forecast(unknown(1))[0]
    given = varma_filter.forecast(np.array([[plain[0] + 2, np.nan]]))[0]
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
    assert model.stabilised().is_stable()
    assert model.stabilised().is_invertible()
