"""`heatshift identify`, and refits on a schedule: measurements in, a better scenario out."""
