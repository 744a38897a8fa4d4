"""The control loop: read the plant, plan, send the setpoint, and hand back."""
