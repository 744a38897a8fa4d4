"""Identify a house from a log, and report the fit."""
