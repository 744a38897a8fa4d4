"""What a yearly saving is worth against an investment. Payments fall at the end of each year."""

import math


def present_value_factor(rate: float, years: float) -> float:
    """Today's value of 1 a year: (1 − (1 + i)^−n) / i."""
    return years if rate == 0 else -math.expm1(-years * math.log1p(rate)) / rate


def annuity(investment: float, rate: float, years: float) -> float:
    """The yearly payment that pays an investment off."""
    return investment / present_value_factor(rate, years)


def affordable_cost(saving_per_year: float, rate: float, years: float) -> float:
    """The most that the equipment may cost. Nothing, if it saves nothing."""
    return max(saving_per_year, 0) * present_value_factor(rate, years)


def net_present_value(
    investment: float, saving_per_year: float, rate: float, years: float
) -> float:
    return saving_per_year * present_value_factor(rate, years) - investment


def payback_years(investment: float, saving_per_year: float, rate: float) -> float | None:
    """When the net present value reaches zero. None if the saving does not cover the interest."""
    if saving_per_year <= investment * rate:
        return None
    if rate == 0:
        return investment / saving_per_year
    return -math.log1p(-investment * rate / saving_per_year) / math.log1p(rate)


def cost_after(cost: float, fall_per_year: float, years: float) -> float:
    """On a path along which it falls by the same share every year."""
    return float(cost * (1 - fall_per_year) ** years)


def years_until(cost: float, affordable: float, fall_per_year: float) -> float | None:
    """How long until a cost has fallen to what is affordable. None if it never does."""
    if cost <= affordable:
        return 0.0
    if affordable <= 0 or fall_per_year == 0:
        return None
    return math.log(affordable / cost) / math.log1p(-fall_per_year)
