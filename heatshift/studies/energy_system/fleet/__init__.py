"""The value of controlling the heating of many households, after Puchegger, section 3."""
