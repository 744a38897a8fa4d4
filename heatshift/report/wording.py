"""Amounts and periods in words."""

import pandas as pd

from heatshift.scenario.model import Scenario


def sign_of(currency: str) -> str:
    """A currency's sign, or its code."""
    return "€" if currency == "EUR" else currency


def money(amount: float, currency: str, decimals: int = 2) -> str:
    """An amount with its currency."""
    return f"{round(amount, decimals) + 0:,.{decimals}f} {sign_of(currency)}"


def amount(value: float) -> str:
    """Three digits, or all before the point."""
    return f"{value:,.0f}" if abs(value) >= 99.5 else f"{value + 0:.3g}"


def span_text(times: pd.DatetimeIndex, scenario: Scenario) -> str:
    """First and last local day. An hour or two that spill into the next day do not count."""
    times = times.tz_convert(scenario.site.zone)
    first, last = times[0], max(times[-1] - pd.Timedelta(hours=2), times[0])
    return f"{first.day} {first:%b %Y} to {last.day} {last:%b %Y}"


def figure(value: float | None, pattern: str) -> str:
    """A formatted number, or a dash for none."""
    return "–" if value is None else pattern.format(value)
