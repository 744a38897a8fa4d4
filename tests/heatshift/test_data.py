import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError, load_scenario
from heatshift.inputs import builtin_year
from heatshift.inputs.loading import load_inputs
from heatshift.inputs.period import choose_time_range

from support import real_prices, winter, write_csv


def test_files_that_do_not_overlap_are_refused_with_their_spans(tmp_path, files):
    late = write_csv(winter(20)[240:], tmp_path / "late.csv")
    with pytest.raises(HeatshiftError, match=r"do not overlap.*2023-01-08.*late\.csv.*2023-01-12"):
        load_inputs(load_scenario(None, {"data.prices": files["prices"], "data.weather": late}))


def span_of(first, last, **run):
    scenario, notices = load_scenario(None, {"run": run}), []
    span = choose_time_range(
        scenario, *(int(pd.Timestamp(t).timestamp()) for t in (first, last)), notices
    )
    return f"{span.times[0]:%Y-%m-%d %H}", span.steps, len(notices)


def test_the_period():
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


def test_real_files_have_their_published_means():
    series = real_prices("prices_de_2023.csv", "prices_de_2022.csv")
    assert 1000 * series.values.reshape(2, -1).mean(axis=1) == pytest.approx(
        [235.44, 95.18], abs=0.01
    )


def test_the_built_in_year_is_seeded_and_follows_its_weather():
    weather = builtin_year.typical_weather()
    first, again, other = (
        builtin_year.synthetic_prices(weather, seed).values for seed in (0, 0, 1)
    )
    assert (first == again).all()
    assert (first != other).mean() > 0.9
    assert weather.temp_c.values.mean() == pytest.approx(11.13, abs=0.01)
    sun = weather.ghi_w_m2.values.reshape(365, 24)
    assert np.average(np.arange(24) + 0.5, weights=sun.sum(axis=0)) == pytest.approx(
        11.43, abs=0.05
    )
    noon_less_night = np.subtract(*first.reshape(365, 24).T[[11, 2]])
    assert np.corrcoef(sun[:, 11], noon_less_night)[0, 1] < -0.3


@pytest.mark.parametrize("seed", [0, 1])
def test_synthetic_prices_resemble_the_real_2023(seed):
    real = real_prices("prices_de_2023.csv").values.reshape(365, 24)
    made = builtin_year.synthetic_prices(builtin_year.typical_weather(), seed).values.reshape(
        365, 24
    )
    assert made.mean() == pytest.approx(real.mean(), rel=0.02)
    assert made.std() == pytest.approx(real.std(), rel=0.05)
    assert (made < 0).sum() == pytest.approx((real < 0).sum(), rel=0.05)
    assert np.ptp(made, axis=1).mean() == pytest.approx(np.ptp(real, axis=1).mean(), rel=0.15)
    assert np.corrcoef(made.mean(axis=0), real.mean(axis=0))[0, 1] > 0.95
