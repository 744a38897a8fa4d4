"""Investment appraisal by discounted cash flow. Payments fall at the end of each year.

A `rate` is the yearly interest i as a fraction, and `years` is the lifetime n. All amounts are in
one currency.
"""

import math


def present_value_factor(rate: float, years: float) -> float:
    """Return the present value of 1 a year: (1 − (1 + i)^−n) / i."""
    return years if rate == 0 else -math.expm1(-years * math.log1p(rate)) / rate


def annuity(investment: float, rate: float, years: float) -> float:
    """Return the constant yearly payment that repays an investment."""
    return investment / present_value_factor(rate, years)


def affordable_cost(saving_per_year: float, rate: float, years: float) -> float:
    """Return the investment whose net present value is zero, or 0 if nothing is saved."""
    return max(saving_per_year, 0) * present_value_factor(rate, years)


def net_present_value(
    investment: float, saving_per_year: float, rate: float, years: float
) -> float:
    """Return the present value of the savings, less the investment."""
    return saving_per_year * present_value_factor(rate, years) - investment


def payback_years(investment: float, saving_per_year: float, rate: float) -> float | None:
    """Return the discounted payback time [a], or None if the saving does not cover the interest."""
    if saving_per_year <= investment * rate:
        return None
    if rate == 0:
        return investment / saving_per_year
    return -math.log1p(-investment * rate / saving_per_year) / math.log1p(rate)


def cost_after(cost: float, fall_per_year: float, years: float) -> float:
    """Return a cost after some years, if it falls by the same fraction each year."""
    return float(cost * (1 - fall_per_year) ** years)


def years_until(cost: float, affordable: float, fall_per_year: float) -> float | None:
    """Return the time [a] until a falling cost is affordable, or None if it never is."""
    if cost <= affordable:
        return 0.0
    if affordable <= 0 or fall_per_year == 0:
        return None
    return math.log(affordable / cost) / math.log1p(-fall_per_year)
