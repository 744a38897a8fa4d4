import re

import numpy as np
import pytest

from data_files import ROWS, weather
from support import winter, write_csv


@pytest.mark.parametrize(("name", "speed"), [("wind_m_s", 3.6), ("wind", None)])
def test_wind_is_read_in_the_unit_of_its_name_or_left_out_with_a_notice(saved, name, speed):
    rows, notices = "".join(f"{row[:20]},50,0,3.6\n" for row in ROWS), []
    found = weather(saved(f"time,temp,ghi_w_m2,{name}\n-,°F,-,speed\n{rows}"), notices=notices)
    assert found.temp_c.values == pytest.approx(10)
    assert (found.wind_m_s and found.wind_m_s.values[0]) == speed
    assert len(notices) == (speed is None)


@pytest.mark.parametrize(
    ("rows", "speed", "notice"),
    [
        (slice(60, None), np.nan, "the wind covers only part of the time, so it is left out"),
        (slice(10, 40), np.nan, "The wind is left out. .*a gap in the wind"),
        (slice(10, 11), 500.0, "The wind is left out. .*line 12: wind_m_s is 500"),
    ],
    ids=["ends early", "long gap", "out of range"],
)
def test_incomplete_or_faulty_wind_is_left_out_with_a_notice(tmp_path, rows, speed, notice):
    table, notices = winter(3).assign(wind_m_s=3.0), []
    table.iloc[rows, -1] = speed
    found = weather(write_csv(table, tmp_path / "w.csv"), notices=notices)
    assert found.wind_m_s is None
    assert found.temp_c.values.tolist() == table["temp_c"].tolist()
    assert [bool(re.search(notice, text)) for text in notices] == [True]
