"""The price that a set-up would bill now."""

import time
from contextlib import closing

import numpy as np

from building.time_windows import DAY_S, TimeGrid
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.errors import HeatshiftError
from heatshift.scenario.model import Scenario
from heatshift.service.feeds.entity_prices import EntityPrices
from heatshift.service.feeds.sources import QuarterHourPrices, price_service


def listed_prices(scenario: Scenario) -> QuarterHourPrices:
    """What the scenario's source has for about today."""
    now_s = int(time.time())
    if not scenario.service.price_entities:
        return price_service(scenario)(now_s // DAY_S * DAY_S, (now_s // DAY_S + 1) * DAY_S)
    with closing(EntityPrices(scenario)) as source:
        return source(now_s, now_s)


def is_real_time(prices: QuarterHourPrices) -> bool:
    """Whether no price is published ahead."""
    return len(prices.times_s) <= HOUR_S // QUARTER_S


def price_now_text(scenario: Scenario) -> str:
    """The present price and how it comes about. Raises `HeatshiftError` if it cannot be had."""
    tariff, now_s, listed = scenario.tariff, int(time.time()) // QUARTER_S * QUARTER_S, 0.0
    if tariff.needs_spot:
        prices, step_s = (
            listed_prices(scenario),
            HOUR_S if tariff.billing == "hourly" else QUARTER_S,
        )
        if not (is_now := prices.times_s // step_s == now_s // step_s).any():
            raise HeatshiftError("the prices have none for this moment; check their source")
        listed = float(prices.per_kwh[is_now].mean())
        scenario = scenario.on_all_in_prices() if prices.all_in else scenario
    grid = TimeGrid.of(scenario.site.zone, now_s, now_s + QUARTER_S, QUARTER_S)
    paid = scenario.tariff_schedule().formula(grid).buying_per_kwh(np.array([listed]))[0]
    text = f"By these answers you pay {paid:.4g} {tariff.currency} for a kWh now."
    if abs(paid - listed) < 1e-6 or not tariff.needs_spot:
        return text
    return f"{text} The listed price is {listed:.4g}, and the rest is fees and VAT that it lacks."
