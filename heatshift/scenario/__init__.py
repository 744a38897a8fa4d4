"""The scenario: everything that defines a run, as a TOML file."""
