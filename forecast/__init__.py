"""Forecasts of price, temperature and irradiance, made from what is known at the time.

A `forecaster.Forecaster` turns an `information_set.InformationSet` into a `forecaster.Forecast`.
`registry.make_forecaster` assembles one from the hourly models in `forecast.models`.
"""

from forecast.settings import ForecastErrorSettings, ForecastSettings

__all__ = ["ForecastErrorSettings", "ForecastSettings"]
