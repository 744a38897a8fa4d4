import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError, load_scenario, simulate
from heatshift.io.toml import configs
from heatshift.scenario.error_messages import keys
from heatshift.scenario.loading import parse_settings
from heatshift.scenario.notices import (
    _home_cases,
    _other_cases,
    scenario_notices,
    scenario_warnings,
)

from support import write_csv

UK = {"site": {"timezone": "Europe/London", "country": "GB"}, "tariff.currency": "GBP"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"tariff": {"kind": "fixed", "currency": "GBP", "price_per_kwh": 27.0}},
            "tariff.price_per_kwh is 27 GBP, which is unlike any home's. "
            "If it is in hundredths, such as cents, write 0.27.",
        ),
        ({"tariff.grid_fees": [{"price_per_kwh": 3.45}]}, "write 0.0345"),
        ({"tariff.fee_per_kwh": 150}, "a price for a MWh, write 0.15"),
        ({"tariff": {"currency": "NOK", "levies_per_kwh": 17}}, "write 0.17"),
        ({"tariff.changes": [{"first_date": "2024-01-01", "fee_per_kwh": 16}]}, "write 0.16"),
        ({"tariff.vat_pct": 0.19}, "write 19."),
        ({"tariff.standing_per_day": 52}, "write 0.52"),
        ({"household.kwh_per_year": 3.5}, "MWh, write 3500"),
        ({"heater.power_kw": 900}, "W, write 0.9"),
        ({"initial.tank_temp_c": 86}, "°F, write 30"),
    ],
)
def test_an_allowed_figure_in_an_evidently_wrong_unit_is_warned_of(settings, words):
    assert words in " ".join(scenario_warnings(load_scenario(None, settings)))


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("house.heat_loss_kw_k", 190, "W/K, write 0.19"),
        ("comfort.min_temp_c", 68, "°F, write 20"),
        ("tank.max_temp_c", 328.15, "K, write 55"),
        ("pv.kwp", 8000, "W, write 8"),
        ("heater.efficiency", 98, "per cent, write 0.98"),
        ("comfort.schedule", [{"min_temp_c": 64.4}], "°F, write 18"),
        ("hot_water.kwh_per_day", 2190, "kWh a year, write 6"),
        ("tank.volume_l", 0.8, "not m³"),
    ],
)
def test_a_refused_figure_gets_its_likely_unit(key, value, words):
    with pytest.raises(HeatshiftError, match=words):
        load_scenario(None, {key: value})


def test_no_preset_gets_a_warning_or_has_an_idle_key():
    for name in configs():
        scenario = load_scenario(name)
        assert (scenario_warnings(scenario), scenario_notices(scenario)) == ([], [])


def test_german_fees_on_british_retail_prices_are_warned_of_unless_those_are_all_in(tmp_path):
    times = pd.date_range("2024-01-15", periods=96, freq="30min", tz="UTC", name="time")
    prices = write_csv(pd.DataFrame({"price": np.full(96, 20.0)}, times), tmp_path / "p.csv")
    settings = UK | {"data.unit": "p/kWh"}
    taxed, plain = (
        simulate(prices=prices, days=1, settings=settings | more, baseline=False)
        for more in ({}, {"data.all_in": True})
    )
    assert "for Germany" in taxed.warnings[0]
    assert "tariff.fee_per_kwh = 0.15, tariff.vat_pct = 19.0" in taxed.warnings[0]
    assert plain.trace["price_per_kwh"].tolist() == pytest.approx([0.2] * 24)
    assert "tariff." not in " ".join(plain.warnings)


@pytest.mark.parametrize(
    "settings",
    [
        {"site.country": "NL"},
        {"site.timezone": "Europe/Oslo"},
        {"data.zone": "FR"},
        {"tariff.currency": "SEK"},
        {"site.latitude_deg": 60.2},
    ],
)
def test_any_sign_of_another_country_brings_the_warning(settings):
    assert "tariff.vat_pct = 19.0" in scenario_warnings(load_scenario(None, settings))[0]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("tariff.feed_in_per_kwh", 0.1),
        ("tariff.peak_count", 3),
        ("tariff.subsidy_above_per_kwh", 0.07),
        ("tariff.holidays_as_sunday", True),
        ("grid.dimmed_kw", 3),
        ("unit.sg_tank_lift_k", 8),
        ("heat_pump.brine_mean_c", 8),
        ("data.pv_unit", "W"),
    ],
)
def test_a_key_that_has_no_effect_says_so(key, value):
    (notice,) = scenario_notices(load_scenario(None, {key: value}))
    assert notice.startswith("No effect, because")
    assert notice.endswith(f": {key}.")


def test_the_idle_keys_that_are_looked_for_exist():
    scenario, known = load_scenario(), list(keys())
    for _, _, names in (*_home_cases(scenario), *_other_cases(scenario)):
        for name in names.split():
            assert any(k == name or (name[-1] == "*" and k.startswith(name[:-1])) for k in known)


@pytest.mark.parametrize(
    ("text", "name"), [('"My home"', "My home"), ("My home", "My home"), ("2023", "2023")]
)
def test_a_name_on_the_command_line_loses_its_quotes(text, name):
    assert load_scenario(None, parse_settings([f"name={text}"])).name == name


def test_prices_that_are_stated_to_be_all_in_need_no_files_to_be_free_of_german_fees():
    def warnings(all_in):
        return " ".join(
            scenario_warnings(load_scenario(None, {"site.country": "GB", "data.all_in": all_in}))
        )

    assert "tariff.fee_per_kwh" in warnings(False)
    assert "tariff.fee_per_kwh" not in warnings(True)
