"""`heatshift study fleet`, after Puchegger, section 3."""
