"""Fault diagnosis, and the conditions under which the unit is handed back."""
