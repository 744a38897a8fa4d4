"""What a household pays for electricity: a contract's terms, and the prices that follow."""

from heatshift.tariff.terms import PriceWindow, Rates, Tariff

__all__ = ["PriceWindow", "Rates", "Tariff"]
