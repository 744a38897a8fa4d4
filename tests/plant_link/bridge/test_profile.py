"""The shipped device profiles, and the validation of others."""

import pytest

from heatshift import HeatshiftError
from heatshift.io.device_profiles import load_profile
from heatshift.io.toml import configs


def test_every_real_profile_says_that_it_is_not_tried():
    for name, path in configs("devices").items():
        assert ("NOT TRIED ON HARDWARE" in path.read_text()) == (name != "virtual")


@pytest.mark.parametrize("name", ["lambda", "lux", "luxtronik"])
def test_a_released_name_still_means_the_profile_by_temperature(name):
    assert load_profile(name).accepts == ["temperature"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[read]\nzone_temp_c = { adress = 1 }", "did you mean address"),
        ("[read]\nroom = { address = 1 }", "read.room is no reading"),
        ('[read]\nzone_temp_c = { topic = "a/#" }', "wildcards"),
        ("[write]\ntank_temp_c = { address = 1 }", "needs a min and a max"),
        ('[write]\ntank_temp_c = { topic = "t", min = 1, max = 2 }', "give it `normal`"),
        (
            "[write]\ntank_temp_c = { address = 1, min = 1, max = 4000, scale = 0.1 }",
            "does not fit",
        ),
        ("[write]\nmode = { address = 1 }", "follows nothing"),
        ('[broker]\npassword = "hunter2"', "use password_file"),
        ('[broker]\npasswd = "hunter2"', "unknown key broker.passwd"),
        ("[write]\nrelay = { address = 1, contact = 1 }", "needs sg_ready.contacts"),
        ("[read]\nzone_temp_c = { address = 1, also = [{ address = 2 }] }", "with a rule"),
        ("[require]\nmode = { address = 1 }", "needs `equals`"),
        ("version = 2", "upgrade heatshift"),
    ],
)
def test_a_faulty_profile_is_refused_with_its_key(tmp_path, text, words):
    (path := tmp_path / "own.toml").write_text(text)
    with pytest.raises(HeatshiftError, match=words) as refusal:
        load_profile(path)
    assert "hunter2" not in str(refusal.value)
