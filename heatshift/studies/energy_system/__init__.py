"""Planning studies of the energy system, which do not simulate a house in closed loop."""
