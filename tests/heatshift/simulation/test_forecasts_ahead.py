"""Forecasts from another process, and those that the runs of a study share."""

from dataclasses import replace
from itertools import islice

import numpy as np
import psutil
import pytest

from forecast import ForecastSettings
from forecast.sequence import ForecastSequence
from forecast.series import Series
from heatshift.simulation.forecasts_ahead import forecasts_ahead
from heatshift.studies.jobs import shared_forecasts

from support import START_S, record_of, winter

NAIVE = ForecastSettings(price_model="persistence", weather_model="persistence")


def sequence_of(table, days, meters=None):
    times_s = range(START_S, START_S + days * 86_400, 3600)
    return ForecastSequence(NAIVE, record_of(table, meters=meters), 0, 24, times_s)


@pytest.mark.parametrize("is_killed", [False, True])
def test_another_process_gives_the_same_forecasts_even_if_it_dies(is_killed):
    sequence, before = sequence_of(winter(31), 30), set(psutil.Process().children())
    with forecasts_ahead(sequence) as forecasts:
        (worker,) = set(psutil.Process().children()) - before
        found = list(islice(forecasts, 60))
        if is_killed:
            worker.kill()
        found += forecasts
    assert not worker.is_running()
    assert np.array_equal([f.rows for f in found], [f.rows for f in sequence])


def test_runs_share_forecasts_only_if_all_that_those_depend_on_is_equal():
    def shared(sequence):
        with shared_forecasts(sequence) as forecasts:
            assert np.array_equal([f.rows for f in forecasts], [f.rows for f in sequence])
            return forecasts

    table = winter(3)
    first, pv = shared(base := sequence_of(table, 2)), {"pv": Series(START_S, 3600, np.ones(72))}
    assert shared(sequence_of(table, 2, pv)) is first
    for other in (
        sequence_of(table + 1, 2),
        sequence_of(table, 1),
        replace(base, horizon_h=12),
        replace(base, settings=ForecastSettings(weather_model="service")),
        replace(base, settings=ForecastSettings(weather_model="service"), seed=1),
    ):
        assert shared(other) is not first
