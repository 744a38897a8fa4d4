"""Properties that every price model in the registry must have."""

import pytest

from forecast.backtest import accuracy

from forecasting import backtested
from support import record_of, winter


def weekly_prices(days):
    """Prices that depend only on the local hour and on whether it is a day off."""
    table = winter(days)
    calendar = record_of(table).in_hindsight.calendar
    hour, weekday = calendar.local_hour[: len(table)], calendar.weekday[: len(table)]
    return table.assign(price_eur_mwh=60 + 3.0 * hour - 90 * (weekday == 6))


@pytest.mark.parametrize("model", ["varma", "felten-weber", "day-ahead"])
def test_a_weekly_pattern_is_followed_through_the_clock_change_and_easter(model):
    price = backtested(weekly_prices(105), 75, price_model=model, weather_model="persistence")[
        "price"
    ]
    assert price["lead_h"][price.index.strftime("%m-%d") == "03-26"].max() == 23
    assert price["actual"].min() < 0
    # A profile learns the pattern exactly. The regression is shrunk, and has seen seven Sundays.
    assert accuracy(price).mae < (0.01 if model == "day-ahead" else 1e-9)
    good_friday = price.loc["2023-04-07 06:00":"2023-04-07 18:00"]
    assert (good_friday["expected"] - good_friday["actual"]).abs().max() < 0.09 / 2


@pytest.mark.parametrize("model", ["varma", "day-ahead", "combined"])
def test_one_spike_does_not_spoil_the_next_weeks(model):
    table = winter(100)
    spiked = table.copy()
    spiked.iloc[24 * 80 + 17 : 24 * 80 + 19, 0] = 4000.0
    calm, after = (
        accuracy(backtested(data, 83, price_model=model, weather_model="persistence")["price"]).mae
        for data in (table, spiked)
    )
    assert after < 1.15 * calm
