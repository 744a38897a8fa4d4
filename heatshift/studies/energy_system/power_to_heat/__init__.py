"""`heatshift study power-to-heat`, after Puchegger, sections 4 and 5."""
