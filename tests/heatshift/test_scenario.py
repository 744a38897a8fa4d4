import re
from datetime import date, time

import numpy as np
import pytest

from heatshift import HeatshiftError, Scenario, load_scenario
from heatshift.scenario.error_messages import keys
from heatshift.scenario.loading import parse_settings, presets
from heatshift.scenario.writing import scenario_toml
from heatshift.tariff import Tariff


def loaded(tmp_path, text, encoding="utf-8"):
    (tmp_path / "my.toml").write_bytes(text.encode(encoding))
    return load_scenario(tmp_path / "my.toml")


def test_t3_the_tariff():
    spot = np.array([0.10, -0.05, -0.25])
    tariff, untaxed = Tariff(vat_pct=20), Tariff(vat_pct=20, vat_on_negative=False)
    assert tariff.buying_per_kwh(spot) == pytest.approx([0.30, 0.12, -0.12])
    assert untaxed.buying_per_kwh(spot) == pytest.approx([0.30, 0.12, -0.10])
    assert tariff.formula() == "(spot + 0.15 EUR/kWh) × 1.2"
    assert "no VAT on a negative total" in untaxed.formula()


def test_the_standard_house_is_the_default_and_every_preset_loads():
    assert load_scenario("standard-house") == Scenario()
    assert load_scenario("Efficient House").house.heat_loss_kw_k == 0.19 / 2
    assert len({load_scenario(name).name for name in presets()}) == len(presets())


@pytest.mark.parametrize("key", [key for key in keys() if "." in key])
def test_p9_a_key_with_a_letter_missing_is_refused_with_the_nearest(key):
    typo = key[:-2] + key[-1]
    with pytest.raises(HeatshiftError, match=re.escape(f"unknown key {typo}; did you mean {key}?")):
        load_scenario(None, {typo: 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[tank]\n\nvolme_l = 5",
            "my.toml, line 3: unknown key tank.volme_l; did you mean tank.volume_l",
        ),
        ("[tnk]\nvolume_l = 500", "line 1: unknown key tnk; did you mean tank?"),
        ("volume_l = 500", "did you mean tank.volume_l?"),
        (
            "[tank]\nvolume_l = -800",
            "line 2: tank.volume_l = -800 is not allowed: it should be greater",
        ),
        ("[tank]\nvolume_l = nan", "tank.volume_l = nan is not allowed"),
        ("[heater]\npower_kw = true", "heater.power_kw = true is not allowed"),
        ("[tank]\nvolume_l = 80,5", "not valid TOML"),
        ("tank = 5", "tank is a section"),
        ("[comfort]\nmin_temp_c = 23", "max_temp_c (22) is below min_temp_c (23)"),
        ("[site]\ntimezone = 'Mars/Olympus'", "is not a time zone"),
        ("[run]\nstart = '31/01/2023'", "is not a date or time"),
        ("[run]\nstep_minutes = 7", "60, 30 or 15"),
        (
            "[heat_pump]\npoints = [{source_c = 7, sink_c = 35, heat_kw = 8}]",
            "points.0.cop is missing",
        ),
        ("version = 2", "upgrade heatshift"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(HeatshiftError, match=re.escape(message)):
        loaded(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    scenario = loaded(tmp_path, "name = 'Müller'\r\n[Tank]\r\nVolume_L = 500\r\n", encoding)
    assert (scenario.name, scenario.tank.volume_l) == ("Müller", 500)


def test_no_break_spaces_and_a_stray_byte_do_no_harm(tmp_path):
    (tmp_path / "my.toml").write_bytes("name\xa0= 'Mül\xa0ler'  # ".encode() + b"\xe9")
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


def test_a_written_scenario_loads_as_it_was(tmp_path):
    changes = {"name": 'a "b"\n\\ é 🔥', "run.start": "2023-02-01T06:00Z", "data.prices": tmp_path}
    for scenario in (Scenario(), load_scenario("efficient-house", changes)):
        assert loaded(tmp_path, scenario_toml(scenario)) == scenario


@pytest.mark.parametrize("key", ["no.such.key.here", "no.list.0.key", "tank.no.such.key"])
def test_an_unknown_key_of_any_depth_is_named(key):
    with pytest.raises(HeatshiftError, match=f"unknown key {key}"):
        load_scenario(None, {key: 1})
