import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from building.time_windows import TimeGrid, Window, forward_max, rate_limit_backward

from physics_support import seconds
from support import BERLIN


def covered(start, end, /, **window):
    time_grid = TimeGrid.of(BERLIN, seconds(start), seconds(end), 3600)
    times = pd.to_datetime(time_grid.utc_s, unit="s", utc=True).tz_convert(BERLIN)
    return times[Window(**window).covers(time_grid)].strftime("%a %H").tolist()


def test_a_window_past_midnight_belongs_to_the_day_on_which_it_starts():
    hours = covered("2023-01-02", "2023-01-09", start="23:00", end="01:00", days="fri-sat")
    assert hours == ["Fri 23", "Sat 00", "Sat 23", "Sun 00"]


@pytest.mark.parametrize(
    ("day", "hours"), [("2026-03-29", ["01", "03"]), ("2026-10-25", ["01", "02", "02", "03"])]
)
def test_a_window_follows_the_clock_when_it_changes(day, hours):
    found = covered(day, f"{day} 12:00", start="01:00", end="04:00")
    assert found == [f"Sun {hour}" for hour in hours]


@pytest.mark.parametrize(
    ("window", "count"),
    [
        ({}, 8760),
        ({"months": "nov-feb"}, 24 * (30 + 31 + 31 + 28)),
        ({"months": [1, "March"]}, 24 * 62 - 1),
        ({"days": "Weekend"}, 24 * 105),
        ({"days": ["SA", "sunday"], "start": "6:00", "end": "24:00"}, 18 * 105),
        ({"days": "sun–mon", "months": 2}, 24 * 8),
    ],
)
def test_days_and_months_may_be_written_in_many_ways(window, count):
    assert len(covered("2023-01-01", "2024-01-01", **window)) == count


@pytest.mark.parametrize(
    "window",
    [{"days": "s"}, {"days": ""}, {"months": 13}, {"months": "ju"}, {"start": 6}, {"end": "24:05"}],
)
def test_an_ambiguous_window_is_refused_with_an_example(window):
    with pytest.raises(ValidationError, match=r"write .*\""):
        Window(**window)


def test_the_time_grid_agrees_with_pandas():
    time_grid = TimeGrid.of(BERLIN, seconds("2023-12-20"), seconds("2024-11-05"), 900)
    local = pd.to_datetime(time_grid.utc_s, unit="s", utc=True).tz_convert(BERLIN)
    assert (time_grid.hour == local.hour).all()
    assert (time_grid.month % 12 + 1 == local.month).all()
    days = (time_grid.month_edges_s(1) - time_grid.month_edges_s(0)) // 86_400
    assert (days == local.days_in_month).all()


def test_forward_max_and_rate_limit_anticipate_a_rise():
    steps = np.array([18.0, 18, 18, 18, 20, 20, 18])
    assert forward_max(steps, 1).tolist() == [18, 18, 18, 20, 20, 20, 18]
    values = np.random.default_rng(0).random(40)
    for reach in (0, 2, 5, 13, 100):
        assert forward_max(values, reach).tolist() == [
            values[i : i + reach + 1].max() for i in range(40)
        ]
    assert rate_limit_backward(steps, 0.75) == pytest.approx([18, 18, 18.5, 19.25, 20, 20, 18])
