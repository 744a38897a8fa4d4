"""A meter's lag, from readings each minute."""

from datetime import UTC, datetime

import pytest

from building import Measurement
from heatshift.service.store.meter_lags import MeterLags


@pytest.mark.parametrize(
    ("moves", "lag_minutes"),
    [
        (lambda minute: minute % 300 < 15, 0),  # a short run every five hours
        (lambda minute: minute % 180 == 0, 179),
        (lambda minute: minute % 180 in (0, 1), 178),  # a sum of two that are polled in turn
        (lambda minute: minute == 100, 1440),
    ],
)
def test_the_lag_is_the_wait_that_even_a_running_unit_has(moves, lag_minutes):
    lags, kwh = MeterLags({}), 0.0
    for minute in range(2880):
        kwh += moves(minute)
        lags.update(Measurement(time=datetime.fromtimestamp(60 * minute, UTC), heat_meter_kwh=kwh))
    assert MeterLags(lags.state_dict()).lag_s("heat_meter_kwh") == 60 * lag_minutes
