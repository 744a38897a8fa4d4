"""`heatshift study district`, after Gumhalter (2019)."""
