"""A strategy on many homes that are drawn at random, against both references."""
