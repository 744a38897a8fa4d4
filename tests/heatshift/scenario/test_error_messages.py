import re

import pytest

from heatshift import HeatshiftError, load_scenario
from heatshift.scenario.error_messages import keys

from data_files import loaded


@pytest.mark.parametrize("key", [key for key in keys() if "." in key])
def test_a_key_with_a_letter_missing_is_refused_with_the_nearest(key):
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


@pytest.mark.parametrize("key", ["no.such.key.here", "no.list.0.key", "tank.no.such.key"])
def test_an_unknown_key_of_any_depth_is_named(key):
    with pytest.raises(HeatshiftError, match=f"unknown key {key}"):
        load_scenario(None, {key: 1})
