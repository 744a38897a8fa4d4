"""Forecasts of price, temperature and sun from what is known at the time."""

from forecast.settings import ForecastSettings

__all__ = ["ForecastSettings"]
