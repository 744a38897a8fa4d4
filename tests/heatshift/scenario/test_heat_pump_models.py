"""A scenario's heat pump by name, and the search for names."""

import json
import re

import numpy as np
import pytest

from building import HeatPump
from heatshift import HeatshiftError, Scenario, heat_pumps, load_scenario
from heatshift.identification.refits import learnt_settings
from heatshift.io import keymark_names
from heatshift.report.assumptions import assumptions
from heatshift.scenario import heat_pump_models
from heatshift.scenario.notices import scenario_notices
from heatshift.scenario.writing import scenario_toml

from support import run_command

AIR, BRINE = "Vaillant aroTHERM plus VWL 75/6", "Nibe F1245-6"
POINTS = [{"source_c": 2, "sink_c": 35, "heat_kw": 6.0, "cop": 3.9}]


def named(model, start=None, **keys):
    settings = {f"heat_pump.{key}": value for key, value in {"model": model, **keys}.items()}
    return load_scenario(start, settings)


def same(first, second):
    return first.model_dump() == second.model_dump()


def saved(text, folder):
    (path := folder / "house.toml").write_text(text, "utf-8")
    return path


@pytest.mark.parametrize(
    ("model", "kind", "source_c", "heat_kw", "cop", "standby_kw"),
    [
        (AIR, ("air", "modulating"), -7.0, 5.42, 2.13, 0.039),
        (BRINE, ("ground", "on-off"), 0.0, 4.8, 3.18, 0.017),
    ],
)
def test_the_scenario_has_the_certified_unit(model, kind, source_c, heat_kw, cop, standby_kw):
    pump = named(model).heat_pump
    assert (pump.source, pump.compressor) == kind
    assert pump.capacity_kw(source_c, 52.0) == pytest.approx(heat_kw, rel=0.06)
    assert pump.cop(source_c, 52.0, 1.0) == pytest.approx(cop, rel=0.06)
    assert pump.part_load_values.standby_kw == standby_kw
    assert same(Scenario(heat_pump=HeatPump(model=model)).heat_pump, pump)


def test_every_unit_has_a_plausible_map_or_is_refused_with_a_reason():
    table = heat_pumps(limit=None)
    refused = table[table["problem"] != ""]
    assert 0 < len(refused) < 20
    assert refused["cop"].isna().all()
    with pytest.raises(HeatshiftError, match=r"implausible \(.+\); give heat_pump.points"):
        named(refused["model"].iloc[0])
    taken = table.drop(refused.index)
    certified_kw = {entry.name: entry.unit.fits.heat_kw for entry in keymark_names.entries()}
    assert (taken["capacity_kw"] / taken["model"].map(certified_kw)).between(0.6, 1.8).all()
    assert taken["cop"][taken["source"] == "air"].between(2, 4).all()
    assert taken["cop"][taken["source"] != "air"].between(3.5, 6.5).all()

    pump = named(taken["model"][taken["source"] == "water"].iloc[0]).heat_pump
    assert pump.source_temp_c(np.zeros(2), np.array([4e6, 2e7])).tolist() == [10, 10]


def test_given_keys_win_and_the_notice_names_them():
    scenario = named(BRINE, scale=2, compressor="modulating", standby_kw=0)
    pump = scenario.heat_pump
    assert (pump.compressor, pump.standby_kw) == ("modulating", 0)
    assert pump.rated_kw == pytest.approx(2 * named(BRINE).heat_pump.rated_kw)
    notice = scenario_notices(scenario)[0]
    for words in ("F1245-6 3x400", "reconstructed", "CC BY 4.0", "heat_pump.compressor"):
        assert words in notice


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"points": POINTS}, "model and points both"), ({"source": "ground"}, "leave source out")],
)
def test_keys_that_contradict_the_model_are_refused(keys, message):
    for start in (None, named(AIR)):
        with pytest.raises(HeatshiftError, match=message):
            named(AIR, start, **keys)


def test_a_wrong_name_in_a_file_is_located_and_a_setting_can_replace_it(tmp_path):
    path = saved('[heat_pump]\nmodel = "Nibe F1245-7"\n', tmp_path)
    with pytest.raises(HeatshiftError, match=r"(?s)house.toml, line 1.*Nibe F1245-6"):
        load_scenario(path)
    assert same(named(BRINE, path), named(BRINE))


