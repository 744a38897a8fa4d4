"""Holidays and the clear-sky irradiance."""

import numpy as np
import pytest

from forecast.calendar_features import CalendarFeatures

from forecasting import seconds
from support import FRANKFURT


def test_holidays_count_as_sundays_and_the_clear_sky_follows_haurwitz():
    calendar = CalendarFeatures.of(FRANKFURT, seconds("2023-10-02T10:00Z"), 49)
    assert list(calendar.weekday[::24]) == [0, 6, 2]  # 3 October is German Unity Day
    assert calendar.local_hour[0] == 12
    june = CalendarFeatures.of(FRANKFURT, seconds("2023-06-21T00:00Z"), 24).clear_ghi_w_m2
    cos_zenith = np.cos(np.radians(50.03 - 23.44))
    assert june.argmax() == 11
    assert june[11] == pytest.approx(1098 * cos_zenith * np.exp(-0.059 / cos_zenith), rel=0.005)
    assert june[[0, 22]].max() == 0
