"""Learn a house from its measurements: grey-box maximum likelihood on its RC network."""
