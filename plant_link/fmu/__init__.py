"""A co-simulation FMU as the plant. docs/fmu.md describes its map file."""
