"""Studies for those who decide before there is a house to control."""
