"""The reference controller: a heating curve with time switches, and its tuning."""
