"""Each device's part in the plan: a module named after its section, with a class `Control`."""
