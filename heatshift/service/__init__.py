"""`heatshift serve`: the control step on the wall clock, unattended."""
