"""The physics of each device: a module named after its section, with a class `Physics`."""
