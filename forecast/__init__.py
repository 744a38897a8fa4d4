"""Forecasts of price, temperature and sun from what is known at the time."""

from forecast.settings import ForecastError, ForecastSettings

__all__ = ["ForecastError", "ForecastSettings"]
