import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from building import Comfort, HeatPump, Home
from building.emitter import Radiators
from building.grid_limits import GridLimits
from building.schedules import Schedules
from building.time_windows import TimeGrid, Window, forward_max, rate_limit_backward

from support import BERLIN


def seconds(text):
    return int(pd.Timestamp(text, tz=BERLIN).timestamp())


def covered(start, end, /, **window):
    calendar = TimeGrid.of(BERLIN, seconds(start), seconds(end), 3600)
    times = pd.to_datetime(calendar.utc_s, unit="s", utc=True).tz_convert(BERLIN)
    return times[Window(**window).covers(calendar)].strftime("%a %H").tolist()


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
def test_what_is_unclear_is_refused_with_an_example(window):
    with pytest.raises(ValidationError, match=r"write .*\""):
        Window(**window)


def test_the_calendar_agrees_with_pandas():
    calendar = TimeGrid.of(BERLIN, seconds("2023-12-20"), seconds("2024-11-05"), 900)
    local = pd.to_datetime(calendar.utc_s, unit="s", utc=True).tz_convert(BERLIN)
    assert (calendar.hour == local.hour).all()
    assert (calendar.month % 12 + 1 == local.month).all()
    days = (calendar.month_edges_s(1) - calendar.month_edges_s(0)) // 86_400
    assert (days == local.days_in_month).all()


def test_soon_and_ramped():
    steps = np.array([18.0, 18, 18, 18, 20, 20, 18])
    assert forward_max(steps, 1).tolist() == [18, 18, 18, 20, 20, 20, 18]
    values = np.random.default_rng(0).random(40)
    for ahead in (0, 2, 5, 13, 100):
        assert forward_max(values, ahead).tolist() == [
            values[i : i + ahead + 1].max() for i in range(40)
        ]
    assert rate_limit_backward(steps, 0.75) == pytest.approx([18, 18, 18.5, 19.25, 20, 20, 18])


def test_later_windows_win_and_a_holiday_only_lowers():
    comfort = Comfort(
        schedule=[
            {"start": "22:00", "end": "06:00", "min_temp_c": 14},
            {"start": "05:00", "end": "08:00", "min_temp_c": 21, "max_temp_c": 23},
        ],
        holidays=[{"start": "2023-01-03", "end": "2023-01-03T16:00"}],
    )
    grid = GridLimits(blocked=[{"start": "18:00", "end": "19:00"}], dimmed=[{"start": "17:00"}])
    home = Home(grid=grid)
    agenda = Schedules.of(home, comfort, BERLIN, seconds("2023-01-02"), seconds("2023-01-04"))
    monday, tuesday = agenda.zone_min_c[::12][:48].reshape(2, 24).tolist()
    assert monday == [14] * 5 + [21] * 3 + [20] * 14 + [14] * 2
    assert tuesday == [14] * 5 + [15] * 11 + [20] * 6 + [14] * 2
    assert agenda.unit_limit_kw[::12][17:20].tolist() == [4.2, 0, 4.2]


@pytest.mark.parametrize("excess_k", [10, 20, 30, 40])
def test_radiators_follow_their_rated_curve(excess_k):
    emitter = Radiators(rated_kw=20).as_emitter()
    heat_kw = 20 * (excess_k / 50) ** 1.3
    # The flow is half a spread above the radiators' mean, and the model's node somewhat below.
    flow_k = excess_k + heat_kw / emitter.max_flow_kw_k / 2
    node_k = flow_k - heat_kw * emitter.water_resistance_k_kw
    given_kw = emitter.to_zone_kw_k * node_k + emitter.beyond_linear_kw(node_k)
    assert given_kw == pytest.approx(heat_kw, rel=0.06)
    assert emitter.resistance_k_kw * 20 * 0.4**1.3 == pytest.approx(20 + 20 * 0.4**1.3 / 4)


def test_a_ground_source_has_a_data_sheet_and_a_season_of_its_own():
    pump = HeatPump(source="ground")
    assert (pump.cop(0, 35), pump.cop(0, 55)) == pytest.approx((4.5, 2.8), rel=0.001)
    brine_c = pump.brine_temp_c(np.array([seconds("2023-02-15"), seconds("2023-08-16")]))
    assert brine_c == pytest.approx([2, 10], abs=0.01)
    own = HeatPump(source="ground", points=[{"source_c": 0, "sink_c": 35, "heat_kw": 5, "cop": 5}])
    assert own.cop(0, 35) == pytest.approx(5, rel=0.005)
