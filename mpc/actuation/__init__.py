"""From a plan to the setpoints that make the unit follow it."""
