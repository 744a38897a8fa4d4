"""A scenario's time series: prices, weather, PV and loads, over its period."""
