"""From a plan to the setpoint of one control step."""
