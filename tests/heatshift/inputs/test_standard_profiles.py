"""BDEW's standard heat load profiles."""

import numpy as np
import pytest

from forecast.series import Series
from heatshift.inputs.builtin_year import SPAN_S, typical_weather
from heatshift.inputs.period import TimeRange
from heatshift.inputs.standard_profiles import heat_profile
from heatshift.scenario.model import Site


def test_a_profile_sums_to_its_year_follows_the_local_clock_and_a_week_gets_its_share():
    temp_c, year = typical_weather(Site()).temp_c, TimeRange(SPAN_S[0], 3600, 8760)
    kw = heat_profile("gba", temp_c, year, Site()).values
    assert kw.sum() == pytest.approx(1)
    week = heat_profile(
        "gba",
        temp_c.between(SPAN_S[0], SPAN_S[0] + 168 * 3600),
        TimeRange(SPAN_S[0], 3600, 168),
        Site(),
    )
    assert week.values[:167] == pytest.approx(kw[:167], rel=1e-3)
    days = heat_profile("efh", Series(0, 3600, np.zeros(10**6)), year, Site()).values
    assert days[:24].argmax() == days[24 * 180 :][:24].argmax() + 1
