"""Forecasts that are made for a whole period."""

import numpy as np
import pytest

from forecast import ForecastSettings
from forecast.registry import make_models
from forecast.sequence import ForecastSequence, SequenceForecaster

from forecasting import REAL_TIME, rows
from support import START_S, record_of, winter


def sequence_of(truth, step_s=3600):
    times_s = range(START_S + 16 * 86_400, START_S + 18 * 86_400, step_s)
    return ForecastSequence(ForecastSettings(), truth, 0, 24, times_s)


@pytest.mark.parametrize(("step_s", "publication"), [(3600, None), (900, None), (900, REAL_TIME)])
def test_whichever_steps_ask_they_get_what_a_forecaster_asked_at_every_step_gives(
    step_s, publication
):
    truth = record_of(winter(20), publication)
    sequence, grid = sequence_of(truth, step_s), (step_s, 86_400 // step_s)
    plain = make_models(ForecastSettings(), truth, 0).forecaster(24)
    replayed = SequenceForecaster(sequence.times_s, tuple(sequence))
    for number, info in enumerate(map(truth.known_at, sequence.times_s)):
        expected = plain.forecast(info, *grid)
        if number % 7 == 3:
            found = replayed.forecast(info, *grid)
            assert np.array_equal(rows(found), rows(expected))
            assert found.sources == expected.sources


def test_forecasts_made_beforehand_see_nothing_early():
    table, changed = winter(20), winter(20)
    changed.iloc[17 * 24 + 5 :, 1:] += 9
    changed.iloc[18 * 24 - 1 :, 0] += 90  # these are published at hour 12 of that day
    ours, theirs = (np.array([f.rows for f in sequence_of(record_of(t))]) for t in (table, changed))
    assert np.array_equal(ours[: 24 + 5], theirs[: 24 + 5])
    assert not np.array_equal(ours[24 + 5], theirs[24 + 5])


def test_a_forecast_is_never_given_for_a_time_before_it_was_made():
    sequence = sequence_of(truth := record_of(winter(20)))
    forecaster = SequenceForecaster(sequence.times_s, sequence)
    forecaster.forecast(truth.known_at(sequence.times_s[5]), 3600, 24)
    with pytest.raises(ValueError, match="in order"):
        forecaster.forecast(truth.known_at(sequence.times_s[4]), 3600, 24)
