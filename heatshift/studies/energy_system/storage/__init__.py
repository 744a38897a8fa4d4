"""The economic size of a heat store, after Tschiesche (2017)."""
