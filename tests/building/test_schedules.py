from building import Comfort, Home
from building.grid_limits import GridLimits
from building.schedules import Schedules

from physics_support import seconds
from support import BERLIN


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
    schedules = Schedules.of(home, comfort, BERLIN, seconds("2023-01-02"), seconds("2023-01-04"))
    monday, tuesday = schedules.zone_min_c[::12][:48].reshape(2, 24).tolist()
    assert monday == [14] * 5 + [21] * 3 + [20] * 14 + [14] * 2
    assert tuesday == [14] * 5 + [15] * 11 + [20] * 6 + [14] * 2
    assert schedules.unit_limit_kw[::12][17:20].tolist() == [4.2, 0, 4.2]
