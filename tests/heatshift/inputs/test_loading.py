from unittest.mock import Mock

import pytest

from heatshift import HeatshiftError, load_scenario
from heatshift.inputs import loading
from heatshift.inputs.loading import load_inputs

from support import START_S, winter, write_csv


def test_files_that_do_not_overlap_are_refused_with_their_spans(tmp_path, files):
    late = write_csv(winter(20)[240:], tmp_path / "late.csv")
    with pytest.raises(HeatshiftError, match=r"do not overlap.*2023-01-08.*late\.csv.*2023-01-12"):
        load_inputs(load_scenario(None, {"data.prices": files["prices"], "data.weather": late}))


def test_a_plant_gets_its_meters_to_the_end_of_the_weather_and_makes_them_once(files, monkeypatch):
    monkeypatch.setattr(loading, "load_meters", counted := Mock(wraps=loading.load_meters))
    settings = {"data": files, "household.kwh_per_year": 3000, "run.days": 1}
    weather, meters, start_s = loading.load_plant_inputs(load_scenario(None, settings))
    assert (start_s, weather.temp_c.end_s) == (START_S, START_S + 6 * 86_400)
    assert meters.kw["household"].end_s >= weather.temp_c.end_s
    assert counted.call_count == 1
