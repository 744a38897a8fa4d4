"""Answers are kept, and a later change touches only its own keys."""

import lzma

import httpx
import pytest

from building.seasonal import scop
from heatshift import HeatshiftError, load_scenario
from heatshift.setup.folder import Setup

from support import ROOT, eventually, run_command

FIXED = {"price": "fixed", "fixed_price": "2"}


def changed_lines(before, after):
    return sorted({*before.splitlines()} ^ {*after.splitlines()})


def test_a_changed_answer_keeps_the_owners_edits_and_comments(plain, set_up):
    (setup := set_up(**FIXED, min_temp_c="20,5", buffer_l="100")).apply(0)
    house, unit = setup.folder / "house.toml", setup.folder / "unit.toml"
    text = house.read_text().replace(
        "[tank]\nvolume_l = 100.0", "# Cellar\n[Tank]\nVolume_l = 100  # label"
    )
    house.write_text(
        text.replace("min_temp_c = 20.5", "min_temp_c = 21  # Anna is cold"), "utf-8-sig"
    )
    unit.write_text(unit.read_text() + "\n[limits]\nwrites_per_day = 12  # the maker's advice\n")
    before = house.read_text("utf-8-sig"), unit.read_text()
    assert Setup(setup.folder).answers["min_temp_c"] == "21"
    plain.report("sensor.bedroom", 19, "°C")
    flags = "--buffer-l=200", "--room=sensor.room,sensor.bedroom"
    assert run_command("setup", "--out", setup.folder, *flags).returncode == 0
    assert changed_lines(before[0], house.read_text()) == [
        "Volume_l = 100  # label",
        "Volume_l = 200.0  # label",
    ]
    assert all(
        line.startswith("zone_temp_c") for line in changed_lines(before[1], unit.read_text())
    )
    assert Setup(setup.folder).profile.read["zone_temp_c"].combine == "mean"

    kept = house.read_text()
    assert run_command("setup", "--out", setup.folder, "--force").returncode == 0
    assert (setup.folder / "house.toml.bak").read_text() == kept


def test_a_folder_of_the_last_release_changes_by_one_answer_too(plain, tmp_path):
    stored, folder = ROOT / "tests/release/f451962/setup/identified", tmp_path / "old"
    folder.mkdir()
    house = lzma.decompress((stored / "house.toml.xz").read_bytes()).decode()
    for name, text in {
        "house.toml": house,
        "unit.toml": (stored / "unit.toml").read_text(),
    }.items():
        text = text.replace("http://home-assistant.invalid:8123", plain.url)
        (folder / name).write_text(text.replace("/heatshift-home/token", str(plain.token_file)))
    plain.report("sensor.tariff", 180, "öre/kWh")
    before = {path: path.read_text() for path in folder.iterdir()}
    done = run_command("setup", "--out", folder, "--answer", "max_temp_c=23")
    assert done.returncode == 0, done.stderr
    lines = [
        line for path, text in before.items() for line in changed_lines(text, path.read_text())
    ]
    assert [line.partition("  #")[0] for line in lines] == [
        "max_temp_c = 22.0",
        "max_temp_c = 23.0",
    ]


def test_a_set_up_while_heatshift_has_the_unit_leaves_the_owners_value(plain, set_up, peers):
    (setup := set_up(**FIXED)).apply(0)
    plain.report("sensor.forecast", 0, hourly=[])
    flags = "--control", "--http=0", "--set=service.poll_s=1", "--set=house.heat_loss_kw_k=0.2"
    running = peers.heatshift("run", setup.folder, *flags)
    eventually(lambda: plain.get("number.shift") != "1.0")
    assert run_command("setup", "--out", setup.folder, "--force").returncode == 0
    eventually(lambda: running.log.count("Starting: heatshift serve") == 2)
    assert float(plain.automations["number.shift"]["usual"]) == 1
    assert (running.stop(), plain.get("number.shift")) == (0, "1.0")


def test_override_finds_the_folder_that_setup_wrote(plain, set_up, peers, tmp_path):
    set_up(**FIXED).apply(0)
    (tmp_path / "home").rename(tmp_path / "heatshift-home")
    running = peers.heatshift("run", "--http=0", cwd=tmp_path)
    running.status_when(lambda status: status["measurement"])
    assert run_command("override", "holiday", cwd=tmp_path).returncode == 0
    running.status_when(lambda status: "holiday" in status["overrides"])


def test_a_set_up_that_cannot_start_opens_the_wizard_which_no_other_site_can_use(
    plain, set_up, peers
):
    (setup := set_up(**FIXED)).apply(0)
    del plain._states["number.shift"]
    running = peers.heatshift("run", setup.folder, "--http=0")
    assert "has no entity number.shift" in running.get("setup").text

    def post(step, data, **headers):
        address = f"{running.announcement['status']}setup?step={step}"
        return httpx.post(address, data=data, headers=headers, trust_env=False)

    assert post("", {"action": "remove"}, Origin="http://other.invalid").status_code == 403
    # The stored token goes to no other address.
    assert "access token for that address" in post("connect", {"url": "http://127.0.0.1:1"}).text
    plain.report("sensor.evil", 20, "°C", friendly_name="<script>alert(1)</script>")
    assert post("connect", {"url": plain.url}).status_code == 303
    assert "&lt;script&gt;alert" in running.get("setup?step=rooms").text
    assert plain.token_file.read_text().strip() not in running.get("setup?step=connect").text


@pytest.mark.parametrize(("source", "at_c"), [("air", -7), ("ground", 0)])
def test_a_unit_that_keymark_lacks_is_described_by_its_label(set_up, source, at_c):
    with pytest.raises(HeatshiftError, match="Or give none, and then its rating"):
        set_up(heat_pump="Acme Imaginary 9000")
    pump = (
        set_up(**FIXED, heat_pump="none", source=source, rated_kw="12", scop="4.8")
        .scenario()
        .heat_pump
    )
    assert (pump.capacity_kw(at_c, 35), scop(pump)) == pytest.approx((12, 4.8), rel=0.01)


def test_a_model_replaces_a_label_and_a_label_a_model(set_up):
    (setup := set_up(**FIXED, rated_kw="12")).apply(0)
    for answers, kw in (
        ({"heat_pump": "Vaillant VWL 75/6 A 230V S2"}, 7),
        ({"heat_pump": "none", "rated_kw": "4"}, 4),
    ):
        set_up(**answers).apply(0)
        pump = load_scenario(setup.folder / "house.toml").heat_pump
        assert pump.capacity_kw(-7, 35) == pytest.approx(kw, rel=0.25)


def test_two_rates_a_peak_charge_and_radiators_reach_the_scenario(set_up):
    given = {"price": "two-rate", "fixed_price": "2,5", "night_price": "1", "night": "22 - 6.30"}
    given |= {
        "peak": "65",
        "peak_rule": "60x3",
        "emitter": "radiators",
        "area_m2": "100",
        "year_built": "1975",
    }
    (setup := set_up(**given)).apply(0)
    house = load_scenario(setup.folder / "house.toml")
    assert house.tariff.formula() == (
        "2.5 SEK/kWh (1 22:00–06:30); 65 SEK/kW × 1.25 on each month's peak, "
        "the mean of its 3 highest 60 minutes"
    )
    # 250 W/K at 30 K, by water that is 27.5 K above the room, where the rating is for 50 K.
    assert house.radiators.rated_kw == pytest.approx(7.5 / 0.55**1.3, abs=0.1)
    set_up(price="fixed", peak="none").apply(0)
    assert load_scenario(setup.folder / "house.toml").tariff.formula() == "2.5 SEK/kWh"
