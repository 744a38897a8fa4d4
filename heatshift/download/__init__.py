"""Clients of the price and weather services."""
