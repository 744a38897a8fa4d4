"""Forecasts of price, temperature and sun from what is known at the time."""

from forecast.settings import ForecastErrorSettings, ForecastSettings

ForecastError = ForecastErrorSettings
"""The earlier name of `ForecastErrorSettings`."""

__all__ = ["ForecastError", "ForecastErrorSettings", "ForecastSettings"]
