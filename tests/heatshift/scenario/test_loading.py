from datetime import date, time

import pytest

from heatshift import HeatshiftError, Scenario, load_scenario
from heatshift.scenario.loading import parse_settings, presets

from data_files import loaded


def test_the_standard_house_is_the_default_and_every_preset_loads():
    assert load_scenario("standard-house") == Scenario()
    assert load_scenario("Efficient House").house.heat_loss_kw_k == 0.19 / 2
    assert len({load_scenario(name).name for name in presets()}) == len(presets())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    scenario = loaded(tmp_path, "name = 'Müller'\r\n[Tank]\r\nVolume_L = 500\r\n", encoding)
    assert (scenario.name, scenario.tank.volume_l) == ("Müller", 500)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_no_break_spaces_do_no_harm(tmp_path, encoding):
    (tmp_path / "my.toml").write_bytes("name\xa0= 'Mül\xa0ler'  # é".encode(encoding))
    assert load_scenario(tmp_path / "my.toml").name == "Mül\xa0ler"


def test_data_files_are_found_beside_the_scenario(tmp_path):
    assert loaded(tmp_path, "[data]\nprices = 'p.csv'").data.prices == (tmp_path / "p.csv",)


def test_set_reads_values_as_typed():
    typed = ["tank.volume_l=500", "plant.model=Matched", "name=2024", "run.start=2023-02-01"]
    more = ["tariff.publication_time=14:30", "tariff.vat_on_negative=false"]
    scenario = load_scenario("efficient-house", parse_settings(typed + more))
    assert (scenario.tank.volume_l, scenario.plant.model, scenario.name) == (500, "matched", "2024")
    assert (scenario.run.start, scenario.tariff.publication_time) == (
        date(2023, 2, 1),
        time(14, 30),
    )
    assert scenario.tariff.vat_on_negative is False
    assert scenario.house.heat_loss_kw_k == 0.095
    with pytest.raises(HeatshiftError, match="KEY=VALUE"):
        parse_settings(["tank.volume_l"])
