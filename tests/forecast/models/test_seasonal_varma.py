"""The joint VARMA of price and temperature."""

from forecast.backtest import accuracy

from forecasting import backtested
from support import winter


def test_the_likelihood_fit_forecasts_about_as_well_as_least_squares():
    settings = {"price_model": "varma", "weather_model": "varma", "refit_days": 365}
    exact = backtested(winter(30), 20, varma_fit="likelihood", **settings)["temperature"]
    quick = backtested(winter(30), 20, **settings)["temperature"]
    assert not exact["expected"].equals(quick["expected"])
    assert accuracy(exact).mae < 1.3 * accuracy(quick).mae
