"""The value of a flexible heat pump in district heating, after Gumhalter (2019)."""
