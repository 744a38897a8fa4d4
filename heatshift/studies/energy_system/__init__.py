"""Planning studies of the energy system, which simulate no single house in closed loop."""
