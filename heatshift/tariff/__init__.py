"""What a household pays for electricity: a contract's terms, and the prices that follow."""

from heatshift.tariff.terms import PriceWindow, Tariff

__all__ = ["PriceWindow", "Tariff"]
