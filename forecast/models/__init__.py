"""Hourly models of one series each: price, temperature or irradiance."""