def test_changing_the_model_keeps_nothing_of_the_old_unit():
    own = load_scenario(None, {"heat_pump.points": POINTS})
    for earlier in (load_scenario(), own, named(AIR), named(BRINE)):
        for model in (AIR, BRINE):
            assert same(named(model, earlier), named(model))
    for none in ("", None):
        assert same(named(none, named(BRINE)), load_scenario())


def test_changing_the_model_keeps_the_users_keys(tmp_path):
    keys = {"scale": 1.5, "standby_kw": 0.05}
    assert same(named(BRINE, named(AIR, **keys)), named(BRINE, **keys))
    assert named(BRINE, named(AIR), compressor="modulating").heat_pump.compressor == "modulating"
    path = saved(f'[heat_pump]\nmodel = "{AIR}"\ncompressor = "modulating"\n', tmp_path)
    assert named(BRINE, path).heat_pump.compressor == "modulating"


def test_dropping_the_model_keeps_own_points(tmp_path):
    points = "[{ source_c = 2, sink_c = 35, heat_kw = 6.0, cop = 3.9 }]"
    path = saved(f'[heat_pump]\nmodel = "{AIR}"\npoints = {points}\n', tmp_path)
    assert same(named("", path), load_scenario(None, {"heat_pump.points": POINTS}))


def test_round_trips_keep_the_unit(tmp_path):
    scenario = named(BRINE, scale=1.2)
    assert same(load_scenario(scenario), scenario)
    assert same(Scenario.model_validate(json.loads(scenario.model_dump_json())), scenario)
    assert same(load_scenario(saved(scenario_toml(scenario), tmp_path)), scenario)


def test_the_model_can_be_edited_in_a_file_that_lists_every_key(tmp_path):
    text = scenario_toml(named(AIR)).replace(AIR, BRINE)
    assert same(load_scenario(saved(text, tmp_path)), named(BRINE))
    text = re.sub("# model = .*", f'model = "{BRINE}"', scenario_toml(load_scenario()))
    assert same(load_scenario(saved(text, tmp_path)), named(BRINE))


def test_corrected_points_drop_the_name_and_keep_the_rest():
    scenario = named(BRINE)
    pump = scenario.heat_pump
    points = tuple(point.model_copy(update={"cop": 0.9 * point.cop}) for point in pump.points)
    home = scenario.home.model_copy(
        update={"heat_pump": pump.model_copy(update={"points": points})}
    )
    for corrected in (
        load_scenario(scenario, learnt_settings(scenario, home)),
        named(None, scenario, points=points),
    ):
        new = corrected.heat_pump
        assert (new.model, new.source, new.compressor) == (None, "ground", "on-off")
        assert new.cop(0.0, 35.0) == pytest.approx(0.9 * pump.cop(0.0, 35.0), rel=0.01)
        assert new.part_load_values[2:] == pump.part_load_values[2:]
    assert learnt_settings(scenario, scenario.home).keys() == {"house", "noise"}


def test_a_scenario_without_a_model_does_not_read_the_data(monkeypatch):
    for name in ("find_entry", "keymark_units"):
        monkeypatch.setattr(heat_pump_models, name, None)
    scenario = load_scenario(load_scenario("old-house"), {"heat_pump.points": POINTS})
    assert "Keymark" not in str([scenario_notices(scenario), assumptions(scenario)])


def test_the_search_lists_matches_or_else_near_names():
    found = heat_pumps("vitocal 200-s", limit=5)
    assert (len(found), found.attrs["total"]) == (5, 27)
    assert found["is_match"].all()
    assert set(heat_pumps("wolf")["model"]) == {"WOLF CHA-07/400V", "WOLF CHA-10/400V"}
    near = heat_pumps("Nibe F1245-7", limit=1)
    assert near["model"][0].startswith("Nibe F1245")
    assert not near["is_match"][0]
    assert heat_pumps("xyzzy").empty
    with pytest.raises(HeatshiftError, match="1 or more"):
        heat_pumps("wolf", limit=0)


def test_the_command_prints_a_table_or_json():
    text = run_command("heat-pumps", "nibe", "f1245", "--limit=2").stdout
    assert "B0/W35" in text
    assert "These are 2 of" in text
    found = json.loads(run_command("heat-pumps", "Stiebel", "WPF", "10", "--json").stdout)
    assert found["total"] == len(found["heat_pumps"])
    assert found["heat_pumps"][0]["model"] == "Stiebel Eltron WPF 10"
    assert found["heat_pumps"][0]["cop"] is None
