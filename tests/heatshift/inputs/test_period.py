import pandas as pd
import pytest

from heatshift import HeatshiftError, load_scenario
from heatshift.inputs.period import choose_time_range


def span_of(first, last, **run):
    scenario, notices = load_scenario(None, {"run": run}), []
    span = choose_time_range(
        scenario, *(int(pd.Timestamp(t).timestamp()) for t in (first, last)), notices
    )
    return f"{span.times[0]:%Y-%m-%d %H}", span.steps, len(notices)


def test_the_period_follows_start_and_days_or_is_the_last_calendar_year():
    years = "2022-01-01T00:00Z", "2024-01-01T00:00Z"
    assert span_of(*years) == ("2023-01-01 00", 8760, 0)
    assert span_of(years[0], "2023-06-01T00:00Z") == ("2022-01-01 00", 8760, 0)
    assert span_of("2021-12-31T23:00Z", "2023-12-31T23:00Z") == ("2022-12-31 23", 8760, 0)
    assert span_of("2023-03-01T00:00Z", "2023-03-03T00:00Z") == ("2023-03-01 00", 48, 0)
    assert span_of(*years, days=3) == ("2023-01-01 00", 72, 0)
    assert span_of(*years, start="2023-03-26", days=1, step_minutes=15) == ("2023-03-25 23", 92, 0)
    assert span_of(*years, start="2023-12-31T12:00Z") == ("2023-12-31 12", 12, 0)
    assert span_of(*years, start="2022-01-01", days=2) == ("2022-01-01 00", 48, 1)
    for run, message in [
        ({"start": "2021-05-01"}, "outside the data"),
        ({"start": "2023-12-25", "days": 30}, "--days 7 at most"),
        ({"start": "2023-05-01T10:20Z"}, "inside a step"),
    ]:
        with pytest.raises(HeatshiftError, match=message):
            span_of(*years, **run)
