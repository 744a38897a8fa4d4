"""What is known at a given time."""

import pytest

from forecast.information_set import PublicationSchedule

from forecasting import seconds
from support import BERLIN, START_S, record_of, winter


@pytest.mark.parametrize(
    ("now", "until"),
    [
        ("2023-01-10T12:59+01:00", "2023-01-11T00:00+01:00"),
        ("2023-01-10T13:00+01:00", "2023-01-12T00:00+01:00"),
        ("2023-03-25T13:00+01:00", "2023-03-27T00:00+02:00"),
        ("2023-10-29T00:30+02:00", "2023-10-30T00:00+01:00"),
    ],
)
def test_the_next_local_days_prices_are_published_at_13_00(now, until):
    assert PublicationSchedule(BERLIN).known_until_s(seconds(now)) == seconds(until)


def test_each_series_ends_at_its_latest_known_value():
    table = winter(5)
    day_ahead = record_of(table).known_at(START_S + 30 * 3600 + 900)
    assert (len(day_ahead.price_per_kwh), len(day_ahead.temp_c), len(day_ahead.ghi_w_m2)) == (
        47,
        31,
        30,
    )
    real_time = record_of(table, PublicationSchedule(BERLIN, None)).known_at(START_S + 30 * 3600)
    assert len(real_time.price_per_kwh) == 31
    assert real_time.published.end_s == START_S + 31 * 3600
