"""The value study: whether controls and a larger tank pay for themselves."""
