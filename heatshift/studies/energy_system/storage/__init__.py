"""`heatshift study storage`, after Tschiesche (2017)."""
