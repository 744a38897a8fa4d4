"""Prices, weather, and the forecasts that are made of them."""
