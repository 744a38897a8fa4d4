"""Prices and weather: from files, or the built-in year."""
