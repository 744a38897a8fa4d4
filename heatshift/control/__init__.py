"""The control step and the bill, which the simulation and the live service share."""
